"""The stretch that one more job meets at a station with n sources, think time z and unit demand.

The station holds j jobs with the weights p(j + 1) / p(j) = (n - j) / (z·α(j + 1)). The stretch is a
random variable. Given j, its r-th moment is t(j)·t(j + 1)·…·t(j + r - 1), where
t(j) = (j + 1) / α(j + 1). The states with j < m are summed one by one. From m jobs on, in the
*tail*, the rate is a constant μ, and there

    μ·stretch = Gamma(m) + y,   where y > 0 has the density p(m)·e^-y·(1 + y / (z·μ))^(n - m)

which quadrature integrates in the same time for any n. Both parts hold for a fractional n over m.
Below that, the cumulants are interpolated between whole numbers.

Moments are taken about a *centre* near the mean, which keeps their digits. Six sums are kept in the
lanes of one vector. Lane r, from 0 to 4, has the weights times (stretch - centre)^r, and lane 5 has
the weights times 1 / α(j + 1).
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

_DEPTH = 32.0  # The quadrature leaves out densities under e^-32 of the largest.
# The sum over states leaves out those past this many standard deviations, which are at most √j.
_DEVIATIONS = 9.0
_NEGLIGIBLE = 1e-17  # A share of a sum that is lost in a double's rounding
_LARGE = 1e100  # Weights past this are scaled down, before they can overflow.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4 * WIDTH)  # Gauss's rule, from -1 to 1

# A fractional n is taken as it is from this far past m, where the density is smooth at its ends.
# Interpolating for a large n would put ripples into the derivatives.
_SMOOTH_FROM = 2.0


class Stretch(NamedTuple):
    """The first four cumulants of the stretch, and the job's share."""

    mean: float  # The centre is taken off, which keeps the digits of a small difference.
    variance: float
    third: float
    fourth: float
    share: float  # E[1 / α(j + 1)]: the job's part of the station's busy time, for unit demand


@inline
def _pack(first: float, second: float, third: float, fourth: float, share: float) -> Lanes:
    """Return a vector with 1 in lane 0, four moments in lanes 1 to 4, and ``share`` in the rest."""
    place = count_from(0.0)
    low = where(place == 0.0, 1.0, where(place == 1.0, first, second))
    high = where(place == 3.0, third, where(place == 4.0, fourth, share))
    return where(place < 3.0, low, high)


@inline
def _state_moments(j: float, centre: float, servers: float, speedup: Floats) -> Lanes:
    """Return the moments of the stretch that one more job meets at a station that holds j jobs.

    Lane r, from 0 to 4, has the mean of (stretch - centre)^r. Lane 5 has the job's *share*,
    1 / α(j + 1), where α is the total rate that ``servers`` and the table ``speedup`` give. The
    r-th moment about 0 is t(j)·…·t(j + r - 1), where t(j) = (j + 1) / α(j + 1).
    """
    share = 1 / total_rate(servers, speedup, j + 1)
    # Each name below ends in i if it is for j + i jobs.
    t0 = (j + 1) * share
    t1 = (j + 2) / total_rate(servers, speedup, j + 2)
    t2 = (j + 3) / total_rate(servers, speedup, j + 3)
    t3 = (j + 4) / total_rate(servers, speedup, j + 4)

    # One more factor of the stretch turns a moment at j into t(j) times that moment at j + 1. So
    # the moments of each order about the centre give those of the next order.
    first0 = t0 - centre
    first1 = t1 - centre
    first2 = t2 - centre
    first3 = t3 - centre
    second0 = t0 * first1 - centre * first0
    second1 = t1 * first2 - centre * first1
    second2 = t2 * first3 - centre * first2
    third0 = t0 * second1 - centre * second0
    third1 = t1 * second2 - centre * second1
    fourth0 = t0 * third1 - centre * third0
    return _pack(first0, second0, third0, fourth0, share)


