"""The Bard-Schweitzer fixed point, found by Newton's method. Models lie along the vector lanes.

Schweitzer has an arriving job find Q[k] - Q[c,k] / N[c] others, and Linearizer adds an offset
E[c,k] to that. With the cycle times T[c] = N[c] / X[c], A[k] = 1 + Q[k] and
w[c,k] = D[c,k] / (T[c] + D[c,k]), the fixed point has Q[c,k] = N[c]·w[c,k]·(A[k] + E[c,k]). So it
has only C + K unknowns, T and A, with these equations:

    Z[c] / T[c] + Σk w[c,k]·(A[k] + E[c,k]) = 1                          every job is somewhere
    A[k]·s[k] = 1,  s[k] = 1 - Σc N[c]·w[c,k]·(1 + E[c,k] / A[k])        every queue adds up

These are nearly the optimality conditions of a barrier problem, with prices A and slacks s. So
they are solved as such a problem is, by primal-dual Newton steps that keep A and s positive. That
takes about ten steps whatever the population. Repeated substitution takes a number of steps that
grows with the population, where bottlenecks tie.

In Newton's equations, no class is coupled to another class, and no station to another station. So
they are a diagonal and two blocks. Of the classes and the stations, the *long* side is whichever
are more, and is eliminated first. That leaves a small dense system for the *short* side.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    Mask,
    any_lane,
    empty_lanes,
    lane,
    maximum,
    minimum,
    numbers,
    splat,
    where,
)

# The most of the way to zero that one step may go. Nearer to 1, steps are longer but less safe.
_STEP_TO_BOUNDARY = 0.98
_ROUNDING = 2e-15  # A residual this small can't be improved, whatever the tolerance.
_MOST_STEP = 1e300  # A step of this relative size has overflowed, or nearly, and is not taken.

# Floors that keep Newton's equations regular far from the solution
_LEAST_FOUND = 0.5  # For A + E, which is at least 1 at the solution
_LEAST_CLASS_SLOPE = 0.25  # For a class's diagonal, which is at least 1/2 at the solution
_LEAST_STATION_SLOPE = 0.01  # For a station's slope, as a share of its slack

_DIAGONAL, _RIGHT_SIDE, _SPARE = range(3)  # The rows of ``LaneModels.system``
_UPPER, _LOWER = range(2)  # The blocks in the short side's equations, and in the long side's


class LaneModels(NamedTuple):
    """WIDTH models, one in each lane, and the room to solve them in."""

    jobs: LaneArray  # N[c]
    think: LaneArray  # Z[c]
    demands: LaneArray  # D[c, k]
    offsets: LaneArray  # E[c, k]. ``finish`` replaces them with the stretches.
    unknowns: LaneArray  # T[c], and then A[k]
    slack: LaneArray  # s[k]
    system: LaneArray  # (3, C + K): Newton's diagonal, the right-hand side, and spare room
    couplings: LaneArray  # (2, short, long): the two blocks off the diagonal
    reduced: LaneArray  # (short, short): the matrix that is left when the long side is eliminated


@routine
def new_lane_models(classes: int, stations: int) -> LaneModels:
    """Allocate room for WIDTH models of one shape, one in each vector lane.

    Nothing is initialised. The caller fills in the models, by ``put_model``, and their offsets.
    """
    short = min(classes, stations)
    long = max(classes, stations)
    return LaneModels(
        jobs=empty_lanes(classes),
        think=empty_lanes(classes),
        demands=empty_lanes(classes, stations),
        offsets=empty_lanes(classes, stations),
        unknowns=empty_lanes(classes + stations),
        slack=empty_lanes(stations),
        system=empty_lanes(3, classes + stations),
        couplings=empty_lanes(2, short, long),
        reduced=empty_lanes(short, short),
    )


@inline
def put_model(models: LaneModels, j: int, jobs: Floats, demands: Floats, think: Floats) -> None:
    """Copy one model into lane j. An empty class gets no demands, and a think time of 1."""
    for c in range(jobs.size):
        has_jobs = jobs[c] > 0
        numbers(models.jobs)[c, j] = jobs[c]
        numbers(models.think)[c, j] = think[c] if has_jobs else 1.0
        for k in range(demands.shape[1]):
            numbers(models.demands)[c, k, j] = demands[c, k] if has_jobs else 0.0


@inline
def _guess(models: LaneModels) -> None:
    """Set the unknowns to a first guess that is too high, with every job at every station.

    The unknowns are each class's cycle time, and then 1 plus each station's queue length. Each
    station's *slack*, which is to become the inverse of its unknown, starts at 1/2.
    """
    classes, stations = models.demands.shape
    everyone = splat(1.0)
    for c in range(classes):
        everyone += models.jobs[c]
    for k in range(stations):
        models.unknowns[classes + k] = everyone
        models.slack[k] = splat(0.5)
    for c in range(classes):
        models.unknowns[c] = models.think[c]
        for k in range(stations):
            models.unknowns[c] += models.demands[c, k] * everyone


@inline
def _linearise(models: LaneModels, shifted: bool) -> Lanes:
    """Write Newton's equations for δT[c] / T[c] and δA[k], and return each lane's largest residual.

    T[c] is class c's cycle time, and A[k] is 1 plus the queue length at station k. A class's
    equation says that the shares of its cycle add up to 1, and a station's that
    A[k] = 1 + Σc Q[c,k].

    The offsets are Linearizer's corrections to the queue that an arriving job finds, and are used
    only if ``shifted``. The spare row of the system is left with 1 / A[k].
    """
    classes, stations = models.demands.shape
    diagonal = models.system[_DIAGONAL]
    right_side = models.system[_RIGHT_SIDE]
    inverse = models.system[_SPARE]
    found = models.unknowns[classes:]  # A
    # The stations' own places in the system first collect sums over the classes.
    queues = right_side[classes:]  # 1 + Σc Q[c,k]
    queue_shifts = diagonal[classes:]  # The part of that sum that comes from the offsets
    for k in range(stations):
        inverse[k] = 1.0 / found[k]
        queues[k] = splat(1.0)
        queue_shifts[k] = splat(0.0)

    residual = splat(0.0)
    for c in range(classes):
        cycle = models.unknowns[c]
        jobs = models.jobs[c]
        demands = models.demands[c]
        excess = models.think[c] / cycle - 1.0  # The shares of the cycle add up to 1 + excess.
        slope = splat(1.0)
        if classes <= stations:
            station_on_class = models.couplings[_UPPER, c]
            class_on_station = models.couplings[_LOWER, c]
        else:
            station_on_class = models.couplings[_LOWER, :, c]
            class_on_station = models.couplings[_UPPER, :, c]
        for k in range(stations):
            w = demands[k] / (cycle + demands[k])
            share = w * found[k]  # The share of the class's cycle that is spent at station k
            if shifted:
                offset = maximum(models.offsets[c, k], minimum(_LEAST_FOUND - found[k], 0.0))
                shift = w * offset
                share += shift
                queue_shifts[k] += jobs * shift
            excess += share
            slope -= share * w
            queues[k] += jobs * share
            coupling = jobs * (share - share * w) * inverse[k]
            station_on_class[k] = -w
            class_on_station[k] = coupling
        diagonal[c] = maximum(slope, _LEAST_CLASS_SLOPE)
        right_side[c] = excess
        residual = maximum(residual, abs(excess))

    for k in range(stations):
        slope = models.slack[k] + queue_shifts[k] * inverse[k]
        slope = maximum(slope, _LEAST_STATION_SLOPE * models.slack[k])
        diagonal[classes + k] = slope * inverse[k]
        right_side[classes + k] = queues[k] * inverse[k] - 1.0
        residual = maximum(residual, abs(right_side[classes + k]))
    return residual


@inline
def _reduce(
    models: LaneModels, short_diagonal: LaneArray, x: LaneArray, long_diagonal: LaneArray,
    y: LaneArray, progress: Ints,
) -> bool:  # fmt: skip
    """Eliminate the long side from Newton's equations, and return False if the work is to stop.

    There is an equation for each class and for each station. The *long* side is whichever of the
    two are more, and the *short* side is the other. Each side's own block is a diagonal, and
    ``models.couplings`` joins them.

    x and y are the right-hand sides of the short side and the long side. Afterwards, the short
    side's equations are ``models.reduced`` and x, and the long side's are scaled to a diagonal of
    1.
    """
    upper = models.couplings[_UPPER]
    lower = models.couplings[_LOWER]
    short, long = upper.shape
    for k in range(long):
        inverse = 1.0 / long_diagonal[k]
        y[k] *= inverse
        for i in range(short):
            lower[i, k] *= inverse
            x[i] -= upper[i, k] * y[k]
    for i in range(short):
        for j in range(short):
            total = short_diagonal[i] if i == j else splat(0.0)
            for k in range(long):
                total -= upper[i, k] * lower[j, k]
            models.reduced[i, j] = total
        if stopped(progress, 0):
            return False
    return True


@inline
def _make_triangular(matrix: LaneArray, x: LaneArray, progress: Ints) -> bool:
    """Do Gaussian elimination in place, on a matrix and its right-hand side x.

    The diagonal is left with the inverses of the pivots. The matrix is close to a scaled positive
    definite one, so there is no need to swap rows. Returns False if the work is to stop.
    """
    size = len(matrix)
    for i in range(size):
        matrix[i, i] = 1.0 / matrix[i, i]
        for row in range(i + 1, size):
            factor = matrix[row, i] * matrix[i, i]
            x[row] -= factor * x[i]
            for j in range(i + 1, size):
                matrix[row, j] -= factor * matrix[i, j]
        if stopped(progress, 0):
            return False
    return True


@inline
def _solve(models: LaneModels, progress: Ints) -> None:
    """Solve Newton's equations, and overwrite their right-hand side with the step.

    The equations are those that ``_linearise`` left in ``models``, and are used up. Of the classes
    and the stations, the *long* side is whichever are more, and is eliminated first.
    """
    classes, stations = models.demands.shape
    short_start, long_start = (0, classes) if classes <= stations else (classes, 0)
    short_diagonal = models.system[_DIAGONAL, short_start:]
    x = models.system[_RIGHT_SIDE, short_start:]
    long_diagonal = models.system[_DIAGONAL, long_start:]
    y = models.system[_RIGHT_SIDE, long_start:]
    matrix = models.reduced
    if not _reduce(models, short_diagonal, x, long_diagonal, y, progress):
        return
    if not _make_triangular(matrix, x, progress):
        return

    lower = models.couplings[_LOWER]
    short, long = lower.shape
    for i in range(short - 1, -1, -1):  # Back substitution, into both sides
        total = x[i]
        for j in range(i + 1, short):
            total -= matrix[i, j] * x[j]
        step = total * matrix[i, i]
        x[i] = step
        for k in range(long):
            y[k] -= lower[i, k] * step


@inline
def _take_step(models: LaneModels, active: Mask) -> Lanes:
    """Take as much of Newton's step as keeps the unknowns positive, in the ``active`` lanes.

    ``_solve`` must have left the step in the system's right-hand side. It has the relative change
    in each class's cycle time, and then the change in each station's A, 1 plus its queue length.
    Each station's *slack* takes a step of its own, toward 1 / A.

    Returns the largest relative change that the whole step would make in each lane.
    """
    classes, stations = models.demands.shape
    step = models.system[_RIGHT_SIDE]
    spare = models.system[_SPARE]  # It has each 1 / A[k], and gets each slack's step instead.
    size = splat(0.0)
    # The largest relative falls in an A and in a slack. A lesser fall than this allows a full step.
    fall = splat(_STEP_TO_BOUNDARY)
    slack_fall = splat(_STEP_TO_BOUNDARY)
    for c in range(classes):
        size = maximum(size, abs(step[c]))
    for k in range(stations):
        inverse = spare[k]
        change = step[classes + k] * inverse
        spare[k] = inverse - models.slack[k] * (1.0 + change)
        size = maximum(size, abs(change))
        fall = maximum(fall, -change)
        slack_fall = maximum(slack_fall, -spare[k] / models.slack[k])

    moving = active & (size < _MOST_STEP)
    length = _STEP_TO_BOUNDARY / fall
    slack_length = _STEP_TO_BOUNDARY / slack_fall
    for c in range(classes):
        factor = maximum(1.0 + length * step[c], 1.0 - _STEP_TO_BOUNDARY)
        models.unknowns[c] *= where(moving, factor, 1.0)
    for k in range(stations):
        models.unknowns[classes + k] += where(moving, length * step[classes + k], 0.0)
        models.slack[k] += where(moving, slack_length * spare[k], 0.0)
    return size


@routine
def converge(models: LaneModels, shifted: bool, tol: float, max_iter: int, progress: Ints) -> Lanes:
    """Find Schweitzer's fixed point for the model in each lane, starting from a fresh guess.

    If ``shifted``, ``models.offsets`` is added to the jobs that an arrival finds, as Linearizer
    needs. A lane is done when a step's relative change is at most ``tol``. Returns the number of
    steps that each lane took, or 0 where ``max_iter`` steps were not enough.
    """
    _guess(models)
    steps = splat(0.0)
    for iteration in range(max_iter):
        # A lane stands still once it is done, so its answer doesn't depend on its neighbours.
        active = steps == 0.0
        exact = _linearise(models, shifted) <= _ROUNDING
        _solve(models, progress)
        step_size = _take_step(models, active & ~exact)
        settled = exact | (step_size <= tol)
        steps = where(active & settled, iteration + 1.0, steps)
        if not any_lane(steps == 0.0) or stopped(progress, 0):
            break
    return steps


@inline
def finish(models: LaneModels) -> None:
    """Turn the fixed point that ``converge`` found into results, in place.

    ``models.offsets`` is read, so it must be 0 if there are no offsets. It is replaced with the
    *stretches*, the response times over the service times. Each class's cycle time, in
    ``models.unknowns``, is replaced with the one that those stretches give.
    """
    classes, stations = models.demands.shape
    for c in range(classes):
        old_cycle = models.unknowns[c]
        cycle = models.think[c]
        for k in range(stations):
            found = models.unknowns[classes + k] + models.offsets[c, k]
            # The factor 1 - w takes out the job's own part of the queue.
            without_own = old_cycle / (old_cycle + models.demands[c, k])
            stretch = maximum(found * without_own, 1.0)
            models.offsets[c, k] = stretch
            cycle += models.demands[c, k] * stretch
        models.unknowns[c] = cycle


@inline
def get_result(models: LaneModels, j: int, throughput: Floats, stretch: Floats) -> None:
    """Fill in throughput[c] and stretch[c, k] from lane j, after ``finish`` has been called."""
    for c in range(throughput.size):
        jobs = numbers(models.jobs)[c, j]
        cycle = numbers(models.unknowns)[c, j]
        throughput[c] = jobs / cycle
        for k in range(stretch.shape[1]):
            stretch[c, k] = numbers(models.offsets)[c, k, j]


@kernel
def schweitzer_each(
    populations: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    steps: Floats,
    tol: float,
    max_iter: int,
    progress: Ints,
) -> None:
    """Solve each entry b of a batch by Schweitzer's approximation, at single servers.

    The inputs are populations[b, c], demands[b, c, k] and think[b, c]. It fills in throughput[b,
    c], and stretch[b, c, k], the response time over the service time. steps[b] gets the number of
    Newton's steps, or 0 if ``max_iter`` of them didn't reach a relative change of ``tol``.
    """
    count, classes, stations = stretch.shape
    models = new_lane_models(classes, stations)
    for first in range(0, count, WIDTH):
        for j in range(WIDTH):
            b = min(first + j, count - 1)  # Spare lanes repeat the last entry.
            put_model(models, j, entry(populations, b), entry(demands, b), entry(think, b))
        for c in range(classes):
            for k in range(stations):
                models.offsets[c, k] = splat(0.0)
        taken = converge(models, False, tol, max_iter, progress)
        finish(models)
        for j in range(min(WIDTH, count - first)):
            b = first + j
            get_result(models, j, throughput[b], stretch[b])
            steps[b] = lane(taken, j)
        if stopped(progress, WIDTH):
            return
