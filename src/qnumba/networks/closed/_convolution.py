"""Convolution over the lattice: the method that takes every product-form network."""

import numpy as np

from qnumba._support.batches import part
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._networks.convolution import convolve_each, marginals_each

from ._problem import Problem, Solution, cheaper

NAME = "convolution"

# Seconds, measured.
_POINT, _POINT_CLASS = 2e-9, 1.5e-9  # One pass at a lattice point, and more for each class
_MODEL_START, _PASS_START = 1e-6, 5e-8
_DISTRIBUTION_POINT = 5e-9  # To add a point into a station's distribution

_WIDE_BYTES = 16


def unsupported(_: Problem) -> str | None:
    """What this method can't take: nothing."""
    return None


def cost(problem: Problem) -> Cost:
    """The cost of the cheaper way through the batch."""
    return _cheaper_way(problem, _passes(problem))[1]


def solve(problem: Problem, workers: Workers) -> Solution:
    """Solve the whole batch."""
    passes = _passes(problem)
    shared, (seconds, size) = _cheaper_way(problem, passes)
    if not shared:
        return solve(problem.one_population_each(), workers).reshaped(*problem.shape[:2])
    solution = problem.empty_solution(NAME)
    share = np.empty((1, 0, 0, 0)) if solution.share is None else solution.share

    def task(some: slice, progress: Ints) -> None:
        outputs = solution.throughput[some], solution.stretch[some], part(share, some)
        convolve_each(*problem.arrays(some), *outputs, progress)

    workers.spread(
        task, len(problem.demands), seconds, units=passes * problem.sizes.points_shared, size=size
    )
    return solution


def marginals_cost(problem: Problem, station: int) -> Cost:
    """The cost of ``marginals``."""
    seconds, size = _cheaper_way(problem, _passes(problem))[1]
    return Cost(seconds + (station >= 0) * _DISTRIBUTION_POINT * problem.sizes.points_apart, size)


def marginals(problem: Problem, station: int, out: Floats, workers: Workers) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    if not _cheaper_way(problem, _passes(problem))[0]:
        return marginals(
            problem.one_population_each(), station, out.reshape(-1, 1, out.shape[2]), workers
        )
    seconds, size = marginals_cost(problem, station)

    def task(some: slice, progress: Ints) -> None:
        marginals_each(*problem.arrays(some), station, out[some], progress)

    return workers.spread(task, len(problem.demands), seconds, size=size)


def _passes(problem: Problem) -> float:
    """How many times a model's lattice is gone through."""
    count, servers = problem.load_dependent_stations
    return 1 + 2 * problem.shape[3] + servers * (count.bit_length() + 0.5)


def _cheaper_way(problem: Problem, passes: float) -> tuple[bool, Cost]:
    """Whether a model's populations should share one lattice, and the cost of that choice."""
    models, each, classes, _ = problem.shape
    sizes, arrays = problem.sizes, 3 + problem.load_dependent_stations[0].bit_length()
    point, start = passes * (_POINT + _POINT_CLASS * classes), _MODEL_START + passes * _PASS_START
    shared = Cost(
        sizes.points_shared * point + models * start,
        _WIDE_BYTES * arrays * sizes.most_points_shared,
    )
    apart = Cost(
        sizes.points_apart * point + models * each * start,
        _WIDE_BYTES * arrays * sizes.most_points_apart,
    )
    return (True, shared) if each == 1 or cheaper(shared, apart) else (False, apart)
