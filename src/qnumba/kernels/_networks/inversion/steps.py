"""The steps that invert one group of classes, each with its check.

``tables`` is None if every station is a single server, and else whether any has a speed-up.
``station`` is None for the means. numba then compiles only what the call needs.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.complex_lanes import empty_complex
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, empty_lanes
from qnumba.kernels._networks.demands import is_load_dependent

from .angle_grid import choose_sizes
from .bottlenecks import Backlogs, add_backlogs, find_backlogs, solve_saturated, without_backlogs
from .circles import Circles, find_circles
from .filtering import Filter, new_filter
from .grid_sum import Prices, sum_over_grid
from .groups import Group
from .polynomials import find_polynomials
from .recurrence import VALUES, Recurrence, list_flows
from .reports import (
    ALIASING,
    CONDITION,
    ILL_CONDITIONED,
    NO_SADDLE,
    POINTS,
    SOLVED,
    TOO_COSTLY,
    TOO_FINE,
    Limits,
    is_too_costly,
)
from .residues import find_poles
from .saddle_point import Saddle, find_reach, find_saddle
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


class Question(NamedTuple):
    """Which sums are wanted."""

    jobs: float  # In all
    level: int  # L, the jobs in each mix
    mixes: int
    outputs: int  # The values for each mix
    station: int  # The place of a distribution's, or -1
    exposure: float  # An error in a G, times this, bounds the one in any answer.


@subroutine
def _question(group: Group, fewer: int, tables: bool | None, station: int | None) -> Question:
    classes, stations, jobs = group.jobs.size, group.stations.size, 0.0
    for c in range(classes):
        jobs += group.jobs[c]
    level, mixes, exposure = int(jobs) - fewer, classes if fewer else 1, 2.0 * max(classes - 1, 1)
    if station is not None:
        return Question(jobs, level, mixes, level + 1, station, exposure)
    outputs = stations + 1
    for k in range(stations if tables is not None and tables else 0):
        outputs += is_load_dependent(group.servers[k], group.speedup[group.stations[k]])
    # Another mix can carry up to N times its weight into a[k].
    return Question(jobs, level, mixes, outputs, -1, exposure * jobs)


@inline
def _prices(group: Group, question: Question) -> Prices:
    _, level, mixes, outputs, station, _ = question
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
def _failure(outcome: int) -> Sums:
    return Sums(outcome, empty((0, 0)), empty(0), 0.0)


@routine
def _weighted_class(group: Group, saddle: Saddle, question: Question) -> Recurrence:
    """The single class that the saddle point's weights make. Its flows are yet to be listed."""
    classes, size = group.demands.shape
    demands, loads = empty((size, classes)), empty(size)
    for k in range(size):
        loads[k] = 0.0
        for c in range(classes):
            demands[k, c] = saddle.weights[c] * group.demands[c, k]
            loads[k] += demands[k, c] if k != question.station else 0.0
    flows, out = empty(question.level + 1), empty_complex(question.outputs)
    turn, d, p = empty_complex(classes), empty_complex(size), empty_complex(size)
    return Recurrence(demands, loads, flows, turn, d, p, out)


