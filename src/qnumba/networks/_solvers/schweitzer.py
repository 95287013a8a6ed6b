"""The Bard-Schweitzer approximation."""

from ..._crew import Crew
from ..._limits import Cost
from ...kernels._compiler.lanes import WIDTH
from ...kernels._schweitzer import schweitzer_each
from . import approximation
from .problem import Problem, Solution

NAME = "schweitzer"
obstacle = approximation.obstacle


def cost(problem: Problem) -> Cost:
    """One fixed point for each WIDTH models."""
    seconds, size = approximation.group_cost(problem)
    return Cost(seconds * -(-problem.entries // WIDTH), size)


def solve(problem: Problem, crew: Crew) -> Solution:
    """Solve the whole batch."""
    return approximation.run(
        NAME, schweitzer_each, problem, crew, cost(problem), WIDTH, problem.entries
    )
