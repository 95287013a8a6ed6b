"""What Schweitzer and Linearizer have in common: flat batches, and multi-server stations.

For the latter they follow Seidmann, Schweitzer and Shalev-Oren (1987): m servers become one that
is m times as fast, followed by a delay for the rest of the service time.
"""

from collections.abc import Callable

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.lanes import WIDTH

from ._problem import Problem, Solution

_TYPICAL_STEPS = 10  # Newton steps to reach one fixed point.
_STEPS_AT_FIRST = 10 * _TYPICAL_STEPS

_STEP_SECONDS = 1e-7  # For one Newton step of WIDTH models,
_STEP_CELL_SECONDS = 1.2e-8  # more for each cell, which is a class at a station,
_STEP_PRODUCT_SECONDS = 2e-9  # and more for each cell and each row of the reduced system.

_CELL_BYTES = 40.0  # Five arrays of classes × stations.


def unsupported(problem: Problem) -> str | None:
    """Name what Schweitzer and Linearizer can't take in a problem, or return None if nothing."""
    if problem.has_speedup:
        # A mixed network turns its multi-server stations into speed-ups.
        return "stations with a speedup, or with several servers in a mixed network"
    return None


def group_cost(problem: Problem) -> Cost:
    """Estimate the cost of finding WIDTH fixed points together, one in each lane of a vector."""
    _, _, classes, stations = problem.shape
    cells = classes * (stations + 1)
    cell_seconds = _STEP_CELL_SECONDS + _STEP_PRODUCT_SECONDS * min(classes, stations)
    step_seconds = _STEP_SECONDS + cells * cell_seconds
    return Cost(_TYPICAL_STEPS * step_seconds, _CELL_BYTES * WIDTH * cells)


def run(
    name: str,
    kernel: Callable[..., None],
    problem: Problem,
    workers: Workers,
    cost: Cost,
    grain: int,
    units: float,
) -> Solution:
    """Solve a batch with the named method's kernel, which takes only single servers.

    A station with m servers is replaced by one server that is m times as fast, and the rest of its
    service time is added to the think time. An entry that doesn't converge gets 0 ``steps``.

    ``cost`` is the batch's estimate for a typical number of steps. Threads get slices that are
    multiples of ``grain`` entries. ``units`` is the progress that the kernel will report in all.
    """
    solution = problem.empty_solution(name, iterated=True)
    populations, demands, think, servers, _ = problem.flat_arrays()
    throughput, stretch, _, steps = solution.flat_arrays()
    if problem.load_dependent:
        fast_demands = demands / servers[:, None]
        think = think + (demands - fast_demands).sum(axis=2)
        demands = fast_demands
    batch = populations, demands, think, throughput, stretch, steps

    # A huge max_iter is hardly ever needed, and would send a quick solve to a thread. So it is
    # used only after a run with fewer steps has failed to converge.
    for most_steps in min(problem.max_iter, _STEPS_AT_FIRST), problem.max_iter:
        at_worst = cost.seconds * most_steps / _TYPICAL_STEPS
        workers.map(
            kernel, len(steps), cost, batch, problem.tol, most_steps,
            units=units, at_worst=at_worst, grain=grain,
        )  # fmt: skip
        if most_steps == problem.max_iter or steps.all():
            break

    if problem.load_dependent:  # The wait at the fast server, over the real service time
        stretch[:] = 1 + (stretch - 1) / servers[:, None]
    return solution