@routine
def _new_terms(
    group: Group, question: Question, model: Recurrence, f: Filter | None, log_scale: float
) -> Terms:
    """What every term needs, whatever the grid."""
    (size, classes), prices = model.demands.shape, _prices(group, question)
    _, level, mixes, outputs, station, _ = question
    circles, values = Circles(0.0, 0.0, 0, 0.0), outputs if station < 0 else size
    if classes > 1 and station < 0:  # Nodes must halve the time, as they may fail.
        most_nodes = prices.slow_point / prices.node / 2
        circles = find_circles(model.loads, f, level, log_scale, most_nodes)
    poles = find_poles(model.demands, model.loads, level, log_scale, values, f, circles)
    most = min(WAVE_VALUES / (classes + VALUES + outputs), _WAVE_SECONDS / prices.slow_point)
    wave, scale = max(LEAST_WAVE, int(most) // WIDTH * WIDTH), empty(outputs)
    scale[0] = 0.0
    sums, part, chosen = empty((mixes, outputs)), empty_lanes(mixes, outputs), empty_ints(WIDTH)
    return Terms(group.jobs, empty_ints(classes - 1), model, poles, wave, scale, sums, part, chosen)


@subroutine
def _least_constant(question: Question, stations: int, sums: Floats) -> float:
    """Of the wanted mixes' G(p)·w^p, in the sums' unit."""
    least, total = np.inf, 0.0
    for i in range(question.mixes if question.station < 0 else 0):
        least = min(least, sums[i, stations])
    for j in range(question.outputs):
        total += sums[0, j]
    return least if question.station < 0 else total


@routine
def _sum_terms(
    group: Group, saddle: Saddle, question: Question, tables: bool | None, station: int | None,
    limits: Limits, team: Team, report: Floats,
) -> Sums:  # fmt: skip
    """Sum over a grid on which other mixes can't alias, and make it finer if they may have."""
    model, free = _weighted_class(group, saddle, question), group.jobs.size - 1
    log_scale = log_total = list_flows(model.loads, model.flows, team.progress)
    if tables is None:
        f, cancelling = None, 1.0
    else:
        polynomials = find_polynomials(group, model.demands, model.flows, question.station)
        f, cancelling = new_filter(polynomials, station is None), polynomials.cancelling
        log_scale += polynomials.log_scale
        log_total = log_scale + polynomials.log_factors
        for c in range(free + 1 if station is not None else 0):
            model.demands[question.station, c] = 0.0
    if not cancelling < np.inf:
        report[CONDITION] = cancelling
        return _failure(ILL_CONDITIONED)

    terms, prices = _new_terms(group, question, model, f, log_scale), _prices(group, question)
    reach, strides, spread = empty(free + 1), empty_ints((free, free)), saddle.spread
    needed = math.log(question.exposure * cancelling / limits.error)
    margin = needed + 2
    for _ in range(_MARGINS):
        log_aliased = find_reach(group, saddle, margin, reach)
        may_alias, size = choose_sizes(group.jobs, reach, spread, terms.sizes, strides), 1.0
        for c in range(free):
            size *= terms.sizes[c] if terms.sizes[c] < _MOST_ANGLES else np.inf
        if not size < _MOST_POINTS:
            report[POINTS] = size
            return _failure(TOO_FINE)
        outcome = sum_over_grid(terms, f, station, spread, strides, prices, limits, team, report)
        if outcome != SOLVED:
            return _failure(outcome)
        report[CONDITION] *= cancelling
        if not _ROUNDING * math.sqrt(question.level) * report[CONDITION] <= limits.error:
            return _failure(ILL_CONDITIONED)
        log_unit = log_total - math.log(size)
        least = _least_constant(question, group.stations.size, terms.sums)
        excess = needed + log_aliased - log_unit - math.log(least)
        if excess <= 0 or not may_alias:
            return Sums(SOLVED, terms.sums, saddle.weights, log_unit)
        margin = min(margin + excess + 2, 500.0)
    return _failure(ALIASING)


@routine
def _sum_past_backlogs(
    group: Group, backlogs: Backlogs, question: Question, tables: bool | None, limits: Limits,
    team: Team, report: Floats,
) -> Sums:  # fmt: skip
    """In closed form if each class has a bottleneck, and else on the grid that is left."""
    classes, stations = group.jobs.size, group.stations.size
    if backlogs.sizes.size == classes and question.outputs == stations + 1:
        values, weights = empty((question.mixes, question.outputs)), empty(classes)
        fewer = int(question.jobs) - question.level
        log_unit, condition = solve_saturated(group, backlogs.stations, fewer, weights, values)
        if _ROUNDING * classes * condition <= limits.error:
            return Sums(SOLVED, values, weights, log_unit)
    shorter = without_backlogs(group, backlogs)
    saddle = find_saddle(shorter, max(question.level, 1) / question.jobs)
    if not saddle.is_found:
        return _failure(NO_SADDLE)
    sums = _sum_terms(shorter, saddle, question, tables, None, limits, team, report)
    log_unit = sums.log_unit + add_backlogs(backlogs, stations, sums.values)
    return Sums(sums.outcome, sums.values, sums.weights, log_unit)


@subroutine
def _log_least_constant(question: Question, stations: int, sums: Sums, saddle: Saddle) -> float:
    """A bound on the wanted G(p)·w^p, at a saddle point that need not be that of the sums."""
    least = math.log(_least_constant(question, stations, sums.values)) + sums.log_unit
    for c in range(saddle.goal.size):
        change = math.log(saddle.weights[c] / sums.weights[c])
        least += saddle.goal[c] * change - abs(change)
    return least


@routine
def invert(
    group: Group, fewer: int, tables: bool | None, station: int | None, limits: Limits, team: Team,
    report: Floats,
) -> Sums:  # fmt: skip
    """Find the sums for the mixes N - 1c if ``fewer`` is 1, or for N itself if it is 0."""
    question = _question(group, fewer, tables, station)
    classes, stations, prices = group.jobs.size, group.stations.size, _prices(group, question)
    if is_too_costly(1.0, prices.start, prices.start_bytes, limits, report):
        return _failure(TOO_COSTLY)
    if classes > _MOST_CLASSES:
        report[POINTS] = 2.0 ** float(classes - 1)
        return _failure(TOO_FINE)
    saddle = find_saddle(group, max(question.level, 1) / question.jobs)
    if not saddle.is_found:
        return _failure(NO_SADDLE)
    if station is None:
        margin = math.log(question.exposure * classes / limits.error)
        backlogs = find_backlogs(group, saddle, margin)
        if backlogs.sizes.size:
            sums = _sum_past_backlogs(group, backlogs, question, tables, limits, team, report)
            if sums.outcome != SOLVED:
                return sums
            least = _log_least_constant(question, stations, sums, saddle)
            return sums if backlogs.log_error + margin <= least else _failure(ALIASING)
    return _sum_terms(group, saddle, question, tables, station, limits, team, report)
