"""The exact wait at m servers, if arrivals have gamma gaps and a service is exponential or else 0.

The gaps have the squared coefficient of variation a. Jobs of no length delay nobody, so only the
share p that have any length count. Let γ(x) be the Laplace transform of the gap between those jobs,
in their mean services, and y the root of m·(1 - γ(y)) = y. A wait is exponential at the rate y, and
by Takács's formula

    1/P(wait) = 1 + (y/m)·Σj C(m, j)·Πi≤j (1 - γ(i))/γ(i) · (m·(1 - γ(j)) - j)/((1 - γ(j))·(y - j))

The last factor is positive, and is found from the slope of the *deficit*,
δ(x) = 1 - load·(1 - γ(x))/x. The functions of x take it as w = x / load.
"""

import math

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed

from .gamma_single_server import Wait, log_deficit
from .response_times import exp_remainder

_NEAR = 2e-5  # The least relative distance between two points from which a slope is taken
_MOST_EXPONENT = 700.0  # e to this power is near overflow.
_MOST_TOTAL = 1e290  # If Takács's sum passes this, the probability of waiting counts as 0.
_NEGLIGIBLE = 1e-17  # The share of that sum that may be left out


@inline
def _odds(w: float, a: float, p: float) -> float:
    """Return (1 - γ(x)) / γ(x), at x = w·load.

    γ is the Laplace transform of the gap between jobs whose service is not 0. They are the share p
    of all jobs, whose gaps are gamma with the squared coefficient of variation a.
    """
    exponent = math.log1p(a * p * w) / a if a else p * w
    return math.expm1(min(exponent, _MOST_EXPONENT)) / p


@subroutine
def _deficit(w: float, a: float, p: float) -> float:
    """Return δ(x) = 1 - load·(1 - γ(x))/x, at x = w·load.

    γ is the Laplace transform of the gap between jobs whose service is not 0. They are the share p
    of all jobs, whose gaps are gamma with the squared coefficient of variation a.
    """
    odds = _odds(w, a, p)
    if p * w * (1 + a) > 0.2:
        return 1 - 1 / (w + w / odds)

    # For a small w that difference would cancel, so series are used.
    lost = a * p * w * log_deficit(a * p * w)
    exponent = p * w * (1 - lost)  # As in ``_odds``
    return (odds + lost - (1 - lost) * exp_remainder(exponent)) / (1 + odds)


@inline
def _deficit_rise(low: float, high: float, a: float, p: float, spare: float) -> float:
    """Return how much ``_deficit(w, a, p)`` rises from w = ``low`` to w = ``high``.

    ``spare`` is 1 - the utilization. At light loads the deficit is near 1, so the difference is
    taken of 1 - the deficit.
    """
    if spare < 0.5:
        return _deficit(high, a, p) - _deficit(low, a, p)
    rest_at_low = 1 / (low + low / _odds(low, a, p))
    rest_at_high = 1 / (high + high / _odds(high, a, p))
    return rest_at_low - rest_at_high


@inline
def _wait_rate(load: float, m: float, spare: float, a: float, p: float) -> float:
    """Return the rate y of the exponential wait at m servers: the root of m·(1 - γ(y)) = y.

    γ is the Laplace transform of the gap between jobs whose service is not 0, in their mean
    services. They are the share p of all jobs, whose gaps have the squared coefficient of variation
    a. ``spare`` is 1 - load / m, which is what ``_deficit`` equals at the root.
    """
    heavy_traffic_rate = 2 * m * spare / (2 + (a - 1) * p)
    bracket = first_trial(min(heavy_traffic_rate, m / 2), m * (1 + 1e-12))
    while is_open(bracket):
        y = bracket.trial
        if spare < 0.5:
            ratio = _deficit(y / load, a, p) / spare
        else:
            ratio = y / m * (1 + 1 / _odds(y / load, a, p))
        bracket = narrowed(bracket, np.log(ratio))
    return min(bracket.high, m)


@subroutine
def exponential_service_wait(load: float, m: float, spare: float, a: float, p: float) -> Wait:
    """Return the wait at m servers by Takács's formula, in mean services of all the jobs.

    The gaps between arrivals are gamma, with the squared coefficient of variation a. A service is
    exponential with the chance p, and otherwise 0. ``load`` is in erlangs, and ``spare`` is 1 -
    load / m, which must be above 0.
    """
    y = _wait_rate(load, m, spare, a, p)

    j = 0.0
    product = 1.0  # C(m, j)·Πi≤j (1 - γ(i))/γ(i)
    total = 0.0
    while j < m and total < _MOST_TOTAL:
        j += 1
        odds = _odds(j / load, a, p)
        ratio = (m - j + 1) / j * odds
        if abs(j - y) < _NEAR * j:
            low = (j + y - _NEAR * j) / 2
            high = (j + y + _NEAR * j) / 2
            slope = _deficit_rise(low / load, high / load, a, p, spare) / (high - low)
        else:
            slope = _deficit_rise(y / load, j / load, a, p, spare) / (j - y)

        product *= ratio
        term = product * slope * j * (1 + 1 / odds) / load
        total += term
        if ratio < 1 and term < _NEGLIGIBLE * total * (1 - ratio):
            break

    chance = 1 / (1 + y * total) if total < _MOST_TOTAL else 0.0
    return Wait(chance, chance / (p * y), 1.0)
