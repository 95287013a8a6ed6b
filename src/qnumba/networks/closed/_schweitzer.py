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
    """Estimate the cost of Schweitzer's method, which solves WIDTH entries at a time."""
    one_solve = _fixed_points.group_cost(problem)
    solves = -(-problem.entries // WIDTH)  # Rounded up
    return Cost(one_solve.seconds * solves, one_solve.bytes)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve a batch by Schweitzer's method. ``price`` is its estimated cost."""
    return _fixed_points.run(
        NAME, schweitzer_each, problem, workers, price, grain=WIDTH, units=problem.entries
    )
