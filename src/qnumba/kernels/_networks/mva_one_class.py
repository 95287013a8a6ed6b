"""Exact mean value analysis for one class, in O(N·K) time and O(K) memory.

With A[k] = 1 + Q[k](n - 1), the jobs that an arrival finds at station k, itself included:

    X(n) = n / (Z + Σk D[k]·A[k])          next A[k] = 1 + X(n)·D[k]·A[k]

A[k] is also the stretch. The stations lie along the vector lanes, in *blocks* of WIDTH, padded with
zero demands. The array ``work`` has a row of blocks for D and another for A.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, empty_lanes, lane_sum, numbers, splat

from .demands import LONGEST, SHORTEST

_DEMANDS, _FOUND = range(2)  # The rows of ``work``, which hold D and A
_UPDATES_PER_CHECK = 1 << 20  # Of one station by one job, between checks for Ctrl-C


@inline
def _start(demands: Floats, work: LaneArray) -> None:
    """Fill ``work`` with the demands, and with what the first job finds at each station.

    That is 1, since it counts the job itself. The stations lie along the lanes, and spare lanes get
    no demand.
    """
    for block in range(work.shape[1]):
        work[_DEMANDS, block] = splat(0.0)
        work[_FOUND, block] = splat(1.0)
    for k in range(demands.size):
        numbers(work)[_DEMANDS, k // WIDTH, k % WIDTH] = demands[k]


@inline
def _advance(work: LaneArray, think: float, jobs: int, goal: int) -> float:
    """Take MVA from the population ``jobs`` up to ``goal``, and return the cycle time there.

    ``work`` has a row for each station's demand D, and one for A, the jobs that an arrival finds
    there, itself included. A is updated in place. If ``goal`` is not over ``jobs``, nothing
    changes.
    """
    blocks = work.shape[1]
    at_stations = splat(0.0)  # Its lanes add up to Σk D[k]·A[k].
    for block in range(blocks):
        at_stations += work[_DEMANDS, block] * work[_FOUND, block]
    for n in range(jobs, goal):
        throughput = n / (think + lane_sum(at_stations))
        at_stations = splat(0.0)
        for block in range(blocks):
            residence = work[_DEMANDS, block] * work[_FOUND, block]
            found = 1.0 + throughput * residence
            work[_FOUND, block] = found
            at_stations += work[_DEMANDS, block] * found
    return think + lane_sum(at_stations)


@inline
def _copy_stretch(work: LaneArray, stretch: Floats) -> None:
    """Fill ``stretch`` with the jobs that an arrival finds at each station, itself included.

    At a single server, that is the response time over the service time.
    """
    for k in range(stretch.size):
        stretch[k] = numbers(work)[_FOUND, k // WIDTH, k % WIDTH]


@kernel
def solve_one_class(jobs: int, demands: Floats, think: float, stretch: Floats) -> float:
    """Return the throughput of one class at single servers, and fill in each station's stretch.

    A stretch is a response time over a service time. The caller need not check the times. This
    returns -1 if one is negative or NaN, or if their sum is not from SHORTEST to LONGEST.
    """
    cycle = think
    for k in range(demands.size):
        cycle += demands[k] if demands[k] >= 0 else np.nan  # NaN is in no range.
    if not (think >= 0 and SHORTEST <= cycle <= LONGEST):
        return -1.0

    blocks = (demands.size + WIDTH - 1) // WIDTH
    work = empty_lanes(2, blocks)
    _start(demands, work)
    cycle = _advance(work, think, 1, jobs)
    _copy_stretch(work, stretch)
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
    """Solve each model of one class by exact MVA, at all its populations in one pass.

    The inputs are populations[m, p, 0], demands[m, 0, k] at single servers, and think[m, 0].
    order[m] has the indexes p of model m's populations, from the smallest population up. It fills
    in throughput[m, p, 0], and stretch[m, p, 0, k], the response time over the service time.
    """
    models, _, stations = demands.shape
    blocks = (stations + WIDTH - 1) // WIDTH
    work = empty_lanes(2, blocks)
    jobs_per_check = 1 + _UPDATES_PER_CHECK // (stations + WIDTH)
    for m in range(models):
        _start(demands[m, 0], work)
        jobs = 1
        ranked = entry(order, m)
        for rank in range(ranked.size):
            p = ranked[rank]
            goal = int(entry(populations, m)[p, 0])
            while True:  # It runs at least once, to find the cycle time even if no job is added.
                added = max(0, min(goal - jobs, jobs_per_check))
                cycle = _advance(work, think[m, 0], jobs, jobs + added)
                jobs += added
                if stopped(progress, added):
                    return
                if jobs >= goal:
                    break
            throughput[m, p, 0] = goal / cycle
            _copy_stretch(work, stretch[m, p, 0])
