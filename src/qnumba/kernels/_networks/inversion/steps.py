"""The steps that invert one group of classes, each with its check.

``invert`` finds the saddle point, takes any backlogs out of the queues, and then sums over a grid.
On a grid of M[c] angles for each class but the last, and for each wanted mix p,

    G(p)·w^p + aliases = Σθ H(L)·e^(-iθ·p) / ΠM

and likewise with a[k] in place of H. The *aliases* are the other mixes that differ from p by
multiples of M, so the grid must be fine enough for them to be negligible.

``has_speedup`` is None if every station is a single server, and ``station`` is None for the means.
numba then compiles only what the call needs.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.complex_lanes import empty_complex
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, empty_lanes

from .angle_grid import choose_sizes
from .bottlenecks import Backlogs, add_backlogs, find_backlogs, solve_saturated, without_backlogs
from .circles import Circles, find_circles
from .filtering import Filter, new_filter
from .grid_sum import sum_over_grid
from .groups import Group
from .polynomials import find_polynomials
from .question import Question, estimate_prices, pose_question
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

_WAVE_SECONDS = 0.02  # A wave's time if all its points are slow. Costs are checked between waves.
_MOST_CLASSES = 40  # In a group, after merging. Each class's angle at least doubles the grid.
_MOST_POINTS = 2.0**62  # In a grid, so that a 64-bit integer can number them.
_MOST_ANGLES = 2.0**31  # For one class, so that a 64-bit integer can hold the product of two.
_ROUNDING = 1e-16  # This times √L is the relative rounding error of a term.

# A *margin* is how far the aliases should be below the wanted constant, as a natural log.
_GRID_TRIES = 3  # At a grid that is fine enough.
_SPARE_MARGIN = 2  # Beyond what is needed. It makes the grid larger, but a second try rarer.
_MOST_MARGIN = 500.0  # e^-500 is still a double.


class Sums(NamedTuple):
    """A group's sums over the grid. Unless the outcome is SOLVED, the rest means nothing."""

    outcome: int
    values: Floats  # (mixes, outputs)
    weights: Floats  # w, at the saddle point
    log_unit: float  # The log of the factor that turns a sum into G(p)·w^p


@routine
def invert(
    group: Group, fewer: int, has_speedup: bool | None, station: int | None, limits: Limits,
    team: Team, report: Floats,
) -> Sums:  # fmt: skip
    """Find a group's sums for the mixes N - 1c if ``fewer`` is 1, or for N itself if it is 0.

    A mix is a population, and N - 1c is the group's own with one job fewer in class c. ``station``
    is the place in the group of a distribution's station, or None for the means. ``has_speedup`` is
    None if every station is a single server. The estimated cost and the condition number go into
    ``report``.
    """
    classes = group.jobs.size
    question = pose_question(group, fewer, has_speedup, station)
    prices = estimate_prices(group, question)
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
            sums = _sum_past_backlogs(group, backlogs, question, has_speedup, limits, team, report)
            if sums.outcome != SOLVED:
                return sums
            log_least = _log_least_constant(question, group.stations.size, sums, saddle)
            is_error_negligible = backlogs.log_error + margin <= log_least
            return sums if is_error_negligible else _failure(ALIASING)
    return _sum_terms(group, saddle, question, has_speedup, station, limits, team, report)


@routine
def _failure(outcome: int) -> Sums:
    """Return empty Sums, with an outcome that says why there are none."""
    return Sums(outcome, empty((0, 0)), empty(0), 0.0)


