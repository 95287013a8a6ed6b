"""Sum the terms over the grid, from θ = 0 outward, until what is left out is negligible.

The sum first lists the points that would matter if the terms were a Gaussian. It then evaluates a
wave of points at a time, and lists the neighbours of those that do matter. The *rim* is the points
that were evaluated but not followed. If their terms are too large in all, the threshold is lowered.

The cost is estimated before each stage, from the points that are expected and the share of them
that have needed the recurrence so far. Past a limit, the sum is given up.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import DONE, stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH

from .angle_grid import COUNTERS, LISTED, NEXT, Grid, grow, new_grid
from .filtering import Filter
from .question import Prices
from .reports import (
    CANCELLING,
    CONDITION,
    PROGRESS_PER_ENTRY,
    SOLVED,
    TOO_COSTLY,
    Limits,
    is_too_costly,
)
from .waves import Team, Terms, add_wave

_FIRST_WAVE = 64  # Points. Waves then double, so that a wrong estimate is soon corrected.
_MOST_WIDENINGS = 2  # How many times the threshold may be lowered.
_SPARE_WIDENING = 8  # It is lowered this many times further than seems needed, to save a try.

# A *probe* samples the grid, which takes a little time but may save listing a hopeless one.
_WORTH_A_PROBE = 20  # A grid of this many times the sample is probed before it is listed.
_SURPRISE = 4  # So is a grid that grows to this many times the points that were expected.
_DISTANCES = 16  # The probe's points along each axis,
_MOST_SAMPLES = 2048  # and at most, in the box that those find.
_RANDOM_MULTIPLIER = 48271  # Park and Miller's generator
_RANDOM_MODULUS = 2147483647


@inline
def _gaussian_points(sizes: Ints, spread: Floats, negligible: float) -> float:
    """Estimate how many points would be listed if the terms were a Gaussian.

    ``sizes`` has the angles on each axis, and ``spread`` is the factored covariance of the classes'
    jobs. The terms above ``negligible`` fill an ellipsoid, which is cut off on the axes where the
    grid wraps. Only half of them are listed, since the others are their conjugates.
    """
    width = math.sqrt(-2 * math.log(negligible)) / math.pi
    points = 0.5
    round_axes = 0.0
    for c in range(sizes.size):
        share = min(width / math.sqrt(spread[c, c]), 1.0)
        points = points * sizes[c] * share
        if share < 1:
            round_axes += 1
    # A ball fills this part of the cube around it.
    half = round_axes / 2
    log_filled = half * math.log(math.pi / 4) - math.lgamma(half + 1)
    return 1 + points * math.exp(log_filled)


@inline
def _sample_size(axes: int) -> int:
    """Return how many points a probe draws from a grid with this many axes."""
    return min(_DISTANCES << axes, _MOST_SAMPLES)


@inline
def _place_along_axes(sizes: Ints, points: Ints) -> None:
    """Fill in the point 0, and then _DISTANCES points along each axis, in a geometric series.

    The distances run from 1 to half of the axis's size, and are rounded down.
    """
    axes = sizes.size
    for i in range(_DISTANCES * axes + 1):
        for c in range(axes):
            points[i, c] = 0
    for c in range(axes):
        for step in range(_DISTANCES):
            distance = (sizes[c] / 2) ** (step / (_DISTANCES - 1))
            points[1 + c * _DISTANCES + step, c] = distance


@inline
def _find_radii(points: Ints, magnitude: Floats, negligible: float, radii: Floats) -> None:
    """Fill in how far along each axis the terms matter, from the points along the axes.

    Those are in the order of ``_place_along_axes``. A radius is 1 more than the distance of the
    furthest point whose magnitude is above ``negligible``.
    """
    for c in range(radii.size):
        radii[c] = 1.0
        for step in range(_DISTANCES):
            i = 1 + c * _DISTANCES + step
            if magnitude[i] > negligible:
                radii[c] = points[i, c] + 1.0


@inline
def _place_in_box(radii: Floats, points: Ints) -> None:
    """Fill in points at random within a box around 0. They are the same points in every call.

    The box reaches ``radii[c]`` each way along axis c.
    """
    axes = radii.size
    random = 1
    for _ in range((_DISTANCES * axes + 1) * axes):  # Discard the generator's first numbers.
        random = random * _RANDOM_MULTIPLIER % _RANDOM_MODULUS
    for i in range(len(points)):
        for c in range(axes):
            random = random * _RANDOM_MULTIPLIER % _RANDOM_MODULUS
            points[i, c] = radii[c] * (random / 2**30 - 1)


@subroutine
def _add_waves(
    terms: Terms, load_filter: Filter | None, station: int | None, points: Ints, magnitude: Floats,
    team: Team,
) -> int:  # fmt: skip
    """Add the terms of any number of points, and return how many needed the recurrence.

    The points are taken a wave, or batch, at a time, and each one's ``magnitude`` is filled in. The
    recurrence is the slow way to a term, where residues can't be trusted.
    """
    slow = 0
    for i in range(0, len(points), terms.wave_points):
        end = min(i + terms.wave_points, len(points))
        slow += add_wave(terms, load_filter, station, points[i:end], magnitude[i:end], team)
    return slow


@routine
def _probe(
    terms: Terms, load_filter: Filter | None, station: int | None, negligible: float, team: Team
) -> tuple[float, float]:
    """Estimate by sampling how many points matter, and the share of points that are slow.

    A point matters if its term is above ``negligible``, and is slow if it needs the recurrence.
    Several bottlenecks make many more points matter than a Gaussian would. The sampled terms are
    added to ``terms.sums``, which must be cleared afterwards.
    """
    sizes = terms.sizes
    axes = sizes.size
    on_axes = _DISTANCES * axes + 1
    samples = max(_sample_size(axes), on_axes)
    points = empty_ints((samples, axes))
    magnitude = empty(samples)
    radii = empty(axes)

    _place_along_axes(sizes, points)
    _add_waves(terms, load_filter, station, points[:on_axes], magnitude[:on_axes], team)
    _find_radii(points, magnitude, negligible, radii)
    box_points = 1.0
    half_grid = 0.5
    for c in range(axes):
        box_points = box_points * 2 * radii[c]
        half_grid *= sizes[c]

    _place_in_box(radii, points)
    slow = _add_waves(terms, load_filter, station, points, magnitude, team)
    matter = 0
    for i in range(samples):
        if magnitude[i] > negligible:
            matter += 1
    # Conjugates halve this, but as measured, the rim and what lies outside the box double it.
    return min(box_points * matter / samples, half_grid), slow / samples


@inline
def _clear_sums(terms: Terms) -> None:
    """Set all the sums to 0."""
    for mix in range(len(terms.sums)):
        for k in range(terms.scale.size):
            terms.sums[mix, k] = 0.0


@inline
def _least_sum(terms: Terms, station: int | None) -> float:
    """Return the scaled sum that errors are measured against.

    If ``station`` is None, the sums are for the means. Each must be accurate by itself, so this is
    the least of them, each over its term at the grid's origin. Otherwise they are for a
    distribution, and this is their total, since probabilities need only be accurate against that.
    """
    least = np.inf
    total = 0.0
    for mix in range(len(terms.sums)):
        for k in range(terms.scale.size):
            value = terms.sums[mix, k] * terms.scale[k]
            least = least if value >= least else value
            total += value
    return least if station is None else total


@inline
def _add_magnitudes(grid: Grid, count: int) -> tuple[float, float]:
    """Return the total magnitude of a grid's first ``count`` points, and that of their rim.

    The rim is those of the points whose neighbours have not been listed.
    """
    total = 0.0
    rim = 0.0
    for i in range(count):
        total += grid.magnitude[i]
        rim += 0.0 if grid.followed[i] else grid.magnitude[i]
    return total, rim


@routine
def sum_over_grid(  # noqa: PLR0915
    terms: Terms, load_filter: Filter | None, station: int | None, spread: Floats, strides: Ints,
    prices: Prices, limits: Limits, team: Team, report: Floats,
) -> int:  # fmt: skip
    """Fill in the sums over a grid, report their condition number, and return the outcome.

    The outcome is SOLVED, TOO_COSTLY or CANCELLING. The last is also returned if the run is
    stopped. ``spread`` and ``strides`` are as in ``Grid``. ``load_filter`` is None if every station
    is a single server, and ``station`` is None for the means.
    """
    axes = terms.sizes.size
    counters = empty_ints(COUNTERS)
    grid = new_grid(terms.sizes, spread, strides, counters)
    threshold = limits.negligible
    earlier_progress = team.progress[DONE] - team.progress[DONE] % PROGRESS_PER_ENTRY

    expected = _gaussian_points(terms.sizes, spread, threshold)
    slow_share = 0.0 if terms.poles.circles.radius > 0 else 1.0  # Until some points are done
    point_bytes = 16.0 * (axes + 2)
    fixed_seconds = prices.start  # It gains the recurrence's spare lanes, which cost as points do.
    sample = _sample_size(axes)

    done = 0  # The points whose terms are in the sums,
    slow = 0  # and how many of them needed the recurrence
    widenings = 0
    is_probed = False
    is_listed = False  # Whether the Gaussian's points are
    while not stopped(team.progress, 0):
        # Estimate the cost, with a probe if the grid is large.
        listed = counters[LISTED]
        points = max(expected, listed)
        point_seconds = prices.point + prices.node * terms.poles.circles.nodes_used
        point_seconds += prices.slow_point * (slow / done if done else slow_share)
        seconds = fixed_seconds + points * point_seconds
        memory = prices.start_bytes + points * point_bytes
        if is_too_costly(points, seconds, memory, limits, report):
            return TOO_COSTLY
        is_surprise = listed > _SURPRISE * expected and listed > sample
        if not is_probed and (is_surprise or points > _WORTH_A_PROBE * sample):
            sampled, slow_share = _probe(terms, load_filter, station, threshold, team)
            expected = max(expected, sampled)
            done = 0
            slow = 0
            is_probed = True
            continue

        # Add the next wave.
        if done == 0:
            _clear_sums(terms)
        if is_listed and done < listed:
            wave_points = min(max(done, _FIRST_WAVE), terms.wave_points)
            end = min(done + wave_points, listed)
            magnitude = grid.magnitude[done:end]
            wave_slow = add_wave(
                terms, load_filter, station, grid.points[done:end], magnitude, team
            )
            done = end
            slow += wave_slow
            fixed_seconds += prices.slow_point * (-wave_slow % WIDTH)
            team.progress[DONE] = earlier_progress + int((PROGRESS_PER_ENTRY - 1) * done / points)

        # List more points.
        most_points = min(limits.seconds / point_seconds, limits.bytes / point_bytes)
        evaluated = done if is_listed else -1
        grid = grow(grid, counters, evaluated, threshold, most_points, team.progress)
        if not is_listed:
            expected = max(expected, counters[LISTED])
            counters[NEXT] = 0
            is_listed = True
        if done < counters[LISTED] or counters[LISTED] > most_points:
            continue

        # Every listed point is done. Finish if the rim is small, and else go further out.
        least = _least_sum(terms, station)
        total, rim = _add_magnitudes(grid, done)
        if least > 0 and rim <= limits.truncation * least:
            report[CONDITION] = 2 * total / least
            return SOLVED
        if not least > 0 or widenings == _MOST_WIDENINGS:
            break
        threshold *= limits.truncation * least / rim / _SPARE_WIDENING
        counters[NEXT] = 0
        widenings += 1
    return CANCELLING
