"""The stretch that one more job meets at a station with n sources, think time z and unit demand.

The station holds j jobs with weights p(j + 1) / p(j) = (n - j) / (z·α(j + 1)). The stretch is a
random variable whose r-th moment, given j, is t(j)·t(j + 1)·…·t(j + r - 1), for t(j) = (j + 1) /
α(j + 1). States with j < m are summed one by one. From m jobs on the rate is a constant μ, and
there

    μ·stretch = Gamma(m) + y,   where y > 0 has the density p(m)·e^-y·(1 + y / (z·μ))^(n - m)

which quadrature integrates in the same time for any n. Both parts hold for a fractional n over m.
Below that, the cumulants are interpolated between whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._compiler.lanes import (
    WIDTH,
    Lanes,
    count_from,
    lane,
    lane_sum,
    load,
    splat,
    where,
)
from qnumba.kernels._networks.demands import total_rate
from qnumba.kernels._numerics.elementary import exp, log1p

_DEPTH = 32.0  # Weights under e^-32 of the largest are left out.
_DEVIATIONS = 9.0  # The same for a sum over states, which are spread by at most √j.
_NEGLIGIBLE = 1e-17
_LARGE = 1e100  # Weights are scaled down before they can overflow.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4 * WIDTH)

# A fractional n is taken as it is from this far past m, where the density is smooth at its ends.
# Interpolating for a large n would put ripples into the derivatives.
_SMOOTH_FROM = 2.0

# Sums are kept in lanes: 0 to 4 have the powers of (stretch - centre), and 5 has 1 / α(j + 1).


class Stretch(NamedTuple):
    """The cumulants of the stretch."""

    mean: float  # Less the centre, which keeps the digits of a small difference
    variance: float
    third: float
    fourth: float
    share: float  # E[1 / α(j + 1)]: the job's part of the station's busy time, for unit demand


@inline
def _terms(first: float, second: float, third: float, fourth: float, share: float) -> Lanes:
    place = count_from(0.0)
    low = where(place == 0.0, 1.0, where(place == 1.0, first, second))
    high = where(place == 3.0, third, where(place == 4.0, fourth, share))
    return where(place < 3.0, low, high)


@inline
def _state_terms(j: float, centre: float, servers: float, speedup: Floats) -> Lanes:
    """The moments about the centre, given j jobs."""
    share = 1 / total_rate(servers, speedup, j + 1)
    t = (j + 1) * share
    t1 = (j + 2) / total_rate(servers, speedup, j + 2)
    t2 = (j + 3) / total_rate(servers, speedup, j + 3)
    t3 = (j + 4) / total_rate(servers, speedup, j + 4)
    # A factor u turns a moment at j into t(j) times that at j + 1, so each row gives the next.
    a0, a1, a2, a3 = t - centre, t1 - centre, t2 - centre, t3 - centre
    b0, b1, b2 = t * a1 - centre * a0, t1 * a2 - centre * a1, t2 * a3 - centre * a2
    c0, c1 = t * b1 - centre * b0, t1 * b2 - centre * b1
    return _terms(a0, b0, c0, t * c1 - centre * c0, share)


@inline
def _first_state(sources: float, think: float, servers: float) -> float:
    """With plain servers, where the weights start to matter; inf if nobody ever waits."""
    mode = sources / (think + 1)
    if mode + _DEVIATIONS * (math.sqrt(mode) + _DEVIATIONS) < servers:
        return np.inf
    peak = min(mode, servers)
    width = _DEVIATIONS * math.sqrt(peak)
    if mode > servers:  # The weights fall away from m at least geometrically.
        width = min(width, -math.log(_NEGLIGIBLE) / math.log(mode / servers))
    return max(0.0, np.floor(peak - width - 2))


@inline
def _add_tail(
    sums: Lanes, weight: float, waiting: float, think: float, centre: float, m: float, rate: float
) -> Lanes:
    """Add the states from m jobs on. State m has this weight, and ``waiting`` sources left."""
    scale = think * rate
    peak = max(waiting - scale, 0.0)
    base = scale + peak
    gain = math.log(weight) + waiting * math.log1p(peak / scale) - peak
    shrink, weight = math.exp(min(-gain, 0.0)), math.exp(min(gain, 0.0))
    # The density is log-concave, and narrower on its left than the Gaussian of variance `waiting`.
    left = min(peak, math.sqrt(2 * _DEPTH * waiting))
    right = _DEPTH + math.sqrt(_DEPTH * (_DEPTH + 2 * waiting))
    for _ in range(3):  # Newton's steps toward where it is e^-depth, from beyond
        excess = right - waiting * math.log1p(right / base) - _DEPTH
        right -= excess / ((base - waiting + right) / (base + right))
    half, unit = (left + right) / 2, 1 / rate
    k2, k3, k4 = m * unit**2, 2 * m * unit**3, 6 * m * unit**4  # The cumulants of Gamma(m) / μ
    mass = first = second = third = fourth = splat(0.0)
    for i in range(0, _NODES.size, WIDTH):  # Here the lanes are nodes.
        y = half * (load(_NODES, i) + 1) - left
        density = load(_WEIGHTS, i) * exp(waiting * log1p(y * (1 / base)) - y)
        e = (m + peak + y) * unit - centre
        mass, first, second = mass + density, first + density * e, second + density * (e * e + k2)
        third += density * (e * (e * e + 3 * k2) + k3)
        fourth += density * (e * (e * (e * e + 6 * k2) + 4 * k3) + k4 + 3 * k2 * k2)
    total = lane_sum(mass)
    tail = _terms(
        lane_sum(first), lane_sum(second), lane_sum(third), lane_sum(fourth), total * unit
    )
    return sums * shrink + weight * half * where(count_from(0.0) == 0.0, total, tail)


@inline
def _cumulants(sums: Lanes) -> Lanes:
    moments = sums / lane(sums, 0)
    mean, m2, m3, m4 = lane(moments, 1), lane(moments, 2), lane(moments, 3), lane(moments, 4)
    variance = m2 - mean * mean
    third = m3 - mean * (3 * variance + mean * mean)
    fourth = m4 - mean * (4 * third + mean * (6 * variance + mean * mean)) - 3 * variance**2
    return _terms(mean, variance, third, fourth, lane(moments, 5))


@subroutine
def _solve(sources: float, think: float, centre: float, servers: float, speedup: Floats) -> Lanes:
    """The cumulants, in the lanes of the sums."""
    plain = speedup[0] == 0
    j = _first_state(sources, think, servers) if plain else 0.0
    if j == np.inf:
        return _terms(1 - centre, 0.0, 0.0, 0.0, 1 / servers)
    sums, weight = splat(0.0), 1.0
    while j < servers and weight > 0:
        sums += weight * _state_terms(j, centre, servers, speedup)
        weight *= (sources - j) / (think * total_rate(servers, speedup, j + 1))
        j += 1
        if plain and weight < _NEGLIGIBLE * lane(sums, 0):  # A table's weights might rise again.
            weight = 0.0
        if weight > _LARGE:
            sums, weight = sums / weight, 1.0
    if weight > 0:
        rate = total_rate(servers, speedup, servers)
        sums = _add_tail(sums, weight, sources - j, think, centre, j, rate)
    return _cumulants(sums)


@inline
def stretch_at(
    sources: float, think: float, centre: float, servers: float, speedup: Floats
) -> Stretch:
    """The stretch of one more job, for a number of sources that may be fractional."""
    below = np.floor(sources) if sources < servers + _SMOOTH_FROM else sources
    found = _solve(below, think, centre, servers, speedup)
    if below < sources:
        found += (sources - below) * (_solve(below + 1, think, centre, servers, speedup) - found)
    return Stretch(lane(found, 1), lane(found, 2), lane(found, 3), lane(found, 4), lane(found, 5))
