"""Convolution over the lattice: the method that takes every product-form network."""

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.convolution import convolve_each, marginals_each
from qnumba.kernels._networks.convolution_few_jobs import FEW_JOBS, FEW_POINTS, FEW_STATIONS, GROUP

from ._problem import Problem, Solution, cheaper

NAME = "convolution"

# Seconds, measured.
_POINT, _POINT_CLASS = 2e-9, 1.5e-9  # One pass at a lattice point, and more for each class
_MODEL_START, _PASS_START = 1e-6, 5e-8
_LANES_POINT, _LANES_CLASS, _LANES_START = 1e-9, 8e-10, 2e-8  # The same with few jobs
_DISTRIBUTION_POINT = 5e-9  # To add a point into a station's distribution

_WIDE_BYTES, _LANES_BYTES = 16, 200


def unsupported(_: Problem) -> str | None:
    """What this method can't take: nothing."""
    return None


def cost(problem: Problem) -> Cost:
    """The cost of the cheaper way through the batch."""
    return _lattice_cost(problem, _shares_a_lattice(problem), True)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    if not _shares_a_lattice(problem):
        return solve(problem.one_population_each(), price, workers).reshaped(*problem.shape[:2])
    solution, sizes = problem.empty_solution(NAME), problem.sizes
    units = _passes(problem, _has_few_jobs(problem, sizes.most_points_shared)) * sizes.points_shared
    batch = *problem.arrays(), *solution.arrays()
    workers.map(convolve_each, problem.shape[0], price, batch, units=units)
    return solution


def marginals_cost(problem: Problem, station: int) -> Cost:
    """The cost of ``marginals``."""
    seconds, size = _lattice_cost(problem, _shares_a_lattice(problem), False)
    return Cost(seconds + (station >= 0) * _DISTRIBUTION_POINT * problem.sizes.points_apart, size)


def marginals(problem: Problem, station: int, out: Floats, workers: Workers) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    if not _shares_a_lattice(problem):
        problem, out = problem.one_population_each(), out.reshape(-1, 1, out.shape[2])
    price = marginals_cost(problem, station)
    workers.map(marginals_each, len(out), price, (*problem.arrays(), out), station)


def _has_few_jobs(problem: Problem, points: float) -> bool:
    """Whether the means of every model, on lattices up to this size, are found in lanes."""
    few = problem.sizes.most_jobs <= FEW_JOBS and problem.shape[3] <= FEW_STATIONS
    return few and points <= FEW_POINTS and not problem.has_speedup


def _passes(problem: Problem, in_lanes: bool) -> float:
    """How many times a model's lattice is gone through."""
    stations, sizes = problem.shape[3], problem.sizes
    if in_lanes:
        return (stations // GROUP + 1) * (3 + stations + sizes.servers)
    return 1 + 2 * stations + sizes.servers * (int(sizes.load_dependent).bit_length() + 0.5)


def _lattice_cost(problem: Problem, shared: bool, of_means: bool) -> Cost:
    """The cost with one lattice for each model if ``shared``, or else one for each population."""
    (models, each, classes, _), sizes = problem.shape, problem.sizes
    points = sizes.points_shared if shared else sizes.points_apart
    most = sizes.most_points_shared if shared else sizes.most_points_apart
    in_lanes = of_means and _has_few_jobs(problem, most)
    if in_lanes:
        point, start, size = _LANES_POINT + _LANES_CLASS * classes, _LANES_START, _LANES_BYTES
    else:
        point, start = _POINT + _POINT_CLASS * classes, _PASS_START
        size = _WIDE_BYTES * (3 + int(sizes.load_dependent).bit_length())
    lattices, passes = models * (1 if shared else each), _passes(problem, in_lanes)
    return Cost(points * passes * point + lattices * (_MODEL_START + passes * start), size * most)


def _shares_a_lattice(problem: Problem) -> bool:
    """Whether one lattice for each model beats one for each population."""
    return problem.shape[1] == 1 or cheaper(
        _lattice_cost(problem, True, False), _lattice_cost(problem, False, False)
    )
