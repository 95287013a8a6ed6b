"""Closed networks: a fixed number of jobs circulate for ever."""

import warnings
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    COUNT,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_COUNT,
    check_choice,
    checked_scalar,
    first,
    in_entry,
)
from .._crew import Crew
from ..kernels._compile import Floats
from ..kernels._mva_single import solve_one
from . import _solvers
from ._arguments import Stations, check_stations
from ._closed_model import ClosedModel
from ._results import Flows, NetworkResult, network_result

_CHOICES = ("exact", *_solvers.METHODS)
_TOL, _MAX_ITER = 1e-8, 100
_FLOAT = np.dtype(np.float64)


def closed_network(
    population: ArrayLike,
    service_times: ArrayLike,
    visits: ArrayLike | None = None,
    *,
    servers: ArrayLike = 1,
    think_time: ArrayLike = 0,
    method: str = "exact",
    tol: float = _TOL,
    max_iter: int = _MAX_ITER,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> NetworkResult:
    """Solve a closed product-form network, or a batch of them."""
    if (
        type(population) is int
        and visits is workers is None
        and type(servers) is int
        and servers == 1
        and (method == "exact" or method == "mva")
        and tol is _TOL
        and max_iter is _MAX_ITER
        and (progress is None or progress is False)
        and (result := _solve_plain(population, service_times, think_time))
    ):
        return result

    check_choice("method", method, _CHOICES)
    tol = checked_scalar("tol", tol, POSITIVE)
    max_iter = int(checked_scalar("max_iter", max_iter, POSITIVE_COUNT))
    with Crew(workers, progress) as crew:
        stations = check_stations(service_times, visits, servers, crew)
        jobs = stations.per_class("population", population, COUNT, crew=crew)
        think = stations.per_class("think_time", think_time, NON_NEGATIVE, shared=True, crew=crew)
        flows, ran, converged = solve_closed(
            ClosedModel(jobs, think, stations), method, crew, tol, max_iter
        )
    if converged is not True and not np.all(converged):
        warnings.warn(
            f"{ran} did not converge to tol={tol:g} in max_iter={max_iter} steps"
            f"{in_entry(first(np.logical_not(converged)))}; see the result's `converged`",
            RuntimeWarning,
            stacklevel=2,
        )
    return network_result(flows, ran, converged)


def solve_closed(
    model: ClosedModel, method: str, crew: Crew, tol: float = _TOL, max_iter: int = _MAX_ITER
) -> tuple[Flows, str, Any]:
    """Return the flows, the method that ran, and whether it converged."""
    layout = model.layout()
    problem = model.problem(layout, crew)
    problem.tol, problem.max_iter = tol, max_iter
    solution = _solvers.choose(method, problem).solve(problem, crew)
    rate, stretch = layout.restore(solution.throughput), layout.restore(solution.stretch)
    converged: Any = True
    if solution.steps is not None:
        converged = (
            layout.restore(solution.steps > 0) if layout.batch else bool(solution.steps[0, 0])
        )
    return Flows(rate, rate, stretch, *model.stations), solution.method, converged


def _solve_plain(jobs: int, service_times: Any, think: Any) -> NetworkResult | None:
    """The short way for one small model of one class, as an optimiser's inner loop would pass it.

    Anything unusual, bad input included, gets None and goes the long way.
    """
    if type(service_times) is np.ndarray and service_times.dtype is _FLOAT:
        demands = service_times.copy()
    elif type(service_times) in (list, tuple) and {*map(type, service_times)} <= {
        float,
        np.float64,
    }:
        demands = np.array(service_times, _FLOAT)
    else:
        return None
    plain_think = isinstance(think, float) or (type(think) is int and 0 <= think < 1 << 62)
    if not (plain_think and demands.ndim == 1 and 0 < jobs * demands.size < 1_000_000):
        return None
    stretch = np.empty(demands.size)
    throughput = solve_one(jobs, demands, float(think), stretch)
    if throughput < 0:
        return None
    source = partial(_plain_flows, jobs, demands, think, throughput, stretch)
    return NetworkResult(np.float64(throughput), "mva", True, source)


def _plain_flows(
    jobs: int, demands: Floats, think: float, throughput: float, stretch: Floats
) -> Flows:
    ones = np.ones(demands.size)
    stations = Stations(demands[None] + 0.0, ones[None], ones, single=True)
    rate = np.array([throughput])
    return Flows(rate, rate, stretch[None], *stations)