@inline
def _first_state(sources: float, think: float, servers: float) -> float:
    """Return the fewest jobs at a station whose probability is not negligible.

    The station has plain servers, with no speed-up, and ``think`` is each source's think time in
    units of the service time. The result is inf if the chance that a job waits is negligible.
    """
    mode = sources / (think + 1)  # The likeliest number of jobs, if there were servers for all
    if mode + _DEVIATIONS * (math.sqrt(mode) + _DEVIATIONS) < servers:
        return np.inf
    peak = min(mode, servers)
    width = _DEVIATIONS * math.sqrt(peak)
    if mode > servers:  # With fewer jobs than servers, the weights fall at least geometrically.
        width = min(width, -math.log(_NEGLIGIBLE) / math.log(mode / servers))
    return max(0.0, np.floor(peak - width - 2))


@inline
def _tail_range(sources_left: float, peak: float, base: float) -> tuple[float, float]:
    """Return how far to the left and to the right of its peak the tail's density matters.

    The *tail* is the states in which every server is busy. Its density is over a scaled wait, which
    starts at 0 and is likeliest at ``peak``. At a distance y to the right of there, the density is
    e^-y·(1 + y / base)^sources_left of the peak's. It matters down to e^-_DEPTH of the peak's.
    """
    # The density is log-concave. On its left it is narrower than the Gaussian whose variance is
    # ``sources_left``.
    left = min(peak, math.sqrt(2 * _DEPTH * sources_left))
    right = _DEPTH + math.sqrt(_DEPTH * (_DEPTH + 2 * sources_left))
    for _ in range(3):  # Newton's steps toward where the density is e^-depth, from beyond there
        excess = right - sources_left * math.log1p(right / base) - _DEPTH
        slope = (base - sources_left + right) / (base + right)
        right -= excess / slope
    return left, right


@inline
def _add_tail(
    sums: Lanes, weight: float, sources_left: float, think: float, centre: float,
    m: float, rate: float,
) -> Lanes:  # fmt: skip
    """Return the sums with the states from m jobs on added, all scaled by one common factor.

    Lane r of ``sums``, from 0 to 4, is the sum over the states of weight·(stretch - centre)^r. Lane
    5 is that of the weight over the total rate with one more job. A weight is an unnormalised
    probability, and state m has this ``weight``.

    From m jobs on, the station's total rate is the constant μ, ``rate``. In state m there are
    ``sources_left`` sources that are still thinking, each for a mean of ``think`` service times.
    The stretch in these states is (Gamma(m) + y) / μ, and the scaled wait y is integrated by
    quadrature.
    """
    scale = think * rate
    peak = max(sources_left - scale, 0.0)  # The y with the highest density
    base = scale + peak
    log_height = math.log(weight) + sources_left * math.log1p(peak / scale) - peak
    # If the peak is higher than 1, the other sums shrink instead, so nothing overflows.
    shrink = math.exp(min(-log_height, 0.0))
    height = math.exp(min(log_height, 0.0))
    left, right = _tail_range(sources_left, peak, base)
    half_width = (left + right) / 2

    unit = 1 / rate
    k2 = m * unit**2  # The cumulants of Gamma(m) / μ
    k3 = 2 * m * unit**3
    k4 = 6 * m * unit**4
    mass = first = second = third = fourth = splat(0.0)
    for i in range(0, _NODES.size, WIDTH):  # Here the lanes are the nodes of the quadrature.
        y = half_width * (load(_NODES, i) + 1) - left  # Measured from the peak
        node_weight = load(_WEIGHTS, i)
        density = node_weight * exp(sources_left * log1p(y * (1 / base)) - y)
        mean = (m + peak + y) * unit - centre  # Of the stretch less the centre, given y

        # The moments given y follow from that mean and the cumulants, by Horner's rule.
        mass += density
        first += density * mean
        second += density * (mean * mean + k2)
        third += density * (mean * (mean * mean + 3 * k2) + k3)
        inner = mean * (mean * mean + 6 * k2) + 4 * k3
        fourth += density * (mean * inner + k4 + 3 * k2 * k2)

    total = lane_sum(mass)
    tail = _pack(lane_sum(first), lane_sum(second), lane_sum(third), lane_sum(fourth), total * unit)
    tail = where(count_from(0.0) == 0.0, total, tail)
    return sums * shrink + height * half_width * tail


