"""Exact mean value analysis (MVA): what it costs, and how its work is divided.

It has three kernels: one for a single class, one for classes of a few jobs each, and the *sweep*
through the lattice for all other models.
"""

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

_JOB_SECONDS = 1.2e-8  # To add a job to a model of one class,
_JOB_STATION_SECONDS = 1.5e-10  # and more for each station.
_POINT_SECONDS = 5e-10  # For one class at one lattice point of a sweep,
_POINT_STATION_SECONDS = 1.2e-10  # and more for each station.
_RESULT_SECONDS = 1e-8  # To write one class's results,
_RESULT_STATION_SECONDS = 3e-9  # and more for each station.
_SMALL_POINT_SECONDS = 5e-9  # For one lattice point of a model with small classes,
_SMALL_VECTOR_SECONDS = 5e-10  # and more for each class's vector of WIDTH stations.
_SWEEP_START_SECONDS = 1e-6  # To start one sweep.
_WORTH_SHARING_SECONDS = 1e-3  # A shorter sweep is not divided among threads.

_MODELS_PER_THREAD = 4  # With fewer, whole models don't keep the threads evenly busy.
_LARGE_BYTES = 1e8  # Lattices past this are not held side by side.


def unsupported(problem: Problem) -> str | None:
    """Name what MVA can't take in a problem, or return None if it can take all of it."""
    return "multi-server or load-dependent stations" if problem.load_dependent else None


def cost(problem: Problem) -> Cost:
    """Estimate the cost of solving a batch by MVA, in the way that ``solve`` will take."""
    models, each, classes, stations = problem.shape
    if classes == 1:
        job_seconds = _JOB_SECONDS + _JOB_STATION_SECONDS * stations
        return Cost(problem.sizes.jobs_shared * job_seconds + _result_seconds(problem))

    swept = _sweep_cost(problem, _shares_a_pass(problem))
    if each != 1 or problem.sizes.small < models:
        return swept

    vectors = stations // WIDTH + 1
    point_seconds = _SMALL_POINT_SECONDS + _SMALL_VECTOR_SECONDS * classes * vectors
    return Cost(problem.sizes.points_apart * point_seconds + _result_seconds(problem), swept.bytes)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve a batch by MVA. ``price`` is its estimated cost."""
    models, each, classes, _ = problem.shape
    sizes = problem.sizes
    if classes > 1 and not _shares_a_pass(problem):
        return solve(problem.one_population_each(), price, workers).reshaped(models, each)

    solution = problem.empty_solution(NAME)
    outputs = solution.throughput, solution.stretch
    batch = problem.populations, problem.demands, problem.think, *outputs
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
        reports_progress = sizes.most_points_apart > JOBS_PER_CHECK
        units = sizes.points_apart if reports_progress else 0.0
        workers.map(solve_small_classes, models, price, batch, units=units)
    else:
        _solve_small_and_large_apart(problem, solution, workers)
    return solution


def _solve_small_and_large_apart(problem: Problem, solution: Solution, workers: Workers) -> None:
    """Fill in a solution by solving the models with small classes and the others as two batches.

    Each model then gets the same kernel, and so the same answer, whatever batch it is in. Small
    classes have only a few jobs each, and the batch has one population for each model.
    """
    is_small = np.empty(problem.shape[0])
    mark_small_classes(problem.populations, is_small)
    for chosen in np.flatnonzero(is_small), np.flatnonzero(1 - is_small):
        some = problem.select(chosen)
        found = solve(some, cost(some), workers)
        solution.throughput[chosen] = found.throughput
        solution.stretch[chosen] = found.stretch


def _is_worth_sharing(models: int, price: Cost, workers: Workers) -> bool:
    """Return whether all the threads should work on one model's lattice at a time.

    They should if sweeps are long, and the lattices are few, or too large to hold at once.
    """
    return price.seconds > _WORTH_SHARING_SECONDS * models and (
        models < _MODELS_PER_THREAD * workers.threads(price.seconds) or price.bytes > _LARGE_BYTES
    )


def _result_seconds(problem: Problem) -> float:
    """Estimate the time to write a batch's results."""
    _, _, classes, stations = problem.shape
    return problem.entries * classes * (_RESULT_SECONDS + _RESULT_STATION_SECONDS * stations)


def sweep_seconds(points: float, classes: int, stations: int) -> float:
    """Estimate the time that multiclass MVA takes to sweep this many lattice points."""
    return points * classes * (_POINT_SECONDS + _POINT_STATION_SECONDS * stations)


def _sweep_cost(problem: Problem, shared: bool) -> Cost:
    """Estimate the cost of one sweep for each model if ``shared``, or else for each population.

    A sweep is one run of multiclass MVA through a lattice of populations.
    """
    models, each, classes, stations = problem.shape
    sizes = problem.sizes
    points = sizes.swept_shared if shared else sizes.swept_apart
    seconds = sweep_seconds(points, classes, stations) + _result_seconds(problem)
    start_seconds = _SWEEP_START_SECONDS * models * (1 if shared else each)

    # A level is the lattice without its largest class. The ring of recent points is WIDTH times the
    # level without its own largest class, which is at least as large as the level's mean class.
    level = sizes.most_level_shared if shared else sizes.most_level_apart
    ring = WIDTH * level ** (1 - 1 / (classes - 1))
    doubles = level * (stations + classes) + ring * stations
    return Cost(seconds + start_seconds, 8 * doubles + sizes.most_jobs * 2)


def _shares_a_pass(problem: Problem) -> bool:
    """Return whether one sweep for each model is cheaper than one for each population.

    A sweep is one run of multiclass MVA through a lattice of populations.
    """
    if problem.shape[1] == 1 or problem.sizes.points_shared == problem.sizes.most_points_apart:
        return True  # The largest population's lattice holds all the others.
    return cheaper(_sweep_cost(problem, True), _sweep_cost(problem, False))


def _sweep_together(
    problem: Problem, m: int, solution: Solution, workers: Workers, seconds: float
) -> None:
    """Fill in model m's solution, with several threads on its one lattice.

    A *level* is the points of the lattice at which its largest class has one given population. The
    lattice is cut into strips of WIDTH levels, which the threads take in turn. Each thread reports
    how far it has got in ``reached``, so that the one on the next strip can follow it. ``seconds``
    is the estimated time on one thread.
    """
    targets = part(problem.populations, slice(m, m + 1))[0]
    lengths = sorted(int(jobs.max()) + 1 for jobs in targets.T)
    strips = -(-lengths[-1] // WIDTH)  # Rounded up
    level = math.prod(lengths[:-1])

    halo_points = level if strips > 1 else 0  # What each strip hands on to the next
    halo = np.ones((halo_points + PADDING, problem.shape[3]))
    reached = np.zeros(strips + 1, np.int64)

    def task(_: slice, progress: Ints) -> None:
        """Sweep strips on one thread, until none is left."""
        outputs = solution.throughput[m], solution.stretch[m]
        sweep(targets, problem.demands[m], problem.think[m], *outputs, halo, reached, progress)

    # A thread trails the one ahead by a report or two, so a short level has room for few.
    threads = min(workers.threads(seconds), strips, 1 + level // (2 * STEPS_PER_REPORT))
    units = problem.sizes.swept_shared / len(problem.demands)
    workers.spread(task, threads, seconds, units=units)
