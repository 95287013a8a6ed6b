"""The linear-response approximation, which takes every closed model."""

import math

import numpy as np

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._networks.linear_response.means import (
    MOST_RESOLVED,
    MOST_SKEWED,
    linear_response_each,
)

from ._problem import Problem, Solution

NAME = "linear_response"

# In one step of the iteration:
_STATION_SECONDS = 1e-6  # For one station's quadrature.
_STATE_SECONDS = 5e-9  # For each number of jobs, below a station's servers, that is summed.
_CELL_SECONDS = 2e-9  # For one class at one station,
_PRODUCT_SECONDS = 1.5e-10  # and more for each row of the linear system.

_TYPICAL_STEPS = 14  # With the first guess.
_STEPS_PER_CLASS = 6  # To solve again with one job fewer in a class.
_MOST_STEPS = 1000  # Whatever max_iter is. More would not help.
_STATES_PER_ROOT = 12  # At m servers, this times √m numbers of jobs are summed.
_CELL_BYTES = 48.0  # Six arrays of classes × stations.


def unsupported(_: Problem) -> str | None:
    """Return None, since linear response takes every closed network."""
    return None


def cost(problem: Problem) -> Cost:
    """Estimate the cost of solving a batch by linear response, in a typical number of steps."""
    _, _, classes, stations = problem.shape
    sizes = problem.sizes
    cells = classes * stations

    if problem.has_speedup:
        states = sizes.servers
    else:
        states = _STATES_PER_ROOT * math.sqrt(sizes.load_dependent * sizes.servers)
    cell_seconds = _CELL_SECONDS + _PRODUCT_SECONDS * min(classes, stations)
    step_seconds = _STATION_SECONDS * stations + _STATE_SECONDS * states + cells * cell_seconds

    skew_seconds = 0.0
    if stations <= MOST_SKEWED:  # The correction for skew looks at every pair of stations.
        skew_seconds = stations**2 * (_CELL_SECONDS + _PRODUCT_SECONDS * classes)

    extra_solves = classes if cells <= MOST_RESOLVED else 0
    steps = _TYPICAL_STEPS + _STEPS_PER_CLASS * extra_solves
    entry_seconds = step_seconds * steps + skew_seconds * (1 + extra_solves)
    return Cost(problem.entries * entry_seconds, _CELL_BYTES * cells)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve a batch by linear response, with its doubts. ``price`` is its estimated cost.

    An entry's doubt is 1 or more where its answer may be far off.
    """
    count = problem.entries
    solution = problem.empty_solution(NAME, iterated=True)
    doubt = np.empty(count)
    batch = problem.flat_arrays(), (*solution.flat_arrays(), doubt)

    most_steps = min(problem.max_iter, _MOST_STEPS)
    at_worst = price.seconds * most_steps / _TYPICAL_STEPS
    workers.map(
        linear_response_each, count, price, batch, problem.tol, most_steps,
        units=count, at_worst=at_worst,
    )  # fmt: skip
    return solution._replace(doubt=doubt.reshape(problem.shape[:2]))
