"""Evaluate the terms at some points, a wave at a time, and add them to the sums.

Several threads may share one large grid. Each then runs the whole solver, and so takes the same
decisions, but evaluates only its part of each wave. They meet once a wave, and two buffers take
turns so that a quick thread can't overwrite what a slow one is still adding up.
"""

import math
from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import shaped
from qnumba.kernels._compiler.cancellation import (
    load_acquire,
    stopped,
    store_release,
    yield_thread,
)
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._compiler.lanes import WIDTH

from .filtering import Filter, distribution_values, filtered_values
from .recurrence import IS_SLOW, PHASE, VALUES, Recurrence, plain_values, start, unload
from .residues import Poles, residue_values

CELL = 16  # Integers between two threads' counters, against false sharing.
WAVE_VALUES, LEAST_WAVE = 1 << 15, 2 * WIDTH  # A wave holds this many values, or else points.


class Team(NamedTuple):
    """The threads that share a grid. Usually there is one."""

    member: int
    waves: Ints  # (threads, CELL): how many each has finished its part of
    buffers: Floats  # (2, room)
    progress: Ints


class Terms(NamedTuple):
    """What is summed over the grid, and the sums."""

    jobs: Floats
    sizes: Ints  # M
    recurrence: Recurrence
    poles: Poles
    wave: int  # The most points in one
    scale: Floats  # What makes each value 1 at θ = 0, or all of them together; 0 until it is known
    sums: Floats  # (mixes, values), for N - 1c of each class, or for N alone
    part: Floats  # One wave's sums. Adding in two stages keeps rounding small.
    chosen: Ints


@inline
def _find_turns(terms: Terms, point: Ints, row: Floats) -> None:
    """Fill in e^(iθ[c]) - 1, and e^(-iθ·N) times the conjugate pair's weight.

    Leaving out the 1 keeps small angles exact.
    """
    phase, weight, last = 0.0, 1.0, point.size
    for c in range(last):
        m, size = point[c], terms.sizes[c]
        sine, cosine = math.sin(math.pi * m / size), math.cos(math.pi * m / size)
        row[c, 0], row[c, 1] = -2 * sine * sine, 2 * sine * cosine
        phase -= m * (int(terms.jobs[c]) % size) % size / size  # In integers, exactly.
        weight = 2.0 if m and 2 * m != size else weight
    row[last, 0], row[last, 1] = 0.0, 0.0
    row[last + 1 + PHASE, 0] = weight * math.cos(2 * math.pi * phase)
    row[last + 1 + PHASE, 1] = weight * math.sin(2 * math.pi * phase)


@subroutine
def _evaluate(
    terms: Terms, f: Filter | None, station: int | None, points: Ints, wave: Floats, progress: Ints
) -> None:
    """Fill in the points' rows: by residues where those can be trusted, and else by recurrence."""
    count, classes, model = 0, terms.jobs.size, terms.recurrence
    for i in range(len(points)):
        _find_turns(terms, points[i], wave[i])
        slow = True
        if station is None and terms.poles.radius > 0:
            slow = not residue_values(terms.poles, f, wave[i])
        wave[i, classes + IS_SLOW, 0], terms.chosen[count] = slow, i
        count += slow
        if count == WIDTH or (count and i == len(points) - 1):
            start(model, wave, terms.chosen[:count])
            if f is None:
                plain_values(model, progress)
            elif station is None:
                filtered_values(model, f, progress)
            else:
                distribution_values(model, f, progress)
            unload(model, wave, terms.chosen[:count])
            count = 0
            if stopped(progress, 0):
                return


@subroutine
def _add_terms(terms: Terms, wave: Floats, magnitude: Floats) -> int:
    """Add Re(value·e^(-iθ·p)) for each wanted mix p, and note each point's largest value.

    Returns how many points needed the recurrence.
    """
    (mixes, outputs), part, classes, slow = terms.sums.shape, terms.part, terms.jobs.size, 0
    for c in range(mixes):
        for k in range(outputs):
            part[c, k] = 0.0
    for i in range(magnitude.size):
        value, common, largest = wave[i, classes + VALUES :], wave[i, classes + PHASE], 0.0
        for k in range(outputs):
            size = (abs(value[k, 0]) + abs(value[k, 1])) * terms.scale[k]
            largest = size if not size <= largest else largest
        magnitude[i], slow = largest, slow + int(wave[i, classes + IS_SLOW, 0])
        for c in range(mixes):
            own = wave[i, classes - mixes + c]
            re = common[0] * (1 + own[0]) - common[1] * own[1]
            im = common[0] * own[1] + common[1] * (1 + own[0])
            for k in range(outputs):
                part[c, k] += re * value[k, 0] - im * value[k, 1]
    for c in range(mixes):
        for k in range(outputs):
            terms.sums[c, k] += part[c, k]
    return slow


@subroutine
def add_wave(
    terms: Terms, f: Filter | None, station: int | None, points: Ints, magnitude: Floats, team: Team
) -> int:
    """Add the terms of up to a wave of points, of which the very first must be 0.

    Returns how many needed the recurrence.
    """
    count, classes, threads = len(points), terms.jobs.size, len(team.waves)
    number, width = team.waves[team.member, 0], classes + VALUES + terms.scale.size
    wave = shaped(team.buffers[number % 2], (count, width, 2))
    vectors = (count + WIDTH - 1) // WIDTH
    first = min(vectors * team.member // threads * WIDTH, count)
    last = min(vectors * (team.member + 1) // threads * WIDTH, count)
    _evaluate(terms, f, station, points[first:last], wave[first:last], team.progress)
    store_release(team.waves[team.member], 0, number + 1)
    for other in range(threads):
        while load_acquire(team.waves[other], 0) <= number and not stopped(team.progress, 0):
            yield_thread()
    if terms.scale[0] == 0:
        for k in range(terms.scale.size):
            terms.scale[k] = 1 / wave[0, classes + VALUES + k, 0] if station is None else 1.0
    return _add_terms(terms, wave, magnitude)
