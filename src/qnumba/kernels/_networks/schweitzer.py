"""The Bard-Schweitzer fixed point, found by Newton's method. Models lie along the vector lanes.

Schweitzer has an arriving job find Q[k] - Q[c,k] / N[c] others; Linearizer adds an offset E[c,k].
With cycle times T[c] = N[c] / X[c], A[k] = 1 + Q[k] and w[c,k] = D[c,k] / (T[c] + D[c,k]), the
fixed point has Q[c,k] = N[c]·w[c,k]·(A[k] + E[c,k]), and only C + K unknowns:

    Z[c] / T[c] + Σk w[c,k]·(A[k] + E[c,k]) = 1             every job is somewhere
    A[k]·s[k] = 1,  s[k] = 1 - Σc N[c]·w[c,k]·(1 + E[c,k] / A[k])        every queue adds up

These are nearly the optimality conditions of a barrier problem, with prices A and slacks s, so
they are solved as one, by primal-dual Newton steps that keep A and s positive. That takes about
ten steps whatever the population; repeated substitution takes a number that grows with it where
bottlenecks tie.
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

_STEP_TO_BOUNDARY = 0.98  # The most of the way to zero that one step may go.
_ROUNDING = 2e-15  # A residual this small can't be improved, whatever the tolerance.


class LaneModels(NamedTuple):
    """WIDTH models, and the room to solve them in."""

    jobs: LaneArray  # N[c]
    think: LaneArray  # Z[c]
    demands: LaneArray  # D[c, k]
    offsets: LaneArray  # E[c, k]
    unknowns: LaneArray  # T[c], then A[k]
    slack: LaneArray  # s[k]
    system: LaneArray  # Newton's equations: the diagonal, the right-hand side, and spare room
    couplings: LaneArray  # Their two off-diagonal blocks, each [shorter side, longer side]
    reduced: LaneArray  # What is left when the longer side is eliminated


@routine
def new_lane_models(classes: int, stations: int) -> LaneModels:
    """Allocate the room. The models and offsets are for the caller to fill in."""
    short, long = min(classes, stations), max(classes, stations)
    return LaneModels(
        empty_lanes(classes),
        empty_lanes(classes),
        empty_lanes(classes, stations),
        empty_lanes(classes, stations),
        empty_lanes(classes + stations),
        empty_lanes(stations),
        empty_lanes(3, classes + stations),
        empty_lanes(2, short, long),
        empty_lanes(short, short),
    )


@inline
def put_model(models: LaneModels, j: int, jobs: Floats, demands: Floats, think: Floats) -> None:
    """Load one model into lane j. An empty class is kept out of the stations."""
    for c in range(jobs.size):
        numbers(models.jobs)[c, j] = jobs[c]
        numbers(models.think)[c, j] = think[c] if jobs[c] > 0 else 1.0
        for k in range(demands.shape[1]):
            numbers(models.demands)[c, k, j] = demands[c, k] if jobs[c] > 0 else 0.0


@inline
def _guess(models: LaneModels) -> None:
    """Start from above, with every job at every station."""
    classes, stations = models.demands.shape
    everyone = splat(1.0)
    for c in range(classes):
        everyone += models.jobs[c]
    for k in range(stations):
        models.unknowns[classes + k], models.slack[k] = everyone, splat(0.5)
    for c in range(classes):
        models.unknowns[c] = models.think[c]
        for k in range(stations):
            models.unknowns[c] += models.demands[c, k] * everyone


@inline
def _linearise(models: LaneModels, shifted: bool) -> Lanes:
    """Write Newton's equations for δT[c] / T[c] and δA[k], and return the largest residual."""
    classes, stations = models.demands.shape
    diagonal, rhs, inverse = models.system[0], models.system[1], models.system[2]
    found, residual = models.unknowns[classes:], splat(0.0)
    for k in range(stations):
        inverse[k] = 1.0 / found[k]
        rhs[classes + k], diagonal[classes + k] = splat(1.0), splat(0.0)
    loads, shifts = rhs[classes:], diagonal[classes:]
    for c in range(classes):
        cycle, jobs, demands = models.unknowns[c], models.jobs[c], models.demands[c]
        excess, slope = models.think[c] / cycle - 1.0, splat(1.0)
        pushes = models.couplings[0, c] if classes <= stations else models.couplings[1, :, c]
        pulls = models.couplings[1, c] if classes <= stations else models.couplings[0, :, c]
        for k in range(stations):
            w = demands[k] / (cycle + demands[k])
            share = w * found[k]
            if shifted:  # In the end A + E is at least 1. On the way it must at least be positive.
                shift = w * maximum(models.offsets[c, k], minimum(0.5 - found[k], 0.0))
                share += shift
                shifts[k] += jobs * shift
            excess += share
            slope -= share * w
            loads[k] += jobs * share
            pushes[k], pulls[k] = -w, jobs * (share - share * w) * inverse[k]
        # At the solution the slope is at least 1/2. Far from it, it could be anything.
        diagonal[c], rhs[c] = maximum(slope, 0.25), excess
        residual = maximum(residual, abs(excess))
    for k in range(stations):
        slope = models.slack[k] + diagonal[classes + k] * inverse[k]
        diagonal[classes + k] = maximum(slope, 0.01 * models.slack[k]) * inverse[k]
        rhs[classes + k] = rhs[classes + k] * inverse[k] - 1.0
        residual = maximum(residual, abs(rhs[classes + k]))
    return residual