@routine
def _sum_past_backlogs(
    group: Group, backlogs: Backlogs, question: Question, has_speedup: bool | None, limits: Limits,
    team: Team, report: Floats,
) -> Sums:  # fmt: skip
    """Find the sums for the means of a group whose bottlenecks have backlogs.

    If each class has a bottleneck, the sums have a closed form. Otherwise, or if that form is
    ill-conditioned, they come from the grid of the group without its backlogs. A backlog is the
    part of a bottleneck's queue that is always there.
    """
    classes = group.jobs.size
    stations = group.stations.size
    wants_shares = question.outputs > stations + 1
    if backlogs.sizes.size == classes and not wants_shares:
        values = empty((question.mixes, question.outputs))
        weights = empty(classes)
        fewer = int(question.jobs) - question.level
        log_unit, condition = solve_saturated(group, backlogs.stations, fewer, weights, values)
        if _ROUNDING * classes * condition <= limits.error:
            return Sums(SOLVED, values, weights, log_unit)

    shorter = without_backlogs(group, backlogs)
    saddle = find_saddle(shorter, max(question.level, 1) / question.jobs)
    if not saddle.is_found:
        return _failure(NO_SADDLE)
    sums = _sum_terms(shorter, saddle, question, has_speedup, None, limits, team, report)
    log_unit = sums.log_unit + add_backlogs(backlogs, stations, sums.values)
    return Sums(sums.outcome, sums.values, sums.weights, log_unit)


@routine
def _sum_terms(
    group: Group, saddle: Saddle, question: Question, has_speedup: bool | None,
    station: int | None, limits: Limits, team: Team, report: Floats,
) -> Sums:  # fmt: skip
    """Sum a group's terms over a grid on which other mixes should not alias.

    If the sums turn out so small that aliases may matter after all, this tries a finer grid.

    A mix is a population with the wanted total of jobs. It *aliases* if the grid is too coarse to
    tell it from a wanted one. ``station`` is None for the means, and ``has_speedup`` is None if
    every station is a single server.
    """
    classes = group.jobs.size
    recurrence = _weighted_class(group, saddle, question)

    # The terms are scaled to be 1 at θ = 0, where log H is ``log_total``. ``log_scale`` is that
    # without the factors that were taken out of the polynomials.
    log_scale = list_flows(recurrence.loads, recurrence.flows, team.progress)
    log_total = log_scale
    if has_speedup is None:
        load_filter = None
        cancelling = 1.0
    else:
        polynomials = find_polynomials(
            group, recurrence.demands, recurrence.flows, question.station
        )
        load_filter = new_filter(polynomials, station is None)
        cancelling = polynomials.cancelling
        log_scale += polynomials.log_scale
        log_total = log_scale + polynomials.log_factors
        if station is not None:  # The polynomials now hold all that is needed of that station.
            for c in range(classes):
                recurrence.demands[question.station, c] = 0.0
    if not cancelling < np.inf:
        report[CONDITION] = cancelling
        return _failure(ILL_CONDITIONED)

    terms = _new_terms(group, question, recurrence, load_filter, log_scale)
    prices = estimate_prices(group, question)
    reach = empty(classes)
    strides = empty_ints((classes - 1, classes - 1))
    needed_margin = math.log(question.exposure * cancelling / limits.error)
    margin = needed_margin + _SPARE_MARGIN
    for _ in range(_GRID_TRIES):
        log_aliases = find_reach(group, saddle, margin, reach)
        may_alias = choose_sizes(group.jobs, reach, saddle.spread, terms.sizes, strides)
        grid_points = _count_points(terms.sizes)
        if not grid_points < _MOST_POINTS:
            report[POINTS] = grid_points
            return _failure(TOO_FINE)

        outcome = sum_over_grid(
            terms, load_filter, station, saddle.spread, strides, prices, limits, team, report
        )
        if outcome != SOLVED:
            return _failure(outcome)
        report[CONDITION] *= cancelling
        if not _ROUNDING * math.sqrt(question.level) * report[CONDITION] <= limits.error:
            return _failure(ILL_CONDITIONED)

        log_unit = log_total - math.log(grid_points)
        least = _least_constant(question, group.stations.size, terms.sums)
        shortfall = needed_margin + log_aliases - log_unit - math.log(least)
        if shortfall <= 0 or not may_alias:
            return Sums(SOLVED, terms.sums, saddle.weights, log_unit)
        margin = min(margin + shortfall + _SPARE_MARGIN, _MOST_MARGIN)
    return _failure(ALIASING)


@inline
def _count_points(sizes: Ints) -> float:
    """Count the points of a whole grid with these sizes, or return inf if a size is too large."""
    points = 1.0
    for c in range(sizes.size):
        points *= sizes[c] if sizes[c] < _MOST_ANGLES else np.inf
    return points


