"""Exact MVA: what it costs, and how its work is divided."""

import math

import numpy as np

from qnumba._support.batches import part
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks.mva_multiclass import PADDING, STEPS_PER_REPORT, sweep, sweep_each
from qnumba.kernels._networks.mva_one_class import solve_curves
from qnumba.kernels._networks.mva_small_classes import mark_small_classes, solve_small_classes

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
    models, each, classes, stations = problem.shape
    if classes == 1:
        job = _ONE_CLASS_JOB + _ONE_CLASS_STATION * stations
        return Cost(problem.sizes.jobs_shared * job + _overhead(problem))
    swept = _sweep_cost(problem, _shares_a_pass(problem))
    if each != 1 or problem.sizes.small < models:
        return swept
    point = _SMALL_POINT + _SMALL_VECTOR * classes * (stations // WIDTH + 1)
    return Cost(problem.sizes.points_apart * point + _overhead(problem), swept.bytes)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    (models, each, classes, _), sizes = problem.shape, problem.sizes
    if classes > 1 and not _shares_a_pass(problem):
        return solve(problem.one_population_each(), price, workers).reshaped(models, each)
    solution = problem.empty_solution(NAME)
    batch = problem.populations, problem.demands, problem.think, *solution[1:3]
    if classes == 1:  # A model's populations all lie on the way to its largest.
        curves = problem.rising_order(), *batch
        workers.map(solve_curves, models, price, curves, units=sizes.jobs_shared)
    elif each != 1 or not sizes.small:
        if _is_worth_sharing(models, price, workers):
            for m in range(models):
                _sweep_together(problem, m, solution, workers, price.seconds / models)
        else:
            workers.map(sweep_each, models, price, batch, units=sizes.swept_shared)
    elif sizes.small == models:
        units = sizes.points_apart * (sizes.most_points_apart > JOBS_PER_CHECK)
        workers.map(solve_small_classes, models, price, batch, units=units)
    else:  # Each model has its own way, whatever batch it is in.
        mark_small_classes(problem.populations, small := np.empty(models))
        for chosen in map(np.flatnonzero, (small, 1 - small)):
            some = problem.select(chosen)
            found = solve(some, cost(some), workers)
            solution.throughput[chosen], solution.stretch[chosen] = found.throughput, found.stretch
    return solution


def _is_worth_sharing(models: int, price: Cost, workers: Workers) -> bool:
    """Whether threads should share each lattice: they are few, or too large to hold at once."""
    return price.seconds > _WORTH_SHARING * models and (
        models < _MODELS_PER_THREAD * workers.threads(price.seconds) or price.bytes > _LARGE_BYTES
    )


def _overhead(problem: Problem) -> float:
    """The seconds to write the results."""
    models, each, classes, stations = problem.shape
    return models * each * classes * (_RESULT + _RESULT_STATION * stations)


def sweep_seconds(points: float, classes: int, stations: int) -> float:
    """The time that a sweep takes over this many points."""
    return points * classes * (_POINT + _POINT_STATION * stations)


def _sweep_cost(problem: Problem, shared: bool) -> Cost:
    """The cost with one pass for each model if ``shared``, or else one for each population."""
    models, each, classes, stations = problem.shape
    sizes = problem.sizes
    points = sizes.swept_shared if shared else sizes.swept_apart
    level = sizes.most_level_shared if shared else sizes.most_level_apart
    seconds = sweep_seconds(points, classes, stations) + _overhead(problem)
    # The ring is WIDTH times the level less its largest class, which is at least the mean one.
    ring = WIDTH * level ** (1 - 1 / (classes - 1))
    size = 8 * (level * (stations + classes) + ring * stations) + sizes.most_jobs * 2
    return Cost(seconds + _SWEEP_START * models * (1 if shared else each), size)


def _shares_a_pass(problem: Problem) -> bool:
    """Whether one pass for each model beats one for each population."""
    if problem.shape[1] == 1 or problem.sizes.points_shared == problem.sizes.most_points_apart:
        return True  # The largest population's lattice holds all the others.
    return cheaper(_sweep_cost(problem, True), _sweep_cost(problem, False))


def _sweep_together(
    problem: Problem, m: int, solution: Solution, workers: Workers, seconds: float
) -> None:
    """Solve model m with several threads on its one lattice."""
    targets = part(problem.populations, slice(m, m + 1))[0]
    *others, top = sorted(int(targets[:, c].max()) + 1 for c in range(targets.shape[1]))
    strips, level = -(-top // WIDTH), math.prod(others)
    halo = np.ones((level * (strips > 1) + PADDING, problem.shape[3]))
    reached = np.zeros(strips + 1, np.int64)

    def task(_: slice, progress: Ints) -> None:
        outputs = solution.throughput[m], solution.stretch[m]
        sweep(targets, problem.demands[m], problem.think[m], *outputs, halo, reached, progress)

    units = problem.sizes.swept_shared / len(problem.demands)
    # A thread trails the one ahead by a report or two, so a short level has room for few.
    threads = min(workers.threads(seconds), strips, 1 + level // (2 * STEPS_PER_REPORT))
    workers.spread(task, threads, seconds, units=units)
