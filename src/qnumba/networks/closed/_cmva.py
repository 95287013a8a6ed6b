"""Conditional MVA."""

import numpy as np

from qnumba._support.batches import part
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._networks.cmva import cmva_each

from ._problem import Problem, Solution

NAME = "cmva"

_UPDATE_SECONDS = 2e-9  # For one job, shift and station; measured.
_SHIFT_OVERHEAD = 3  # The rest of a shift's work, in stations.


def unsupported(problem: Problem) -> str | None:
    """What this method can't take, if anything."""
    if problem.shape[2] > 1:
        return "several classes"
    return (
        "more than one multi-server or load-dependent station"
        if problem.load_dependent_stations[0] > 1
        else None
    )


def cost(problem: Problem) -> Cost:
    """A step of MVA for each job and each server."""
    cells = (problem.load_dependent_stations[1] + 1) * (problem.shape[3] + _SHIFT_OVERHEAD)
    return Cost(_UPDATE_SECONDS * cells * problem.sizes.jobs_shared, 8 * cells)


def solve(problem: Problem, workers: Workers) -> Solution:
    """Solve the whole batch."""
    solution, order = problem.empty_solution(NAME), problem.rising_order()
    share = np.empty((1, 0, 0, 0)) if solution.share is None else solution.share

    def task(some: slice, progress: Ints) -> None:
        arrays = problem.arrays(some)
        outputs = solution.throughput[some], solution.stretch[some], part(share, some)
        cmva_each(arrays[0], part(order, some), *arrays[1:], *outputs, progress)

    workers.spread(
        task, len(problem.demands), cost(problem).seconds, units=problem.sizes.jobs_shared
    )
    return solution
