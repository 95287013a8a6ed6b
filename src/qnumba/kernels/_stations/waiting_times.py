"""The waiting-time distribution of the Markovian queue.

Jobs that join as number l in the line, and are served in the end, flow at m·P(l jobs wait). Such
a job is served by time t if a counter I has reached l. With patient jobs I is Poisson, with mean
m·t. With impatience θ it is negative binomial, with shape 1 + m/θ and odds e^(θt) - 1. So

    the flow served in (0, t]  =  m·Σl P(l)·P(I ≥ l)          after t  =  m·Σl P(l)·P(I < l)

Each is summed by itself, so that neither is found as a small difference.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine

from .birth_death import Queue, flows, log_waiting, solve_entry
from .linear_rate_sums import (
    MOST_STEPS,
    LinearRates,
    birth,
    death,
    deviance,
    is_geometric,
    peak,
    stirling_error,
    sum_weights,
)

_LEAST_LOG = -700.0  # Log probabilities below this count as impossible.
_LONGEST_LINE = 2.0**52


class Counter(NamedTuple):
    """The distribution of I. For a Poisson count, ``shape`` is infinite."""

    rates: LinearRates
    shape: float
    mean: float
    elapsed: float  # θt


@inline
def _counter(queue: Queue, time: float) -> Counter:
    """The distribution of I at this time."""
    m, impatience = queue.servers, queue.waiting.each
    if impatience <= m * 1e-100:
        mean = min(m * time, 1e200)
        return Counter(LinearRates(mean, 1.0, 0.0, 0.0, 1.0, 0.0), np.inf, mean, 0.0)
    shape, elapsed = 1 + m / impatience, min(impatience * time, 80.0)  # By then all have left.
    rates = LinearRates(-np.expm1(-elapsed), shape, 1.0, 0.0, 1.0, 0.0)
    return Counter(rates, shape, shape * np.expm1(elapsed), elapsed)


@routine
def _log_count(counter: Counter, n: float) -> float:
    """log P(I = n), as a sum of small terms."""
    r = counter.shape
    if n == 0:
        return -r * counter.elapsed if r < np.inf else -counter.mean
    common = -stirling_error(n) - 0.5 * math.log(2 * math.pi * n)
    if r == np.inf:
        return common - deviance(n, counter.mean, n - counter.mean)
    hits, misses = (r + n) * counter.rates.scale, (r + n) * np.exp(-counter.elapsed)
    excess = n - hits if n < r else misses - r
    common += stirling_error(r + n) - stirling_error(r) - 0.5 * math.log1p(n / r)
    return common - deviance(n, hits, excess) - deviance(r, misses, -excess)


@routine
def _last_possible(
    queue: Queue, counter: Counter, of_counter: bool, inside: float, limit: float
) -> float:
    """The last state from ``inside`` toward ``limit`` where P(I = l), or else P(l), is possible."""
    outside = limit + (1 if limit > inside else -1)
    while abs(outside - inside) > 1 and inside != limit:
        middle = np.floor(0.5 * (inside + outside))
        if (_log_count(counter, middle) if of_counter else log_waiting(queue, middle)) > _LEAST_LOG:
            inside = middle
        else:
            outside = middle
    return inside


@routine
def _line_between(queue: Queue, low: float, high: float) -> float:
    """The probability that from ``low`` to ``high`` jobs wait."""
    if low > high:
        return 0.0
    top, total, _ = sum_weights(queue.waiting, low, high)
    return total * np.exp(log_waiting(queue, top))


@routine
def _count_between(counter: Counter, low: float, high: float) -> float:
    """P(low ≤ I ≤ high)."""
    if low > high:
        return 0.0
    top, total, _ = sum_weights(counter.rates, low, high)
    return total * np.exp(_log_count(counter, top))


@routine
def _served_flow(queue: Queue, time: float, late: bool) -> float:
    """Σl P(l)·P(I < l) if ``late``, else Σl P(l)·P(I ≥ l)."""
    line = queue.waiting
    if queue.backlog == 0 or time == 0 or time == np.inf:
        return queue.backlog if late == (time == 0) else 0.0
    if is_geometric(line) and queue.room == np.inf:
        exponent = queue.servers * np.expm1(-line.decay) * time
        return queue.backlog * (np.exp(exponent) if late else -np.expm1(exponent))
    if queue.waiting_peak >= _LONGEST_LINE:
        return np.nan

    counter = _counter(queue, time)
    shortest = _last_possible(queue, counter, False, queue.waiting_peak, 1.0)
    longest = _last_possible(
        queue, counter, False, queue.waiting_peak, min(queue.room, _LONGEST_LINE)
    )
    likeliest = peak(counter.rates, 0.0, longest) if counter.mean < 1e15 * longest else longest
    if _log_count(counter, likeliest) <= _LEAST_LOG:  # I is sure to pass the longest line.
        return 0.0 if late else queue.backlog
    fewest = _last_possible(queue, counter, True, likeliest, 0.0)
    low, high = max(fewest, shortest), _last_possible(queue, counter, True, likeliest, longest)
    if high - low > MOST_STEPS or longest == _LONGEST_LINE:
        return np.nan

    # Outside low…high the chance is 0 or 1. Inside, go the way in which it grows.
    k = low if late else high
    state, count = np.exp(log_waiting(queue, max(k, 1.0))), np.exp(_log_count(counter, k))
    if late:
        total = _line_between(queue, high + 1, longest)
        chance = _count_between(counter, 0.0, low - 1)
        while k <= high:
            total, chance = total + state * chance, chance + count
            state *= birth(line, k) / death(line, k + 1)
            count *= birth(counter.rates, k) / (k + 1)
            k += 1
        return total
    total = _line_between(queue, shortest, low - 1)
    if high + 1 < counter.mean:
        chance = 1 - _count_between(counter, 0.0, high)
    else:
        chance = _count_between(counter, high + 1, np.inf)
    while k >= low:
        chance += count
        total += state * chance
        state *= death(line, k) / birth(line, k - 1)
        count *= k / birth(counter.rates, k - 1)
        k -= 1
    return total


@routine
def service_level(queue: Queue, time: float) -> float:
    """The share of admitted jobs whose service starts within ``time`` mean service times."""
    admitted = flows(queue)[2]
    if queue.backlog == 0:
        return 1.0
    level = (queue.direct + queue.servers * _served_flow(queue, time, False)) / admitted
    return 1.0 if level > 1 else level


@routine
def _quantile(queue: Queue, level: float, progress: Ints) -> float:
    """The least time with this service level."""
    _, leaving, admitted = flows(queue)
    if queue.backlog == 0:
        return 0.0
    early = (level * admitted - queue.direct) / queue.servers
    late = ((1 - level) * admitted - leaving) / queue.servers
    if late <= 0 or early <= 0 or late >= 2 * queue.backlog:
        return np.inf if late <= 0 else 0.0
    use_late = level > 0.5 and late < queue.backlog
    if is_geometric(queue.waiting) and queue.room == np.inf:
        exponent = np.log(late / queue.backlog) if use_late else math.log1p(-early / queue.backlog)
        return exponent / (queue.servers * np.expm1(-queue.waiting.decay))

    low, high, time = 0.0, np.inf, queue.line / (queue.backlog * queue.servers + leaving)
    while low < time < high and not stopped(progress, 0):
        served = _served_flow(queue, time, use_late)
        if served != served:
            return np.nan
        low, high = (
            (low, time) if (served <= late if use_late else served >= early) else (time, high)
        )
        time = 0.5 * (low + high) if high < np.inf else 2 * low
    return high


@kernel
def service_level_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Row 6 of ``table`` is the time. Returns an entry that is out of reach, or -1."""
    for i in range(start, stop):
        out[0, i] = service_level(solve_entry(table, i), table[6, i] * table[1, i])
        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1


@kernel
def quantile_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Row 6 of ``table`` is the level. Returns an entry that is out of reach, or -1."""
    for i in range(start, stop):
        out[0, i] = _quantile(solve_entry(table, i), table[6, i], progress) / table[1, i]
        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1
