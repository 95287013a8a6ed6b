"""Conditional MVA, which is exact for one class with at most one load-dependent station."""

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._networks.cmva import cmva_each

from ._problem import Problem, Solution

NAME = "cmva"

# The method solves the model with the load-dependent station's rates shifted by 0, 1, 2… jobs.
_UPDATE_SECONDS = 2e-9  # For one job, one shift and one station.
_SHIFT_OVERHEAD = 3  # The rest of a shift's work, counted in stations.


def unsupported(problem: Problem) -> str | None:
    """Name what conditional MVA can't take in a problem, or return None if it takes all of it."""
    if problem.shape[2] > 1:
        return "several classes"
    if problem.sizes.load_dependent > 1:
        return "more than one multi-server or load-dependent station"
    return None


def cost(problem: Problem) -> Cost:
    """Estimate the cost of conditional MVA: a step of MVA for each job and each server.

    The method solves the model with the load-dependent station's rates shifted by 0, 1, 2… jobs, up
    to its servers. A model's populations share one run, up to the largest of them.
    """
    shifts = problem.sizes.servers + 1
    cells = shifts * (problem.shape[3] + _SHIFT_OVERHEAD)
    return Cost(_UPDATE_SECONDS * cells * problem.sizes.jobs_shared, 8 * cells)


def solve(problem: Problem, price: Cost, workers: Workers) -> Solution:
    """Solve a batch by conditional MVA. ``price`` is its estimated cost."""
    solution = problem.empty_solution(NAME)
    batch = problem.rising_order(), *problem.arrays(), *solution.arrays()
    workers.map(cmva_each, problem.shape[0], price, batch, units=problem.sizes.jobs_shared)
    return solution
