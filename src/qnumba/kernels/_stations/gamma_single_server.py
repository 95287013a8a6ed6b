"""The exact wait at one server, if the arrivals' gaps A and the services S are gamma or constant.

Time is counted in mean gaps, so S has the mean ρ, which is the load. The squared coefficients of
variation of A and S are a and s. With φ(z) = E exp(z·(S - A)) and f = -log(1 - φ), Pollaczek's
formula gives

    -log P(no wait) = Im ∫ f dz/z / π        the wait's j-th cumulant = j!·Im ∫ f dz/z^(j+1) / π

from the real axis upward. On the path of steepest descent from φ's least value, φ is real and falls
to 0, so nothing oscillates. With p = a/(a + s), q = 1 - p and t from 0 to π, that path is

    1 + a·z = (1 + a·z₀)·exp(p·(D(q, t) + i·t))
    log φ = log φ(z₀) - (D(q, t) + D(p, t))/(a + s)

where z₀ = (1 - ρ)/(ρ·(a + s)) and the *depth* D(q, t) = log(sinc(q·t)/sinc(t))/(1 - q). The
trapezoidal rule is used in u, where t = π·tanh(τ·sinh u), and τ resolves the peak that f has near
saturation.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine

_STEP = 0.09  # The step of the trapezoidal rule, in u
_MOST_NODES = 1000
_NEGLIGIBLE = 1e-15  # The integral ends at a node whose weight is this share of the largest.
_TINY = 1e-30  # In place of 0, for p or q
_LEAST_LOG_PHI = -690  # With a smaller log φ(z₀), the probability of waiting counts as 0.
_SERIES_UP_TO = 0.5  # For a smaller t, the depth is found from its series.
# -log sinc(t) = Σ ζ(2j)·(t/π)^(2j) / j. These are the coefficients of t², t⁴…
_LOG_SINC = np.array([
    1 / 6, 1 / 180, 1 / 2835, 1 / 37800, 1 / 467775, 691 / 3831077250, 2 / 127702575,
    3617 / 2605132530000, 43867 / 350813659321125,
])  # fmt: skip


class Wait(NamedTuple):
    """A summary of the distribution of a job's wait."""

    chance: float  # The probability of waiting
    mean: float  # The mean wait of all the jobs, in mean services
    variation: float  # The squared coefficient of variation, over the jobs that do wait


@inline
def log_deficit(x: float) -> float:
    """Return (x - log(1 + x)) / x². Near 0 it comes from its series, which doesn't cancel."""
    if abs(x) > 0.1:
        return (1 - math.log1p(x) / x) / x
    total = 0.0
    for n in range(17, 1, -1):
        total = 1 / n - x * total
    return total


@inline
def _depth(q: float, p: float, t: float, sine: float, cosine: float) -> tuple[float, float]:
    """Return D(q, t) = log(sinc(q·t)/sinc(t))/p, and its derivative in t.

    p is 1 - q, and ``sine`` and ``cosine`` are those of t.
    """
    if t < _SERIES_UP_TO:
        value = slope = 0.0
        q_powers = 0.0  # 1 + q + … + q^(2j + 1)
        t_power = 1.0  # t^(2j + 2)
        for j in range(_LOG_SINC.size):
            q_powers = 1 + q + q * q * q_powers
            t_power = t_power * t * t
            value += _LOG_SINC[j] * q_powers * t_power
            slope += _LOG_SINC[j] * q_powers * t_power * (2 * j + 2)
        return value, slope / t if t else 0.0

    if q < 0.5:
        q_sine = math.sin(q * t)
        value = math.log(q_sine / (q * sine)) / p
        slope = (q * math.cos(q * t) / q_sine - cosine / sine) / p
        return value, slope

    # q·t is near t, so its sine and cosine are found from those of the difference, p·t.
    half_sine = math.sin(p * t / 2)
    p_sine = math.sin(p * t)
    change = -2 * half_sine * half_sine - p_sine * cosine / sine  # sin(q·t) / sin(t) - 1
    q_cosine = cosine * (1 - 2 * half_sine * half_sine) + sine * p_sine
    slope = (p_sine / (p * sine) - q_cosine) / (sine * (1 + change))
    value = (math.log1p(change) - math.log1p(-p)) / p
    return value, slope


@inline
def _least_log_phi(load: float, spare: float, a: float, s: float) -> float:
    """Return the log of the least value of φ(z) = E exp(z·(S - A)), for real z.

    A is a gamma gap between arrivals with the mean 1, and S a gamma service with the mean ``load``.
    Their squared coefficients of variation are a and s. ``spare`` is 1 - ``load``.
    """
    z = spare / (load * (a + s))
    p = a / (a + s)
    q = s / (a + s)
    drop = spare * q  # 1 - (E exp(z·S))^-s
    if spare < 0.5:  # The first-order terms of S and A nearly cancel, so they are taken together.
        curvature = s * load * load * log_deficit(-drop) + a * log_deficit(a * z)
        return z * (z * curvature - spare)

    log_rest = math.log1p(-drop) if drop < 0.5 else math.log(p + q * load)
    service_term = log_rest / s if s else -load * z  # -log E exp(z·S)
    gap_term = math.log1p(a * z) / a if a else z  # -log E exp(-z·A)
    return -service_term - gap_term


