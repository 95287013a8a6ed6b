"""``size_network``."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import STATION
from qnumba._support.checks import COUNT_OR_INF, Rule, number
from qnumba._support.containers import dimensions
from qnumba._support.labels import Labels
from qnumba._support.tables import Columns
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_speedup
from qnumba.networks._tables import NetworkTables

from ._judge import GLANCE_CYCLES, Judge
from ._network import Network, Targets
from ._open_sizing import cheapest_open
from ._search import Search

_AMPLE_ROOTS, _AMPLE_SERVERS = 9, 25  # With so many more than the load, and its root, nobody waits.
_MOST_LOAD = 1e9
_COST = Rule(0.0, 1e200, False, "from 0 to 1e200")


@dataclass(frozen=True, repr=False, eq=False)
class Plan(NetworkTables):
    """Servers that meet some targets.

    Attributes
    ----------
    servers : (K,)
        In the order of ``stations``, and ready for any solver. Integers, unless any is inf.
    cost : float
        Of all but the delay stations.
    result : NetworkResult or SimulationResult
        What they give.
    optimal : bool
        Whether it is proved that no cheaper plan meets the targets.
    """

    servers: Any
    cost: float
    result: Any
    optimal: bool
    _labels: Labels
    _discipline: str = ""  # Of a simulated plan

    def _names(self) -> Labels:
        return self._labels

    def _title(self) -> str:
        title = (
            f"Plan at a cost of {self.cost:.6g}, {'' if self.optimal else 'not '}proved cheapest"
        )
        return title + f", simulated with discipline={self._discipline}" * bool(self._discipline)

    def _tables(self) -> list[Columns]:
        own = {"servers": self.servers, "utilization": self.result.station_utilization}
        return [
            Columns((STATION,), own, {"utilization": np.isinf(self.servers)}),
            self.result._by_class(),
        ]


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
    network = Network(model, targets, options)
    stations, labels = network.stations, network.labels
    prices = stations.per_station("cost", cost, _COST, 1)
    low = stations.per_station("min_servers", min_servers, COUNT_OR_INF, 1)
    high = stations.per_station("max_servers", max_servers, COUNT_OR_INF, np.inf)
    lists: Any = network.jobs, network.rates, network.think, network.most_time, network.most_busy
    lists += network.most_lost, network.quantile, prices, low, high
    if stations.batch() or max(map(np.ndim, lists)) > 1:
        raise ValueError("size_network takes one model, not a batch; call it for each")
    high = np.minimum(high, _most_possible(network))
    if (low > high).any():
        k = int((low > high).argmax())
        raise ValueError(
            f"min_servers is {number(low[k])} for {labels.describe(STATION, k)}, but it can have "
            f"at most {number(high[k])}"
        )
    with Workers(progress=options.get("progress")) as workers:
        plan, optimal, result = _cheapest(Judge(network), prices, low, high, workers)
    if result is None or not result.converged:
        result = network.solve(plan)  # Any warning is now heard.
    network.warn_of_losses(network.losses(result), "with this plan")
    finite, optimal = plan < np.inf, bool(optimal and network.is_exact)
    servers = plan.astype(np.int64) if finite.all() else plan
    return Plan(
        servers, float(prices[finite] @ plan[finite]), result, optimal, labels, _discipline(network)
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
    if network.option("replicas") is not None:
        busy /= network.stations.per_station(
            "replicas", network.option("replicas"), COUNT_OR_INF, 1
        )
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
    ample = np.maximum(ample, np.ceil(most / np.clip(network.most_busy, 1e-3, 1)) + 1)
    if not network.rates.any() and network.most_busy.min() >= 1:
        ample = np.minimum(ample, np.ceil(network.jobs.sum()))
    needed = (
        loads / np.clip(network.most_busy, 1e-3, 1) * (0.9 if network.is_simulated else 1 - 1e-12)
    )
    high = np.where(most > 0, np.clip(ample, low, high), low)
    stable = np.floor(loads) + 1 if network.is_separable else 0
    return loads, np.clip(np.maximum(np.ceil(needed), stable), low, high), high


def _cheapest(
    judge: Judge, cost: Floats, fewest: Floats, most: Floats, workers: Workers
) -> tuple[Floats, bool, Any]:
    """The plan, whether no cheaper one passed, and its result if that is at hand."""
    network = judge.network
    loads, low, high = _bounds(network, fewest, most)
    search = Search(judge, cost, low, high, workers)
    monotone = network.is_separable or np.count_nonzero(network.jobs + network.rates) == 1
    plan = search.first_that_meets(high[None]) if network.is_separable else search.generous(loads)
    proved = False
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
    return plan, proved, search.results.get(plan.tobytes())
