"""Convolution over the lattice: the method that takes every product-form network."""

import numpy as np

from ..._batch import part
from ..._crew import Crew
from ..._limits import Cost
from ...kernels._compiler.decorators import Floats, Ints
from ...kernels._convolution import convolve_each, marginals_each
from .problem import Problem, Solution, cheaper

NAME = "convolution"


def obstacle(_: Problem) -> str | None:
    """What this method can't take: nothing."""
    return None


def cost(problem: Problem) -> Cost:
    """The cost of the cheaper way through the batch."""
    return _way(problem, _passes(problem))[1]


def solve(problem: Problem, crew: Crew) -> Solution:
    """Solve the whole batch."""
    passes = _passes(problem)
    shared, (seconds, size) = _way(problem, passes)
    if not shared:
        return solve(problem.apart(), crew).reshaped(*problem.shape[:2])
    solution = problem.blank(NAME)
    share = np.empty((1, 0, 0, 0)) if solution.share is None else solution.share

    def task(some: slice, pulse: Ints) -> None:
        outputs = solution.throughput[some], solution.stretch[some], part(share, some)
        convolve_each(*problem.arrays(some), *outputs, pulse)

    crew.spread(
        task, len(problem.demands), seconds, units=passes * problem.extent.points_shared, size=size
    )
    return solution


def marginals_cost(problem: Problem, station: int) -> Cost:
    """The cost of ``marginals``."""
    seconds, size = _way(problem, _passes(problem))[1]
    return Cost(seconds + (station >= 0) * 5e-9 * problem.extent.points_apart, size)


def marginals(problem: Problem, station: int, out: Floats, crew: Crew) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    if not _way(problem, _passes(problem))[0]:
        return marginals(problem.apart(), station, out.reshape(-1, 1, out.shape[2]), crew)
    seconds, size = marginals_cost(problem, station)

    def task(some: slice, pulse: Ints) -> None:
        marginals_each(*problem.arrays(some), station, out[some], pulse)

    return crew.spread(task, len(problem.demands), seconds, size=size)


def _passes(problem: Problem) -> float:
    """How many times a model's lattice is gone through."""
    count, servers = problem.hard_stations
    return 1 + 2 * problem.shape[3] + servers * (count.bit_length() + 0.5)


def _way(problem: Problem, passes: float) -> tuple[bool, Cost]:
    models, each, classes, _ = problem.shape
    extent, arrays = problem.extent, 3 + problem.hard_stations[0].bit_length()
    point, start = passes * (2e-9 + 1.5e-9 * classes), 1e-6 + passes * 5e-8
    shared = Cost(
        extent.points_shared * point + models * start, 16 * arrays * extent.most_points_shared
    )
    apart = Cost(
        extent.points_apart * point + models * each * start, 16 * arrays * extent.most_points_apart
    )
    return (True, shared) if each == 1 or cheaper(shared, apart) else (False, apart)
