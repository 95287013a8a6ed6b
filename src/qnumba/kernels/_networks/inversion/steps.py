"""The four steps that invert one group of classes, each with its check.

``tables`` is None if every station is a single server, and else whether any has a speed-up.
``station`` is None for the means. numba then compiles only what the call needs.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.complex_lanes import empty_complex
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._compiler.lanes import WIDTH, empty_lanes
from qnumba.kernels._networks.demands import is_load_dependent

from .angle_grid import choose_sizes
from .circles import Circles, find_circles
from .filtering import new_filter
from .grid_sum import Prices, sum_over_grid
from .groups import Group
from .polynomials import find_polynomials
from .recurrence import VALUES, Recurrence, list_flows
from .reports import (
    ALIASING,
    FIGURE,
    ILL_CONDITIONED,
    NO_SADDLE,
    SOLVED,
    TOO_COSTLY,
    TOO_FINE,
    Limits,
    is_too_costly,
)
from .residues import find_poles
from .saddle_point import find_reach, find_saddle
from .waves import LEAST_WAVE, WAVE_VALUES, Team, Terms

# Seconds, measured.
_GROUP = 2e-5
_FLOW = 1.5e-9  # For one job and station, at θ = 0
_POINT, _POINT_VALUE = 2.5e-7, 1.5e-9  # To list and add a point, and more for each mix and value
_RESIDUE, _RESIDUE_TERM = 4e-9, 1e-9  # At a point, for each station and each term of a polynomial
_NODE, _NODE_TERM = 2e-9, 3e-10  # The same, for a node of the trapezoid rule
_STEP = 2.5e-10  # In the recurrence, for one point, job and station
_PRODUCT = 2e-10  # In the filter, for one point and one product

_WAVE_SECONDS = 0.02  # If all its points are slow. The cost is checked between waves.
_MOST_CLASSES = 40  # Distinct ones in a group. Each angle at least doubles the grid.
_MOST_POINTS, _MOST_ANGLES = 2.0**62, 2.0**31  # In a grid and along an axis, for 64-bit integers
_ROUNDING = 1e-16  # In a term, over √L
_MARGINS = 3  # Tries at a grid that is fine enough


class Sums(NamedTuple):
    """A group's sums over the grid."""

    outcome: int
    values: Floats  # (mixes, values)
    weights: Floats  # The saddle point
    log_unit: float  # Of the factor that turns a sum into a weighted G


@inline
def _prices(group: Group, level: float, mixes: int, outputs: int, station: int) -> Prices:
    stations, degree, count = group.stations.size, 0.0, 0.0
    for k in range(stations):
        degree += (group.servers[k] - 1) * (k != station)
        count += group.servers[k] > 1
    window = level + 1 if station >= 0 else min(degree, level) + 1
    products = degree * window * (1.0 if station >= 0 else 1.5) + window * outputs * (station < 0)
    point = _POINT + _POINT_VALUE * (mixes + 1) * outputs
    point += (station < 0) * (_RESIDUE * stations + _RESIDUE_TERM * degree)
    start = _GROUP + _FLOW * (level * (stations + 4) + degree * window)
    size = 8 * level + 128 * (window * (count + 3) + (3 + mixes / 2) * outputs)
    slow_point = _STEP * level * (stations + 2) + _PRODUCT * products
    return Prices(start, point, slow_point, _NODE * (stations + 3) + _NODE_TERM * degree, size)


