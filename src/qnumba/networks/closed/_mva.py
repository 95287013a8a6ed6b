"""Exact MVA: what it costs, and how its work is divided."""

import math
from typing import Any

import numpy as np

from qnumba._support.batches import part
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks import mva_multiclass, mva_one_class
from qnumba.kernels._networks.mva_small_classes import (
    FEW_JOBS,
    FEW_POINTS,
    SOME_JOBS,
    solve_small_classes,
)

from ._problem import Problem, Solution, cheaper

NAME = "mva"

# Seconds, measured.
_ONE_CLASS_JOB, _ONE_CLASS_STATION = 1.2e-8, 1.5e-10  # To add a job, and more for each station
_POINT, _POINT_STATION = 5e-10, 1.2e-10  # For a class at a lattice point, likewise
_RESULT, _RESULT_STATION = 1e-8, 3e-9  # To write a class's results, likewise
_SWEEP_START = 1e-6
_SMALL_POINT, _SMALL_VECTOR = 5e-9, 5e-10  # With small classes: a point, and a class's vector there
_WORTH_SHARING = 1e-3  # A shorter sweep is not divided among threads.

_MODELS_PER_THREAD = 4  # With fewer, whole models don't keep the threads evenly busy.
_LARGE_BYTES = 1e8  # Lattices past this are not held side by side.


def unsupported(problem: Problem) -> str | None:
    """What this method can't take, if anything."""
    return "multi-server or load-dependent stations" if problem.load_dependent else None


