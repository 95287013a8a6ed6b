"""What Schweitzer and Linearizer have in common: flat batches, and multi-server stations.

For the latter they follow Seidmann, Schweitzer and Shalev-Oren (1987): m servers become one that
is m times as fast, followed by a delay for the rest of the service time.
"""

from collections.abc import Callable

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.lanes import WIDTH

from ._problem import Problem, Solution

_TYPICAL_STEPS = 10

# Seconds for one Newton step of WIDTH models, measured.
_STEP_START = 1e-7
_STEP_CELL = 1.2e-8  # For each class at each station
_STEP_PRODUCT = 2e-9  # More for each of those, for each row of the reduced system

_CELL_BYTES = 40.0  # Five arrays of classes × stations.


def unsupported(problem: Problem) -> str | None:
    """What these methods can't take, if anything."""
    # A mixed network turns its multi-server stations into speed-ups.
    what = "stations with a speedup, or with several servers in a mixed network"
    return what if problem.has_speedup else None


def group_cost(problem: Problem) -> Cost:
    """The cost of one fixed point in each lane."""
    _, _, classes, stations = problem.shape
    cells = classes * (stations + 1)
    return Cost(
        _TYPICAL_STEPS
        * (_STEP_START + cells * (_STEP_CELL + _STEP_PRODUCT * min(classes, stations))),
        _CELL_BYTES * WIDTH * cells,
    )


def run(
    name: str,
    kernel: Callable[..., None],
    problem: Problem,
    workers: Workers,
    cost: Cost,
    grain: int,
    units: float,
) -> Solution:
    """Run a kernel over the batch, in slices that are multiples of ``grain`` entries."""
    solution = problem.empty_solution(name, iterated=True)
    populations, demands, think, servers, _ = problem.flat_arrays()
    throughput, stretch, _, steps = solution.flat_arrays()
    if problem.load_dependent:
        fast = demands / servers[:, None]
        demands, think = fast, think + (demands - fast).sum(2)
    batch = populations, demands, think, throughput, stretch, steps
    # A huge max_iter is hardly ever needed, and would send a quick solve to a thread.
    for limit in min(problem.max_iter, 10 * _TYPICAL_STEPS), problem.max_iter:
        at_worst = cost.seconds * limit / _TYPICAL_STEPS
        workers.map(
            kernel, len(steps), cost, batch, problem.tol, limit,
            units=units, at_worst=at_worst, grain=grain,
        )  # fmt: skip
        if limit == problem.max_iter or steps.all():
            break
    if problem.load_dependent:
        stretch[:] = 1 + (stretch - 1) / servers[:, None]
    return solution
