"""Find the means of each period of a day, from its history.

A job's wait, its stay and its chance of leaving are each a cost that it runs up at a rate. What it
has still to pay, f(place), doesn't depend on those behind it, and is found backward from the day's
end. The costs of a period's arrivals are then

    all that is paid in the period  +  what is owed at its end  -  what was owed at its start

Where so few arrive that this would cancel, they are followed one by one instead.

The rates of a cost, and what is owed, are windows over the places 0, 1, 2…, where 0 is in service.
``out`` has a row for each measure, as ``rows.py`` names them, and a column for each period from
``first`` up to ``stop``.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine

from ..rows import ABANDON, IDLE, LENGTH, LOSS, RESPONSE, THROUGHPUT, UTILIZATION, WAITING
from .arrivals import is_shut, jobs_rate, longest_line, node, node_count, place_rate, places, up_to
from .history import END, START, TIMES, stored
from .periods import (
    PERIOD_WORK,
    Day,
    Period,
    added_servers,
    callers,
    death,
    halted,
    jobs_chain,
    last_period_met,
    period_at,
    place_chain,
    time_to_clear,
)
from .uniformisation import advance
from .windows import Window, at, dot, high, plus, total, zeros

# These decide when the balance of costs is exact enough. Stricter ones follow more arrivals one by
# one, which is slower.
_ROUNDING = 1e-14  # The relative error of what is owed
_TOLERATED = 1e-10  # The relative error that a mean may have
_NEGLIGIBLE = 1e-13  # The error that any mean may have, as a share of what the first in line owes
_FEWEST_ARRIVALS = 1e-200  # In a period. With fewer, their costs may underflow.


@inline
def _utilization(busy: float, servers: float) -> float:
    """Return the share of servers that are busy; with infinitely many, the number that are.

    With no servers it is 1.
    """
    if servers == np.inf:
        return busy
    if servers:
        return min(busy / servers, 1.0)
    return 1.0


@kernel
def time_averages(day: Day, first: int, stop: int, out: Floats) -> None:
    """Fill in the measures that don't depend on later periods: all but WAIT, RESPONSE, ABANDON.

    ``out`` is (FIELDS, stop - first), for the periods from ``first`` up to ``stop``. They must have
    been run.
    """
    for i in range(first, stop):
        period = period_at(day, i)
        chain = jobs_chain(period)
        servers = period.servers
        times = stored(day, i, TIMES)
        length = total(times)

        jobs = busy = 0.0
        lost = delayed = direct = 0.0  # Arrivals that find no place, that wait, and that don't
        for n in range(times.low, high(times) + 1):
            share = times.values[n - times.low] / length
            jobs += share * n
            busy += share * min(n, servers)
            calls = share * callers(chain, float(n))
            lost += calls if n >= period.capacity else 0.0
            delayed += calls if servers <= n < period.capacity else 0.0
            direct += calls if n < min(servers, period.capacity) else 0.0

        column = i - first
        out[UTILIZATION, column] = _utilization(busy, servers)
        out[LENGTH, column] = jobs
        out[THROUGHPUT, column] = busy * period.service
        out[IDLE, column] = at(times, 0) / length
        out[LOSS, column] = lost / (lost + delayed + direct) if lost else 0.0
        if is_shut(day, i):  # A job that did get in would take the last place.
            out[WAITING, column] = 1.0 if servers < period.capacity else 0.0
        else:
            out[WAITING, column] = delayed / (delayed + direct)


@routine
def _cost_rates(period: Period, field: int, longest: int) -> Window:
    """Return the rate at which a job in each place runs up its WAIT, RESPONSE or ABANDON.

    ``field`` says which. The places go from 0, which is in service, to ``longest`` in the line.
    """
    in_service = 1.0 if field == RESPONSE else 0.0
    in_line = period.impatience if field == ABANDON else 1.0
    rates = zeros(0, longest)
    for place in range(longest + 1):
        rates.values[place] = in_line if place else in_service
    return rates


@routine
def _owed_if_unchanged(period: Period, rates: Window) -> Window:
    """Return the mean cost still to come for a job in each place, if the period never ended.

    A job runs up its cost, such as its wait, at the ``rates`` of the places that it passes through.
    Place 0 is in service. The caller must deal with a line that would never move: it gets 0 here.
    """
    chain = place_chain(period, 0, 0.0, 0.0)  # Only its rates of moving up are read.
    owed = zeros(0, high(rates))
    owed.values[0] = rates.values[0] / period.service
    for place in range(1, owed.values.size):
        moving_up = death(chain, float(place))
        rate_out = moving_up + period.impatience
        stay = 1 / rate_out if rate_out else 0.0  # The mean time in this place
        paid_here = rates.values[place] * stay
        owed.values[place] = paid_here + moving_up * stay * owed.values[place - 1]
    return owed


@routine
def _owed_at_end(next_start: Window, added: float, longest: int) -> Window:
    """Return what each place owes as a period ends, from what it owes as the next one starts.

    A place *owes* the mean cost, such as the wait, that is still to come for a job there. Between
    the two periods, ``added`` servers come on, and every job moves up by that many places.
    """
    owed = zeros(0, longest)
    for place in range(longest + 1):
        next_place = min(max(place - added, 0.0), high(next_start))
        owed.values[place] = at(next_start, int(next_place))
    return owed


@routine
def _owed_at_start(day: Day, period: Period, rates: Window, at_end: Window) -> Window:
    """Return the mean cost still to come for a job in each place, as a period starts.

    A job runs up its cost, such as its wait, at the ``rates`` of the places that it passes through.
    What is still to come is what it *owes*. ``at_end`` has what each place owes as the period ends.
    """
    longest = high(rates)
    until_gone = rates.values[0] > 0  # A job pays in service too.
    if period.interval >= time_to_clear(period, longest, until_gone):
        return _owed_if_unchanged(period, rates)

    backward = place_chain(period, longest, period.service, 1.0)
    meanwhile = advance(day, backward, rates, period.interval).integral
    later = advance(day, backward, at_end, period.interval).end
    every_place = plus(zeros(0, longest), 1.0, meanwhile)  # ``advance`` trims its windows.
    return plus(every_place, 1.0, later)


@subroutine
def _sum_over_jobs(jobs: Window, servers: float, each: Window) -> tuple[float, float]:
    """Sum a value over the jobs present, where ``each`` has the value for each place.

    Return the sum's total under the weights ``jobs``, and the sum when the most jobs are present.

    ``jobs`` has a weight for each number of jobs. Of those, up to ``servers`` are in place 0, which
    is in service, and the rest are in the places 1, 2, 3… of the line.
    """
    in_line = 0.0
    for place in range(1, int(max(jobs.low - servers, 1.0))):
        in_line += at(each, place)

    weighted = 0.0
    all_jobs = 0.0
    for n in range(jobs.low, high(jobs) + 1):
        in_line += at(each, int(n - servers)) if n > servers else 0.0
        all_jobs = in_line + min(n, servers) * each.values[0]
        weighted += jobs.values[n - jobs.low] * all_jobs
    return weighted, all_jobs


@routine
def _cost_by_following(day: Day, i: int, rates: Window, at_end: Window) -> float:
    """Follow period i's arrivals, and return their total cost for an ``arrival`` rate of 1.

    A job runs up its cost, such as its wait, at the ``rates`` of the places that it passes through.
    ``at_end`` has the mean cost still to come for a job in each place, as the period ends.
    """
    period = period_at(day, i)
    longest = high(rates)
    shut = is_shut(day, i)
    until_gone = rates.values[0] > 0  # A job pays in service too.

    # Jobs that arrive before the period's last ``span`` are through before it ends.
    span = min(time_to_clear(period, longest, until_gone), period.interval)
    jobs, earlier_times, _ = up_to(day, i, span)
    earlier_arrivals = places(period, earlier_times, shut)
    cost = dot(earlier_arrivals, _owed_if_unchanged(period, rates))

    # The others join at Gauss's nodes. One more turn takes them from the last node to the end.
    chain = place_chain(period, longest, period.service, 0.0)
    event_rate = jobs_rate(day, i) + place_rate(period, float(longest))
    count = node_count(span * event_rate)
    arrived = zeros(0, -1)
    now = 0.0
    for j in range(count + 1):
        moment, weight = node(j, count) if j < count else (1.0, 0.0)
        elapsed = span * (moment - now)
        jobs = advance(day, jobs_chain(period), jobs, elapsed).end
        arrived, time_in_places, _ = advance(day, chain, arrived, elapsed)
        arrived = plus(arrived, span * weight, places(period, jobs, shut))
        now = moment
        cost += dot(time_in_places, rates)
        if halted(day, 0):
            break
    return cost + dot(arrived, at_end)


@inline
def _owed_by_first(owed: Window) -> float:
    """Return what the first job in line owes; with no line, what a job in service owes.

    ``owed`` has the mean cost, such as the wait, that is still to come for a job in each place.
    """
    return at(owed, min(high(owed), 1))


@routine
def _mean_cost(day: Day, i: int, rates: Window, at_start: Window, at_end: Window) -> float:
    """Return the mean cost, such as the wait, of a job that is admitted in period i.

    A job runs up its cost at the ``rates`` of the places that it passes through. ``at_start`` and
    ``at_end`` have the mean cost still to come for a job in each place, as the period starts and
    ends.
    """
    period = period_at(day, i)
    times = stored(day, i, TIMES)
    shut = is_shut(day, i)
    admitted = total(places(period, times, shut))
    arrivals = 0.0 if shut else period.arrival * admitted

    owed_before, most_owed = _sum_over_jobs(stored(day, i, START), period.servers, at_start)
    paid, _ = _sum_over_jobs(times, period.servers, rates)
    owed_after, _ = _sum_over_jobs(stored(day, i, END), period.servers, at_end)
    cost = paid + owed_after - owed_before

    # With next to no arrivals, the floor may have dropped the only state in which one waits.
    unit = _owed_by_first(at_start)
    doubt = _ROUNDING * owed_before + day.floor * (most_owed + unit)
    if arrivals > _FEWEST_ARRIVALS and doubt <= _TOLERATED * cost + _NEGLIGIBLE * arrivals * unit:
        return max(cost, 0.0) / arrivals
    return _cost_by_following(day, i, rates, at_end) / admitted


@kernel
def job_means(day: Day, first: int, stop: int, field: int, out: Floats) -> None:
    """Fill in the row ``field`` of ``out``, which is WAIT, RESPONSE or ABANDON.

    ``out`` has a column for each period from ``first`` up to ``stop``. Each gets the mean over the
    jobs that are admitted in it. Those periods must have been run.
    """
    last_line = longest_line(day, stop - 1)
    last = last_period_met(day, stop - 1, last_line, field == RESPONSE)
    owed = zeros(0, 0)  # After the last period that these jobs meet, they owe nothing.
    for i in range(last, first - 1, -1):
        period = period_at(day, i)
        if i < stop:
            longest = longest_line(day, i)
        elif period.servers < np.inf:
            longest = last_line  # Later arrivals join behind the jobs that are measured.
        else:
            longest = 0

        rates = _cost_rates(period, field, longest)
        at_end = _owed_at_end(owed, added_servers(day, i + 1), longest)
        owed = _owed_at_start(day, period, rates, at_end)
        if i < stop:
            out[field, i - first] = _mean_cost(day, i, rates, owed, at_end)
        if halted(day, PERIOD_WORK * (longest + 10)):
            return


@kernel
def periods_ahead(day: Day, i: int, until_gone: bool) -> int:
    """Return how many later periods a job that arrives in period i may still wait in.

    With ``until_gone``, count the periods in which it may still be present.
    """
    return last_period_met(day, i, longest_line(day, i), until_gone) - i
