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

# Seconds in one step, measured.
_STATION = 1e-6  # For its quadrature
_STATE = 5e-9  # For each number of jobs under its servers that is summed
_CELL, _PRODUCT = 2e-9, 1.5e-10  # For a class at a station, and more for each row of the system

_STEPS, _STEPS_PER_CLASS = 14, 6  # Typical, with the first guess; and to solve again at N - 1c.
_STATES_PER_ROOT = 12  # The numbers of jobs that are summed at m servers, over √m.
_MOST_STEPS = 1000  # Whatever max_iter is. More would not help.
_CELL_BYTES = 48.0  # Six arrays of classes × stations.


def unsupported(_: Problem) -> str | None:
    """What this method can't take: nothing."""
    return None


def cost(problem: Problem) -> Cost:
    """The cost with a typical number of steps."""
    _, _, classes, stations = problem.shape
    cells, count, servers = classes * stations, problem.sizes.load_dependent, problem.sizes.servers
    states = servers if problem.has_speedup else _STATES_PER_ROOT * math.sqrt(count * servers)
    step = (
        _STATION * stations + _STATE * states + cells * (_CELL + _PRODUCT * min(classes, stations))
    )
    skew = (stations <= MOST_SKEWED) * stations**2 * (_CELL + _PRODUCT * classes)
    again = classes * (cells <= MOST_RESOLVED)
    seconds = step * (_STEPS + _STEPS_PER_CLASS * again) + skew * (1 + again)
    return Cost(problem.entries * seconds, _CELL_BYTES * cells)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    solution, count = problem.empty_solution(NAME, iterated=True), problem.entries
    doubt = np.empty(count)
    batch = problem.flat_arrays(), (*solution.flat_arrays(), doubt)
    tol, steps = problem.tol, min(problem.max_iter, _MOST_STEPS)
    worst = price.seconds * steps / _STEPS
    workers.map(linear_response_each, count, price, batch, tol, steps, units=count, at_worst=worst)
    return solution._replace(doubt=doubt.reshape(problem.shape[:2]))
