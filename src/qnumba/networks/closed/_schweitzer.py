"""The Bard-Schweitzer approximation."""

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks.schweitzer import schweitzer_each

from . import _fixed_points
from ._problem import Problem, Solution

NAME = "schweitzer"
unsupported = _fixed_points.unsupported


def cost(problem: Problem) -> Cost:
    """One fixed point for each WIDTH models."""
    seconds, size = _fixed_points.group_cost(problem)
    return Cost(seconds * -(-problem.entries // WIDTH), size)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    return _fixed_points.run(NAME, schweitzer_each, problem, workers, price, WIDTH, problem.entries)
