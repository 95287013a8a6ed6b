"""The share of a period's jobs that start, or are gone, within a time; and its inverse."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import kernel, routine, subroutine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed

from .arrivals import (
    is_shut,
    jobs_rate,
    longest_line,
    moved_up,
    node,
    node_count,
    place_rate,
    places,
    up_to,
)
from .history import TIMES, stored
from .periods import (
    PERIOD_WORK,
    Day,
    added_servers,
    halted,
    jobs_chain,
    last_period_met,
    line_rate,
    period_at,
    place_chain,
    services_to_clear,
    time_to_clear,
)
from .uniformisation import advance
from .windows import Window, at, high, poisson, total

_ROUNDING = 1e-14  # Of a share


class Question(NamedTuple):
    """About the jobs that arrive in one period."""

    period: int
    until_gone: bool  # Or else until their service starts
    patient: bool  # Nobody ever leaves the line.


@routine
def _started_if_patient(day: Day, line: Window, services: float, added: float) -> float:
    """A job has started once the services, which are Poisson, and the new servers reach it."""
    if services >= services_to_clear(high(line) - added):
        return total(line)
    counts, reached, found = poisson(services, day.floor), 0.0, 0.0
    for count in range(high(counts), counts.low, -1):
        reached += at(counts, count)
        found += reached * at(line, count + int(added))
    for place in range(line.low, min(high(line), counts.low + int(added)) + 1):
        found += at(line, place)
    return found


@routine
def _in_time(day: Day, question: Question, line: Window, left: float, time: float) -> float:
    """The weight of these jobs that make it, if they arrive with this much of the period left."""
    (i, until_gone, patient), weight, services, added = question, total(line), 0.0, 0.0
    while line.values.size and not halted(day, PERIOD_WORK):
        period, span = period_at(day, i), min(left, time)
        if patient and not until_gone:
            services += line_rate(period) * span
        else:
            chain = place_chain(period, 0, period.service if until_gone else 0.0, 0.0)
            line, added = advance(day, chain, moved_up(line, added), span).end, 0.0
        i, time = i + 1, time - span
        if time <= 0:
            break
        left, added = period_at(day, i).interval, added + added_servers(day, i)
    if until_gone:
        return max(weight - total(line), 0.0)
    return _started_if_patient(day, line, services, added)


@subroutine
def _unchanged_for(day: Day, i: int, most: float) -> float:
    """How long after period i a job meets no change, or else at least ``most``."""
    own, time = period_at(day, i), 0.0
    while time < most and not halted(day, PERIOD_WORK):
        i += 1
        p = period_at(day, i)
        if p.servers != own.servers or p.service != own.service or p.impatience != own.impatience:
            break
        time += p.interval
    return time


@subroutine
def _longest_time(day: Day, i: int, longest: int, until_gone: bool) -> float:
    """By then a job of period i is through, or never will be."""
    time = 0.0
    for j in range(i, last_period_met(day, i, longest, until_gone) + 1):
        period = period_at(day, j)
        if period.interval < np.inf:
            time += period.interval
        else:
            moves = line_rate(period) or period.impatience
            time += time_to_clear(period, longest if moves else 0, until_gone)
    return time


@routine
def _share_within(day: Day, question: Question, time: float) -> float:
    i, until_gone, _ = question
    period, longest, shut = period_at(day, i), longest_line(day, i), is_shut(day, i)
    time = min(time, _longest_time(day, i, longest, until_gone))
    # Jobs that arrive with more of the period ``left`` all fare alike.
    lasting = min(time, time_to_clear(period, longest, until_gone))
    left = min(max(lasting - _unchanged_for(day, i, lasting), 0.0), period.interval)
    jobs, earlier, _ = up_to(day, i, left)
    found = _in_time(day, question, places(period, earlier, shut), np.inf, lasting)

    # For the others the integrand is smooth while their time runs out within one period, j.
    j, reach, now, line = i, time, left, float(longest)
    # The further from the period's start, the more smoothly the number of jobs changes.
    rate = jobs_rate(day, i) * left / max(period.interval - left, left)
    while left > 0 and not halted(day, PERIOD_WORK):
        j += 1
        other, line = period_at(day, j), line - added_servers(day, j)
        reach -= other.interval  # A job with less than this left is still going after period j.
        span = left - max(reach, 0.0)
        if question.patient and not until_gone:  # Then only the total of services matters.
            change = abs(line_rate(other) - line_rate(period)) if line > 0 else 0.0
        else:
            change = place_rate(period, float(longest)) + place_rate(other, line)
        count = node_count(span * (rate + change)) if span > 0 else 0
        for k in range(count):
            moment, weight = node(k, count)
            then = left - span * moment
            jobs, now = advance(day, jobs_chain(period), jobs, now - then).end, then
            arrivals = places(period, jobs, shut)
            found += span * weight * _in_time(day, question, arrivals, then, time)
            if halted(day, 0):
                break
        left = min(left, reach)
    return min(found / total(places(period, stored(day, i, TIMES), shut)), 1.0)


@routine
def _quantile(day: Day, question: Question, level: float) -> float:
    if level <= _share_within(day, question, 0.0) * (1 + _ROUNDING):
        return 0.0
    i, until_gone, _ = question
    period, longest = period_at(day, i), longest_line(day, i)
    if level == 1:
        return np.inf
    most = _longest_time(day, i, longest, until_gone)
    guess = min(time_to_clear(period, longest, until_gone) / 64, most / 2)
    bracket = first_trial(guess, np.inf)
    while is_open(bracket) and not halted(day, 0):
        excess = _share_within(day, question, bracket.trial) - level
        if bracket.trial >= most and excess < _ROUNDING:
            return np.inf
        bracket = narrowed(bracket, excess if abs(excess) > _ROUNDING * level else 0.0)
    return bracket.high


@kernel
def percentiles(
    day: Day, periods: Ints, values: Floats, until_gone: bool, inverse: bool, out: Floats
) -> None:
    """``values`` are times, or for the ``inverse`` shares. Each is for one of the ``periods``."""
    patient = True
    for i in range(len(day.periods)):
        patient &= not period_at(day, i).impatience
    for j in range(periods.size):
        question, value = Question(periods[j], until_gone, patient), values[j]
        out[j] = _quantile(day, question, value) if inverse else _share_within(day, question, value)
        if halted(day, 0):
            return
