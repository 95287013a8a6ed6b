"""Exact means for classes of a few jobs each, which would leave the lanes of a sweep idle.

This is MVA multiplied through by the normalising constant G (Chandy and Sauer's LBANC), with the
stations along the vector lanes. With A[k] = G·(1 + Q[k]), and r any class that has jobs:

    n[r]·G(n) = Z[r]·G(n - 1r) + Σk D[r,k]·A[k](n - 1r)      A[k](n) = G(n) + Σc D[c,k]·A[k](n - 1c)

So a point takes one sum across the lanes, not one for each class. Each class's times are in units
of its cycle with no waiting, which with so few jobs keeps G within 1e±120.

G is stored as the A of one more station, which has no demands. The populations n are counted
through like the digits of a number, class 0 the fastest. A *ring* has a row of vectors for each of
the latest points, back as far as the slowest class looks.
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty_ints, entry
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, empty_lanes, lane_sum, numbers, splat

from .demands import is_plain, lattice_of

# This method is quicker than the sweep of ``mva_multiclass.py`` with up to _FEW_JOBS in each class,
# or with up to SOME_JOBS in each on a lattice of up to _FEW_POINTS.
_FEW_JOBS = 5
SOME_JOBS = 31
_FEW_POINTS = 256

# In points × classes × stations. This much takes milliseconds, so Ctrl-C and the limits can wait.
QUICK_WORK = 1_000_000

# The rows of ``times``. Both have the demands. At the station that stands for G, the first has 0
# and the second has the think time.
_FOR_QUEUES, _FOR_CONSTANT = range(2)


@inline
def has_small_classes(jobs: Floats) -> bool:
    """Return whether a population's classes are small enough for LBANC to be the quicker method.

    LBANC is exact MVA multiplied through by the normalising constant. The other method is the sweep
    of ``mva_multiclass.py``. ``jobs`` has each class's population.
    """
    points, largest = lattice_of(jobs)
    return largest <= _FEW_JOBS or (largest <= SOME_JOBS and points <= _FEW_POINTS)


@kernel
def mark_small_classes(populations: Floats, out: Floats) -> None:
    """Fill out[m] with 1 if ``has_small_classes`` holds for populations[m, 0], and else with 0."""
    for m in range(out.size):
        out[m] = has_small_classes(populations[m, 0])


@inline
def _scale_times(demands: Floats, think: Floats, times: LaneArray) -> None:
    """Fill times[row, c] with class c's demands, in units of its cycle with no waiting.

    The stations lie along the lanes, padded with zeros. In the row _FOR_CONSTANT, the place after
    the last station gets the think time.
    """
    classes, stations = demands.shape
    vectors = times.shape[2]
    for c in range(classes):
        cycle = think[c]
        for k in range(stations):
            cycle += demands[c, k]
        for k in range(vectors * WIDTH):
            vector = k // WIDTH
            j = k % WIDTH
            time = demands[c, k] / cycle if k < stations else 0.0
            numbers(times)[_FOR_QUEUES, c, vector, j] = time
            if k == stations:
                time = think[c] / cycle
            numbers(times)[_FOR_CONSTANT, c, vector, j] = time


@inline
def _count_up(digits: Ints, tops: Ints, active: Ints, count: int) -> int:
    """Move the population ``digits`` on to the next one, and return how many classes have jobs.

    The classes count like the digits of a number, class 0 the fastest, and class c goes up to
    tops[c]. ``digits`` must not be at ``tops`` already. ``active`` is a stack of the ``count``
    classes that have jobs, with the slowest first, and is kept up to date.
    """
    c = 0
    while digits[c] == tops[c]:  # Carry to the next class.
        count -= digits[c] > 0  # A class that had jobs leaves the stack. This saves a branch.
        digits[c] = 0
        c += 1
    if digits[c] == 0:
        active[count] = c
        count += 1
    digits[c] += 1
    return count


@inline
def _back(ring: LaneArray, now: int, stride: int) -> int:
    """Return the row of the circular buffer ``ring`` that was written ``stride`` before ``now``."""
    return now - stride if now >= stride else now - stride + len(ring)


@inline
def _write_results(
    ring: LaneArray, now: int, strides: Ints, jobs: Floats, demands: Floats, think: Floats,
    throughput: Floats, stretch: Floats,
) -> None:  # fmt: skip
    """Fill in the throughputs and stretches at the population ``jobs``, whose row is ``now``.

    Each row of the circular buffer ``ring`` is for one population, and one job of class c fewer is
    strides[c] rows back. A row has A = G·(1 + the mean queue length) for each station, and then the
    normalising constant G.
    """
    classes, stations = demands.shape
    for c in range(classes):
        # A class's stretch is A / G with one of its jobs fewer, if it has any.
        row = _back(ring, now, strides[c]) if jobs[c] >= 1 else now
        found = numbers(ring)[row]
        constant = found[stations // WIDTH, stations % WIDTH]
        cycle = think[c]
        for k in range(stations):
            stretch[c, k] = found[k // WIDTH, k % WIDTH] / constant
            cycle += demands[c, k] * stretch[c, k]
        throughput[c] = jobs[c] / cycle


@routine
def _solve(
    jobs: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> None:
    """Solve one model at one population by LBANC, and fill in throughput[c] and stretch[c, k].

    LBANC is exact MVA for single servers, multiplied through by the normalising constant G. A
    stretch is a response time over a service time. The classes must be small, as
    ``has_small_classes`` says, to keep G in range.
    """
    classes, stations = demands.shape
    vectors = stations // WIDTH + 1  # They have room for G too.
    times = empty_lanes(2, classes, vectors)
    _scale_times(demands, think, times)

    counters = empty_ints((4, classes))  # One allocation is quicker than four.
    digits = counters[0]  # Each class's population at the current point
    tops = counters[1]  # Each class's population at the last point
    strides = counters[2]  # The points from one job of each class to the next
    active = counters[3]  # The classes that have jobs at the current point
    points = 1
    depth = 1
    for c in range(classes):
        digits[c] = 0
        tops[c] = int(jobs[c])
        strides[c] = points
        if tops[c]:
            depth = points + 1
        points *= tops[c] + 1

    ring = empty_lanes(depth, vectors)
    for v in range(vectors):
        ring[0, v] = splat(1.0)
    now = 0  # The row of the ring for the current point
    count = 0  # The number of active classes
    for point in range(1, points):
        count = _count_up(digits, tops, active, count)
        now = now + 1 if now + 1 < depth else 0

        r = active[0]  # The slowest class looks furthest back, so G waits for no recent result.
        total = splat(0.0)
        for v in range(vectors):
            own_times = times[_FOR_CONSTANT, r, v]
            total += own_times * ring[_back(ring, now, strides[r]), v]
        constant = lane_sum(total) / digits[r]

        for v in range(vectors):
            total = splat(constant)
            for i in range(count):
                c = active[i]
                own_times = times[_FOR_QUEUES, c, v]
                total += own_times * ring[_back(ring, now, strides[c]), v]
            ring[now, v] = total
        if point % JOBS_PER_CHECK == 0 and stopped(progress, JOBS_PER_CHECK):
            return
    _write_results(ring, now, strides, jobs, demands, think, throughput, stretch)


@kernel
def solve_small_classes(
    populations: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> None:
    """Solve a batch of models by LBANC, which is exact MVA times the normalising constant.

    Each model has single servers and one population, populations[m, 0], which must pass
    ``has_small_classes``. It fills in throughput[m, 0, c], and stretch[m, 0, c, k], the response
    time over the service time.
    """
    for m in range(len(demands)):
        jobs = entry(populations, m)[0]
        _solve(jobs, demands[m], think[m], throughput[m, 0], stretch[m, 0], progress)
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
    """Solve one model exactly from unchecked values, and return whether it was solved.

    It is solved only if the values are valid, the classes pass ``has_small_classes``, and the work
    is at most QUICK_WORK. Then throughput[c] is filled in, and so is stretch[c, k], the response
    time over the service time at a single server.
    """
    if not (is_plain(jobs, demands, think) and has_small_classes(jobs)):
        return False
    points, _ = lattice_of(jobs)
    if points * (demands.size + jobs.size) > QUICK_WORK:
        return False
    _solve(jobs, demands, think, throughput, stretch, progress)
    return True
