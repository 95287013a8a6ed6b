"""Find the share of a period's jobs that start, or are gone, within a time; and its inverse.

The share is an integral over the moment of arrival. A job that arrives at a given moment takes a
place in the line, and is followed from there through the periods, until its time is up. The inverse
is a search over that time.

A ``line`` is a window with the weight of the followed jobs in each place, where 0 is in service.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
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
    Period,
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

_ROUNDING = 1e-14  # The error that rounding may leave in a share
# A quantile's search starts at the time that is sure to clear the line, divided by this. That time
# is at least SURE mean times, so the guess is near one mean time.
_GUESS_DIVISOR = 64


class Question(NamedTuple):
    """What is asked about the jobs that arrive in one period."""

    period: int
    until_gone: bool  # A job's time runs until it is gone, or else until its service starts.
    patient: bool  # Nobody leaves the line, in any period.


@routine
def _started_by(day: Day, line: Window, services: float, added: float) -> float:
    """Return the weight of patient jobs that have started, after some services and new servers.

    The services are a Poisson count with the mean ``services``. A job has started once they and the
    ``added`` servers reach its place.

    ``line`` has the weight of the jobs in each place, where 0 is in service and 1 is next.
    """
    if services >= services_to_clear(high(line) - added):
        return total(line)

    counts = poisson(services, day.floor)
    started = 0.0
    at_least = 0.0  # The chance of ``count`` services or more
    for count in range(high(counts), counts.low, -1):
        at_least += at(counts, count)
        started += at_least * at(line, count + int(added))

    last_sure_place = min(high(line), counts.low + int(added))
    for place in range(line.low, last_sure_place + 1):
        started += at(line, place)
    return started


@routine
def _in_time(day: Day, question: Question, line: Window, left: float, time: float) -> float:
    """Return the weight of the jobs in ``line`` that start, or are gone, within ``time``.

    They arrive with the time ``left`` to go until the end of the question's period.

    ``line`` has their weight in each place, where 0 is in service and 1 is next. With ``left`` of
    inf, they meet no other period.
    """
    i, until_gone, patient = question
    weight = total(line)
    services = 0.0  # The mean services, and the new servers, that have yet to move the line
    added = 0.0
    while line.values.size and not halted(day, PERIOD_WORK):
        period = period_at(day, i)
        span = min(left, time)
        if patient and not until_gone:  # Then only the total of services matters.
            services += line_rate(period) * span
        else:
            finishing = period.service if until_gone else 0.0
            chain = place_chain(period, 0, finishing, 0.0)
            line = advance(day, chain, moved_up(line, added), span).end
            added = 0.0
        i += 1
        time -= span
        if time <= 0:
            break
        left = period_at(day, i).interval
        added += added_servers(day, i)

    if until_gone:
        return max(weight - total(line), 0.0)
    return _started_by(day, line, services, added)


@subroutine
def _unchanged_for(day: Day, i: int, most: float) -> float:
    """Return how long after period i the servers, the service rate and the patience stay the same.

    The count stops once it has reached the time ``most``.
    """
    own = period_at(day, i)
    time = 0.0
    while time < most and not halted(day, PERIOD_WORK):
        i += 1
        later = period_at(day, i)
        if (
            later.servers != own.servers
            or later.service != own.service
            or later.impatience != own.impatience
        ):
            break
        time += later.interval
    return time


@subroutine
def _longest_time(day: Day, i: int, longest: int, until_gone: bool) -> float:
    """Return a time by which a job of period i has started, if it ever will.

    With ``until_gone`` it has gone by then. Its place in the line is at most ``longest``.
    """
    time = 0.0
    for j in range(i, last_period_met(day, i, longest, until_gone) + 1):
        period = period_at(day, j)
        if period.interval < np.inf:
            time += period.interval
        else:
            line_moves = line_rate(period) or period.impatience
            time += time_to_clear(period, longest if line_moves else 0, until_gone)
    return time


@inline
def _fate_rate(
    question: Question, own: Period, longest: float, later: Period, later_longest: float
) -> float:
    """Return the rate of events at which a job's fate varies with the moment of its arrival.

    The job arrives in the period ``own``, with a place of at most ``longest``. Its time runs out in
    the period ``later``, where its place is at most ``later_longest``.
    """
    if question.patient and not question.until_gone:  # Then only the total of services matters.
        return abs(line_rate(later) - line_rate(own)) if later_longest > 0 else 0.0
    return place_rate(own, longest) + place_rate(later, later_longest)


@routine
def _share_within(day: Day, question: Question, time: float) -> float:
    """Return the share of a period's admitted jobs that start, or are gone, within ``time``.

    The ``question`` names the period, and says which of the two is asked.
    """
    i, until_gone, _ = question
    period = period_at(day, i)
    longest = longest_line(day, i)
    shut = is_shut(day, i)
    time = min(time, _longest_time(day, i, longest, until_gone))

    # Jobs that arrive with more of the period ``left`` meet no change, so they all fare alike.
    lasting = min(time, time_to_clear(period, longest, until_gone))
    unchanged = _unchanged_for(day, i, lasting)
    left = min(max(lasting - unchanged, 0.0), period.interval)
    jobs, earlier_times, _ = up_to(day, i, left)
    earlier_arrivals = places(period, earlier_times, shut)
    in_time = _in_time(day, question, earlier_arrivals, np.inf, lasting)

    # The further from the period's start, the more smoothly the number of jobs changes.
    rate = jobs_rate(day, i) * left / max(period.interval - left, left)

    # For the other jobs, the integrand is smooth while their time runs out within one period, j.
    # Moments are measured back from the end of period i.
    j = i
    outlasting = time  # A job that arrives with less than this left is still going after period j.
    now = left
    later_longest = float(longest)
    while left > 0 and not halted(day, PERIOD_WORK):
        j += 1
        later = period_at(day, j)
        later_longest -= added_servers(day, j)
        outlasting -= later.interval
        span = left - max(outlasting, 0.0)
        fate_rate = _fate_rate(question, period, float(longest), later, later_longest)
        count = node_count(span * (rate + fate_rate)) if span > 0 else 0
        for k in range(count):
            moment, weight = node(k, count)
            then = left - span * moment
            jobs = advance(day, jobs_chain(period), jobs, now - then).end
            now = then
            arrivals = places(period, jobs, shut)
            in_time += span * weight * _in_time(day, question, arrivals, then, time)
            if halted(day, 0):
                break
        left = min(left, outlasting)

    admitted = total(places(period, stored(day, i, TIMES), shut))
    return min(in_time / admitted, 1.0)


@routine
def _quantile(day: Day, question: Question, level: float) -> float:
    """Return the least time within which the share ``level`` of a period's admitted jobs start.

    The ``question`` names the period, and may ask instead for the time until the jobs are gone. The
    time is inf if that share is never reached.
    """
    if level <= _share_within(day, question, 0.0) * (1 + _ROUNDING):
        return 0.0
    if level == 1:
        return np.inf

    i, until_gone, _ = question
    period = period_at(day, i)
    longest = longest_line(day, i)
    most = _longest_time(day, i, longest, until_gone)
    guess = min(time_to_clear(period, longest, until_gone) / _GUESS_DIVISOR, most / 2)
    bracket = first_trial(guess, np.inf)
    while is_open(bracket) and not halted(day, 0):
        excess = _share_within(day, question, bracket.trial) - level
        if bracket.trial >= most and excess < _ROUNDING:
            return np.inf
        is_off = abs(excess) > _ROUNDING * level
        bracket = narrowed(bracket, excess if is_off else 0.0)
    return bracket.high


@kernel
def percentiles(
    day: Day, periods: Ints, values: Floats, until_gone: bool, inverse: bool, out: Floats
) -> None:
    """Fill in out[j] with the share of the jobs of periods[j] that start within values[j].

    With ``until_gone`` it is the share that are gone by then. With ``inverse`` the values are
    shares, and ``out`` gets the times.
    """
    patient = True
    for i in range(len(day.periods)):
        if period_at(day, i).impatience:
            patient = False

    for j in range(periods.size):
        question = Question(periods[j], until_gone, patient)
        if inverse:
            out[j] = _quantile(day, question, values[j])
        else:
            out[j] = _share_within(day, question, values[j])
        if halted(day, 0):
            return
