"""Networks of one class whose stations have finite room."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    COUNT,
    COUNT_OR_INF,
    NON_NEGATIVE,
    Rule,
    check_choice,
    checked,
    checked_scalar,
    number,
)
from .._crew import Crew
from .._limits import Cost, require
from ..kernels._blocking import average, list_moves
from ..kernels._compile import Floats
from ..kernels._mvablo import mvablo
from ._mixes import bounded_mixes, count_mixes
from ._results import Flows, NetworkResult, network_result

_TIME = Rule(1e-100, 1e100, False, "from 1e-100 to 1e100")


class Blocking(NamedTuple):
    """A checked model. It is open if it has arrivals."""

    service: Floats
    capacity: Floats  # 0 at a station that is never visited
    servers: Floats
    routing: Floats
    visits: Floats
    jobs: int
    arrivals: Floats | None


def blocking_network(
    service_times: ArrayLike,
    capacity: ArrayLike,
    routing: ArrayLike,
    *,
    population: ArrayLike | None = None,
    arrival_rate: ArrayLike | None = None,
    servers: ArrayLike = 1,
    method: str = "markov",
) -> NetworkResult:
    """Solve a network of one class in which stations can be full.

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
        arrivals that are let in.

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
    stations = model.service[None], passed, model.servers, True
    return network_result(
        Flows(np.array([cycles]), np.ones(1), jobs / load, *stations, share), method
    )


def check_blocking(
    service_times: ArrayLike,
    capacity: ArrayLike,
    routing: ArrayLike,
    population: ArrayLike | None,
    arrival_rate: ArrayLike | None,
    servers: ArrayLike,
) -> Blocking:
    """Check the arguments against one another."""
    from ._routing import check_routing, closed_visits, open_flows

    if (population is None) == (arrival_rate is None):
        raise ValueError(
            "give either a population, for a closed network, or an arrival_rate, for an open one"
        )
    service = checked("service_times", service_times, _TIME)
    if service.ndim != 1:
        raise ValueError(
            f"service_times has shape {service.shape}; blocking takes one class and no batch"
        )

    def per_station(name: str, value: Any, rule: Rule, shared: bool) -> Floats:
        array = checked(name, value, rule)
        if array.shape != service.shape and not (shared and array.shape in ((), (1,))):
            raise ValueError(
                f"{name} has shape {array.shape}, but there are {service.size} stations"
            )
        return np.full(service.shape, array)

    room, widths = (
        per_station("capacity", capacity, COUNT_OR_INF, True),
        per_station("servers", servers, COUNT_OR_INF, True),
    )
    routes = check_routing(routing, (1, service.size))
    room[room > COUNT.high] = np.inf
    if population is not None:
        jobs, arrivals = int(checked_scalar("population", population, COUNT)), None
        visits = closed_visits(routes)[0][0]
    else:
        jobs, arrivals = (
            0,
            per_station(
                "arrival_rate",
                arrival_rate,
                NON_NEGATIVE._replace(high=1e100, text="from 0 to 1e100"),
                False,
            ),
        )
        visits = open_flows(routes, arrivals)
    room[visits == 0] = 0
    if jobs > room.sum():
        raise ValueError(
            f"a population of {jobs} is beyond the total capacity, {number(room.sum())}, "
            "of the stations that are visited"
        )
    if arrivals is not None and room.max() == np.inf:
        raise ValueError(
            f"capacity[{room.argmax()}] is inf, which gives an open network infinitely many states"
        )
    return Blocking(service, room, widths, routes.blocks[0], visits, jobs, arrivals)


def solve_markov(model: Blocking) -> Floats:
    """Rows of busy servers, jobs and unblocked services. If open, the outside comes last."""
    from scipy import sparse

    from ..markov._chain import Chain
    from ..markov._classes import stationary

    rates, room, servers, total = (
        model.routing / model.service[:, None],
        model.capacity,
        model.servers,
        model.jobs,
    )
    if model.arrivals is not None:
        exits = np.maximum(1 - model.routing.sum(1), 0) / model.service
        rates = np.block([[rates, exits[:, None]], [model.arrivals, np.zeros(1)]])
        total = int(room.sum())
        room, servers = np.r_[room, total], np.r_[servers, 1.0]
    limits = np.minimum(room, total).astype(np.int64)
    advice = 'make the capacities smaller, or use method="mvablo" (approximate)'
    require(
        Cost(2e-7 * total * limits.size, 32.0 * total * limits.size),
        f"a state space of {total} jobs",
        advice,
    )
    ways = count_mixes(limits[::-1], total)
    count, moves = ways[-1, total], int(np.count_nonzero(rates))
    size = count * (moves + 1)
    require(
        Cost(1e-5 * size, 100 * size + 32 * count * limits.size),
        f"a state space of {count:.3g} states",
        advice,
    )

    states = bounded_mixes(total, limits)
    # The counts that a rank needs are at most the number of states. Larger ones can be capped.
    at_most = (
        np.minimum(ways[-2::-1], count).astype(np.int64).cumsum(1)
        if limits.size > 1
        else np.zeros((1, total + 1), np.int64)
    )
    starts, columns, values = (
        np.empty(len(states) + 1, np.int32),
        np.empty(int(size), np.int32),
        np.empty(int(size)),
    )
    Crew().watch(
        lambda _: list_moves(states, limits, servers, rates, at_most, starts, columns, values),
        2e-8 * size,
    )
    matrix = sparse.csr_array(
        (values[: starts[-1]], columns[: starts[-1]], starts), shape=(len(states),) * 2
    )
    matrix.sort_indices()
    leaving, means = matrix.sum(1), np.zeros((3, limits.size))
    average(
        states,
        stationary(Chain(matrix, leaving, -leaving, discrete=False)),
        limits,
        servers,
        rates,
        means,
    )
    return means


def solve_mvablo(model: Blocking) -> Floats:
    """The same rows, approximately."""
    if model.arrivals is not None or (model.servers != 1).any():
        raise ValueError(
            "method 'mvablo' needs a closed network of single servers; use method=\"markov\""
        )
    response, seconds = np.empty(model.service.size), 5e-9 * model.jobs * (model.service.size + 2)
    require(Cost(seconds), f"a population of {model.jobs}")
    arguments = model.jobs, model.service, model.visits, model.capacity, model.routing, response
    with Crew() as crew:
        flow = crew.watch(
            lambda pulse: mvablo(*arguments, pulse),
            seconds,
            units=model.jobs,
            at_worst=100 * seconds,
        )
    if not 0 <= flow < math.inf:
        raise ValueError(
            'mvablo finds no way to fit the jobs within the capacities; use method="markov"'
        )
    passed = flow * model.visits
    return np.array([passed * model.service, passed * response, passed])
