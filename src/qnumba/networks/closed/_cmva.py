"""Conditional MVA."""

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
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
        if problem.sizes.load_dependent > 1
        else None
    )


def cost(problem: Problem) -> Cost:
    """A step of MVA for each job and each server."""
    cells = (problem.sizes.servers + 1) * (problem.shape[3] + _SHIFT_OVERHEAD)
    return Cost(_UPDATE_SECONDS * cells * problem.sizes.jobs_shared, 8 * cells)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    solution = problem.empty_solution(NAME)
    batch = problem.rising_order(), *problem.arrays(), *solution.arrays()
    workers.map(cmva_each, problem.shape[0], price, batch, units=problem.sizes.jobs_shared)
    return solution
