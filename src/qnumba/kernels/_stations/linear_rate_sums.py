"""Sums over a run of birth-death states whose rates are linear in the state.

The weights obey w(k + 1) / w(k) = birth(k) / death(k + 1), a ratio that never rises with k. So
they have one peak, and sums go outward from it until the terms vanish: O(√k) steps, no overflow.
Any single weight also has a closed form, so a tiny probability costs no more than a large one.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._numerics.poisson import stirling_error

MOST_STEPS = 100_000_000  # A longer sum gives NaN, which callers turn into an error.
_NEGLIGIBLE = 1e-23  # Of the peak. The rest of a tail can be 1e7 times its first term.


class LinearRates(NamedTuple):
    """birth(k) = scale·(sources + slope·k) and death(k) = base + each·k."""

    scale: float
    sources: float
    slope: float
    base: float
    each: float
    decay: float  # -log(scale / base), free of rounding near 0


@inline
def birth(rates: LinearRates, k: float) -> float:
    """The rate from state k to k + 1."""
    return rates.scale * (rates.sources + rates.slope * k)


@inline
def death(rates: LinearRates, k: float) -> float:
    """The rate from state k to k - 1."""
    return rates.base + rates.each * k


@inline
def is_geometric(rates: LinearRates) -> bool:
    """Whether the rates are constant."""
    return rates.slope == 0 and rates.each == 0


@inline
def peak(rates: LinearRates, low: float, high: float) -> float:
    """The state in [low, high] with the largest weight."""
    if is_geometric(rates):
        return high if rates.decay < 0 else low
    top = (birth(rates, -1.0) - rates.base) / (rates.each - rates.scale * rates.slope)
    return min(np.floor(top), high) if top > low else low


@subroutine
def log_falling(rest: float, n: float) -> float:
    """The logarithm of Π (rest + i) / (rest + n) over i = 1…n."""
    if rest < 1:
        return math.lgamma(rest + n + 1) - math.lgamma(rest + 1) - n * math.log(rest + n)
    if rest > 1e200:
        return 0.0
    x = n / rest
    shortfall = rest * math.log1p(x) - n
    if x < 0.01:  # The same by its series, which doesn't cancel.
        shortfall = 0.0
        for power in range(10, 1, -1):
            shortfall = x * (-1 / power - shortfall)
        shortfall *= n
    return shortfall + 0.5 * math.log1p(x) + stirling_error(rest + n) - stirling_error(rest)


@subroutine
def log_ratio(rates: LinearRates, start: float, end: float) -> float:
    """log w(end) - log w(start), for a run whose slope is 0 or -1."""
    low, high = min(start, end), max(start, end)
    n = high - low
    if n == 0:
        return 0.0
    if is_geometric(rates):
        return (start - end) * rates.decay
    rise = n * np.log(birth(rates, low) / death(rates, high))
    if rates.base and not rates.slope:  # A patient line is long enough to magnify that rounding.
        rise = -n * (rates.decay + math.log1p(rates.each * high / rates.base))
    if rates.slope:
        rise += log_falling(rates.sources - high, n)
    if rates.each:
        rise -= log_falling(rates.base / rates.each + low, n)
    return rise if end > start else -rise


@inline
def _geometric_mean_term(x: float) -> float:
    """1/x - 1/(e^x - 1), which falls from 1/2 at 0."""
    if x > 0.1:
        return 1 / x - 1 / np.expm1(x)
    return 0.5 - x * (1 / 12 - x * x * (1 / 720 - x * x * (1 / 30240 - x * x / 1209600)))


@inline
def _geometric_sums(decay: float, count: float) -> tuple[float, float]:
    """Σ e^(-decay·i) over i = 0…count - 1, and the mean of i under those weights."""
    if count == 1 or decay > 700:
        return 1.0, 0.0
    if decay * count > 700:
        return -1 / np.expm1(-decay), 1 / np.expm1(decay)
    total = np.expm1(-decay * count) / np.expm1(-decay) if decay else count
    return total, count * _geometric_mean_term(decay * count) - _geometric_mean_term(decay)


@subroutine
def sum_weights(rates: LinearRates, low: float, high: float) -> tuple[float, float, float]:
    """Return the peak in [low, high], Σ w(k) / w(peak) over that range, and the mean of k."""
    top = peak(rates, low, high)
    if is_geometric(rates):
        total, mean = _geometric_sums(abs(rates.decay), high - low + 1)
        return top, total, top - mean if rates.decay < 0 else top + mean
    total, moment, steps = 1.0, top, 0
    k, term = top, 1.0
    while k < high and term > _NEGLIGIBLE and steps < MOST_STEPS:
        term *= birth(rates, k) / death(rates, k + 1)
        k, steps = k + 1, steps + 1
        total, moment = total + term, moment + k * term
    k, term = top, 1.0
    while k > low and term > _NEGLIGIBLE and steps < MOST_STEPS:
        term *= death(rates, k) / birth(rates, k - 1)
        k, steps = k - 1, steps + 1
        total, moment = total + term, moment + k * term
    return top, total if steps < MOST_STEPS else np.nan, moment / total
