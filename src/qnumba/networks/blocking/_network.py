"""Networks of one class whose stations have finite room."""

from __future__ import annotations

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import check_choice
from qnumba.networks._results import Flows, NetworkResult, network_result

from ._model import check_blocking
from ._mvablo import solve_mvablo
from ._repetitive_service import solve_markov


def blocking_network(
    service_times: Values,
    capacity: Values,
    routing: Values,
    *,
    population: Values | None = None,
    arrival_rate: Values | None = None,
    servers: Values = 1,
    method: str = "markov",
) -> NetworkResult:
    """Solve a network of one class in which stations can be full, and times are exponential.

    By default a blocked service is repeated, which is not what happens on a production line.

    Parameters
    ----------
    service_times : (K,)
    capacity : (K,)
        The most jobs at each station, those in service included. May be inf if closed.
    routing : (K, K)
        See ``visit_ratios``.
    population : int, or arrival_rate : (K,)
        Give one. An arrival at a full station is lost.
    servers : (K,)
    method : str
        "markov" is exact for *repetitive service*: a job that picks a full station is served
        again, and then picks afresh. Its cost grows with the number of states. "mvablo"
        approximates *blocking after service*, for closed networks of single servers, in O(NK).

    Returns
    -------
    NetworkResult
        ``throughput`` counts the services that were not blocked, and ``response_time`` includes
        the repeats. ``class_throughput`` is that of the first station visited, or the rate of
        arrivals that are let in. ``bottleneck`` goes by the services that were not blocked.

    Examples
    --------
    >>> result = qn.blocking_network([1, 1], [2, 2], [[0, 1], [1, 0]], population=3)
    >>> result.throughput.tolist(), result.utilization.tolist()
    ([0.5, 0.5], [1.0, 1.0])
    """
    check_choice("method", method, ("markov", "mvablo"))
    model = check_blocking(service_times, capacity, routing, population, arrival_rate, servers)
    if model.jobs and model.jobs == model.capacity.sum() and np.count_nonzero(model.visits) > 1:
        raise ValueError(
            f"a population of {model.jobs} fills the total capacity, so no job can ever move"
        )
    busy, jobs, passed = solve_markov(model) if method == "markov" else solve_mvablo(model)
    cycles = passed[np.argmax(model.visits > 0)] if model.arrivals is None else passed[-1]
    busy, jobs, passed = (a[None, : model.service.size] for a in (busy, jobs, passed))
    load = np.where(passed * model.service > 1e-300, passed * model.service, np.inf)
    share = busy / load / np.where(model.servers < np.inf, model.servers, 1.0)
    stations = model.service[None], passed, model.servers, True, model.labels
    return network_result(
        Flows(np.array([cycles]), np.ones(1), jobs / load, *stations, share, blocks=True), method
    )
