"""Open networks: jobs arrive in Poisson streams, and leave."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.batches import flatten
from qnumba._support.checks import (
    COUNT_FROM_0_OR_INF,
    NON_NEGATIVE,
    Index,
    Rule,
    may_overload,
    number,
    overload_error,
    unravel,
)
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.open_stations import open_each
from qnumba.kernels._numerics.erlang import MOST_SERVERS

from ._arguments import Stations, check_speedup, check_stations, refuse_both
from ._results import Flows, NetworkResult, network_result

_TERM_SECONDS = 4e-9  # For a class at a station, or a term of Erlang's formula; measured.


def open_network(
    arrival_rate: Values,
    service_times: Values,
    visits: Values | None = None,
    *,
    servers: Values = 1,
    routing: Values | None = None,
    speedup: Mapping[Any, Values] | None = None,
    overload: str = "raise",
) -> NetworkResult:
    """Solve an open product-form network, or a batch of them, exactly and in O(CK).

    Parameters
    ----------
    arrival_rate : (..., C)
        Arrivals of each class. With ``routing``, the arrivals at each station: (..., C, K).
    service_times : (..., C, K)
        The mean time per visit. 1-D means one class, and drops the class axis everywhere.
    visits : (..., C, K), optional
        Per arrival of the class. The default is ones.
    servers : (..., K)
        inf marks a delay station.
    routing : (K, K), (C, K, K) or (C, K, C, K), optional
        In place of ``visits``; see ``visit_ratios``. If classes switch, ``class_throughput`` is
        the rate of arrivals from outside, and ``class_response_time`` is the class's
        number of jobs divided by that.
    speedup : dict, optional
        As in ``closed_network``: a station's total rate with 1, 2, 3… jobs present.
    overload : str
        "raise" refuses a station that can't keep up, or has no server. With "inf" its queue and
        the response times of the classes that use it are infinite. The other stations, and every
        throughput, are still those of the full arrival rates.

    Examples
    --------
    >>> qn.open_network(0.5, [1, 3], servers=[1, 2]).queue_length.round(4).tolist()
    [1.0, 3.4286]
    """
    refuse_both(visits, routing)
    earlier = (("arrival_rate", arrival_rate, 1 + (routing is not None), None),)
    stations = check_stations(service_times, visits, servers, None, COUNT_FROM_0_OR_INF, earlier)
    tables, tolerant = check_speedup(speedup, stations), may_overload(overload)
    if routing is None:
        cycles = rates = stations.per_class("arrival_rate", arrival_rate, NON_NEGATIVE)
    else:
        cycles, stations = _route(arrival_rate, stations, routing)
        rates = np.ones(cycles.shape)
    batch = stations.batch(arrival_rate=cycles)
    _, stretch, share = load_stations(rates, stations, batch, tables, tolerant)
    if batch:
        cycles, rates = (np.broadcast_to(a, batch + a.shape[-1:]) for a in (cycles, rates))
    shares = share[..., None, :] if tolerant or tables is not None else None
    return network_result(Flows(cycles, rates, stretch[..., None, :], *stations, shares), "exact")


def _route(arrival_rate: Values, stations: Stations, routing: Values) -> tuple[Floats, Stations]:
    """Each class's arrivals, and stations whose "visits" are the throughputs."""
    from ._routing import check_routing, open_flows

    routes = check_routing(routing, stations.labels, stations.service.shape[-2:])
    arrivals = check_arrivals(arrival_rate, stations)
    flows = open_flows(routes, arrivals)
    return arrivals.sum(-1), stations._replace(visits=flows)


def check_arrivals(arrival_rate: Values, stations: Stations, rule: Rule = NON_NEGATIVE) -> Floats:
    """Check the arrivals at each station, which go with routing, into shape (..., C, K)."""
    axes = (STATION,) if stations.single else (CLASS, STATION)
    arrivals = stations.labels.checked("arrival_rate", arrival_rate, rule, axes, 0)
    core = stations.service.shape[-len(axes) :]
    if arrivals.shape[-len(core) :] != core:
        raise ValueError(
            f"arrival_rate has shape {arrivals.shape}; with routing it is per station, {core}"
        )
    return arrivals[..., None, :] if stations.single else arrivals


class Loads(NamedTuple):
    """What open classes do to each station, (..., K)."""

    busy: Floats  # The offered load: the servers that it would keep busy
    stretch: Floats  # Response time over service time
    share: Floats  # Utilization over the offered load


def load_stations(
    rates: Floats,
    stations: Stations,
    batch: Index,
    speedup: Floats | None = None,
    tolerant: bool = False,
) -> Loads:
    """Solve each station. One that is overloaded is refused, unless the caller is ``tolerant``."""
    count, width, most = math.prod(batch), stations.servers.shape[-1], stations.most_servers()
    if most > MOST_SERVERS:
        raise ValueError(f"servers holds {number(most)}; beyond {MOST_SERVERS:g}, use inf")
    out = np.empty((len(Loads._fields), count, width))
    arrays = flatten(rates, batch, 1), *stations.flattened(batch), out[0], out[1], out[2]
    terms = rates.shape[-1] + math.sqrt(most) + (0 if speedup is None else speedup.shape[1])
    cost = Cost(count * width * terms * _TERM_SECONDS)
    with Workers() as workers:
        fault = workers.map(open_each, count, cost, arrays, speedup, tolerant, places=width)
    if fault >= 0:
        servers = arrays[3]
        b, k = divmod(fault, width)
        where = stations.labels.describe(STATION, k) + stations.labels.in_entry(unravel(b, batch))
        table = [] if speedup is None else speedup[k, speedup[k] > 0].tolist()
        message = _overloaded(where, out[0, b, k], servers[min(b, len(servers) - 1), k], table)
        raise (overload_error if math.isfinite(out[0, b, k]) else ValueError)(message)
    out = out.reshape(len(out), *batch, width)
    return Loads(out[0], out[1], out[2])


def _overloaded(where: str, load: float, m: float, speedup: list[float]) -> str:
    if not math.isfinite(load):
        return f"the load on {where} is beyond floating point's range"
    if speedup:
        last = number(speedup[-1])
        return (
            f"{where} is overloaded: its load of {load:.6g} is not below its last speedup, {last}"
        )
    if m == 0:
        return f"{where} is overloaded: its servers are 0"
    return (
        f"{where} is overloaded: utilization {load / m:.6g} with {number(m)} "
        f"server{'' if m == 1 else 's'}; it needs at least {number(np.floor(load) + 1)}"
    )
