"""A counter that tells how far a job in the line has got, and sums over it and over the line.

A job that joins as number l, and stays, is served after stages at the rates m + θ, …, m + l·θ, in
some order, where θ is the rate at which each waiting job leaves. So let a counter I start from 0,
and step from n - 1 to n at the rate r(n) = m + n·θ: the job is served once I has reached l. With
patient jobs I is Poisson, with mean m·t. Otherwise it is negative binomial, with shape 1 + m/θ and
odds e^(θt) - 1.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._numerics.poisson import deviance, log_poisson, stirling_error

from .birth_death import Queue, log_waiting
from .linear_rate_sums import LinearRates, peak, sum_weights

LEAST_LOG = -700.0  # Log probabilities below this count as impossible.
LONGEST_LINE = 2.0**52


class Counter(NamedTuple):
    """The distribution of I. For a Poisson count, ``shape`` is infinite."""

    rates: LinearRates
    shape: float
    mean: float
    elapsed: float  # θt


@inline
def counter_at(m: float, impatience: float, time: float) -> Counter:
    """The distribution of I at this time."""
    if impatience <= m * 1e-100:
        mean = min(m * time, 1e200)
        return Counter(LinearRates(mean, 1.0, 0.0, 0.0, 1.0, 0.0), np.inf, mean, 0.0)
    shape, elapsed = 1 + m / impatience, min(impatience * time, 80.0)  # By then all have left.
    rates = LinearRates(-np.expm1(-elapsed), shape, 1.0, 0.0, 1.0, 0.0)
    return Counter(rates, shape, shape * np.expm1(elapsed), elapsed)


@subroutine
def log_count(counter: Counter, n: float) -> float:
    """log P(I = n), as a sum of small terms."""
    r = counter.shape
    if r == np.inf:
        return log_poisson(counter.mean, n)
    if n == 0:
        return -r * counter.elapsed
    common = -stirling_error(n) - 0.5 * math.log(2 * math.pi * n)
    hits, misses = (r + n) * counter.rates.scale, (r + n) * np.exp(-counter.elapsed)
    excess = n - hits if n < r else misses - r
    common += stirling_error(r + n) - stirling_error(r) - 0.5 * math.log1p(n / r)
    return common - deviance(n, hits, excess) - deviance(r, misses, -excess)


@subroutine
def last_possible(
    queue: Queue, counter: Counter, of_counter: bool, inside: float, limit: float, least: float
) -> float:
    """The last l from ``inside`` toward ``limit`` where P(I = l), or else P(l), is over e^least."""
    outside, middle = limit + (1 if limit > inside else -1), limit
    while abs(outside - inside) > 1 and inside != limit:
        if (log_count(counter, middle) if of_counter else log_waiting(queue, middle)) > least:
            inside = middle
        else:
            outside = middle
        middle = np.floor(0.5 * (inside + outside))
    return inside


@subroutine
def line_between(queue: Queue, low: float, high: float) -> float:
    """The probability that from ``low`` to ``high`` jobs wait."""
    if low > high:
        return 0.0
    top, total, _ = sum_weights(queue.waiting, low, high)
    return total * np.exp(log_waiting(queue, top))


@subroutine
def count_between(counter: Counter, low: float, high: float) -> float:
    """P(low ≤ I ≤ high)."""
    if low > high:
        return 0.0
    top, total, _ = sum_weights(counter.rates, low, high)
    return total * np.exp(log_count(counter, top))


@inline
def count_above(counter: Counter, n: float) -> float:
    """P(I > n), from whichever side is the smaller."""
    if n + 1 < counter.mean:
        return 1 - count_between(counter, 0.0, n)
    return count_between(counter, n + 1, np.inf)


@inline
def longest_line(queue: Queue, counter: Counter, least: float) -> float:
    """The most jobs that can be waiting."""
    limit = min(queue.room, LONGEST_LINE)
    return last_possible(queue, counter, False, queue.waiting_peak, limit, least)


@inline
def likeliest_count(counter: Counter, most: float) -> float:
    """The likeliest value of I from 0 to ``most``."""
    return peak(counter.rates, 0.0, most) if counter.mean < 1e15 * most else most
