"""The means of each period.

A job's wait, its stay and its chance of leaving are each a cost that it runs up at a rate. What it
has still to pay, f(place), doesn't depend on those behind it, and is found backward from the day's
end. The costs of a period's arrivals are then

    all that is paid in the period  +  what is owed at its end  -  what was owed at its start

Where so few arrive that this would cancel, they are followed one by one instead.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine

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

# The fields of a StationResult
UTILIZATION, RESPONSE, LENGTH, THROUGHPUT, WAIT, IDLE, WAITING, LOSS, ABANDON, FIELDS = range(10)
_ROUNDING, _TOLERATED, _NEGLIGIBLE = 1e-14, 1e-10, 1e-13  # Of what is owed, and of the answer


@kernel
def time_averages(day: Day, first: int, stop: int, out: Floats) -> None:
    """Fill in the fields of ``out``, (FIELDS, periods), that don't depend on what happens later."""
    for i in range(first, stop):
        period, times = period_at(day, i), stored(day, i, TIMES)
        chain, m, length = jobs_chain(period), period.servers, total(times)
        jobs = busy = lost = delayed = direct = 0.0
        for n in range(times.low, high(times) + 1):
            share = times.values[n - times.low] / length
            jobs, busy = jobs + share * n, busy + share * min(n, m)
            calls = share * callers(chain, float(n))
            lost += calls if n >= period.capacity else 0.0
            delayed += calls if m <= n < period.capacity else 0.0
            direct += calls if n < min(m, period.capacity) else 0.0
        out[UTILIZATION, i - first] = busy if m == np.inf else min(busy / m, 1.0) if m else 1.0
        out[LENGTH, i - first], out[THROUGHPUT, i - first] = jobs, busy * period.service
        out[IDLE, i - first] = at(times, 0) / length
        out[LOSS, i - first] = lost / (lost + delayed + direct) if lost else 0.0
        if is_shut(day, i):
            delayed, direct = (1.0, 0.0) if m < period.capacity else (0.0, 1.0)
        out[WAITING, i - first] = delayed / (delayed + direct)


@routine
def _cost_rates(period: Period, field: int, longest: int) -> Window:
    rates = zeros(0, longest)
    for place in range(longest + 1):
        in_line = period.impatience if field == ABANDON else 1.0
        rates.values[place] = in_line if place else 1.0 if field == RESPONSE else 0.0
    return rates


@routine
def _owed_if_unchanged(period: Period, rates: Window) -> Window:
    """If the period went on for ever. The caller sees to a line that would never move."""
    chain, owed = place_chain(period, 0, 0.0, 0.0), zeros(0, high(rates))
    owed.values[0] = rates.values[0] / period.service
    for place in range(1, owed.values.size):
        forward = death(chain, float(place))
        stay = 1 / (forward + period.impatience) if forward + period.impatience else 0.0
        owed.values[place] = rates.values[place] * stay + forward * stay * owed.values[place - 1]
    return owed


@routine
def _owed_at_end(next_start: Window, added: float, longest: int) -> Window:
    owed = zeros(0, longest)
    for place in range(longest + 1):
        owed.values[place] = at(next_start, int(min(max(place - added, 0.0), high(next_start))))
    return owed


@routine
def _owed_at_start(day: Day, period: Period, rates: Window, at_end: Window) -> Window:
    longest = high(rates)
    if period.interval >= time_to_clear(period, longest, rates.values[0] > 0):
        return _owed_if_unchanged(period, rates)
    chain = place_chain(period, longest, period.service, 1.0)
    meanwhile = advance(day, chain, rates, period.interval).integral
    later = advance(day, chain, at_end, period.interval).end
    return plus(plus(zeros(0, longest), 1.0, meanwhile), 1.0, later)


@subroutine
def _sum_over_jobs(jobs: Window, servers: float, each: Window) -> tuple[float, float]:
    """The mean of a sum over the jobs present, and its most."""
    mean = in_line = most = 0.0
    for place in range(1, int(max(jobs.low - servers, 1.0))):
        in_line += at(each, place)
    for n in range(jobs.low, high(jobs) + 1):
        in_line += at(each, int(n - servers)) if n > servers else 0.0
        most = in_line + min(n, servers) * each.values[0]
        mean += jobs.values[n - jobs.low] * most
    return mean, most


@routine
def _followed(day: Day, i: int, rates: Window, at_end: Window) -> float:
    """The cost of period i's arrivals, for an ``arrival`` rate of 1."""
    period, longest, shut = period_at(day, i), high(rates), is_shut(day, i)
    span = min(time_to_clear(period, longest, rates.values[0] > 0), period.interval)
    jobs, earlier, _ = up_to(day, i, span)
    cost = dot(places(period, earlier, shut), _owed_if_unchanged(period, rates))
    chain = place_chain(period, longest, period.service, 0.0)
    count = node_count(span * (jobs_rate(day, i) + place_rate(period, float(longest))))
    arrived, now = zeros(0, -1), 0.0
    for j in range(count + 1):
        moment, weight = node(j, count) if j < count else (1.0, 0.0)
        jobs = advance(day, jobs_chain(period), jobs, span * (moment - now)).end
        arrived, spent, _ = advance(day, chain, arrived, span * (moment - now))
        arrived, now = plus(arrived, span * weight, places(period, jobs, shut)), moment
        cost += dot(spent, rates)
        if halted(day, 0):
            break
    return cost + dot(arrived, at_end)


@routine
def _mean_cost(day: Day, i: int, rates: Window, at_start: Window, at_end: Window) -> float:
    period = period_at(day, i)
    times, start, m = stored(day, i, TIMES), stored(day, i, START), period.servers
    admitted = total(places(period, times, is_shut(day, i)))
    before, most = _sum_over_jobs(start, m, at_start)
    cost = _sum_over_jobs(times, m, rates)[0] + _sum_over_jobs(stored(day, i, END), m, at_end)[0]
    cost, arrivals = cost - before, 0.0 if is_shut(day, i) else period.arrival * admitted
    # With next to no arrivals, the floor may have dropped the only state in which one waits.
    doubt = _ROUNDING * before + day.floor * (most + _unit(at_start))
    if arrivals > 1e-200 and doubt <= _TOLERATED * cost + _NEGLIGIBLE * arrivals * _unit(at_start):
        return max(cost, 0.0) / arrivals
    return _followed(day, i, rates, at_end) / admitted


@inline
def _unit(owed: Window) -> float:
    """What the first in line owes."""
    return at(owed, min(high(owed), 1))


@kernel
def job_means(day: Day, first: int, stop: int, field: int, out: Floats) -> None:
    """Fill in the WAIT, RESPONSE or ABANDON of these periods."""
    longest = longest_line(day, stop - 1)
    last, owed = last_period_met(day, stop - 1, longest, field == RESPONSE), zeros(0, 0)
    for i in range(last, first - 1, -1):
        period = period_at(day, i)
        size = longest_line(day, i) if i < stop else longest if period.servers < np.inf else 0
        rates = _cost_rates(period, field, size)
        at_end = _owed_at_end(owed, added_servers(day, i + 1), size)
        owed = _owed_at_start(day, period, rates, at_end)
        if i < stop:
            out[field, i - first] = _mean_cost(day, i, rates, owed, at_end)
        if halted(day, PERIOD_WORK * (size + 10)):
            return


@kernel
def periods_ahead(day: Day, i: int, until_gone: bool) -> int:
    """How many later periods the jobs of period i may wait in, or be present in."""
    return last_period_met(day, i, longest_line(day, i), until_gone) - i
