"""The Linearizer approximation, with linear response for the models where it fails."""

import numpy as np

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks.linearizer import ROUNDS, linearizer_each

from . import _fixed_points, _linear_response
from ._problem import Problem, Solution

NAME = "linearizer"
unsupported = _fixed_points.unsupported

# Its offsets can put a station a little over capacity. More means that they have broken down.
_MOST_UTILIZATION = 1.05


def _solves(problem: Problem) -> int:
    """How many times WIDTH fixed points are solved."""
    return problem.entries * (ROUNDS * (problem.shape[2] // WIDTH + 1) + 1)


def cost(problem: Problem) -> Cost:
    """A few rounds of C + 1 fixed points for each model."""
    _, _, classes, stations = problem.shape
    seconds, size = _fixed_points.group_cost(problem)
    return Cost(seconds * _solves(problem), size + 16.0 * classes * classes * stations)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    found = _fixed_points.run(NAME, linearizer_each, problem, workers, price, 1, _solves(problem))
    assert found.steps is not None
    with np.errstate(all="ignore"):
        utilization = found.throughput @ (problem.demands / problem.servers[:, None])
    failed = ~((found.steps > 0) & (utilization.max(2, initial=0) <= _MOST_UTILIZATION))
    if not failed.any():
        return found
    others = problem.one_population_each().select(np.flatnonzero(failed))
    instead = _linear_response.solve(others, _linear_response.cost(others), workers)
    assert instead.steps is not None
    found.throughput[failed], found.stretch[failed] = (
        instead.throughput[:, 0],
        instead.stretch[:, 0],
    )
    found.steps[failed] = instead.steps[:, 0]
    return found._replace(method=instead.method + f" + {NAME}" * (not failed.all()))
