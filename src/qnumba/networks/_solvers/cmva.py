"""Conditional MVA."""

import numpy as np

from ..._batch import part
from ..._crew import Crew
from ..._limits import Cost
from ...kernels._cmva import cmva_each
from ...kernels._compiler.decorators import Ints
from .problem import Problem, Solution

NAME = "cmva"


def obstacle(problem: Problem) -> str | None:
    """What this method can't take, if anything."""
    if problem.shape[2] > 1:
        return "several classes"
    return (
        "more than one multi-server or load-dependent station"
        if problem.hard_stations[0] > 1
        else None
    )


def cost(problem: Problem) -> Cost:
    """A step of MVA for each job and each server."""
    cells = (problem.hard_stations[1] + 1) * (problem.shape[3] + 3)
    return Cost(2e-9 * cells * problem.extent.jobs_shared, 8 * cells)


def solve(problem: Problem, crew: Crew) -> Solution:
    """Solve the whole batch."""
    solution, order = problem.blank(NAME), problem.rising_order()
    share = np.empty((1, 0, 0, 0)) if solution.share is None else solution.share

    def task(some: slice, pulse: Ints) -> None:
        arrays = problem.arrays(some)
        outputs = solution.throughput[some], solution.stretch[some], part(share, some)
        cmva_each(arrays[0], part(order, some), *arrays[1:], *outputs, pulse)

    crew.spread(task, len(problem.demands), cost(problem).seconds, units=problem.extent.jobs_shared)
    return solution
