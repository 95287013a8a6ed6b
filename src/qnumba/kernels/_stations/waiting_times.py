"""The waiting-time distribution of the Markovian queue.

Time is counted in mean service times. Let m be the total rate of service, and P(l) the probability
that l jobs wait. Jobs that join as number l in the line, and are served in the end, flow at m·P(l).
Such a job has started once the counter I of ``line_counter.py`` has reached l. So

    the flow served in (0, t]  =  m·Σl P(l)·P(I ≥ l)          after t  =  m·Σl P(l)·P(I < l)

Each is summed by itself, so that neither is found as a small difference.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, subroutine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed

from .birth_death import Queue, drain_rate, flows, is_plain, log_waiting, solve_entry
from .line_counter import (
    LEAST_LOG,
    LONGEST_LINE,
    Counter,
    count_above,
    count_between,
    counter_at,
    last_possible,
    likeliest_count,
    line_between,
    log_count,
    longest_line,
    shortest_line,
)
from .linear_rate_sums import MOST_STEPS, birth, death
from .rows import QUEUE_ROWS, SERVICE


@inline
def _sum_late(queue: Queue, counter: Counter, low: float, high: float, longest: float) -> float:
    """Return Σl P(l)·P(I < l), for lines up to ``longest``.

    P(I < l) counts as 0 below ``low``, and as 1 above ``high``. The sum goes up, as that grows.

    P(l) is the probability that l jobs wait, and the count I has the distribution ``counter``. A
    job that joins in place l has not yet started while I < l.
    """
    place = low
    state = np.exp(log_waiting(queue, max(place, 1.0)))  # P(place)
    count = np.exp(log_count(counter, place))  # P(I = place)
    total = line_between(queue, high + 1, longest)
    not_reached = count_between(counter, 0.0, low - 1)
    while place <= high:
        total += state * not_reached
        not_reached += count
        state *= birth(queue.waiting, place) / death(queue.waiting, place + 1)
        count *= birth(counter.rates, place) / (place + 1)
        place += 1
    return total


@inline
def _sum_early(queue: Queue, counter: Counter, shortest: float, low: float, high: float) -> float:
    """Return Σl P(l)·P(I ≥ l), for lines from ``shortest`` up.

    P(I ≥ l) counts as 1 below ``low``, and as 0 above ``high``. The sum goes down, as that grows.

    P(l) is the probability that l jobs wait, and the count I has the distribution ``counter``. A
    job that joins in place l has started once I ≥ l.
    """
    place = high
    state = np.exp(log_waiting(queue, max(place, 1.0)))  # P(place)
    count = np.exp(log_count(counter, place))  # P(I = place)
    total = line_between(queue, shortest, low - 1)
    reached = count_above(counter, high)
    while place >= low:
        reached += count
        total += state * reached
        state *= death(queue.waiting, place) / birth(queue.waiting, place - 1)
        count *= place / birth(counter.rates, place - 1)
        place -= 1
    return total


@subroutine
def _served_flow(queue: Queue, time: float, late: bool) -> float:
    """Return the rate of jobs that wait and start within ``time``, or after it if ``late``.

    ``time`` is in mean services. The rate is divided by the total rate of service. It is NaN if the
    line is too long to sum.
    """
    if queue.backlog == 0 or time == 0 or time == np.inf:
        all_are_late = time == 0
        return queue.backlog if late == all_are_late else 0.0
    if is_plain(queue):
        exponent = -drain_rate(queue) * time
        return queue.backlog * (np.exp(exponent) if late else -np.expm1(exponent))
    if queue.waiting_peak >= LONGEST_LINE:
        return np.nan

    counter = counter_at(queue.waiting.base, queue.waiting.each, time)
    shortest = shortest_line(queue, counter, LEAST_LOG)
    longest = longest_line(queue, counter, LEAST_LOG)
    likeliest = likeliest_count(counter, longest)
    if log_count(counter, likeliest) <= LEAST_LOG:  # I is sure to pass the longest line.
        return 0.0 if late else queue.backlog

    # Only from low to high are both the line and the count possible.
    low = max(shortest, last_possible(queue, counter, True, likeliest, 0.0, LEAST_LOG))
    high = last_possible(queue, counter, True, likeliest, longest, LEAST_LOG)
    if high - low > MOST_STEPS or longest == LONGEST_LINE:
        return np.nan
    if late:
        return _sum_late(queue, counter, low, high, longest)
    return _sum_early(queue, counter, shortest, low, high)


@subroutine
def service_level(queue: Queue, time: float) -> float:
    """Return the share of admitted jobs whose service starts within ``time`` mean service times."""
    if queue.overloaded:
        return 0.0
    if queue.backlog == 0:
        return 1.0

    served = queue.direct + queue.waiting.base * _served_flow(queue, time, False)  # Not late
    _, _, admitted = flows(queue)
    level = served / admitted
    return 1.0 if level > 1 else level  # A NaN is passed on.


@subroutine
def _quantile(queue: Queue, level: float, progress: Ints) -> float:
    """Return the least time, in mean services, with this service level; inf if there is none."""
    _, leaving, admitted = flows(queue)
    full_rate = queue.waiting.base
    if queue.overloaded or queue.backlog == 0:
        return np.inf if queue.overloaded and level > 0 else 0.0

    # What ``_served_flow`` must give at that time, for the jobs that start before it and after it
    early = (level * admitted - queue.direct) / full_rate
    late = ((1 - level) * admitted - leaving) / full_rate
    if late <= 0:
        return np.inf
    if early <= 0 or late >= 2 * queue.backlog:
        return 0.0

    use_late = level > 0.5 and late < queue.backlog  # The smaller flow is the more accurate.
    if is_plain(queue):
        exponent = np.log(late / queue.backlog) if use_late else math.log1p(-early / queue.backlog)
        return -exponent / drain_rate(queue)

    mean_if_waiting = queue.line / (queue.backlog * full_rate + leaving)
    bracket = first_trial(mean_if_waiting, np.inf)
    while is_open(bracket) and not stopped(progress, 0):
        served = _served_flow(queue, bracket.trial, use_late)
        ratio = late / served if use_late else served / early
        bracket = narrowed(bracket, np.log(ratio))
    return bracket.high


@kernel
def waiting_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, inverse: bool,
) -> int:  # fmt: skip
    """Fill in out[0] with each queue's service level within a time, or with its ``inverse``.

    ``table`` has a column for each queue: the arguments of ``mmc``, and then the time, or for the
    inverse the service level. Returns the first queue that is out of reach, or -1.
    """
    for i in range(start, stop):
        queue = solve_entry(table, i, speedup)
        service = table[SERVICE, i]
        asked = table[QUEUE_ROWS, i]
        if inverse:
            out[0, i] = _quantile(queue, asked, progress) / service
        else:
            out[0, i] = service_level(queue, asked * service)

        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1
