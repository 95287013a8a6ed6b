"""``size_network``."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import STATION
from qnumba._support.checks import COUNT_OR_INF, POSITIVE_COUNT, Rule, number
from qnumba._support.containers import dimensions
from qnumba._support.labels import Labels
from qnumba._support.messages import warn
from qnumba._support.tables import Columns
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_speedup
from qnumba.networks._tables import NetworkTables
from qnumba.simulation._mechanisms.slots import split_slots

from ._judge import GLANCE_CYCLES, Judge
from ._max_load import spare_load
from ._network import Network, Targets
from ._open_sizing import cheapest_open
from ._screening import screened
from ._search import Search

_AMPLE_ROOTS, _AMPLE_SERVERS = 9, 25  # With so many more than the load, and its root, nobody waits.
# Jobs that are spread over replicas still meet, so these many times the load are worth trying.
_SPREAD, _SOLVED_SPREAD, _MOST_REPLICAS = 4, 100, 1e5
_SCREENING_CYCLES = 1.5e6  # A longer run would seldom save more than a server in a hundred.
_MOST_LOAD = 1e9
_COST = Rule(0.0, 1e200, False, "from 0 to 1e200")


@dataclass(frozen=True, repr=False, eq=False)
class Plan(NetworkTables):
    """Servers that meet some targets.

    Attributes
    ----------
    servers : (K,)
        In the order of ``stations``, and ready for any solver. Integers, unless any is inf. At a
        station that has ``replicas``, they are those of each.
    replicas : (K,)
        1 at a station that has no ``replica_size``. With ``servers``, they go into ``simulate``.
    cost : float
        Of all but the delay stations.
    result : NetworkResult or SimulationResult
        What they give.
    optimal : bool
        Whether it is proved that no cheaper plan meets the targets.
    max_load : float
        The largest factor on the load with which it still does. If simulated, it is rough and
        errs low, and is under 10.
    """

    servers: Any
    cost: float
    result: Any
    optimal: bool
    _labels: Labels
    _discipline: str  # Of a simulated plan
    replicas: Any
    _max_load: Callable[[], float]
    _targets: Columns

    @cached_property
    def max_load(self) -> float:
        """It is found on first use."""
        return self._max_load()

    def _names(self) -> Labels:
        return self._labels

    def _title(self) -> str:
        title = (
            f"Plan at a cost of {self.cost:.6g}, {'' if self.optimal else 'not '}proved cheapest"
        )
        title += f", simulated with discipline={self._discipline}" * bool(self._discipline)
        if self.max_load == np.inf:
            return f"{title}; it can take any load"
        if self.max_load == 1 and not self._discipline:
            return f"{title}; it can take no more load"
        more = f"{self.max_load - 1:.{int(self.max_load < 1.1)}%}"
        return f"{title}; it can take {'about ' * bool(self._discipline)}{more} more load"

    def _tables(self) -> list[Columns]:
        targets = [self._targets] if self._targets.rows else []
        return [self._details(), *targets, self.result._by_class()]

    def _details(self) -> Columns:
        own = {"replicas": self.replicas} if (self.replicas > 1).any() else {}
        own |= {"servers": self.servers, "utilization": self.result.station_utilization}
        return Columns((STATION,), own, {"utilization": np.isinf(self.servers)})


def size_network(
    service_times: Values,
    visits: Values | None = None,
    *,
    population: Values = 0,
    arrival_rate: Values = 0,
    think_time: Values = 0,
    response_time: Values | None = None,
    quantile: Values | None = None,
    max_utilization: Values | None = None,
    loss_probability: Values | None = None,
    cost: Values = 1,
    min_servers: Values = 1,
    max_servers: Values = np.inf,
    replica_size: Values | None = None,
    **options: Any,
) -> Plan:
    """Find the cheapest servers with which one open, closed or mixed network meets its targets.

    Parameters
    ----------
    service_times, visits, population, arrival_rate, think_time
        As in ``mixed_network``.
    response_time : (C,)
        The most that each class's mean may be. A dict may leave classes out.
    quantile : (C,), optional
        Makes ``response_time`` the limit on that quantile. Plans are then simulated, under
        processor sharing unless a ``discipline`` is given.
    max_utilization : (K,)
    loss_probability : (C,)
        The largest share of each class's arrivals that may never finish, whether they find no room
        or give up. Without it, a plan that loses over 1% comes with a warning.
    cost : (K,)
        Of one server.
    min_servers, max_servers : (K,)
        Make them equal to fix a station. A ``min_servers`` of inf marks a delay station.
    replica_size : (K,), optional
        Buy a station in replicas of so many servers, each with its own line, under the option
        ``balance``. Without it, or where it is 0, a station's servers share one line. ``cost``,
        ``min_servers`` and ``max_servers`` still count servers.
    **options
        For the solver, such as ``method="approximate"``. With one that only ``simulate`` takes,
        plans are simulated, and a target is met only if its margin is too.

    Notes
    -----
    A plan is proved cheapest if it is solved exactly, and all the cheaper ones can be ruled out
    with about ten seconds' work. That work is estimated, not timed, so one call has one answer.

    Examples
    --------
    >>> plan = qn.size_network([0.1, 0.5], arrival_rate=20, response_time=0.7, cost=[1, 5])
    >>> plan.servers.tolist(), plan.cost, plan.optimal
    ([3, 13], 68.0, True)
    """
    model = service_times, visits, 1, population, arrival_rate, think_time
    targets = Targets(response_time, quantile, max_utilization, loss_probability)
    network = Network(model, targets, options, replica_size, is_sizing=True)
    stations, labels = network.stations, network.labels
    prices = stations.per_station("cost", cost, _COST, 1)
    low = stations.per_station("min_servers", min_servers, COUNT_OR_INF, 1)
    high = stations.per_station("max_servers", max_servers, COUNT_OR_INF, np.inf)
    lists: Any = network.jobs, network.rates, network.think, network.most_time, network.most_busy
    lists += network.most_lost, network.quantile, prices, low, high, network.sizes, network.replicas
    if stations.batch() or max(map(np.ndim, lists)) > 1:
        raise ValueError("size_network takes one model, not a batch; call it for each")
    low, high = _in_units(network, low, high)
    prices, judge = prices * network.sizes.clip(1) * network.replicas, Judge(network)
    with Workers(progress=options.get("progress")) as workers:
        plan, optimal, verdict = _cheapest(judge, prices, low, high, workers)
    result = verdict and verdict.result
    if result is None or not result.converged:
        result = network.solve(plan)  # Any warning is now heard.
    network.warn_of_losses(network.losses(result), "with this plan")
    finite, (servers, replicas) = plan < np.inf, network.as_stations(plan)
    judge.network = network.detached()
    return Plan(
        servers.astype(np.int64) if finite.all() else servers,
        float(prices[finite] @ plan[finite]),
        result,
        bool(optimal and network.is_exact),
        labels,
        _discipline(network),
        replicas.astype(np.int64),
        partial(spare_load, judge, plan, verdict),
        judge.targets(result, plan),
    )


def _in_units(network: Network, fewest: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The bounds, in replicas at the stations that are bought so."""
    sizes, bought, labels = network.sizes, network.sizes > 0, network.labels
    if network.option("replicas") is not None and bought.any():
        raise ValueError("give replica_size to have the replicas chosen, or replicas, not both")
    if network.option("balance") is not None and not (bought | (network.replicas > 1)).any():
        warn(
            "balance has no effect, since each station's servers share one line; for replicas with "
            "a line each, give replica_size"
        )
    needed, possible = _widest_jobs(network), _most_possible(network)
    if (wrong := bought & ((sizes < needed) | (sizes > possible))).any():
        k = int(wrong.argmax())
        raise ValueError(
            f"replica_size is {number(sizes[k])} for {labels.describe(STATION, k)}, but its slots, "
            f"capacity and speedup allow from {number(needed[k])} to {number(possible[k])} servers"
        )
    low = np.where(bought, np.ceil(fewest / sizes.clip(1)), np.maximum(fewest, needed))
    high = np.where(bought, np.floor(most / sizes.clip(1)), np.minimum(most, possible))
    if (low > high).any():
        k = int((low > high).argmax())
        raise ValueError(
            f"min_servers is {number(low[k] * max(sizes[k], 1))} for {labels.describe(STATION, k)}"
            f"{', in whole replicas' * bool(bought[k])}, but it can have at most "
            f"{number(most[k] if bought[k] else high[k])}"
        )
    return low, high


