"""Exact means for classes of a few jobs each, which would leave a sweep's lanes idle.

This is MVA multiplied through by the normalising constant G (Chandy and Sauer's LBANC), with the
stations along the lanes. With A[k] = G·(1 + Q[k]), and r any class that has jobs:

    n[r]·G(n) = Z[r]·G(n - 1r) + Σk D[r,k]·A[k](n - 1r)      A[k](n) = G(n) + Σc D[c,k]·A[k](n - 1c)

So a point takes one sum across the lanes, not one for each class. Each class's times are in units
of its cycle, which with so few jobs keeps G within 1e±120. G is stored as one more station, with no
demands. The lattice is counted through like a number, and a ring holds its latest level.
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty_ints, entry
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, empty_lanes, lane_sum, numbers, splat

from .demands import is_plain, lattice_of

# It beats the sweep up to this many jobs in a class, or up to more on a lattice of few points.
_FEW_JOBS, SOME_JOBS, _FEW_POINTS = 5, 31, 256
QUICK_WORK = 1_000_000  # Points × classes × stations: milliseconds, so Ctrl-C and limits can wait.


@inline
def has_small_classes(jobs: Floats) -> bool:
    """Whether this method is the better for a population."""
    points, top = lattice_of(jobs)
    return top <= _FEW_JOBS or (top <= SOME_JOBS and points <= _FEW_POINTS)


@kernel
def mark_small_classes(populations: Floats, out: Floats) -> None:
    """Fill in 1 for each model whose one population has small classes, and else 0."""
    for m in range(out.size):
        out[m] = has_small_classes(populations[m, 0])


@inline
def _count_up(digits: Ints, tops: Ints, active: Ints, count: int) -> int:
    """Go to the next point. ``active`` stacks the classes that have jobs, the slowest first."""
    c = 0
    while digits[c] == tops[c]:
        count -= digits[c] > 0
        digits[c], c = 0, c + 1
    if digits[c] == 0:
        active[count], count = c, count + 1
    digits[c] += 1
    return count


@inline
def _back(ring: LaneArray, now: int, stride: int) -> int:
    return now - stride if now >= stride else now - stride + len(ring)


@routine
def _solve(
    jobs: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> None:
    (classes, stations), vectors = demands.shape, demands.shape[1] // WIDTH + 1
    counters, times = empty_ints((4, classes)), empty_lanes(2, classes, vectors)
    digits, tops, strides, active = counters[0], counters[1], counters[2], counters[3]
    points, depth = 1, 1
    for c in range(classes):
        digits[c], tops[c], strides[c], cycle = 0, int(jobs[c]), points, think[c]
        depth, points = points + 1 if tops[c] else depth, points * (tops[c] + 1)
        for k in range(stations):
            cycle += demands[c, k]
        for k in range(vectors * WIDTH):  # Row 0 has the demands, and row 1 the think time too.
            own = demands[c, k] / cycle if k < stations else 0.0
            numbers(times)[0, c, k // WIDTH, k % WIDTH] = own
            numbers(times)[1, c, k // WIDTH, k % WIDTH] = think[c] / cycle if k == stations else own
    ring, now, count = empty_lanes(depth, vectors), 0, 0
    for v in range(vectors):
        ring[0, v] = splat(1.0)

    for point in range(1, points):
        count, now = _count_up(digits, tops, active, count), now + 1 if now + 1 < depth else 0
        r, total = active[0], splat(0.0)  # The slowest class looks furthest back, so nothing waits.
        for v in range(vectors):
            total += times[1, r, v] * ring[_back(ring, now, strides[r]), v]
        constant = lane_sum(total) / digits[r]
        for v in range(vectors):
            total = splat(constant)
            for i in range(count):
                total += times[0, active[i], v] * ring[_back(ring, now, strides[active[i]]), v]
            ring[now, v] = total
        if point % JOBS_PER_CHECK == 0 and stopped(progress, JOBS_PER_CHECK):
            return

    for c in range(classes):
        found, cycle = numbers(ring)[_back(ring, now, strides[c]) if tops[c] else now], think[c]
        for k in range(stations):
            stretch[c, k] = found[k // WIDTH, k % WIDTH] / found[vectors - 1, stations % WIDTH]
            cycle += demands[c, k] * stretch[c, k]
        throughput[c] = jobs[c] / cycle


@kernel
def solve_small_classes(
    populations: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> None:
    """Solve a batch of models, each at one population."""
    for m in range(len(demands)):
        _solve(
            entry(populations, m)[0],
            demands[m],
            think[m],
            throughput[m, 0],
            stretch[m, 0],
            progress,
        )
        if stopped(progress, 0):
            return


@kernel
def solve_few_points(
    jobs: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> bool:
    """Solve one model from unchecked values. Returns False unless it is plain and quick."""
    if not (is_plain(jobs, demands, think) and has_small_classes(jobs)):
        return False
    if lattice_of(jobs)[0] * (demands.size + jobs.size) > QUICK_WORK:
        return False
    _solve(jobs, demands, think, throughput, stretch, progress)
    return True
