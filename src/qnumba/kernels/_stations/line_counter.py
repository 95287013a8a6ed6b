"""A counter that tells how far a job in the line has got, and sums over it and over the line.

Let m be the total rate of service, and θ the rate at which each waiting job leaves. A job that
joins the line as number l, and stays, is served after stages at the rates m + θ, …, m + l·θ, in
some order. So let a counter I start from 0, and step from n - 1 to n at the rate r(n) = m + n·θ:
the job is served once I has reached l. With patient jobs, I at time t is Poisson, with mean m·t.
Otherwise it is negative binomial, with shape 1 + m/θ and odds e^(θt) - 1.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._numerics.poisson import deviance, log_poisson, stirling_error

from .birth_death import Queue, log_waiting
from .linear_rate_sums import LinearRates, peak, sum_weights

LEAST_LOG = -700.0  # Log probabilities below this count as impossible.
LONGEST_LINE = 2.0**52  # Jobs. Up to here, floats can count them one by one.
_ALL_HAVE_LEFT = 80.0  # Mean patiences, after which no job is still waiting


class Counter(NamedTuple):
    """The distribution of the counter I at one time."""

    rates: LinearRates  # A run of states whose weights are proportional to P(I = n)
    shape: float  # Of the negative binomial distribution; inf for a Poisson count
    mean: float  # E[I]
    elapsed: float  # θt, the time in mean patiences


@inline
def counter_at(m: float, impatience: float, time: float) -> Counter:
    """Return the distribution at this time of a counter I, of the places that a waiting job gains.

    I starts from 0, and steps from n - 1 to n at the rate m + n·θ. m is the total rate of service,
    and θ is ``impatience``, the rate at which each waiting job leaves. If that is 0, I is Poisson.
    """
    if impatience <= m * 1e-100:
        mean = min(m * time, 1e200)
        rates = LinearRates(mean, 1.0, 0.0, 0.0, 1.0, 0.0)
        return Counter(rates, np.inf, mean, 0.0)

    shape = 1 + m / impatience
    elapsed = min(impatience * time, _ALL_HAVE_LEFT)
    rates = LinearRates(-np.expm1(-elapsed), shape, 1.0, 0.0, 1.0, 0.0)
    return Counter(rates, shape, shape * np.expm1(elapsed), elapsed)


@subroutine
def log_count(counter: Counter, n: float) -> float:
    """Return log P(I = n), where the count I has the distribution ``counter``.

    It is found as a sum of small terms, so that no large logarithms cancel.
    """
    shape = counter.shape
    if shape == np.inf:
        return log_poisson(counter.mean, n)
    if n == 0:
        return -shape * counter.elapsed

    # I counts the hits before ``shape`` misses, in trials that each miss with the chance e^(-θt).
    stirling_terms = -stirling_error(n) - 0.5 * math.log(2 * math.pi * n)
    trials = shape + n
    expected_hits = trials * counter.rates.scale
    expected_misses = trials * np.exp(-counter.elapsed)
    excess = n - expected_hits if n < shape else expected_misses - shape
    stirling_terms += stirling_error(trials) - stirling_error(shape) - 0.5 * math.log1p(n / shape)
    return (
        stirling_terms
        - deviance(n, expected_hits, excess)
        - deviance(shape, expected_misses, -excess)
    )


@subroutine
def last_possible(
    queue: Queue, counter: Counter, of_counter: bool, inside: float, limit: float, least: float
) -> float:
    """Return the last l, from ``inside`` toward ``limit``, whose log probability is over ``least``.

    The probability is that the ``counter`` is at l if ``of_counter``, or else that l jobs wait in
    the ``queue``. It must fall all the way from ``inside`` to ``limit``, which may be on either
    side. ``inside`` is not tested, and is returned if no other l passes. The search is by
    bisection.
    """
    outside = limit + (1 if limit > inside else -1)
    middle = limit
    while abs(outside - inside) > 1 and inside != limit:
        log_chance = log_count(counter, middle) if of_counter else log_waiting(queue, middle)
        if log_chance > least:
            inside = middle
        else:
            outside = middle
        middle = np.floor(0.5 * (inside + outside))
    return inside


@subroutine
def line_between(queue: Queue, low: float, high: float) -> float:
    """Return the probability that from ``low`` to ``high`` jobs are waiting."""
    if low > high:
        return 0.0
    likeliest, total, _ = sum_weights(queue.waiting, low, high)
    return total * np.exp(log_waiting(queue, likeliest))


@subroutine
def count_between(counter: Counter, low: float, high: float) -> float:
    """Return P(low ≤ I ≤ high), for the counter I."""
    if low > high:
        return 0.0
    likeliest, total, _ = sum_weights(counter.rates, low, high)
    return total * np.exp(log_count(counter, likeliest))


@inline
def count_above(counter: Counter, n: float) -> float:
    """Return P(I > n) for the counter I, by summing whichever side of n is the less likely."""
    if n + 1 < counter.mean:
        return 1 - count_between(counter, 0.0, n)
    return count_between(counter, n + 1, np.inf)


@inline
def shortest_line(queue: Queue, counter: Counter, least: float) -> float:
    """Return the fewest waiting jobs, from 1 up, whose log probability is over ``least``.

    Any ``counter`` will do: ``last_possible`` needs one, but doesn't read it here.
    """
    return last_possible(queue, counter, False, queue.waiting_peak, 1.0, least)


@inline
def longest_line(queue: Queue, counter: Counter, least: float) -> float:
    """Return the most waiting jobs whose log probability is over ``least``.

    Any ``counter`` will do: ``last_possible`` needs one, but doesn't read it here.
    """
    limit = min(queue.room, LONGEST_LINE)
    return last_possible(queue, counter, False, queue.waiting_peak, limit, least)


@inline
def likeliest_count(counter: Counter, most: float) -> float:
    """Return the likeliest value of the counter I among 0…``most``."""
    return peak(counter.rates, 0.0, most) if counter.mean < 1e15 * most else most
