"""Evaluate the terms at some points of the grid, a wave at a time, and add them to the sums.

For each wanted mix p and each value, the sum gets Re(value·e^(-iθ·p)) from each point. The layout
of a wave is given in ``recurrence``.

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

CELL = 16  # Integers between two threads' counters, so that they don't share a cache line.
# Complex numbers in a wave. A larger wave makes threads meet less often, but leaves the cache.
WAVE_VALUES = 1 << 15
LEAST_WAVE = 2 * WIDTH  # Points in a wave, however many values each point has.


class Team(NamedTuple):
    """The threads that share a grid. Usually there is one."""

    member: int  # This thread's number
    waves_done: Ints  # (threads, CELL): column 0 counts the waves that each has done its part of.
    buffers: Floats  # (2, room for a wave)
    progress: Ints


class Terms(NamedTuple):
    """What is summed over the grid, and the sums."""

    jobs: Floats  # (C,): N
    sizes: Ints  # (C - 1,): M, the number of angles for each class but the last
    recurrence: Recurrence
    poles: Poles
    wave_points: int  # The most points in a wave, which is a multiple of WIDTH
    # (values,): what makes each value 1 at θ = 0; all ones for a distribution, whose values add up
    # to 1 there. scale[0] is 0 until the first wave has been evaluated.
    scale: Floats
    sums: Floats  # (mixes, values): for N - 1c of each class, or for N alone
    wave_sums: LaneArray  # One wave's part of the sums. Adding in two stages keeps rounding small.
    slow_points: Ints  # (WIDTH,): room for the points that wait for the recurrence


@inline
def _find_turns(terms: Terms, points: Ints, first: int, row: ComplexArray) -> None:
    """Fill in the turns and the phase in a wave's row, for WIDTH points from ``first`` on.

    A turn is e^(iθ[c]) - 1, for class c's angle θ[c], since leaving out the 1 keeps small angles
    exact. The phase is e^(-iθ·N), for the population N. It has a weight of 2 at a point that also
    stands for its conjugate. Spare lanes repeat the last point, with no weight.
    """
    axes = terms.sizes.size
    cells = numbers(row)

    # For now, each class's place gets its angle, in whole circles. The last class has no angle, so
    # its place gets the phase's angle, and as an imaginary part the weight.
    for j in range(WIDTH):
        i = min(first + j, len(points) - 1)
        phase = 0.0
        weight = 1.0
        for c in range(axes):
            m = points[i, c]
            size = terms.sizes[c]
            cells[c, 0, j] = m / size
            jobs = int(terms.jobs[c]) % size
            phase -= m * jobs % size / size  # Whole circles are dropped in integers, exactly.
            if m and 2 * m != size:
                weight = 2.0
        cells[axes, 0, j] = phase
        cells[axes, 1, j] = weight if i == first + j else 0.0

    for c in range(axes):  # e^(iθ) - 1 = i·e^(iθ/2)·2·sin(θ/2)
        half = exp_i_pi(row[c].real)
        row[c] = cartesian(-half.imag, half.real) * (2 * half.imag)
    last = row[axes]
    row[axes + 1 + PHASE] = last.imag * exp_i_pi(2 * last.real)
    row[axes] = cartesian(0.0, 0.0)


@subroutine
def _evaluate(
    terms: Terms, load_filter: Filter | None, station: int | None, points: Ints,
    wave: ComplexArray, first_row: int, end_row: int, progress: Ints,
) -> None:  # fmt: skip
    """Fill in some rows of a wave: by residues where those can be trusted, else by recurrence.

    Points that need the recurrence wait until there are enough of them to fill its lanes. A wave is
    a batch of ``points``, with a row for each WIDTH of them, and ``end_row`` is not included.
    ``load_filter`` is None if every station is a single server, and ``station`` is None for the
    means.
    """
    classes = terms.jobs.size
    recurrence = terms.recurrence
    cells = numbers(wave)
    last_point = end_row * WIDTH - 1
    waiting = 0
    for r in range(first_row, end_row):
        row = wave[r]
        _find_turns(terms, points, r * WIDTH, row)
        is_slow = splat(1.0)
        if station is None and terms.poles.circles.radius > 0:
            is_trusted = residue_values(terms.poles, load_filter, row)
            is_slow = where(is_trusted, 0.0, 1.0)
        row[classes + IS_SLOW] = cartesian(is_slow, 0.0)

        for i in range(r * WIDTH, (r + 1) * WIDTH):
            terms.slow_points[waiting] = i
            waiting += lane(is_slow, i % WIDTH) > 0  # This keeps only a slow point, with no branch.
            if waiting == WIDTH or (waiting and i == last_point):
                chosen = terms.slow_points[:waiting]
                start(recurrence, cells, chosen)
                if load_filter is None:
                    plain_values(recurrence, progress)
                elif station is None:
                    filtered_values(recurrence, load_filter, progress)
                else:
                    distribution_values(recurrence, load_filter, progress)
                unload(recurrence, cells, chosen)
                waiting = 0
                if stopped(progress, 0):
                    return


@inline
def _note_magnitudes(terms: Terms, row: ComplexArray, first: int, magnitude: Floats) -> int:
    """Note the largest scaled value at each point of a wave's row, and count its slow points.

    ``first`` is the place of the row's first point in ``magnitude``. A slow point is one that
    needed the recurrence.
    """
    classes = terms.jobs.size
    largest = splat(0.0)
    for k in range(terms.scale.size):
        size = rough_size(row[classes + VALUES + k]) * terms.scale[k]
        largest = where(size <= largest, largest, size)

    slow = 0
    for j in range(min(WIDTH, magnitude.size - first)):
        magnitude[first + j] = lane(largest, j)
        slow += lane(row[classes + IS_SLOW].real, j) > 0  # Counted with no branch
    return slow


@subroutine
def _add_terms(terms: Terms, wave: ComplexArray, magnitude: Floats) -> int:
    """Add a wave's terms to the sums, and fill in each point's magnitude.

    Returns how many points needed the recurrence. A wave is a batch of evaluated points. A point's
    magnitude is its largest scaled value.
    """
    mixes, outputs = terms.sums.shape
    classes = terms.jobs.size
    wave_sums = terms.wave_sums
    for mix in range(mixes):
        for k in range(outputs):
            wave_sums[mix, k] = splat(0.0)

    slow = 0
    for r in range(len(wave)):
        slow += _note_magnitudes(terms, wave[r], r * WIDTH, magnitude)
        for mix in range(mixes):
            # N - 1c has the phase of N, turned by θ[c]. If N is the only mix, this takes the last
            # class's turn, which is 0.
            turn = wave[r, classes - mixes + mix]
            phase = wave[r, classes + PHASE] * (1 + turn)
            for k in range(outputs):
                value = wave[r, classes + VALUES + k]
                wave_sums[mix, k] += (phase * value).real

    for mix in range(mixes):
        for k in range(outputs):
            terms.sums[mix, k] += lane_sum(wave_sums[mix, k])
    return slow


@inline
def _wait_for_team(team: Team, waves: int) -> None:
    """Say that this thread has done its part of this many waves, and wait until all have."""
    store_release(team.waves_done[team.member], 0, waves)
    for other in range(len(team.waves_done)):
        while load_acquire(team.waves_done[other], 0) < waves and not stopped(team.progress, 0):
            yield_thread()


@subroutine
def add_wave(
    terms: Terms, load_filter: Filter | None, station: int | None, points: Ints, magnitude: Floats,
    team: Team,
) -> int:  # fmt: skip
    """Add the terms of up to a wave of points to the sums, and fill in their magnitudes.

    The first point of the first wave must be θ = 0, which sets the scale. Returns how many points
    needed the recurrence.

    A wave is at most ``terms.wave_points`` points, and a point's magnitude is its largest scaled
    value. Every thread of the team must make this call. ``load_filter`` is None if every station is
    a single server, and ``station`` is None for the means.
    """
    rows = (len(points) + WIDTH - 1) // WIDTH
    first_value = terms.jobs.size + VALUES
    earlier_waves = team.waves_done[team.member, 0]
    buffer = team.buffers[earlier_waves % 2]
    wave = view_complex(buffer, (rows, first_value + terms.scale.size))

    threads = len(team.waves_done)
    first_row = rows * team.member // threads
    end_row = rows * (team.member + 1) // threads
    _evaluate(terms, load_filter, station, points, wave, first_row, end_row, team.progress)
    _wait_for_team(team, earlier_waves + 1)

    if terms.scale[0] == 0:
        for k in range(terms.scale.size):
            value_at_zero = lane(wave[0, first_value + k].real, 0)
            terms.scale[k] = 1 / value_at_zero if station is None else 1.0
    return _add_terms(terms, wave, magnitude)