def _widest_jobs(network: Network) -> Floats:
    stations, slots = network.stations, network.option("slots")
    rest = split_slots(1 if slots is None else slots, tuple(network.option("pools") or ()))[0]
    return (stations.per_visit("slots", rest, POSITIVE_COUNT, 1) * (stations.visits > 0)).max(
        -2, initial=1
    )


def _discipline(network: Network) -> str:
    """Percentiles depend on it, and the default is easy to overlook."""
    given = network.option("discipline")
    if given is None or isinstance(given, str):
        return repr(given or "ps") * network.is_simulated
    if hasattr(given, "keys"):
        return repr(dict(given)) + " and otherwise 'ps'" * (
            len(given) < network.stations.service.shape[-1]
        )
    return repr(np.asarray(given).tolist())


def _most_possible(network: Network) -> Floats:
    """A speedup stands for all of a station's servers, and each server needs room for its job."""
    stations, capacity = network.stations, network.option("capacity")
    if isinstance(capacity, Mapping):
        pools = network.option("pools") or ()
        capacity = {name: each for name, each in capacity.items() if name not in pools} or None
    room = stations.per_station(
        "capacity", np.inf if capacity is None else capacity, COUNT_OR_INF, np.inf
    )
    speedups = check_speedup(network.option("speedup"), stations)
    return room if speedups is None else np.where(speedups.any(1), 1.0, room)