@inline
def _solve(models: LaneModels, progress: Ints) -> None:
    """Overwrite the right-hand side with the step, eliminating classes or stations: the more."""
    classes, stations = models.demands.shape
    upper, lower, matrix = models.couplings[0], models.couplings[1], models.reduced
    short, long = upper.shape
    kept, dropped = (0, classes) if classes <= stations else (classes, 0)
    diagonal, x = models.system[0, kept:], models.system[1, kept:]
    pivots, y = models.system[0, dropped:], models.system[1, dropped:]
    for k in range(long):
        inverse = 1.0 / pivots[k]
        y[k] *= inverse
        for i in range(short):
            lower[i, k] *= inverse
            x[i] -= upper[i, k] * y[k]
    for i in range(short):
        for j in range(short):
            total = diagonal[i] if i == j else splat(0.0)
            for k in range(long):
                total -= upper[i, k] * lower[j, k]
            matrix[i, j] = total
        if stopped(progress, 0):
            return
    # The matrix is close to a scaled positive definite one, so there is no need to pivot.
    for i in range(short):
        matrix[i, i] = 1.0 / matrix[i, i]
        for row in range(i + 1, short):
            factor = matrix[row, i] * matrix[i, i]
            x[row] -= factor * x[i]
            for j in range(i + 1, short):
                matrix[row, j] -= factor * matrix[i, j]
        if stopped(progress, 0):
            return
    for i in range(short - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, short):
            total -= matrix[i, j] * x[j]
        x[i] = total = total * matrix[i, i]
        for k in range(long):
            y[k] -= lower[i, k] * total


@inline
def _take_step(models: LaneModels, active: Mask) -> Lanes:
    """Take as much of the step as keeps everything positive; return its full relative size."""
    classes, stations = models.demands.shape
    step, spare = models.system[1], models.system[2]
    size, fall, slack_fall = splat(0.0), splat(_STEP_TO_BOUNDARY), splat(_STEP_TO_BOUNDARY)
    for c in range(classes):
        size = maximum(size, abs(step[c]))
    for k in range(stations):
        inverse = spare[k]
        change = step[classes + k] * inverse
        spare[k] = inverse - models.slack[k] * (1.0 + change)
        size, fall = maximum(size, abs(change)), maximum(fall, -change)
        slack_fall = maximum(slack_fall, -spare[k] / models.slack[k])
    active = active & (size < 1e300)
    length, slack_length = _STEP_TO_BOUNDARY / fall, _STEP_TO_BOUNDARY / slack_fall
    for c in range(classes):
        models.unknowns[c] *= where(
            active, maximum(1.0 + length * step[c], 1.0 - _STEP_TO_BOUNDARY), 1.0
        )
    for k in range(stations):
        models.unknowns[classes + k] += where(active, length * step[classes + k], 0.0)
        models.slack[k] += where(active, slack_length * spare[k], 0.0)
    return size


@routine
def converge(models: LaneModels, shifted: bool, tol: float, max_iter: int, progress: Ints) -> Lanes:
    """Solve every lane, with its offsets if ``shifted``. Returns the steps that each took, or 0
    where it didn't converge.
    """
    _guess(models)
    steps = splat(0.0)
    for iteration in range(max_iter):
        # A lane stands still once it is done, so its answer doesn't depend on its neighbours.
        active, settled = steps == 0.0, _linearise(models, shifted) <= _ROUNDING
        _solve(models, progress)
        settled = settled | (_take_step(models, active & ~settled) <= tol)
        steps = where(active & settled, iteration + 1.0, steps)
        if not any_lane(steps == 0.0) or stopped(progress, 0):
            break
    return steps


@inline
def finish(models: LaneModels) -> None:
    """Replace the offsets by each class's stretch, R / D, and T by the cycle time to match."""
    classes, stations = models.demands.shape
    for c in range(classes):
        guess, cycle = models.unknowns[c], models.think[c]
        for k in range(stations):
            found = models.unknowns[classes + k] + models.offsets[c, k]
            stretch = maximum(found * (guess / (guess + models.demands[c, k])), 1.0)
            models.offsets[c, k] = stretch
            cycle += models.demands[c, k] * stretch
        models.unknowns[c] = cycle


@inline
def get_result(models: LaneModels, j: int, throughput: Floats, stretch: Floats) -> None:
    """Copy out lane j after ``finish``."""
    for c in range(throughput.size):
        throughput[c] = numbers(models.jobs)[c, j] / numbers(models.unknowns)[c, j]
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
    """Solve a flat batch: populations[b, c], demands[b, c, k] and think[b, c]."""
    count, classes, stations = stretch.shape
    models = new_lane_models(classes, stations)
    for first in range(0, count, WIDTH):
        for j in range(WIDTH):
            b = min(first + j, count - 1)
            put_model(models, j, entry(populations, b), entry(demands, b), entry(think, b))
        for c in range(classes):
            for k in range(stations):
                models.offsets[c, k] = splat(0.0)
        taken = converge(models, False, tol, max_iter, progress)
        finish(models)
        for j in range(min(WIDTH, count - first)):
            get_result(models, j, throughput[first + j], stretch[first + j])
            steps[first + j] = lane(taken, j)
        if stopped(progress, WIDTH):
            return
