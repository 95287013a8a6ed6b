"""Networks of one class whose stations have finite room."""

from __future__ import annotations

import math

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import check_choice
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._results import Flows, NetworkResult, network_result

from ._model import Blocking, check_blocking
from ._mvablo import solve_mvablo
from ._repetitive_service import solve_markov

# A station with a smaller load counts as idle, since dividing by that load could overflow.
_LEAST_LOAD = 1e-300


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

    Below, K is the number of stations, and N the population.

    Parameters
    ----------
    service_times : (K,)
        The mean time of a service. Arrays under the stations' names make a batch, whose networks
        are solved one by one.
    capacity : (K,)
        The most jobs at each station, those in service included. May be inf if closed.
    routing : (K, K)
        See ``visit_ratios``.
    population : int, or arrival_rate : (K,)
        Give one. An arrival at a full station is lost.
    servers : (K,)
        The servers at each station, or one number for all.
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
    is_full = model.jobs > 0 and model.jobs == model.capacity.sum()
    if is_full and np.count_nonzero(model.visits) > 1:
        raise ValueError(
            f"a population of {model.jobs} fills the total capacity, so no job can ever move"
        )

    solve = solve_markov if method == "markov" else solve_mvablo
    *batch, stations = model.service.shape
    columns = stations if model.arrivals is None else stations + 1
    means = np.empty((3, *batch, columns))
    for index in np.ndindex(*batch):
        entry = model._replace(service=model.service[index], entries=math.prod(batch))
        means[:, *index] = solve(entry)
    return network_result(_as_flows(model, means), method)


def _as_flows(model: Blocking, means: Floats) -> Flows:
    """Turn a solver's ``means`` into the ``Flows`` from which a result derives its measures.

    ``means`` has three rows: the busy servers, the jobs and the throughput. Each row has any axes
    of a batch, and then a column for each station. An open network has one more column, for the
    outside, whose throughput is the rate of arrivals that are let in.
    """
    throughputs = means[2]
    if model.arrivals is None:
        first_visited = np.argmax(model.visits > 0)
        class_throughput = throughputs[..., first_visited]
    else:
        class_throughput = throughputs[..., -1]

    # Each of these has a class axis of length 1, and no column for the outside.
    busy, jobs, throughput = means[..., None, : model.servers.size]
    service = model.service[..., None, :]
    load = throughput * service
    load = np.where(load > _LEAST_LOAD, load, np.inf)  # So an idle station's ratios are 0.
    servers_if_queueing = np.where(model.servers < np.inf, model.servers, 1.0)
    return Flows(
        cycles=class_throughput[..., None],
        rate=np.ones(1),  # So the "visits" are the throughputs.
        stretch=jobs / load,  # The response time over the service time, by Little's law
        service=service,
        visits=throughput,
        servers=model.servers,
        single=True,
        labels=model.labels,
        share=busy / load / servers_if_queueing,  # The utilization over the load
        blocks=True,
    )
