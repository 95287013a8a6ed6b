"""What is summed over the grid: the single-class constants at each point, over those at θ = 0."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._networks.inversion import recurrence
from qnumba.kernels._networks.inversion.recurrence import Filter, Weighted
from qnumba.kernels._networks.inversion.residues import Poles, residue_values
from qnumba.kernels._networks.inversion.saddle_point import find_saddle

_SECONDS_PER_STEP = 3.5e-10  # For one point, one job and one station.
_NO_FILTER = Filter(
    np.empty(0, np.int64), np.empty(0), np.empty((0, 0)), np.empty((0, 0)), np.ones(1)
)


class AccuracyError(Exception):
    """The inversion can't vouch for an answer. The message says why."""


class Network(NamedTuple):
    """Classes that have jobs and share stations, in order of size. Each one's cycle takes 1."""

    jobs: Floats
    demands: Floats
    think: Floats
    servers: Floats


class Saddle(NamedTuple):
    """The weights, and the distribution of mixes under them.

    With multi-server stations it is that of a stand-in: m servers become one that is m times as
    fast, and a delay for the rest. That overstates every G(p), so its bound on aliasing holds.
    """

    log_weights: Floats
    log_total: float  # log H
    spread: Floats
    reach: Floats
    aliased: float  # The most that can lie beyond the reach of one class, on one side
    flows: Floats


def find_weights(network: Network, level: int, margin: float, workers: Workers) -> Saddle:
    """The saddle point for mixes of ``level`` jobs in the network's proportions."""
    jobs, demands, think, servers = network
    classes, per_server = jobs.size, demands / servers
    stand_in = per_server, think + (demands - per_server).sum(1), jobs * (level / jobs.sum())
    s = np.empty(classes)
    spread = np.empty((classes - 1,) * 2)
    reach = np.empty(classes)
    flows = np.zeros(level + 1)
    seconds = planning_seconds(level, classes, servers.size)
    log_total = workers.run(
        lambda progress: find_saddle(*stand_in, margin, s, spread, reach, flows, progress),
        seconds,
        at_worst=20 * seconds,
    )
    if not math.isfinite(log_total + reach.sum()):
        raise AccuracyError("it found no saddle point")
    return Saddle(s, log_total, spread, reach[:-1], reach[-1], flows)


def planning_seconds(level: float, classes: int, stations: int) -> float:
    """The time that ``find_weights`` takes."""
    return level * (2 * classes + 4) * (1.5e-8 + 3e-9 * stations)


def point_seconds(level: float, stations: int, wide: int = 0, servers: float = 0) -> float:
    """The time for one point by recurrence, with some stations that have these servers in all."""
    return 4e-7 + _SECONDS_PER_STEP * (
        level * (stations + 2) + (wide + 1) * servers * (min(servers, level) / 2 + 5)
    )


class Integrand(Protocol):
    """Values at points, relative to H at θ = 0."""

    outputs: int
    targets: int  # How many mixes, from N - 1c for the last classes, the sums are for
    log_total: float  # log H at θ = 0
    seconds: float  # For one point the long way
    slow: float  # The share of points that are expected to need that

    def evaluate(self, turns: Floats, values: Floats, progress: Ints) -> int:
        """Fill in the values. Returns how many points took the long way."""


def _weigh(network: Network, saddle: Saddle) -> tuple[Floats, float]:
    """The weighted demands per server and think times, scaled to the saddle's unit; and that."""
    weights = np.exp(saddle.log_weights)
    unit = weights.sum()
    table = np.empty((weights.size, network.servers.size + 1))
    table[:, :-1], table[:, -1] = network.demands / network.servers, network.think
    return table * (weights / unit)[:, None], unit


def _flows(table: Floats, level: int, workers: Workers) -> Floats:
    flows, demands = np.zeros(level + 1), table.sum(0)
    workers.run(
        lambda progress: recurrence.list_flows(demands, flows, progress),
        3e-9 * level * demands.size,
    )
    return flows


def _from_ratios(ratios: Floats) -> tuple[Floats, float]:
    """The terms 1, r0, r0·r1, … of falling ratios, over the largest; and the log of that."""
    peak = np.count_nonzero(ratios > 1)
    terms = np.r_[np.cumprod(1 / ratios[:peak][::-1])[::-1], 1, np.cumprod(ratios[peak:])]
    return terms, float(np.log(ratios[:peak]).sum())


def _polynomial(load: float, servers: int) -> tuple[Floats, float]:
    """The terms (1 - j/m)·load^j / j!, scaled to sum to 1, and the log of their sum."""
    j = np.arange(1, servers)
    terms, log_peak = _from_ratios(load / j * ((servers - j) / (servers - j + 1)))
    return terms / terms.sum(), log_peak + math.log(terms.sum())


