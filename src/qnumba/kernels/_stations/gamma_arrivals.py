"""The wait at m servers, exactly, if gaps are gamma and a service is exponential or else 0.

Jobs of no length delay nobody, so only the share p that have any count. Let γ(x) be the transform
of the gap between those, in their mean services, and y the root of m·(1 - γ(y)) = y. A wait is
exponential at the rate y, and by Takács's formula

    1/P(wait) = 1 + (y/m)·Σj C(m, j)·Πi≤j (1 - γ(i))/γ(i) · (m·(1 - γ(j)) - j)/((1 - γ(j))·(y - j))

The last factor is positive, and is found from the slope of δ(x) = 1 - load·(1 - γ(x))/x.
"""

import math

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed

from .gamma_single_server import Wait, log_deficit
from .response_times import exp_remainder

_NEAR = 2e-5  # Relatively. Closer than this, a slope is taken between points that far apart.


@inline
def _odds(w: float, a: float, p: float) -> float:
    """(1 - γ) / γ, at w times the load."""
    return math.expm1(min(math.log1p(a * p * w) / a if a else p * w, 700.0)) / p


@subroutine
def _deficit(w: float, a: float, p: float) -> float:
    """δ, at w times the load."""
    odds = _odds(w, a, p)
    if p * w * (1 + a) > 0.2:
        return 1 - 1 / (w + w / odds)
    lost = a * p * w * log_deficit(a * p * w)  # The exponent is p·w·(1 - lost).
    return (odds + lost - (1 - lost) * exp_remainder(p * w * (1 - lost))) / (1 + odds)


@subroutine
def exponential_service_wait(load: float, m: float, spare: float, a: float, p: float) -> Wait:
    """In mean services of all the jobs. ``spare`` is 1 - load / m."""
    bracket = first_trial(min(2 * m * spare / (2 + (a - 1) * p), m / 2), m * (1 + 1e-12))
    while is_open(bracket):
        y = bracket.trial
        if spare < 0.5:
            bracket = narrowed(bracket, np.log(_deficit(y / load, a, p) / spare))
        else:
            bracket = narrowed(bracket, np.log(y / m * (1 + 1 / _odds(y / load, a, p))))
    y, j, product, total = min(bracket.high, m), 0.0, 1.0, 0.0
    while j < m and total < 1e290:
        j += 1
        odds = _odds(j / load, a, p)
        ratio = (m - j + 1) / j * odds
        if abs(j - y) < _NEAR * j:
            low, high = (j + y - _NEAR * j) / 2, (j + y + _NEAR * j) / 2
            slope = _rise(low / load, high / load, a, p, spare) / (high - low)
        else:
            slope = _rise(y / load, j / load, a, p, spare) / (j - y)
        product *= ratio
        term = product * slope * j * (1 + 1 / odds) / load
        total += term
        if ratio < 1 and term < 1e-17 * total * (1 - ratio):
            break
    chance = 1 / (1 + y * total) if total < 1e290 else 0.0
    return Wait(chance, chance / (p * y), 1.0)


@inline
def _rise(low: float, high: float, a: float, p: float, spare: float) -> float:
    """Of δ. At light loads it is near 1, so 1 - δ is used."""
    if spare < 0.5:
        return _deficit(high, a, p) - _deficit(low, a, p)
    return 1 / (low + low / _odds(low, a, p)) - 1 / (high + high / _odds(high, a, p))
