"""The Linearizer approximation, and the test for where it has broken down."""

import numpy as np
from numpy.typing import NDArray

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks.linearizer import ROUNDS, linearizer_each

from . import _fixed_points
from ._problem import Problem, Solution

NAME = "linearizer"
unsupported = _fixed_points.unsupported

# Linearizer's offsets can put a station a little over capacity. More means that they broke down.
_MOST_UTILIZATION = 1.05


def _vector_solves(problem: Problem) -> int:
    """Count the times that WIDTH fixed points are found together, over the whole batch.

    Each round needs C + 1 fixed points: at the population, and with one job fewer in each class.
    """
    solves_per_round = problem.shape[2] // WIDTH + 1
    return problem.entries * (ROUNDS * solves_per_round + 1)


def cost(problem: Problem) -> Cost:
    """Estimate the cost of Linearizer: a few rounds of C + 1 fixed points for each entry."""
    _, _, classes, stations = problem.shape
    one_solve = _fixed_points.group_cost(problem)
    offset_bytes = 16.0 * classes * classes * stations
    return Cost(one_solve.seconds * _vector_solves(problem), one_solve.bytes + offset_bytes)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve a batch by Linearizer. ``price`` is its estimated cost."""
    units = _vector_solves(problem)
    return _fixed_points.run(NAME, linearizer_each, problem, workers, price, grain=1, units=units)


def has_broken_down(problem: Problem, solution: Solution) -> NDArray[np.bool_]:
    """Return which entries, (M, P), did not converge or have a station well over capacity."""
    assert solution.steps is not None
    with np.errstate(all="ignore"):
        utilization = solution.throughput @ (problem.demands / problem.servers[:, None])
    within_capacity = utilization.max(axis=2, initial=0) <= _MOST_UTILIZATION
    return ~((solution.steps > 0) & within_capacity)
