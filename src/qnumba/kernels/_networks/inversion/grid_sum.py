"""Sum over the grid, from θ = 0 outward, until what is left out is negligible.

The cost is estimated before each stage, from the points that are expected and the share of them
that have needed the recurrence so far. Past a limit, the sum is given up.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import DONE, stopped
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._compiler.lanes import WIDTH

from .angle_grid import LISTED, NEXT, grow, new_grid
from .filtering import Filter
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

_WORTH_A_PROBE = 20  # A grid of this many times the sample is sampled before it is listed.
_FIRST_WAVE = 64  # Points. Waves then double, so that a wrong estimate is soon corrected.
_DISTANCES, _MOST_SAMPLES = 16, 2048  # Along each axis, and in the box that those find


class Prices(NamedTuple):
    """Seconds, and bytes."""

    start: float
    point: float
    slow_point: float  # More for one that needs the recurrence
    node: float  # More for each node of the trapezoid rule
    start_bytes: float


@inline
def _gaussian_points(sizes: Ints, spread: Floats, negligible: float) -> float:
    """Half the points in the Gaussian's ellipsoid, which is cut off where the grid wraps."""
    width, points, axes = math.sqrt(-2 * math.log(negligible)) / math.pi, 0.5, 0.0
    for c in range(sizes.size):
        share = min(width / math.sqrt(spread[c, c]), 1.0)
        points, axes = points * sizes[c] * share, axes + (share < 1)
    return 1 + points * math.exp(axes / 2 * math.log(math.pi / 4) - math.lgamma(axes / 2 + 1))


@routine
def _probe(
    terms: Terms, f: Filter | None, station: int | None, negligible: float, team: Team
) -> tuple[float, float]:
    """Estimate by sampling the points that matter, and the share of them that are slow.

    Several bottlenecks make them many more than the Gaussian says. The sums are spoilt.
    """
    sizes, free = terms.sizes, terms.sizes.size
    count = max(min(_DISTANCES << free, _MOST_SAMPLES), _DISTANCES * free + 1)
    points, magnitude, radii = empty_ints((count, free)), empty(count), empty(free)
    box, whole, random, slow = 1.0, 0.5, 1, 0
    for stage in range(2):  # First along each axis, and then in the box that they span
        listed = count if stage else _DISTANCES * free + 1
        for i in range(listed):
            for c in range(free):
                random = random * 48271 % 2147483647
                along = (sizes[c] / 2) ** ((i - 1) % _DISTANCES / (_DISTANCES - 1))
                own = along if i and (i - 1) // _DISTANCES == c else 0.0
                points[i, c] = radii[c] * (random / 2**30 - 1) if stage else own
        slow = 0
        for i in range(0, listed, terms.wave):
            last = min(i + terms.wave, listed)
            slow += add_wave(terms, f, station, points[i:last], magnitude[i:last], team)
        for c in range(0 if stage else free):
            radii[c] = 1.0
            for i in range(c * _DISTANCES + 1, (c + 1) * _DISTANCES + 1):
                radii[c] = points[i, c] + 1.0 if magnitude[i] > negligible else radii[c]
            box, whole = box * 2 * radii[c], whole * sizes[c]
    matter = 0
    for i in range(count):
        matter += magnitude[i] > negligible
    # Conjugates halve this, but as measured, the rim and what lies outside the box double it.
    return min(box * matter / count, whole), slow / count


@inline
def _least_sum(terms: Terms, station: int | None) -> float:
    """Each mean must be accurate by itself, but probabilities only against their total."""
    least, total = np.inf, 0.0
    for c in range(len(terms.sums)):
        for k in range(terms.scale.size):
            value = terms.sums[c, k] * terms.scale[k]
            least, total = least if value >= least else value, total + value
    return least if station is None else total


@routine
def sum_over_grid(
    terms: Terms, f: Filter | None, station: int | None, spread: Floats, strides: Ints,
    prices: Prices, limits: Limits, team: Team, report: Floats,
) -> int:  # fmt: skip
    """Fill in the sums, and report their condition number. Returns the outcome."""
    state, free, threshold = empty_ints(4), terms.sizes.size, limits.negligible
    grid = new_grid(terms.sizes, spread, strides, state)
    sample, finished = min(_DISTANCES << free, _MOST_SAMPLES), team.progress[DONE]
    finished -= finished % PROGRESS_PER_ENTRY
    expected, point_bytes = _gaussian_points(terms.sizes, spread, threshold), 16.0 * (free + 2)
    share = 0.0 if terms.poles.circles.radius > 0 else 1.0  # Of the points that are slow
    done, slow, widened, probed, listing = 0, 0, 0, False, True
    spent = prices.start  # And then on the spare lanes of the recurrence, which cost as points do
    while not stopped(team.progress, 0):
        points = max(expected, state[LISTED])
        each = prices.point + prices.node * terms.poles.circles.used
        each += prices.slow_point * (slow / done if done else share)
        seconds, size = spent + points * each, prices.start_bytes + points * point_bytes
        if is_too_costly(points, seconds, size, limits, report):
            return TOO_COSTLY
        surprised = state[LISTED] > 4 * expected and state[LISTED] > sample
        if not probed and (surprised or points > _WORTH_A_PROBE * sample):
            sampled, share = _probe(terms, f, station, threshold, team)
            expected, done, slow, probed = max(expected, sampled), 0, 0, True
            continue
        if done == 0:
            for c in range(len(terms.sums)):
                for k in range(terms.scale.size):
                    terms.sums[c, k] = 0.0
        if done < state[LISTED] and not listing:
            last = min(done + min(max(done, _FIRST_WAVE), terms.wave), state[LISTED])
            more = add_wave(
                terms, f, station, grid.points[done:last], grid.magnitude[done:last], team
            )
            done, slow, spent = last, slow + more, spent + prices.slow_point * (-more % WIDTH)
            team.progress[DONE] = finished + int((PROGRESS_PER_ENTRY - 1) * done / points)
        most = min(limits.seconds / each, limits.bytes / point_bytes)
        grid = grow(grid, state, -1 if listing else done, threshold, most, team.progress)
        if listing:
            expected, state[NEXT], listing = max(expected, state[LISTED]), 0, False
        if done < state[LISTED] or state[LISTED] > most:
            continue

        total, rim, least = 0.0, 0.0, _least_sum(terms, station)
        for i in range(done):
            total += grid.magnitude[i]
            rim += 0.0 if grid.followed[i] else grid.magnitude[i]
        if least > 0 and rim <= limits.truncation * least:
            report[CONDITION] = 2 * total / least
            return SOLVED
        if not least > 0 or widened == 2:
            break
        threshold *= limits.truncation * least / rim / 8
        state[NEXT], widened = 0, widened + 1
    return CANCELLING
