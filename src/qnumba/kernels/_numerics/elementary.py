"""Elementary functions of ``Lanes``, each within a few units in the last place.

Each reduces its argument to a short range, and there sums Taylor's series until the terms are lost
in rounding. That is several times as quick as calling the C library for each lane.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.complex_lanes import Complex, cartesian
from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._compiler.lanes import (
    Lanes,
    binary_exponent,
    floor,
    maximum,
    minimum,
    power_of_two,
    splat,
    where,
)

# Coefficients, the highest first, in fours. All but the first are of series in the square.
_EXP = np.array([1 / math.factorial(n) for n in range(15, -1, -1)])
_ATANH = np.array([1 / n for n in range(41, 1, -2)])  # After the first term
_SINE = np.array([(-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(23, 0, -2)])
_COSINE = np.array([(-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(22, -1, -2)])
_ATANH_NEAR_0 = _ATANH[-12:].copy()

# log 2 in two parts. The first is short, so its multiples are exact.
_LOG_2, _LOG_2_REST = 0.693147180369123816490, 1.90821492927058770002e-10
_LEAST_LOG, _MOST_LOG = -708.0, 709.0  # Nearly, of a normal double.


@inline
def _polynomial(coefficients: Floats, x: Lanes) -> Lanes:
    """Horner's rule in x⁴, so that few steps wait for one another."""
    total, square = splat(0.0), x * x
    for i in range(0, coefficients.size, 4):
        high = coefficients[i] * x + coefficients[i + 1]
        low = coefficients[i + 2] * x + coefficients[i + 3]
        total = total * (square * square) + (high * square + low)
    return total


@inline
def exp(x: Lanes) -> Lanes:
    """e^x; 0 below -708, and inf above 709."""
    n = floor(x * (1 / _LOG_2) + 0.5)
    value = _polynomial(_EXP, x - n * _LOG_2 - n * _LOG_2_REST) * power_of_two(n)
    return where(x < _LEAST_LOG, 0.0, where(x > _MOST_LOG, np.inf, value))


@inline
def log(x: Lanes) -> Lanes:
    """Of a positive and normal x. It is 2·atanh(s), where s = (x - 1) / (x + 1)."""
    n = binary_exponent(x * math.sqrt(2.0))
    scale = power_of_two(n)
    s = (x - scale) / (x + scale)
    return (n * math.log(2.0) + 2 * s) + 2 * s * s * s * _polynomial(_ATANH_NEAR_0, s * s)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), for -1 < x < 1e300. It is 2·atanh(s), where s = x / (2 + x)."""
    n = binary_exponent((1 + x) * math.sqrt(2.0))
    scale = power_of_two(-n)
    x = x * scale + (scale - 1)  # Now 1 + x is within √2 of 1.
    s = x / (2 + x)
    # x - s·x is 2s, with the division's rounding only in the smaller part.
    rest = s * (2 * s * s * _polynomial(_ATANH_NEAR_0, s * s) - x) + n * _LOG_2_REST
    return n * _LOG_2 + (x + rest)


@inline
def atan2(y: Lanes, x: Lanes) -> Lanes:
    """The angle of a finite x + iy that is not 0, from -π to π."""
    small, large = minimum(abs(x), abs(y)), maximum(abs(x), abs(y))
    wide = small > (math.sqrt(2.0) - 1) * large  # Past π/8, measure it from π/4.
    t = where(wide, small - large, small) / where(wide, small + large, large)
    angle = t - t * t * t * _polynomial(_ATANH, -t * t) + where(wide, math.pi / 4, 0.0)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = where(x < 0.0, math.pi - angle, angle)
    return where(y < 0.0, -angle, angle)


@inline
def exp_i_pi(x: Lanes) -> Complex:
    """e^(iπx), for |x| < 2^51. The sine keeps its relative accuracy, and the cosine need not."""
    n = floor(x + 0.5)
    x, sign = x - n, 1 - 2 * (n - 2 * floor(0.5 * n))
    return cartesian(sign * _polynomial(_COSINE, x * x), sign * x * _polynomial(_SINE, x * x))