@inline
def _cumulants(sums: Lanes) -> Lanes:
    """Return the stretch's first four cumulants in lanes 1 to 4, given weighted sums over states.

    Lane r of ``sums``, from 0 to 4, is the sum of weight·(stretch - centre)^r, so the mean comes
    out less that centre. Lane 5 has the weighted sum of the job's share, and gets its mean.
    """
    moments = sums / lane(sums, 0)
    mean = lane(moments, 1)
    second_moment = lane(moments, 2)
    third_moment = lane(moments, 3)
    fourth_moment = lane(moments, 4)
    variance = second_moment - mean * mean
    third = third_moment - mean * (3 * variance + mean * mean)
    from_mean = mean * (4 * third + mean * (6 * variance + mean * mean))
    fourth = fourth_moment - from_mean - 3 * variance**2
    return _pack(mean, variance, third, fourth, lane(moments, 5))


@subroutine
def _solve(sources: float, think: float, centre: float, servers: float, speedup: Floats) -> Lanes:
    """Return the cumulants of the stretch that one more job meets, for one number of sources.

    Lanes 1 to 4 have the mean less ``centre``, the variance, and the third and fourth cumulants.
    Lane 5 has the job's *share*, the mean of 1 over the total rate once it has joined.

    The number of sources must be whole, or else well past the number of servers. Each thinks for a
    mean of ``think`` service times. ``speedup`` is the station's table of total rates, or zeros.
    """
    plain_servers = speedup[0] == 0
    j = _first_state(sources, think, servers) if plain_servers else 0.0
    if j == np.inf:  # No job waits, so the stretch is always 1.
        return _pack(1 - centre, 0.0, 0.0, 0.0, 1 / servers)

    sums = splat(0.0)
    weight = 1.0
    while j < servers and weight > 0:
        sums += weight * _state_moments(j, centre, servers, speedup)
        weight *= (sources - j) / (think * total_rate(servers, speedup, j + 1))
        j += 1
        # Only at plain servers can a small weight end the sum. With a table it might rise again.
        if plain_servers and weight < _NEGLIGIBLE * lane(sums, 0):
            weight = 0.0
        if weight > _LARGE:
            sums = sums / weight
            weight = 1.0
    if weight > 0:
        rate = total_rate(servers, speedup, servers)
        sums = _add_tail(sums, weight, sources - j, think, centre, j, rate)
    return _cumulants(sums)


@inline
def stretch_at(
    sources: float, think: float, centre: float, servers: float, speedup: Floats
) -> Stretch:
    """Return the cumulants of the stretch that one more job meets at a station with finite sources.

    A *stretch* is a response time over a service time. Each source thinks for a mean of ``think``
    service times, and then sends a job and waits for it. The number of sources may be fractional.
    ``speedup`` is the station's table of total rates, or zeros for plain servers.

    The mean is returned less ``centre``. A centre near the mean keeps the most digits.
    """
    below = np.floor(sources) if sources < servers + _SMOOTH_FROM else sources
    cumulants = _solve(below, think, centre, servers, speedup)
    if below < sources:
        fraction = sources - below
        above = _solve(below + 1, think, centre, servers, speedup)
        cumulants += fraction * (above - cumulants)
    return Stretch(
        mean=lane(cumulants, 1),
        variance=lane(cumulants, 2),
        third=lane(cumulants, 3),
        fourth=lane(cumulants, 4),
        share=lane(cumulants, 5),
    )