def _bounds(network: Network, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The loads at the least throughputs that meet the targets, and the servers worth trying."""
    adjustable = (low < high) | (low == np.inf)
    free = np.where(adjustable, np.inf, low)
    more = {"cycles": GLANCE_CYCLES} if network.is_simulated else {}
    with warnings.catch_warnings(action="ignore"):
        result = network.solve(free, **more)
    busy = result.utilization.reshape(-1, low.size) * adjustable
    busy /= network.replicas * network.sizes.clip(1)
    if not (most := busy.sum(0)).max() < _MOST_LOAD:
        raise ValueError(f"a station's load is {most.max():.3g}, which is too large to size")
    flows, slowest = network.per_class(result.class_throughput), network.think + network.most_time
    # Of its throughput, that a class keeps if it meets its targets
    shares = np.where(network.is_simulated & (network.most_lost < 1), 1 - network.most_lost, 1.0)
    closed = (network.jobs > 0) & (flows > 0)
    shares[closed] *= np.minimum((network.jobs / slowest)[closed] / flows[closed], 1)
    if network.jobs.any() and dimensions(network.option("routing")) > 3:  # Classes switch.
        shares[:] = 0
    loads = shares @ busy
    ample = np.ceil(
        most * (1 + network.is_simulated) + _AMPLE_ROOTS * np.sqrt(most) + _AMPLE_SERVERS
    )
    spread = _SOLVED_SPREAD if network.is_separable else _SPREAD
    ample = np.where(
        network.sizes > 0, np.minimum(np.ceil(spread * most) + ample, _MOST_REPLICAS), ample
    )
    ample = np.maximum(ample, np.ceil(most / np.clip(network.most_busy, 1e-3, 1)) + 1)
    if not network.rates.any() and network.most_busy.min() >= 1:
        enough = np.ceil(network.jobs.sum()) * _widest_jobs(network)
        ample = np.where(network.sizes > 0, ample, np.minimum(ample, enough))
    needed = (
        loads / np.clip(network.most_busy, 1e-3, 1) * (0.9 if network.is_simulated else 1 - 1e-12)
    )
    high = np.where(most > 0, np.clip(ample, low, high), low)
    stable = np.floor(loads) + 1 if network.is_separable else 0
    return loads, np.clip(np.maximum(np.ceil(needed), stable), low, high), high


def _cheapest(
    judge: Judge, cost: Floats, fewest: Floats, most: Floats, workers: Workers
) -> tuple[Floats, bool, Any]:
    """The plan, whether no cheaper one passed, and its verdict if it was simulated."""
    network = judge.network
    loads, low, high = _bounds(network, fewest, most)
    search = Search(judge, cost, low, high, workers)
    solved, has_one_class = (
        network.with_means(),
        np.count_nonzero(network.jobs + network.rates) == 1,
    )
    monotone = has_one_class or (solved or network).is_separable
    plan, proved = (
        search.first_that_meets(high[None]) if solved or network.is_separable else None,
        False,
    )
    if plan is not None and solved:
        if network.option("precision") is None:
            judge.enough_cycles = _SCREENING_CYCLES
        plan = screened(
            search,
            solved,
            high,
            lambda: _cheapest(Judge(solved), cost, fewest, high, workers.quiet())[0],
        )
        if not search.is_quick and search.price(plan) < search.price(high):
            return plan, False, search.verdicts[plan.tobytes()]
    elif not (network.is_separable or (solved and monotone)):
        plan = search.generous(loads)
    if plan is None and not monotone:
        plan, proved = search.cheapest(None, low)
    if plan is None:
        if judge.sharpen(verdict := search.best_chance()):
            return _cheapest(judge, cost, fewest, most, workers)
        raise judge.refusal(verdict, "plan", "with the most servers that can help")
    if network.is_separable:
        plan, proved = cheapest_open(network, cost, low, high, workers)
    elif not proved:
        plan, proved = search.cheapest(search.improved(plan), low)
        if not (proved or network.is_simulated) and plan is not None:
            # With one class and no limit on utilization, a server never harms. Else that is likely.
            plan, proved = search.cheapest(plan, search.each_alone(plan))
            proved &= monotone and network.most_busy.min() >= 1
    assert plan is not None
    if not (proved and cost.all()):  # Free servers may be more than are needed.
        plan = search.improved(plan)
    proved &= not ((network.sizes > 0) & (plan == high) & (high < most)).any()
    return plan, proved, search.verdicts.get(plan.tobytes())
