"""Linearizer (Chandy and Neuse, 1982): Schweitzer's fixed point, with its first error taken out.

Schweitzer assumes that each class's fractions F[r,k] = Q[r,k] / N[r] don't change when a job is
removed. Linearizer assumes only that their change, Δ[c,r,k] = F[r,k](N - 1c) - F[r,k](N), doesn't.
An arriving job of class c then finds more others than Schweitzer says, by the offset

    E[c,k](n) = Σr (n[r] - [r = c])·Δ[c,r,k]

Each round solves C + 1 *variants* of the model to measure Δ. Variant v has the population N - 1v,
and variant C has N itself. The variants lie along the vector lanes. The arrays are

    fractions[v, r, k]    F in variant v
    change[c, r, k]       Δ
    offsets[c, k]         E(N)
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, lane, numbers

from .schweitzer import LaneModels, converge, finish, get_result, new_lane_models, put_model

ROUNDS = 3  # The times that Δ is measured, as in Chandy and Neuse's paper


@inline
def _clear_fractions(fractions: Floats) -> None:
    """Set all the fractions of jobs at stations to 0, so that the next round is Schweitzer's.

    Linearizer's corrections come from differences between the fractions, so they will all be 0.
    """
    variants, classes, stations = fractions.shape
    for v in range(variants):
        for c in range(classes):
            for k in range(stations):
                fractions[v, c, k] = 0.0


@inline
def _measure_change(jobs: Floats, fractions: Floats, change: Floats, offsets: Floats) -> None:
    """Fill in Linearizer's ``change`` and ``offsets`` from the fractions of the last round.

    fractions[v, r, k] is the share of class r's jobs that are at station k, with one job of class v
    fewer than ``jobs``. The last v is for ``jobs`` itself. change[c, r, k] gets what removing a job
    of class c does to that share. offsets[c, k] gets its sum over all the other jobs, which is how
    many more of them an arrival of class c finds than Schweitzer's method says.
    """
    classes, stations = offsets.shape
    for c in range(classes):
        for k in range(stations):
            offsets[c, k] = 0.0
        for r in range(classes):
            others = jobs[r] - 1 if r == c else jobs[r]
            for k in range(stations):
                if jobs[c] > 0 and others > 0:
                    change[c, r, k] = fractions[c, r, k] - fractions[classes, r, k]
                else:
                    change[c, r, k] = 0.0
                offsets[c, k] += others * change[c, r, k]


@inline
def _find_population(jobs: Floats, variant: int, out: Floats) -> None:
    """Fill ``out`` with a variant's population: ``jobs``, less one job of the class ``variant``.

    If ``variant`` is the number of classes, no job is removed. No class goes below 0.
    """
    for c in range(out.size):
        own = jobs[c] - 1 if c == variant else jobs[c]
        out[c] = max(own, 0.0)


@inline
def _put_offsets(
    models: LaneModels, j: int, variant: int, jobs: Floats, change: Floats, offsets: Floats
) -> None:
    """Give lane j the offsets for the population ``jobs`` less one job of the class ``variant``.

    If ``variant`` is the number of classes, no job is removed. offsets[c, k] is how many more jobs
    an arrival of class c finds at station k than Schweitzer's method says, at the full population.
    Each job of class r contributes change[c, r, k] to that.
    """
    classes, stations = offsets.shape
    for c in range(classes):
        for k in range(stations):
            if variant < classes:
                removed = min(jobs[variant], 1.0)  # A class may have a fraction of a job.
                missing = removed * change[c, variant, k]
            else:
                missing = 0.0
            numbers(models.offsets)[c, k, j] = offsets[c, k] - missing


@inline
def _find_fractions(
    models: LaneModels, j: int, demands: Floats, stretch: Floats, fractions: Floats
) -> None:
    """Fill fractions[c, k] with the share of its cycle that class c spends at station k in lane j.

    ``finish`` must have been called on the models. stretch[c, k] has that lane's response times
    over its service times.
    """
    classes, stations = stretch.shape
    for c in range(classes):
        per_cycle = 1 / numbers(models.unknowns)[c, j]
        for k in range(stations):
            fractions[c, k] = per_cycle * demands[c, k] * stretch[c, k]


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
    """Solve each entry b by Linearizer, given populations[b, c], demands[b, c, k] and think[b, c].

    The stations are single servers. It fills in throughput[b, c], and stretch[b, c, k], the
    response time over the service time. steps[b] gets the most steps that any of the entry's fixed
    points took, or 0 if one of them didn't reach a relative change of ``tol`` in ``max_iter``
    steps.
    """
    count, classes, stations = stretch.shape
    variants = classes + 1
    models = new_lane_models(classes, stations)
    variant_jobs = empty(classes)
    fractions = empty((variants, classes, stations))
    change = empty((classes, classes, stations))
    offsets = empty((classes, stations))
    for b in range(count):
        jobs = entry(populations, b)
        own_demands = entry(demands, b)
        steps[b] = 1.0
        _clear_fractions(fractions)
        for turn in range(ROUNDS + 1):
            _measure_change(jobs, fractions, change, offsets)
            # The last turn solves only N itself, whose results are the ones that stay.
            first_variant = 0 if turn < ROUNDS else classes
            for first in range(first_variant, variants, WIDTH):
                for j in range(WIDTH):
                    variant = min(first + j, classes)  # Spare lanes repeat the last variant.
                    _find_population(jobs, variant, variant_jobs)
                    put_model(models, j, variant_jobs, own_demands, entry(think, b))
                    _put_offsets(models, j, variant, jobs, change, offsets)
                taken = converge(models, True, tol, max_iter, progress)
                finish(models)

                for j in range(min(WIDTH, variants - first)):
                    own_steps = lane(taken, j)
                    steps[b] = max(steps[b], own_steps) if steps[b] and own_steps else 0.0
                    get_result(models, j, throughput[b], stretch[b])
                    _find_fractions(models, j, own_demands, stretch[b], fractions[first + j])
                if stopped(progress, 1):
                    return
