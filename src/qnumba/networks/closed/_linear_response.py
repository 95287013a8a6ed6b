"""The linear-response approximation, which takes every closed model."""

import math

import numpy as np
from numpy.typing import NDArray

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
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
# On random models with a rate that peaks, errors over 15% came only where it falls under this share
# of its peak, and the load is over this share of the rate that it falls to.
_THRASHING_FALL, _THRASHING_LOAD = 0.9, 0.75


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
    batch = *problem.flat_arrays(), *solution.flat_arrays()
    tol, steps = problem.tol, min(problem.max_iter, _MOST_STEPS)
    worst = price.seconds * steps / _STEPS
    workers.map(linear_response_each, count, price, batch, tol, steps, units=count, at_worst=worst)
    return solution


def may_thrash(speedup: Floats, population: Floats, loads: Floats) -> NDArray[np.bool_]:
    """Which stations, (..., K), slow down so much under their load that they could jam.

    Such a network has a free state and a jammed one, and linear response may find the less likely.
    """
    within = (speedup > 0) & (np.arange(speedup.shape[-1]) < population.sum(-1)[..., None, None])
    fallen = within & (speedup < _THRASHING_FALL * np.maximum.accumulate(speedup, -1))
    return loads > _THRASHING_LOAD * np.where(fallen, speedup, np.inf).min(-1)