@routine
def invert(
    group: Group,
    fewer: int,
    tables: bool | None,
    station: int | None,
    limits: Limits,
    team: Team,
    report: Floats,
) -> Sums:
    """Find the sums for the mixes N - 1c if ``fewer`` is 1, or for N itself if it is 0."""
    classes, stations, everyone = group.jobs.size, group.stations.size, 0.0
    for c in range(classes):
        everyone += group.jobs[c]
    level, mixes = int(everyone) - fewer, classes if fewer else 1
    outputs, place, exposure = stations + 1, -1, 2.0 * max(classes - 1, 1)
    if station is not None:
        outputs, place = level + 1, station
    else:  # An alias can carry up to N times the wanted mix's weight into a[k].
        exposure *= everyone
        for k in range(stations if tables is not None and tables else 0):
            outputs += is_load_dependent(group.servers[k], group.speedup[group.stations[k]])
    prices = _prices(group, level, mixes, outputs, place)
    goal, weights, reach = empty(classes), empty(classes), empty(classes)
    if is_too_costly(1.0, prices.start, prices.start_bytes, limits, report):
        return Sums(TOO_COSTLY, empty((0, 0)), weights, 0.0)
    sums, free = empty((mixes, outputs)), classes - 1
    if classes > _MOST_CLASSES:
        report[FIGURE] = 2.0 ** float(free)
        return Sums(TOO_FINE, sums, weights, 0.0)

    # 1. The saddle point, and the single class that it weights the classes into.
    spread = empty((classes, classes + 1))
    for c in range(classes):
        goal[c] = group.jobs[c] * (max(level, 1) / everyone)
    if not find_saddle(group, goal, weights, spread):
        return Sums(NO_SADDLE, sums, weights, 0.0)
    demands, loads = empty((stations + 1, classes)), empty(stations + 1)
    for k in range(stations + 1):
        loads[k] = 0.0
        for c in range(classes):
            demands[k, c] = weights[c] * group.demands[c, k]
            loads[k] += demands[k, c] if k != place else 0.0

    # 3. What every term needs, whatever the grid.
    flows = empty(level + 1)
    log_scale = log_total = list_flows(loads, flows, team.progress)
    if tables is None:
        f, cancelling = None, 1.0
    else:
        f = new_filter(find_polynomials(group, demands, flows, place), station is None)
        log_scale, cancelling = log_scale + f.polynomials.log_scale, f.polynomials.cancelling
        log_total, exposure = log_scale + f.polynomials.log_factors, exposure * cancelling
        for c in range(classes if place >= 0 else 0):
            demands[place, c] = 0.0
    if not cancelling < np.inf:
        report[FIGURE] = cancelling
        return Sums(ILL_CONDITIONED, sums, weights, 0.0)
    turn, d, p = empty_complex(classes), empty_complex(stations + 1), empty_complex(stations + 1)
    recurrence = Recurrence(demands, loads, flows, turn, d, p, empty_complex(outputs))
    circles, values = Circles(0.0, 0.0, 0, 0.0), outputs if place < 0 else stations + 1
    if classes > 1 and place < 0:  # Nodes must halve the time, as they may fail.
        circles = find_circles(loads, f, level, log_scale, prices.slow_point / prices.node / 2)
    poles = find_poles(demands, loads, level, log_scale, values, f, circles)
    most = min(WAVE_VALUES / (classes + VALUES + outputs), _WAVE_SECONDS / prices.slow_point)
    sizes, strides = empty_ints(free), empty_ints((free, free))
    scale, part, chosen = empty(outputs), empty_lanes(mixes, outputs), empty_ints(WIDTH)
    scale[0], wave = 0.0, max(LEAST_WAVE, int(most) // WIDTH * WIDTH)
    terms = Terms(group.jobs, sizes, recurrence, poles, wave, scale, sums, part, chosen)

    margin = math.log(exposure / limits.error) + 2
    for _ in range(_MARGINS):
        # 2. A grid on which other mixes can't alias, if the wanted one is as likely as expected.
        log_aliased = find_reach(group, goal, weights, spread, margin, reach)
        may_alias, size = choose_sizes(group.jobs, reach, spread, sizes, strides), 1.0
        for c in range(free):
            size *= sizes[c] if sizes[c] < _MOST_ANGLES else np.inf
        if not size < _MOST_POINTS:
            report[FIGURE] = size
            return Sums(TOO_FINE, sums, weights, 0.0)

        # 4. The sum, and how far rounding and aliasing can have moved it.
        outcome = sum_over_grid(terms, f, station, spread, strides, prices, limits, team, report)
        if outcome != SOLVED:
            return Sums(outcome, sums, weights, 0.0)
        report[FIGURE] *= cancelling
        if not _ROUNDING * math.sqrt(level) * report[FIGURE] <= limits.error:
            return Sums(ILL_CONDITIONED, sums, weights, 0.0)
        wanted, log_unit = 0.0 if place >= 0 else np.inf, log_total - math.log(size)
        for i in range(outputs if place >= 0 else mixes):
            wanted = wanted + sums[0, i] if place >= 0 else min(wanted, sums[i, stations])
        excess = math.log(exposure / limits.error / wanted) + log_aliased - log_unit
        if excess <= 0 or not may_alias:
            return Sums(SOLVED, sums, weights, log_unit)
        margin = min(margin + excess + 2, 500.0)
    return Sums(ALIASING, sums, weights, 0.0)
