"""What Schweitzer and Linearizer have in common: flat batches, and multi-server stations.

For the latter they follow Seidmann, Schweitzer and Shalev-Oren (1987): m servers become one that
is m times as fast, followed by a delay for the rest of the service time.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from qnumba._support.batches import part
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Ints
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
    models, each, classes, stations = problem.shape
    flat = problem if models == 1 else problem.one_population_each()
    populations, demands, think = flat.populations.reshape(-1, classes), flat.demands, flat.think
    if problem.load_dependent:
        demands = flat.demands / flat.servers[:, None]
        think = think + (flat.demands - demands).sum(2)
    count = models * each
    throughput = np.empty((count, classes))
    stretch = np.empty((count, classes, stations))
    steps = np.empty(count)

    def task(limit: int, groups: slice, progress: Ints) -> None:
        some = slice(groups.start * grain, groups.stop * grain)
        model = part(populations, some), part(demands, some), part(think, some)
        kernel(*model, throughput[some], stretch[some], steps[some], problem.tol, limit, progress)

    # A huge max_iter is hardly ever needed, and would send a quick solve to a thread.
    for limit in sorted({min(problem.max_iter, 10 * _TYPICAL_STEPS), problem.max_iter}):
        at_worst = cost.seconds * limit / _TYPICAL_STEPS
        details = {"units": units, "at_worst": at_worst, "size": cost.bytes}
        workers.spread(partial(task, limit), -(-count // grain), cost.seconds, **details)
        if steps.all():
            break
    if problem.load_dependent:
        stretch = 1 + (stretch - 1) / flat.servers[:, None]
    solution = Solution(name, throughput[:, None], stretch[:, None], None, steps[:, None])
    return solution.reshaped(models, each)
