"""Exact mean value analysis for one class: O(NK) time, O(K) memory.

With A[k] = 1 + Q[k](n - 1), the jobs that an arrival finds at station k, itself included:

    X(n) = n / (Z + Σk D[k]·A[k])          next A[k] = 1 + X(n)·D[k]·A[k]

Stations lie along the vector lanes, padded with zero demands.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, empty_lanes, lane_sum, numbers, splat

from .demands import LONGEST, SHORTEST

_SLICE = 1 << 20  # Station updates between checks for Ctrl-C.


@inline
def _start(demands: Floats, work: LaneArray) -> None:
    """Lay out an empty network: row 0 of ``work`` holds D, and row 1 holds A."""
    for block in range(work.shape[1]):
        work[0, block], work[1, block] = splat(0.0), splat(1.0)
    for k in range(demands.size):
        numbers(work)[0, k // WIDTH, k % WIDTH] = demands[k]


@inline
def _advance(work: LaneArray, think: float, jobs: int, goal: int) -> float:
    """Take A from ``jobs`` jobs to ``goal`` jobs, and return the cycle time there."""
    blocks = work.shape[1]
    waiting = splat(0.0)
    for block in range(blocks):
        waiting += work[0, block] * work[1, block]
    for n in range(jobs, goal):
        throughput = n / (think + lane_sum(waiting))
        waiting = splat(0.0)
        for block in range(blocks):
            found = 1.0 + throughput * (work[0, block] * work[1, block])
            work[1, block] = found
            waiting += work[0, block] * found
    return think + lane_sum(waiting)


@inline
def _read(work: LaneArray, stretch: Floats) -> None:
    """Copy out A."""
    for k in range(stretch.size):
        stretch[k] = numbers(work)[1, k // WIDTH, k % WIDTH]


@kernel
def solve_one_class(jobs: int, demands: Floats, think: float, stretch: Floats) -> float:
    """Return X and fill in A, for unchecked input; return -1 if it is anything but plain."""
    cycle = think
    for k in range(demands.size):
        cycle += demands[k] if demands[k] >= 0 else np.nan
    if not (think >= 0 and SHORTEST <= cycle <= LONGEST):
        return -1.0
    work = empty_lanes(2, -(-demands.size // WIDTH))
    _start(demands, work)
    cycle = _advance(work, think, 1, jobs)
    _read(work, stretch)
    return jobs / cycle


@kernel
def solve_curves(
    order: Ints,
    populations: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> None:
    """Solve each model at all its populations in one pass; ``order`` sorts them upward."""
    models, _, stations = demands.shape
    work = empty_lanes(2, -(-stations // WIDTH))
    stride = 1 + _SLICE // (stations + WIDTH)
    for m in range(models):
        _start(demands[m, 0], work)
        jobs, ranks = 1, entry(order, m)
        for rank in range(ranks.size):
            p = ranks[rank]
            goal = int(entry(populations, m)[p, 0])
            while True:
                step = max(0, min(goal - jobs, stride))
                cycle = _advance(work, think[m, 0], jobs, jobs + step)
                jobs += step
                if stopped(progress, step):
                    return
                if jobs >= goal:
                    break
            throughput[m, p, 0] = goal / cycle
            _read(work, stretch[m, p, 0])