@routine
def _weighted_class(group: Group, saddle: Saddle, question: Question) -> Recurrence:
    """Make the single class that stands for all of a group's, by the saddle point's weights.

    Its demands are the weighted sums of the classes' demands. Its ``flows``, the throughputs with
    0, 1, 2… jobs, are yet to be listed. A distribution's station is given no load.
    """
    classes, rows = group.demands.shape  # The last row is for the think time.
    demands = empty((rows, classes))
    loads = empty(rows)
    for k in range(rows):
        loads[k] = 0.0
        for c in range(classes):
            demands[k, c] = saddle.weights[c] * group.demands[c, k]
            loads[k] += demands[k, c] if k != question.station else 0.0
    return Recurrence(
        demands=demands,
        loads=loads,
        flows=empty(question.level + 1),
        turns=empty_complex(classes),
        turned_loads=empty_complex(rows),
        state=empty_complex(rows),
        out=empty_complex(question.outputs),
    )


@routine
def _new_terms(
    group: Group, question: Question, recurrence: Recurrence, load_filter: Filter | None,
    log_scale: float,
) -> Terms:  # fmt: skip
    """Prepare and allocate what every term needs, whatever the grid.

    A term is the generating function's part of the sums at one point of the grid. ``load_filter``
    is None if every station is a single server. ``log_scale`` is the log of the factor by which
    every term is divided, which makes the constant 1 where all angles are 0.
    """
    rows, classes = recurrence.demands.shape
    _, level, mixes, outputs, station, _ = question
    prices = estimate_prices(group, question)

    circles = Circles(0.0, 0.0, 0, 0.0)  # With no circles, every term comes from the recurrence.
    if classes > 1 and station < 0:
        # The trapezoid rule may fail at a point, so it must at least halve the time.
        most_nodes = prices.slow_point / prices.node / 2
        circles = find_circles(recurrence.loads, load_filter, level, log_scale, most_nodes)
    values = outputs if station < 0 else rows
    poles = find_poles(
        recurrence.demands, recurrence.loads, level, log_scale, values, load_filter, circles
    )

    points_that_fit = WAVE_VALUES / (classes + VALUES + outputs)
    most_points = min(points_that_fit, _WAVE_SECONDS / prices.slow_point)
    scale = empty(outputs)
    scale[0] = 0.0  # The scale is not known yet.
    return Terms(
        jobs=group.jobs,
        sizes=empty_ints(classes - 1),
        recurrence=recurrence,
        poles=poles,
        wave_points=max(LEAST_WAVE, int(most_points) // WIDTH * WIDTH),
        scale=scale,
        sums=empty((mixes, outputs)),
        wave_sums=empty_lanes(mixes, outputs),
        slow_points=empty_ints(WIDTH),
    )


@subroutine
def _least_constant(question: Question, stations: int, sums: Floats) -> float:
    """Return the least G(p)·w^p of the wanted mixes, in the unit of their sums.

    G(p) is the normalising constant of a population p, and w^p is its weight. For the means, that
    product is in the column of ``sums`` after the stations'.
    """
    if question.station >= 0:  # A distribution's sums add up to the constant of its one mix.
        total = 0.0
        for j in range(question.outputs):
            total += sums[0, j]
        return total

    least = np.inf
    for mix in range(question.mixes):
        least = min(least, sums[mix, stations])
    return least


@subroutine
def _log_least_constant(question: Question, stations: int, sums: Sums, saddle: Saddle) -> float:
    """Return a lower bound on log G(p)·w^p for the wanted mixes, with a saddle point's weights.

    G(p) is the normalising constant of a population p, and w^p is its weight. The sums may have
    been found with other weights.
    """
    log_least = math.log(_least_constant(question, stations, sums.values)) + sums.log_unit
    for c in range(saddle.goal.size):
        change = math.log(saddle.weights[c] / sums.weights[c])
        # The mixes that are wanted lie within one job of the goal.
        log_least += saddle.goal[c] * change - abs(change)
    return log_least