@inline
def _path_point(start: float, p: float, t: float, depth: float) -> tuple[complex, complex, float]:
    """Return 1/z at a point of the path of integration, and the direction and the size of E.

    Here E = exp(p·(depth + i·t)), and the point is z = start + (E - 1)/p. So the path leaves the
    real axis at ``start``, where t and ``depth`` are 0. The direction is E over its size.
    """
    longer = math.expm1(p * depth)
    half_sine = math.sin(p * t / 2)
    sine = math.sin(p * t)
    cosine = 1 - 2 * half_sine * half_sine
    real = start + (longer * cosine - 2 * half_sine * half_sine) / p
    imaginary = (1 + longer) * sine / p
    inverse = complex(real, -imaginary) * (1 / (real * real + imaginary * imaginary))
    return inverse, complex(cosine, sine), 1 + longer


@inline
def _integrate(
    least_log: float, start: float, p: float, q: float, a: float, s: float
) -> tuple[float, float, float]:
    """Return the probability of waiting, and the wait's mean and variance, by Pollaczek's formula.

    a and s are the squared coefficients of variation of a gap A and a service S. p is a/(a + s),
    and q is 1 - p. ``least_log`` is the log of φ(z) = E exp(z·(S - A)) at z₀, where it is least on
    the real axis. z is in units of (1 + a·z₀)/(a + s), in which z₀ is ``start``, and the times are
    in the inverse of that unit.
    """
    tau = min(start, math.sqrt(a + s), 1.0) / math.pi  # ``start`` is the distance to f's pole too.
    heaviest = 0.0
    no_wait_sum = mean_sum = variance_sum = 0.0
    for k in range(_MOST_NODES):
        exp_u = math.exp(k * _STEP)
        x = tau * (exp_u - 1 / exp_u) / 2
        less = math.expm1(-2 * x)
        t = -math.pi * less / (2 + less)  # π·tanh(x)
        rest = 2 * math.pi * math.exp(-2 * x) / (2 + less)  # π - t
        sine = math.sin(min(t, rest))
        cosine = math.cos(t)

        depth, slope = _depth(q, p, t, sine, cosine)
        other_depth, _ = _depth(p, q, t, sine, cosine)
        log_phi = least_log - (depth + other_depth) / (a + s)
        f = -math.log(-math.expm1(log_phi)) if log_phi > -1 else -math.log1p(-math.exp(log_phi))
        # f·dt/du, but for a constant factor. The node at the end counts half.
        weight = f * rest * (math.pi + t) * (exp_u + 1 / exp_u) * (1.0 if k else 0.5)
        heaviest = max(heaviest, weight)
        if not weight > _NEGLIGIBLE * heaviest:
            break

        inverse, direction, size = _path_point(start, p, t, depth)
        term = direction * complex(slope, 1.0) * inverse * (weight * size)
        no_wait_sum += term.imag
        mean_sum += (term * inverse).imag
        variance_sum += 2 * (term * inverse * inverse).imag

    factor = _STEP * tau / (2 * math.pi * math.pi)
    chance = -math.expm1(-factor * no_wait_sum)
    return chance, factor * mean_sum, factor * variance_sum


@subroutine
def single_server_wait(load: float, spare: float, a: float, s: float) -> Wait:
    """Return the wait at one server with gamma gaps and services, in mean services.

    a and s are the squared coefficients of variation of a gap and of a service; 0 is constant.
    ``spare`` is 1 - ``load``, and must be above 0.
    """
    if not (a + s > 1e-100 and load > 1e-100):
        return Wait(0.0, 0.0, 1.0)
    least_log = _least_log_phi(load, spare, a, s)
    p = max(a / (a + s), _TINY)
    q = max(s / (a + s), _TINY)
    if least_log < _LEAST_LOG_PHI:
        return Wait(0.0, 0.0, 1.0)

    start = spare / (p + q * load)
    time_unit = load * (a + s) / (p + q * load)  # (a + s)/(1 + a·z₀), in mean gaps
    chance, mean, variance = _integrate(least_log, start, p, q, a, s)
    if not (mean > 0 and chance > 0):
        return Wait(0.0, 0.0, 1.0)

    variation = (variance / mean / mean + 1) * chance - 1
    return Wait(chance, mean * time_unit / load, variation)
