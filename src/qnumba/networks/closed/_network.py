"""The way in for closed networks, in which a fixed number of jobs circulate for ever."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS
from qnumba._support.checks import (
    POSITIVE,
    POSITIVE_COUNT,
    Index,
    check_choice,
    checked_scalar,
    first,
)
from qnumba._support.labels import Labels
from qnumba._support.messages import AccuracyWarning, warn
from qnumba._support.workers import Workers
from qnumba.networks._arguments import check_speedup, check_stations, refuse_both
from qnumba.networks._results import Flows, NetworkResult, network_result

from . import _linear_response, _methods
from ._class_switching import route
from ._executors import ChunkFailed, solve_remotely
from ._model import ClosedModel
from ._problem import EntryRefused, Problem, Solution
from ._small import solve_small
from ._verification import verify

# Equal constants in one module are one object. So these are the very defaults of closed_network,
# and `is` tells whether the user left them alone, whatever type the user passed.
_TOL = 1e-8
_MAX_ITER = 100


def closed_network(
    population: Values,
    service_times: Values,
    visits: Values | None = None,
    *,
    servers: Values = 1,
    think_time: Values = 0,
    routing: Values | None = None,
    speedup: Mapping[Any, Values] | None = None,
    method: str = "exact",
    tol: float = 1e-8,
    max_iter: int = 100,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> NetworkResult:
    """Solve a closed product-form network with C classes and K stations, or a batch of them.

    Leading axes broadcast into a batch. Arguments may be Series, DataFrames or dicts, which are
    lined up by their labels.

    Parameters
    ----------
    population : (..., C)
        The jobs in each class. Only the approximations take fractions.
    service_times : (..., C, K)
        The mean time per visit. 1-D means one class, and drops the class axis everywhere. Where
        classes differ at a queueing station, it is taken to be processor sharing.
    visits : (..., C, K), optional
        Per cycle. The default is ones, which makes the service times demands.
    servers : (..., K)
        inf marks a delay station.
    think_time : (..., C)
        The time per cycle outside the stations.
    routing : (K, K), (C, K, K) or (C, K, C, K), optional
        In place of ``visits``; see ``visit_ratios``. A cycle is then a visit to station 0, or to
        the first station that is visited at all.
    speedup : dict, optional
        ``{k: [1, 1.8, 2.4]}`` gives station k's total rate with 1, 2, 3… jobs present, relative
        to ``1 / service_times``. The last value holds from there on.
    method : str
        "exact" picks the cheapest of "mva", "convolution" and "inversion" that takes the model.
        "cmva" is exact too. "approximate" picks the most accurate approximation, which is
        "linear_response", and takes every model. "schweitzer" and "linearizer" are rougher.
    tol : float
        An approximation stops when a step changes nothing by more than this, relatively.
    max_iter : int
        Or it stops after this many steps, with a warning.
    workers : int or concurrent.futures.Executor, optional
        The default uses up to NUMBA_NUM_THREADS threads. Results don't depend on it.
    progress : bool, optional
        The default shows a bar in a terminal or notebook after two seconds.

    Notes
    -----
    "mva" and "convolution" cost O(CK) for each of the Π(N[c] + 1) populations up to N, and
    "inversion" is at most linear in the population. The exact methods are accurate to 1e-10.
    "approximate" costs O(CK·min(C, K)) at any population, and is typically within 0.1%; it
    warns if a class may be off by 3%.

    Examples
    --------
    >>> result = qn.closed_network(100, [1, 0.05], servers=[16, 1])
    >>> print(f"{result.class_throughput:.4f} {result.queue_length[0]:.4f}")
    16.0000 96.0000
    >>> qn.closed_network([1, 2, 3], [1, 1]).class_throughput.round(4).tolist()
    [0.5, 0.6667, 0.75]
    """
    is_plain = (
        visits is None
        and routing is None
        and speedup is None
        and workers is None
        and type(servers) is int
        and servers == 1
        and (method == "exact" or method == "mva")
        and tol is _TOL
        and max_iter is _MAX_ITER
        and (progress is None or progress is False)
    )
    if is_plain:
        result = solve_small(population, service_times, think_time, method == "exact")
        if result is not None:
            return result

    check_choice("method", method, _methods.CHOICES)
    if tol is not _TOL or max_iter is not _MAX_ITER:
        tol = checked_scalar("tol", tol, POSITIVE)
        max_iter = int(checked_scalar("max_iter", max_iter, POSITIVE_COUNT))
    refuse_both(visits, routing)

    with Workers(workers, progress, _methods.hint(method)) as pool:
        earlier = (("population", population, 1, None),)
        later = (("think_time", think_time, 1, 0),)
        stations = check_stations(
            service_times, visits, servers, pool, earlier=earlier, later=later
        )
        jobs = stations.population(population, _methods.is_approximate(method), workers=pool)
        think = stations.think_times(think_time, pool)
        model = ClosedModel(jobs, think, stations, check_speedup(speedup, stations))

        if routing is None:
            flows, ran, converged = solve_closed(model, method, pool, tol, max_iter)
        else:
            routed = route(model, routing)
            flows, ran, converged = solve_closed(routed.merged(), method, pool, tol, max_iter)
            flows = routed.split(flows)

    warn_unless(converged, ran, stations.labels, tol, max_iter)
    return network_result(flows, ran, converged)


def warn_unless(
    converged: Any, ran: str, labels: Labels, tol: float = _TOL, max_iter: int = _MAX_ITER
) -> None:
    """Warn the user unless the method named ``ran`` converged for every entry.

    ``converged`` is a bool, or an array of them with the batch's shape.
    """
    if converged is not True and not np.all(converged):
        where = labels.in_entry(first(np.logical_not(converged)))
        warn(
            f"{ran} did not converge to tol={tol:g} in max_iter={max_iter} steps"
            f"{where}; see the result's `converged`",
            AccuracyWarning,
        )


def _describe_class(
    labels: Labels, place: Callable[[int], Index], entry: int, c: int | None
) -> str:
    """Name class c of an entry of the flat batch, or say "some class" if c is None.

    ``place`` gives the entry's index in the user's batch.
    """
    who = "some class" if c is None else labels.describe(CLASS, c)
    return who + labels.in_entry(place(entry))


def solve_closed(
    model: ClosedModel,
    method: str,
    workers: Workers,
    tol: float = _TOL,
    max_iter: int = _MAX_ITER,
    all_stretches: bool = False,
) -> tuple[Flows, str, Any]:
    """Solve a checked model, and return its flows, the method that ran and whether it converged.

    The last is a bool, or for an approximation of a batch an array of them. ``all_stretches`` asks
    for a class's stretch even at the stations where it makes no demand. A stretch is a response
    time over a service time.
    """
    layout = model.layout()
    labels = model.stations.labels
    method = _methods.resolve(method)
    problem = model.problem(
        layout,
        workers,
        smooth=method == _linear_response.NAME,
        tol=tol,
        max_iter=max_iter,
        all_stretches=all_stretches,
    )
    solution = solve_problem(method, problem, workers, layout.index, labels)
    if solution.doubt is not None:
        verify(problem, solution, workers, partial(_describe_class, labels, layout.index))

    converged: Any
    if solution.steps is None:
        converged = True
    elif layout.batch:
        converged = layout.restore(solution.steps > 0)
    else:
        converged = bool(solution.steps[0, 0])

    share = None
    if solution.share is not None and model.speedup is not None:
        # The solvers give shares only at the stations that have a speed-up.
        servers = model.stations.servers
        plain_share = 1 / np.where(servers < np.inf, servers, 1.0)[..., None, :]
        has_speedup = model.speedup[..., None, :, 0] > 0
        share = np.where(has_speedup, layout.restore(solution.share), plain_share)

    throughput = layout.restore(solution.throughput)
    stretch = layout.restore(solution.stretch)
    exact_model = model if solution.steps is None else None
    flows = Flows(throughput, throughput, stretch, *model.stations, share, exact_model)
    return flows, solution.method, converged


def solve_problem(
    name: str, problem: Problem, workers: Workers, place: Callable[[int], Index], labels: Labels
) -> Solution:
    """Solve a problem by the named method or by "exact", here or on the workers' executor.

    ``place`` gives an entry's index in the user's batch, for error messages.
    """
    method, cost = _methods.choose(name, problem)
    try:
        if workers.executor and problem.entries:
            return solve_remotely(method, problem, cost, workers.executor, workers)
        _methods.check_cost(method, cost, problem)
        return method.solve(problem, cost, workers)
    except EntryRefused as refusal:
        raise refusal.for_caller(place, labels) from None
    except ChunkFailed as failure:
        error = failure.__cause__ or failure
        start, end = map(place, failure.args)
        error.add_note(f"raised by the worker that had batch entry {list(start)} up to {list(end)}")
    raise error  # Outside the handler, so that the worker's error isn't chained to ChunkFailed.
