"""Sums over a run of birth-death states whose rates are linear in the state, k.

A state's weight w(k) is proportional to its probability. The weights obey
w(k + 1) / w(k) = birth(k) / death(k + 1), a ratio that never rises with k. So they have one peak,
and sums go outward from it until the terms vanish, in O(√k) steps and with no overflow.
Any single weight also has a closed form, so a tiny probability costs no more than a large one.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._numerics.poisson import stirling_error

MOST_STEPS = 100_000_000  # A longer sum gives NaN, which callers turn into an error.
# A sum ends at this share of the peak's weight. The rest of a tail can be 1e7 times its first term.
_NEGLIGIBLE = 1e-23
_MOST_EXPONENT = 700  # e to this power is near overflow.


class LinearRates(NamedTuple):
    """The rates birth(k) = scale·(sources + slope·k) and death(k) = base + each·k."""

    scale: float  # The birth rate from one source
    sources: float  # The number of sources in state 0
    slope: float  # The change in the sources with each state: -1, 0 or 1
    base: float  # The part of the death rate that is the same in every state
    each: float  # The death rate for each unit of k
    decay: float  # -log(scale / base), free of rounding near 0


@inline
def birth(rates: LinearRates, k: float) -> float:
    """Return the rate from state k to k + 1."""
    return rates.scale * (rates.sources + rates.slope * k)


@inline
def death(rates: LinearRates, k: float) -> float:
    """Return the rate from state k to k - 1."""
    return rates.base + rates.each * k


@inline
def is_geometric(rates: LinearRates) -> bool:
    """Return whether the rates are the same in every state, so that the weights are geometric."""
    return rates.slope == 0 and rates.each == 0


@inline
def peak(rates: LinearRates, low: float, high: float) -> float:
    """Return the state in [low, high] with the largest weight."""
    if is_geometric(rates):
        return high if rates.decay < 0 else low

    # The weights rise up to the k at which birth(k - 1) = death(k).
    surplus = birth(rates, -1.0) - rates.base
    crossing = surplus / (rates.each - rates.scale * rates.slope)
    return min(np.floor(crossing), high) if crossing > low else low


@subroutine
def log_falling(rest: float, n: float) -> float:
    """Return the logarithm of Π (rest + i) / (rest + n) over i = 1…n."""
    if rest < 1:
        log_product = math.lgamma(rest + n + 1) - math.lgamma(rest + 1)
        return log_product - n * math.log(rest + n)
    if rest > 1e200:
        return 0.0

    # By Stirling's formula, with its large terms cancelled in advance
    x = n / rest
    shortfall = rest * math.log1p(x) - n
    if x < 0.01:  # That difference cancels, but its series doesn't.
        shortfall = 0.0
        for power in range(10, 1, -1):
            shortfall = x * (-1 / power - shortfall)
        shortfall *= n
    approximation = shortfall + 0.5 * math.log1p(x)
    return approximation + stirling_error(rest + n) - stirling_error(rest)


@subroutine
def log_ratio(rates: LinearRates, start: float, end: float) -> float:
    """Return log w(end) - log w(start), in closed form, for a run whose slope is 0 or -1.

    w(k) is the steady weight of state k, in the birth-death chain that has these ``rates``.
    """
    low, high = min(start, end), max(start, end)
    n = high - low
    if n == 0:
        return 0.0
    if is_geometric(rates):
        return (start - end) * rates.decay

    # First take all n ratios to be birth(low) / death(high), then allow for the rates' slopes.
    rise = n * np.log(birth(rates, low) / death(rates, high))
    if rates.base and not rates.slope:  # Patient jobs make lines long enough to magnify rounding.
        rise = -n * (rates.decay + math.log1p(rates.each * high / rates.base))
    if rates.slope:
        rise += log_falling(rates.sources - high, n)
    if rates.each:
        rise -= log_falling(rates.base / rates.each + low, n)
    return rise if end > start else -rise


@inline
def _geometric_mean_term(x: float) -> float:
    """Return 1/x - 1/(e^x - 1), which falls from 1/2 at 0. Near 0 it comes from its series."""
    if x > 0.1:
        return 1 / x - 1 / np.expm1(x)
    higher_terms = 1 / 720 - x * x * (1 / 30240 - x * x / 1209600)
    return 0.5 - x * (1 / 12 - x * x * higher_terms)


@inline
def _geometric_sums(decay: float, count: float) -> tuple[float, float]:
    """Return Σ e^(-decay·i) over i = 0…count - 1, and the mean of i under those weights."""
    if count == 1 or decay > _MOST_EXPONENT:  # Only the first term counts.
        return 1.0, 0.0
    if decay * count > _MOST_EXPONENT:  # The sum might as well go on for ever.
        return -1 / np.expm1(-decay), 1 / np.expm1(decay)

    total = np.expm1(-decay * count) / np.expm1(-decay) if decay else count
    mean = count * _geometric_mean_term(decay * count) - _geometric_mean_term(decay)
    return total, mean


@subroutine
def sum_weights(rates: LinearRates, low: float, high: float) -> tuple[float, float, float]:
    """Return the peak in [low, high], Σ w(k) / w(peak) over that range, and the mean of k there.

    w(k) is the steady weight of state k, in the birth-death chain that has these ``rates``. The
    peak is the state with the largest weight. The sum is NaN if it takes MOST_STEPS terms.
    """
    top = peak(rates, low, high)
    if is_geometric(rates):
        total, mean_distance = _geometric_sums(abs(rates.decay), high - low + 1)
        mean = top - mean_distance if rates.decay < 0 else top + mean_distance
        return top, total, mean

    total = 1.0
    moment = top  # Σ k·w(k) / w(peak)
    steps = 0

    k, term = top, 1.0
    while k < high and term > _NEGLIGIBLE and steps < MOST_STEPS:
        term *= birth(rates, k) / death(rates, k + 1)
        k += 1
        steps += 1
        total += term
        moment += k * term

    k, term = top, 1.0
    while k > low and term > _NEGLIGIBLE and steps < MOST_STEPS:
        term *= death(rates, k) / birth(rates, k - 1)
        k -= 1
        steps += 1
        total += term
        moment += k * term

    return top, total if steps < MOST_STEPS else np.nan, moment / total
