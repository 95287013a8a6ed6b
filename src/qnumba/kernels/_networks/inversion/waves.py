"""Evaluate the terms at some points, a wave at a time, and add them to the sums.

Several threads may share one large grid. Each then runs the whole solver, and so takes the same
decisions, but evaluates only its part of each wave. They meet once a wave, and two buffers take
turns so that a quick thread can't overwrite what a slow one is still adding up.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import (
    load_acquire,
    stopped,
    store_release,
    yield_thread,
)
from qnumba.kernels._compiler.complex_lanes import ComplexArray, cartesian, view_complex
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, lane, lane_sum, numbers, splat, where
from qnumba.kernels._numerics.elementary import exp_i_pi

from .filtering import Filter, distribution_values, filtered_values
from .recurrence import IS_SLOW, PHASE, VALUES, Recurrence, plain_values, start, unload
from .residues import Poles, residue_values, rough_size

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
    wave: int  # The most points in one: a multiple of WIDTH
    scale: Floats  # What makes each value 1 at θ = 0, or all of them together; 0 until it is known
    sums: Floats  # (mixes, values), for N - 1c of each class, or for N alone
    part: LaneArray  # One wave's sums. Adding in two stages keeps rounding small.
    chosen: Ints


@inline
def _find_turns(terms: Terms, points: Ints, first: int, row: ComplexArray) -> None:
    """Fill in e^(iθ[c]) - 1, and e^(-iθ·N) times the conjugate pair's weight, for WIDTH points.

    Leaving out the 1 keeps small angles exact. Spare lanes repeat the last point, with no weight.
    """
    free, cells = terms.sizes.size, numbers(row)
    for j in range(WIDTH):
        i, phase, weight = min(first + j, len(points) - 1), 0.0, 1.0
        for c in range(free):
            m, size = points[i, c], terms.sizes[c]
            cells[c, 0, j] = m / size
            phase -= m * (int(terms.jobs[c]) % size) % size / size  # In integers, exactly.
            weight = 2.0 if m and 2 * m != size else weight
        cells[free, 0, j], cells[free, 1, j] = phase, weight * (i == first + j)
    for c in range(free):
        half = exp_i_pi(row[c].real)
        row[c] = cartesian(-half.imag, half.real) * (2 * half.imag)
    row[free + 1 + PHASE] = row[free].imag * exp_i_pi(2 * row[free].real)
    row[free] = cartesian(0.0, 0.0)


@subroutine
def _evaluate(
    terms: Terms, f: Filter | None, station: int | None, points: Ints, wave: ComplexArray,
    first: int, last: int, progress: Ints,
) -> None:  # fmt: skip
    """Fill in some rows: by residues where those can be trusted, and else by recurrence."""
    count, classes, model, cells = 0, terms.jobs.size, terms.recurrence, numbers(wave)
    for r in range(first, last):
        row, slow = wave[r], splat(1.0)
        _find_turns(terms, points, r * WIDTH, row)
        if station is None and terms.poles.circles.radius > 0:
            slow = where(residue_values(terms.poles, f, row), 0.0, 1.0)
        row[classes + IS_SLOW] = cartesian(slow, 0.0)
        for i in range(r * WIDTH, (r + 1) * WIDTH):
            terms.chosen[count] = i
            count += lane(slow, i % WIDTH) > 0
            if count == WIDTH or (count and i == last * WIDTH - 1):
                chosen, count = terms.chosen[:count], 0
                start(model, cells, chosen)
                if f is None:
                    plain_values(model, progress)
                elif station is None:
                    filtered_values(model, f, progress)
                else:
                    distribution_values(model, f, progress)
                unload(model, cells, chosen)
                if stopped(progress, 0):
                    return


@subroutine
def _add_terms(terms: Terms, wave: ComplexArray, magnitude: Floats) -> int:
    """Add Re(value·e^(-iθ·p)) for each wanted mix p, and note each point's largest value.

    Returns how many points needed the recurrence.
    """
    (mixes, outputs), part, classes, slow = terms.sums.shape, terms.part, terms.jobs.size, 0
    for c in range(mixes):
        for k in range(outputs):
            part[c, k] = splat(0.0)
    for r in range(len(wave)):
        largest = splat(0.0)
        for k in range(outputs):
            size = rough_size(wave[r, classes + VALUES + k]) * terms.scale[k]
            largest = where(size <= largest, largest, size)
        for j in range(min(WIDTH, magnitude.size - r * WIDTH)):
            magnitude[r * WIDTH + j] = lane(largest, j)
            slow += lane(wave[r, classes + IS_SLOW].real, j) > 0
        for c in range(mixes):
            phase = wave[r, classes + PHASE] * (1 + wave[r, classes - mixes + c])
            for k in range(outputs):
                part[c, k] += (phase * wave[r, classes + VALUES + k]).real
    for c in range(mixes):
        for k in range(outputs):
            terms.sums[c, k] += lane_sum(part[c, k])
    return slow


@subroutine
def add_wave(
    terms: Terms, f: Filter | None, station: int | None, points: Ints, magnitude: Floats, team: Team
) -> int:
    """Add the terms of up to a wave of points, of which the very first must be 0.

    Returns how many needed the recurrence.
    """
    rows, classes, threads = (len(points) + WIDTH - 1) // WIDTH, terms.jobs.size, len(team.waves)
    number, width = team.waves[team.member, 0], classes + VALUES + terms.scale.size
    wave = view_complex(team.buffers[number % 2], (rows, width))
    first, last = rows * team.member // threads, rows * (team.member + 1) // threads
    _evaluate(terms, f, station, points, wave, first, last, team.progress)
    store_release(team.waves[team.member], 0, number + 1)
    for other in range(threads):
        while load_acquire(team.waves[other], 0) <= number and not stopped(team.progress, 0):
            yield_thread()
    if terms.scale[0] == 0:
        for k in range(terms.scale.size):
            terms.scale[k] = (
                1 / lane(wave[0, classes + VALUES + k].real, 0) if station is None else 1.0
            )
    return _add_terms(terms, wave, magnitude)
