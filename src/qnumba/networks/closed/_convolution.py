"""Convolution over the lattice: the method that takes every product-form network."""

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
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
    return _lattice_cost(problem, _shares_a_lattice(problem))


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    if not _shares_a_lattice(problem):
        return solve(problem.one_population_each(), price, workers).reshaped(*problem.shape[:2])
    solution, units = problem.empty_solution(NAME), _passes(problem) * problem.sizes.points_shared
    batch = *problem.arrays(), *solution.arrays()
    workers.map(convolve_each, problem.shape[0], price, batch, units=units)
    return solution


def marginals_cost(problem: Problem, station: int) -> Cost:
    """The cost of ``marginals``."""
    seconds, size = cost(problem)
    return Cost(seconds + (station >= 0) * _DISTRIBUTION_POINT * problem.sizes.points_apart, size)


def marginals(problem: Problem, station: int, out: Floats, workers: Workers) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    if not _shares_a_lattice(problem):
        problem, out = problem.one_population_each(), out.reshape(-1, 1, out.shape[2])
    price = marginals_cost(problem, station)
    workers.map(marginals_each, len(out), price, (*problem.arrays(), out), station)


def _passes(problem: Problem) -> float:
    """How many times a model's lattice is gone through."""
    depth = int(problem.sizes.load_dependent).bit_length()
    return 1 + 2 * problem.shape[3] + problem.sizes.servers * (depth + 0.5)


def _lattice_cost(problem: Problem, shared: bool) -> Cost:
    """The cost with one lattice for each model if ``shared``, or else one for each population."""
    (models, each, classes, _), sizes, passes = problem.shape, problem.sizes, _passes(problem)
    points = sizes.points_shared if shared else sizes.points_apart
    most = sizes.most_points_shared if shared else sizes.most_points_apart
    starts = models * (1 if shared else each) * (_MODEL_START + passes * _PASS_START)
    arrays = 3 + int(sizes.load_dependent).bit_length()
    return Cost(
        points * passes * (_POINT + _POINT_CLASS * classes) + starts, _WIDE_BYTES * arrays * most
    )


def _shares_a_lattice(problem: Problem) -> bool:
    """Whether one lattice for each model beats one for each population."""
    return problem.shape[1] == 1 or cheaper(
        _lattice_cost(problem, True), _lattice_cost(problem, False)
    )
