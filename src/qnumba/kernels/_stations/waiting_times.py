"""The waiting-time distribution of the Markovian queue.

Jobs that join as number l in the line, and are served in the end, flow at m·P(l jobs wait). With
the counter I of ``line_counter.py``,

    the flow served in (0, t]  =  m·Σl P(l)·P(I ≥ l)          after t  =  m·Σl P(l)·P(I < l)

Each is summed by itself, so that neither is found as a small difference.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import kernel, subroutine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed

from .birth_death import QUEUE_ROWS, Queue, drain_rate, flows, is_plain, log_waiting, solve_entry
from .line_counter import (
    LEAST_LOG,
    LONGEST_LINE,
    count_above,
    count_between,
    counter_at,
    last_possible,
    likeliest_count,
    line_between,
    log_count,
    longest_line,
)
from .linear_rate_sums import MOST_STEPS, birth, death


@subroutine
def _served_flow(queue: Queue, time: float, late: bool) -> float:
    """Σl P(l)·P(I < l) if ``late``, else Σl P(l)·P(I ≥ l)."""
    line = queue.waiting
    if queue.backlog == 0 or time == 0 or time == np.inf:
        return queue.backlog if late == (time == 0) else 0.0
    if is_plain(queue):
        exponent = -drain_rate(queue) * time
        return queue.backlog * (np.exp(exponent) if late else -np.expm1(exponent))
    if queue.waiting_peak >= LONGEST_LINE:
        return np.nan

    counter = counter_at(line.base, line.each, time)
    shortest = last_possible(queue, counter, False, queue.waiting_peak, 1.0, LEAST_LOG)
    longest = longest_line(queue, counter, LEAST_LOG)
    likeliest = likeliest_count(counter, longest)
    if log_count(counter, likeliest) <= LEAST_LOG:  # I is sure to pass the longest line.
        return 0.0 if late else queue.backlog
    low = max(shortest, last_possible(queue, counter, True, likeliest, 0.0, LEAST_LOG))
    high = last_possible(queue, counter, True, likeliest, longest, LEAST_LOG)
    if high - low > MOST_STEPS or longest == LONGEST_LINE:
        return np.nan

    # Outside low…high the chance is 0 or 1. Inside, go the way in which it grows.
    k = low if late else high
    state, count = np.exp(log_waiting(queue, max(k, 1.0))), np.exp(log_count(counter, k))
    if late:
        total = line_between(queue, high + 1, longest)
        chance = count_between(counter, 0.0, low - 1)
        while k <= high:
            total, chance = total + state * chance, chance + count
            state *= birth(line, k) / death(line, k + 1)
            count *= birth(counter.rates, k) / (k + 1)
            k += 1
        return total
    total, chance = line_between(queue, shortest, low - 1), count_above(counter, high)
    while k >= low:
        chance += count
        total += state * chance
        state *= death(line, k) / birth(line, k - 1)
        count *= k / birth(counter.rates, k - 1)
        k -= 1
    return total


@subroutine
def service_level(queue: Queue, time: float) -> float:
    """The share of admitted jobs whose service starts within ``time`` mean service times."""
    if queue.overloaded or queue.backlog == 0:
        return 0.0 if queue.overloaded else 1.0
    served = queue.direct + queue.waiting.base * _served_flow(queue, time, False)
    level = served / flows(queue)[2]
    return 1.0 if level > 1 else level


@subroutine
def _quantile(queue: Queue, level: float, progress: Ints) -> float:
    """The least time with this service level."""
    (_, leaving, admitted), rate = flows(queue), queue.waiting.base
    if queue.overloaded or queue.backlog == 0:
        return np.inf if queue.overloaded and level > 0 else 0.0
    early = (level * admitted - queue.direct) / rate
    late = ((1 - level) * admitted - leaving) / rate
    if late <= 0 or early <= 0 or late >= 2 * queue.backlog:
        return np.inf if late <= 0 else 0.0
    use_late = level > 0.5 and late < queue.backlog
    if is_plain(queue):
        exponent = np.log(late / queue.backlog) if use_late else math.log1p(-early / queue.backlog)
        return -exponent / drain_rate(queue)

    bracket = first_trial(queue.line / (queue.backlog * rate + leaving), np.inf)
    while is_open(bracket) and not stopped(progress, 0):
        served = _served_flow(queue, bracket.trial, use_late)
        bracket = narrowed(bracket, np.log(late / served if use_late else served / early))
    return bracket.high


@kernel
def waiting_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, inverse: bool,
) -> int:  # fmt: skip
    """The last row of ``table`` is a time, or for the ``inverse`` a service level.

    Returns an entry that is out of reach, or -1.
    """
    for i in range(start, stop):
        queue, service, at = solve_entry(table, i, speedup), table[1, i], table[QUEUE_ROWS, i]
        if inverse:
            out[0, i] = _quantile(queue, at, progress) / service
        else:
            out[0, i] = service_level(queue, at * service)
        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1
