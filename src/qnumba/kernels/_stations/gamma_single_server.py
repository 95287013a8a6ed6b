"""The wait at one server, exactly, if the gaps A and the services S are gamma or constant.

Time is counted in mean gaps, so S has the mean ρ. Their squared coefficients of variation are a and
s. With φ(z) = E exp(z·(S - A)) and f = -log(1 - φ), Pollaczek's formula gives

    -log P(no wait) = Im ∫ f dz/z / π        the wait's j-th cumulant = j!·Im ∫ f dz/z^(j+1) / π

from the real axis upward. On the path of steepest descent from φ's least value, φ is real and falls
to 0, so nothing oscillates. With p = a/(a + s), q = 1 - p and t from 0 to π, that path is

    1 + a·z = (1 + a·z₀)·exp(p·(D(q, t) + i·t))
    log φ = log φ(z₀) - (D(q, t) + D(p, t))/(a + s)

where z₀ = (1 - ρ)/(ρ·(a + s)) and D(q, t) = log(sinc(q·t)/sinc(t))/(1 - q). The trapezoidal rule is
used in u, where t = π·tanh(τ·sinh u), and τ resolves the peak that f has near saturation.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine

_STEP = 0.09  # In u
_TINY = 1e-30  # In place of 0, for p or q
_NEGLIGIBLE = 1e-15
_SERIES_UP_TO = 0.5  # Of t
# -log sinc(t) = Σ ζ(2j)·(t/π)^(2j) / j. These are the coefficients of t², t⁴…
_LOG_SINC = np.array([
    1 / 6, 1 / 180, 1 / 2835, 1 / 37800, 1 / 467775, 691 / 3831077250, 2 / 127702575,
    3617 / 2605132530000, 43867 / 350813659321125,
])  # fmt: skip


class Wait(NamedTuple):
    """Of all jobs."""

    chance: float
    mean: float
    variation: float  # The squared coefficient, over the jobs that do wait


@inline
def log_deficit(x: float) -> float:
    """(x - log(1 + x)) / x², without cancelling."""
    if abs(x) > 0.1:
        return (1 - math.log1p(x) / x) / x
    total = 0.0
    for n in range(17, 1, -1):
        total = 1 / n - x * total
    return total


@inline
def _depth(q: float, p: float, t: float, sine: float, cosine: float) -> tuple[float, float]:
    """D(q, t) and its slope, given t's sine and cosine. p is 1 - q."""
    if t < _SERIES_UP_TO:
        value = slope = powers = 0.0
        term = 1.0
        for j in range(_LOG_SINC.size):
            powers, term = 1 + q + q * q * powers, term * t * t
            value += _LOG_SINC[j] * powers * term
            slope += _LOG_SINC[j] * powers * term * (2 * j + 2)
        return value, slope / t if t else 0.0
    if q < 0.5:
        own = math.sin(q * t)
        return math.log(own / (q * sine)) / p, (q * math.cos(q * t) / own - cosine / sine) / p
    half, rest = math.sin(p * t / 2), math.sin(p * t)
    change = -2 * half * half - rest * cosine / sine  # From sin(t) to sin(q·t), relatively
    own_cosine = cosine * (1 - 2 * half * half) + sine * rest
    slope = (rest / (p * sine) - own_cosine) / (sine * (1 + change))
    return (math.log1p(change) - math.log1p(-p)) / p, slope


@inline
def _least_log(load: float, spare: float, a: float, s: float) -> float:
    """log φ(z₀)."""
    z, p, q = spare / (load * (a + s)), a / (a + s), s / (a + s)
    served = spare * q  # 1 - E exp(z·S)^-s
    if spare < 0.5:
        return z * (z * (s * load * load * log_deficit(-served) + a * log_deficit(a * z)) - spare)
    shrunk = math.log1p(-served) if served < 0.5 else math.log(p + q * load)
    return -(shrunk / s if s else -load * z) - (math.log1p(a * z) / a if a else z)


@subroutine
def single_server_wait(load: float, spare: float, a: float, s: float) -> Wait:
    """In mean services. ``spare`` is 1 - ``load``."""
    if not (a + s > 1e-100 and load > 1e-100):
        return Wait(0.0, 0.0, 1.0)
    least, p, q = _least_log(load, spare, a, s), max(a / (a + s), _TINY), max(s / (a + s), _TINY)
    if least < -690:
        return Wait(0.0, 0.0, 1.0)
    # z is measured in units of (1 + a·z₀)/(a + s), and then starts at the distance to f's pole.
    start, unit = spare / (p + q * load), load * (a + s) / (p + q * load)
    scale, first = min(start, math.sqrt(a + s), 1.0) / math.pi, 0.0
    none = mean = variance = 0.0
    for k in range(1000):
        growth = math.exp(k * _STEP)
        x = scale * (growth - 1 / growth) / 2
        less = math.expm1(-2 * x)
        t, rest = -math.pi * less / (2 + less), 2 * math.pi * math.exp(-2 * x) / (2 + less)
        sine, cosine = math.sin(min(t, rest)), math.cos(t)
        depth, slope = _depth(q, p, t, sine, cosine)
        log_phi = least - (depth + _depth(p, q, t, sine, cosine)[0]) / (a + s)
        f = -math.log(-math.expm1(log_phi)) if log_phi > -1 else -math.log1p(-math.exp(log_phi))
        weight = f * rest * (math.pi + t) * (growth + 1 / growth) * (1.0 if k else 0.5)
        first = max(first, weight)
        if not weight > _NEGLIGIBLE * first:
            break
        longer, half, across = math.expm1(p * depth), math.sin(p * t / 2), math.sin(p * t)
        along = 1 - 2 * half * half
        real, imaginary = start + (longer * along - 2 * half * half) / p, (1 + longer) * across / p
        inverse = complex(real, -imaginary) * (1 / (real * real + imaginary * imaginary))
        term = complex(along, across) * complex(slope, 1.0) * inverse * (weight * (1 + longer))
        none, mean = none + term.imag, mean + (term * inverse).imag
        variance += 2 * (term * inverse * inverse).imag
    factor = _STEP * scale / (2 * math.pi * math.pi)
    chance, mean, variance = -math.expm1(-factor * none), factor * mean, factor * variance
    if not (mean > 0 and chance > 0):
        return Wait(0.0, 0.0, 1.0)
    return Wait(chance, mean * unit / load, (variance / mean / mean + 1) * chance - 1)
