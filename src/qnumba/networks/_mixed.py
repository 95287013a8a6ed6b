"""Mixed networks: the closed classes get what capacity the open classes leave."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS
from qnumba._support.checks import NON_NEGATIVE, Index, check_choice, filled, first, may_overload
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost, require
from qnumba._support.matching import respelt
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.open_stations import leftover_rates

from ._arguments import Stations, check_stations
from ._open import load_stations
from ._results import Flows, NetworkResult, network_result
from .closed import _methods
from .closed._model import ClosedModel
from .closed._network import solve_closed, warn_unless

_SERVER_SECONDS = 3e-8  # For each server, to find the rates that open classes leave; measured.


def mixed_network(
    arrival_rate: Values,
    population: Values,
    service_times: Values,
    visits: Values | None = None,
    *,
    servers: Values = 1,
    think_time: Values = 0,
    method: str = "exact",
    overload: str = "raise",
) -> NetworkResult:
    """Solve a network with both open and closed classes, or a batch of them.

    Parameters
    ----------
    arrival_rate, population : (..., C)
        Each class has one of the two, and 0 for the other. A dict may leave the zeros out.
    service_times, visits, servers
        As in ``closed_network``. An open class's visits are per arrival of that class.
    think_time : (..., C)
        Of the closed classes.
    method : str
        How the closed classes are solved, as in ``closed_network``. With several servers at any
        station, "mva", "schweitzer" and "linearizer" don't apply.
    overload : str
        As in ``open_network``. With "inf", a closed class that uses an overloaded station has no
        throughput, and all its jobs wait there.

    Notes
    -----
    The cost is that of ``closed_network`` for the closed classes.

    Examples
    --------
    >>> result = qn.mixed_network([0.5, 0], [0, 2], [[1, 0.5], [1, 1]])
    >>> result.class_throughput.round(4).tolist()
    [0.5, 0.3947]
    """
    check_choice("method", method, _methods.CHOICES)
    earlier = ("arrival_rate", arrival_rate, 1, 0), ("population", population, 1, 0)
    stations = check_stations(service_times, visits, servers, earlier=earlier)
    rates = stations.per_class("arrival_rate", arrival_rate, NON_NEGATIVE, default=0)
    jobs = stations.population(population, _methods.is_approximate(method), default=0)
    think = stations.think_times(think_time)
    batch = stations.batch(arrival_rate=rates, population=jobs, think_time=think)
    labels = stations.labels
    check_kinds(rates, jobs, batch, labels, arrival_rate, population)
    # Populations stay out of this batch, so that they can still share a pass over the lattice.
    loads, alone, share = load_stations(
        rates, stations, stations.batch(arrival_rate=rates), None, may_overload(overload)
    )
    overloaded, stuck = np.isinf(alone), None
    if np.count_nonzero(overloaded):  # No class that still moves uses those stations.
        stuck = _stuck_jobs(jobs, stations, overloaded)
        jobs, loads = np.where(stuck.any(-1), 0.0, jobs), np.where(overloaded, 0.0, loads)
    # How much longer all service at a single server takes, for the open load on it.
    slowdown = 1 / (1 - loads * (stations.servers == 1))[..., None, :]
    with np.errstate(over="ignore"):
        slowed = Stations(stations.service * slowdown, *stations[1:])
    with Workers(hint=_methods.hint(method)) as workers:
        solve = _with_several_servers if stations.most_servers() > 1 else _with_single_servers
        closed, found, ran, converged = solve(
            ClosedModel(jobs, think, slowed), loads, method, workers
        )
    warn_unless(converged, ran, labels)
    stretch = np.where((jobs > 0)[..., None], closed.stretch, found[..., None, :]) * slowdown
    rate = closed.rate + rates
    flows = Flows(rate, rate, stretch, *stations)
    if stuck is not None:
        stretch = np.where(overloaded[..., None, :], np.inf, stretch)
        flows = flows._replace(stretch=stretch, share=share[..., None, :], stuck=stuck)
    return network_result(flows, ran, converged)


def _stuck_jobs(jobs: Floats, stations: Stations, overloaded: Any) -> Floats:
    """A closed class's jobs, (..., C, K), at the overloaded station where its demand is most."""
    with np.errstate(over="ignore"):
        demands = np.where(overloaded[..., None, :], stations.service * stations.visits, 0.0)
    is_most = np.arange(demands.shape[-1]) == demands.argmax(-1)[..., None]
    return jobs[..., None] * (is_most & (demands > 0))


def check_kinds(
    rates: Floats,
    jobs: Floats,
    batch: Index,
    labels: Labels,
    arrival_rate: object,
    population: object,
) -> None:
    """Refuse a class that is both open and closed, or that two dicts both leave out."""
    if isinstance(arrival_rate, Mapping) and isinstance(population, Mapping):
        names = labels.names(CLASS) or ()
        given = set(respelt([*arrival_rate, *population], names))
        for name in names:
            if name not in given:
                raise ValueError(f"class {name!r} is in neither arrival_rate nor population")
    if np.count_nonzero(both := np.logical_and(rates, jobs)):
        *entry, c = first(np.broadcast_to(both, batch + jobs.shape[-1:]))
        raise ValueError(
            f"{labels.describe(CLASS, c)}{labels.in_entry(tuple(entry))} is both open and closed: "
            "it has an arrival_rate and a population"
        )


def _with_single_servers(
    model: ClosedModel, loads: Floats, method: str, workers: Workers
) -> tuple[Flows, Floats, str, Any]:
    """The closed classes' flows, what an open arrival finds, the method and its convergence."""
    flows, ran, converged = solve_closed(model, method, workers)
    with np.errstate(over="ignore", invalid="ignore"):
        queues = flows.rate[..., None] * (flows.service * flows.visits) * flows.stretch
    present = queues.sum(-2, where=(model.population > 0)[..., None])
    return flows, 1 + np.where(flows.servers == 1, present, 0.0), ran, converged


def _with_several_servers(
    model: ClosedModel, loads: Floats, method: str, workers: Workers
) -> tuple[Flows, Floats, str, Any]:
    """The same, where an open arrival is played by one more job, which makes no demands."""
    jobs, think, stations, _ = model
    servers, widest = stations.servers + np.zeros(loads.shape), stations.most_servers()
    require(
        Cost(_SERVER_SECONDS * widest * servers.size, 16.0 * widest * servers.size),
        "a mixed network with that many servers",
    )
    # An approximation may look past the population, at more sources than there are jobs.
    most = widest if _methods.is_approximate(method) else jobs.sum(-1).max(initial=0) + 1
    table = np.zeros((servers.size, int(min(widest, most))))
    workers.run(
        lambda progress: leftover_rates(loads.ravel(), servers.ravel(), table, progress),
        _SERVER_SECONDS * widest * servers.size,
    )

    def extended(array: Floats, axis: int, value: float) -> Floats:
        shape = list(array.shape)
        shape[axis] = 1
        return np.concatenate([array, filled(tuple(shape), value)], axis)

    probed = Stations(
        extended(stations.service, -2, 0),
        extended(stations.visits, -2, 0),
        np.where(servers < np.inf, 1.0, np.inf),
        False,
        stations.labels,
    )
    model = ClosedModel(
        extended(jobs, -1, 1),
        extended(think, -1, 1),
        probed,
        table.reshape(*loads.shape, table.shape[1]),
    )
    flows, ran, converged = solve_closed(model, method, workers, all_stretches=True)
    closed = flows._replace(rate=flows.rate[..., :-1], stretch=flows.stretch[..., :-1, :])
    return closed, flows.stretch[..., -1, :], ran, converged
