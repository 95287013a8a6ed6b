"""The Linearizer approximation."""

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks.linearizer import ROUNDS, linearizer_each

from . import _fixed_points
from ._problem import Problem, Solution

NAME = "linearizer"
unsupported = _fixed_points.unsupported


def _solves(problem: Problem) -> int:
    """How many times WIDTH fixed points are solved."""
    return problem.entries * (ROUNDS * (problem.shape[2] // WIDTH + 1) + 1)


def cost(problem: Problem) -> Cost:
    """A few rounds of C + 1 fixed points for each model."""
    _, _, classes, stations = problem.shape
    seconds, size = _fixed_points.group_cost(problem)
    return Cost(seconds * _solves(problem), size + 16.0 * classes * classes * stations)


def solve(problem: Problem, workers: Workers) -> Solution:
    """Solve the whole batch."""
    return _fixed_points.run(
        NAME, linearizer_each, problem, workers, cost(problem), 1, _solves(problem)
    )
