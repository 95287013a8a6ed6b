"""Linearizer (Chandy and Neuse, 1982): Schweitzer's fixed point, with its first error taken out.

Schweitzer assumes that each class's fractions F[r,k] = Q[r,k] / N[r] don't change when a job is
removed. Linearizer assumes only that their change, Δ[c,r,k] = F[r,k](N - 1c) - F[r,k](N), doesn't.
An arriving job of class c then finds more others than Schweitzer says, by the offset

    E[c,k](n) = Σr (n[r] - [r = c])·Δ[c,r,k]

Each round solves at N and at every N - 1c to measure Δ. Those C + 1 solves lie along the lanes.
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, lane, numbers

from .schweitzer import LaneModels, converge, finish, get_result, new_lane_models, put_model

ROUNDS = 3


@inline
def _put_variant(
    models: LaneModels, j: int, less: int, jobs: Floats, change: Floats, offsets: Floats
) -> None:
    """Give lane j the offsets at N, or at N less one job of class ``less``."""
    classes, stations = offsets.shape
    for c in range(classes):
        for k in range(stations):
            own = min(jobs[less], 1.0) * change[c, less, k] if less < classes else 0.0
            numbers(models.offsets)[c, k, j] = offsets[c, k] - own


@inline
def _measure_change(jobs: Floats, fractions: Floats, change: Floats, offsets: Floats) -> None:
    """Fill in Δ from the fractions at each N - 1c and at N, and E(N) from that."""
    classes, stations = offsets.shape
    for c in range(classes):
        for k in range(stations):
            offsets[c, k] = 0.0
        for r in range(classes):
            others = jobs[r] - (r == c)
            for k in range(stations):
                change[c, r, k] = (
                    fractions[c, r, k] - fractions[classes, r, k]
                    if jobs[c] > 0 and others > 0
                    else 0.0
                )
                offsets[c, k] += others * change[c, r, k]


@kernel
def linearizer_each(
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
    models, fewer = new_lane_models(classes, stations), empty(classes)
    fractions = empty((classes + 1, classes, stations))
    change = empty((classes, classes, stations))
    offsets = empty((classes, stations))
    for b in range(count):
        jobs, times, steps[b] = entry(populations, b), entry(demands, b), 1.0
        for v in range(classes + 1):
            for c in range(classes):
                for k in range(stations):
                    fractions[v, c, k] = 0.0
        for turn in range(ROUNDS + 1):
            _measure_change(jobs, fractions, change, offsets)
            # Variant v has one job of class v fewer. Variant C is N itself, and ends the last turn.
            for first in range(0 if turn < ROUNDS else classes, classes + 1, WIDTH):
                for j in range(WIDTH):
                    v = min(first + j, classes)
                    for c in range(classes):
                        fewer[c] = max(jobs[c] - (c == v), 0.0)
                    put_model(models, j, fewer, times, entry(think, b))
                    _put_variant(models, j, v, jobs, change, offsets)
                taken = converge(models, True, tol, max_iter, progress)
                finish(models)
                for j in range(min(WIDTH, classes + 1 - first)):
                    steps[b] = max(steps[b], lane(taken, j)) if steps[b] and lane(taken, j) else 0.0
                    get_result(models, j, throughput[b], stretch[b])
                    for c in range(classes):
                        share = 1 / numbers(models.unknowns)[c, j]
                        for k in range(stations):
                            fractions[first + j, c, k] = share * times[c, k] * stretch[b, c, k]
                if stopped(progress, 1):
                    return
