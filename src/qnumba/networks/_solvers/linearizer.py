"""The Linearizer approximation."""

from ..._crew import Crew
from ..._limits import Cost
from ...kernels._compiler.lanes import WIDTH
from ...kernels._linearizer import ROUNDS, linearizer_each
from . import approximation
from .problem import Problem, Solution

NAME = "linearizer"
obstacle = approximation.obstacle


def _fixed_points(problem: Problem) -> int:
    return problem.entries * (ROUNDS * (problem.shape[2] // WIDTH + 1) + 1)


def cost(problem: Problem) -> Cost:
    """A few rounds of C + 1 fixed points for each model."""
    _, _, classes, stations = problem.shape
    seconds, size = approximation.group_cost(problem)
    return Cost(seconds * _fixed_points(problem), size + 16.0 * classes * classes * stations)


def solve(problem: Problem, crew: Crew) -> Solution:
    """Solve the whole batch."""
    return approximation.run(
        NAME, linearizer_each, problem, crew, cost(problem), 1, _fixed_points(problem)
    )