def _filter(
    table: Floats, servers: Floats, flows: Floats, rate: float
) -> tuple[Filter, float, float]:
    """The filter, the log of its gain at θ = 0, and the log of the polynomials' scale."""
    wide = np.flatnonzero(servers > 1)
    loads, terms = table[:, wide].sum(0), np.zeros((wide.size, int(servers.max())))
    product, log_sums = np.ones(1), 0.0
    for s, m in enumerate(servers[wide].astype(int)):
        terms[s, :m], log_sum = _polynomial(loads[s] * m * rate, m)
        product, log_sums = np.convolve(product, terms[s, :m])[: flows.size], log_sums + log_sum
    taps, log_peak = _from_ratios(flows[: -product.size : -1] / rate)
    gain = float(taps @ product)
    if not gain > 1e-100 or not loads.min() > 1e-280:
        raise AccuracyError("its multi-server stations are out of floating point's range")
    shares = np.ascontiguousarray((table[:, wide] / loads).T)
    bank = Filter(wide, servers[wide], shares, terms, taps / gain)
    return bank, log_peak + math.log(gain), log_sums


def _find_poles(table: Floats, servers: Floats, level: int, log_scale: float) -> Poles | None:
    """Find the least circle that makes residues enough, if the load is heavy enough for any."""
    loads = table.sum(0)
    delayed, margin = float(loads[-1] + servers.sum()) - servers.size, 52 / level
    while margin < 2:
        if level * math.log1p(margin) - delayed * margin > 52:
            found = 1 / np.maximum(1 - loads, 1 / level)
            found[:-1], found[-1] = found[:-1] + servers - 1, 1.0
            return Poles(table, level, log_scale, found, 1 + margin)
        margin *= 1.2
    return None


class Means:
    """a[k] and H with one job fewer than the population, from which all the means follow."""

    def __init__(self, network: Network, saddle: Saddle, workers: Workers) -> None:
        table, unit = _weigh(network, saddle)
        flows, level, rate = saddle.flows, saddle.flows.size - 1, saddle.flows[-1]
        self._bank, log_gain, log_sums = _NO_FILTER, 0.0, 0.0
        if network.servers.max() > 1:
            flows = _flows(table, level, workers)
            self._bank, log_gain, log_sums = _filter(table, network.servers, flows, rate)
        # Residues and recurrence must see the very same numbers: L steps magnify any rounding.
        table, flows = table * rate, flows / rate
        self._model, self.outputs, self.targets = Weighted(table, flows), table.shape[1], len(table)
        wide = self._bank.servers
        self.seconds = point_seconds(level, table.shape[1] - 1, wide.size, sum(wide.tolist()))
        log_scale = log_gain - float(np.log(flows[1:]).sum())
        self.log_total = log_scale + log_sums + level * math.log(unit / rate)
        self._poles = _find_poles(table, network.servers, level, log_scale)
        self.slow = 0.0 if self._poles else 1.0

    def evaluate(self, turns: Floats, values: Floats, progress: Ints) -> int:
        """Fill in the values. Returns how many points took the long way."""
        chosen = np.arange(len(turns))
        if self._poles:
            chosen = chosen[: residue_values(self._poles, self._bank, turns, values, chosen)]
        if chosen.size and self._bank.stations.size:
            recurrence.filtered_values(self._model, self._bank, turns, chosen, values, progress)
        elif chosen.size:
            recurrence.plain_values(self._model, turns, chosen, values, progress)
        return chosen.size


class Marginal:
    """The parts of H with 0…N jobs at one station. The other stations have single servers."""

    targets, slow = 1, 1.0

    def __init__(self, network: Network, saddle: Saddle, station: int, workers: Workers) -> None:
        (table, unit), level = _weigh(network, saddle), saddle.flows.size - 1
        own, table = table[:, station], np.delete(table, station, 1)
        servers, load = network.servers[station], own.sum()
        if not min(load, table.sum()) > 1e-280:
            raise AccuracyError("its demands are out of floating point's range")
        flows = _flows(table, level, workers)
        slowdown = servers / np.minimum(np.arange(1, level + 1), servers)
        chances, log_peak = _from_ratios(load * slowdown * flows[:0:-1])
        self._arguments = Weighted(table, flows), own / load, chances / chances.sum()
        self.outputs, self.seconds = level + 1, point_seconds(level, table.shape[1] + 20)
        self.log_total = float(np.log(unit / flows[1:]).sum()) + log_peak + math.log(chances.sum())

    def evaluate(self, turns: Floats, values: Floats, progress: Ints) -> int:
        """Fill in the values. Returns how many points took the long way."""
        recurrence.marginal_values(*self._arguments, turns, np.arange(len(turns)), values, progress)
        return len(turns)