def cost(problem: Problem) -> Cost:
    """The cost of the cheaper way through the batch."""
    _, _, classes, stations = problem.shape
    if classes == 1:
        return Cost(
            problem.sizes.jobs_shared * (_ONE_CLASS_JOB + _ONE_CLASS_STATION * stations)
            + _overhead(problem)
        )
    sweep = _sweep_cost(problem, _shares_a_pass(problem))
    if problem.shape[1] != 1 or not _has_small_classes(problem.populations.max(0, initial=0)):
        return sweep
    point = _SMALL_POINT + _SMALL_VECTOR * classes * (stations // WIDTH + 1)
    return Cost(problem.sizes.points_apart * point + _overhead(problem), sweep.bytes)


def least_seconds(points: float, classes: int, stations: int) -> float:
    """No more than ``cost`` would say for a lattice of several classes."""
    return points * classes * _SMALL_VECTOR * (stations // WIDTH + 1)


def solve(problem: Problem, workers: Workers) -> Solution:
    """Solve the whole batch."""
    models, each, classes, _ = problem.shape
    if classes == 1:
        return _solve_curves(problem, workers)
    if not _shares_a_pass(problem):
        return solve(problem.one_population_each(), workers).reshaped(models, each)
    if each != 1:
        return _solve_by_sweeps(problem, workers)
    small = _has_small_classes(problem.populations[:, 0])
    if small.all() or not small.any():
        return (_solve_small_classes if small.all() else _solve_by_sweeps)(problem, workers)
    solution = problem.empty_solution(NAME)  # Each model has its own way, whatever batch it is in.
    for chosen in map(np.flatnonzero, (small, ~small)):
        found = solve(problem.select(chosen), workers)
        solution.throughput[chosen], solution.stretch[chosen] = found.throughput, found.stretch
    return solution


def _has_small_classes(populations: Floats) -> Any:
    """Which populations, (..., C), are better solved without a sweep."""
    top = populations.max(-1)
    if top.max(initial=0) <= FEW_JOBS or top.min() > SOME_JOBS:
        return top <= FEW_JOBS
    with np.errstate(over="ignore"):
        return (top <= FEW_JOBS) | ((top <= SOME_JOBS) & ((populations + 1).prod(-1) <= FEW_POINTS))


def _solve_small_classes(problem: Problem, workers: Workers) -> Solution:
    solution, (seconds, size) = problem.empty_solution(NAME), cost(problem)

    def task(some: slice, progress: Ints) -> None:
        model = part(problem.populations, some), problem.demands[some], problem.think[some]
        solve_small_classes(*model, solution.throughput[some], solution.stretch[some], progress)

    units = problem.sizes.points_apart * (problem.sizes.most_points_apart > JOBS_PER_CHECK)
    workers.spread(task, len(problem.demands), seconds, units=units, size=size)
    return solution


def _solve_by_sweeps(problem: Problem, workers: Workers) -> Solution:
    models = len(problem.demands)
    solution, (seconds, size) = problem.empty_solution(NAME), cost(problem)
    threads = workers.threads(seconds)
    # A few large models keep the cores busy only if they share each lattice; so do huge ones
    # that would not fit in memory side by side.
    if models == 1 or (
        seconds > _WORTH_SHARING * models
        and (models < _MODELS_PER_THREAD * threads or size > _LARGE_BYTES)
    ):
        for m in range(models):
            _sweep_together(problem, m, solution, workers, seconds / models)
        return solution

    def task(some: slice, progress: Ints) -> None:
        model = part(problem.populations, some), problem.demands[some], problem.think[some]
        mva_multiclass.sweep_each(
            *model, solution.throughput[some], solution.stretch[some], progress
        )

    workers.spread(task, models, seconds, units=problem.sizes.swept_shared, size=size)
    return solution


def _overhead(problem: Problem) -> float:
    """The seconds to write the results."""
    models, each, classes, stations = problem.shape
    return models * each * classes * (_RESULT + _RESULT_STATION * stations)


def _sweep_cost(problem: Problem, shared: bool) -> Cost:
    """The cost with one pass for each model if ``shared``, or else one for each population."""
    models, each, classes, stations = problem.shape
    sizes = problem.sizes
    points = sizes.swept_shared if shared else sizes.swept_apart
    level = sizes.most_level_shared if shared else sizes.most_level_apart
    seconds = points * classes * (_POINT + _POINT_STATION * stations) + _overhead(problem)
    # The ring is WIDTH times the level less its largest class, which is at least the mean one.
    ring = WIDTH * level ** (1 - 1 / (classes - 1))
    size = 8 * (level * (stations + classes) + ring * stations) + sizes.most_jobs * 2
    return Cost(seconds + _SWEEP_START * models * (1 if shared else each), size)


def _shares_a_pass(problem: Problem) -> bool:
    """Whether one pass for each model beats one for each population."""
    if problem.shape[1] == 1:
        return True
    return cheaper(_sweep_cost(problem, True), _sweep_cost(problem, False))


def _solve_curves(problem: Problem, workers: Workers) -> Solution:
    """Solve one class: a model's populations all lie on the way to its largest."""
    solution, order = problem.empty_solution(NAME), problem.rising_order()

    def task(some: slice, progress: Ints) -> None:
        targets = part(problem.populations, some), part(order, some)
        outputs = solution.throughput[some], solution.stretch[some]
        mva_one_class.solve_curves(
            *targets, problem.demands[some], problem.think[some], *outputs, progress
        )

    workers.spread(
        task, len(problem.demands), cost(problem).seconds, units=problem.sizes.jobs_shared
    )
    return solution


def _sweep_together(
    problem: Problem, m: int, solution: Solution, workers: Workers, seconds: float
) -> None:
    """Solve model m with several threads on its one lattice."""
    targets = part(problem.populations, slice(m, m + 1))[0]
    *others, top = sorted(int(targets[:, c].max()) + 1 for c in range(targets.shape[1]))
    strips, level = -(-top // WIDTH), math.prod(others)
    halo = np.ones((level * (strips > 1) + mva_multiclass.PADDING, problem.shape[3]))
    reached = np.zeros(strips + 1, np.int64)

    def task(_: slice, progress: Ints) -> None:
        outputs = solution.throughput[m], solution.stretch[m]
        mva_multiclass.sweep(
            targets, problem.demands[m], problem.think[m], *outputs, halo, reached, progress
        )

    units = problem.sizes.swept_shared / len(problem.demands)
    # A thread trails the one ahead by a report or two, so a short level has room for few.
    threads = min(
        workers.threads(seconds), strips, 1 + level // (2 * mva_multiclass.STEPS_PER_REPORT)
    )
    workers.spread(task, threads, seconds, units=units)
