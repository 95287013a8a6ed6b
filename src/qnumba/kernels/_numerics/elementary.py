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


def _sine_or_cosine_coefficient(n: int) -> float:
    """Return the coefficient of x^n in sin(πx) if n is odd, or in cos(πx) if n is even."""
    sign = -1 if n // 2 % 2 else 1
    return sign * math.pi**n / math.factorial(n)


# The coefficients of Taylor's series, the highest power first. Each has a multiple of four.
# e^x, as a series in x:
_EXP = np.array([1 / math.factorial(n) for n in range(15, -1, -1)])
# (atanh(x) - x) / x³, as a series in x². Fewer terms do for the small x that a logarithm needs.
_ATANH = np.array([1 / n for n in range(41, 1, -2)])
_ATANH_NEAR_0 = _ATANH[-12:].copy()
# sin(πx) / x and cos(πx), as series in x²:
_SINE = np.array([_sine_or_cosine_coefficient(n) for n in range(23, 0, -2)])
_COSINE = np.array([_sine_or_cosine_coefficient(n) for n in range(22, -1, -2)])

# log 2 is the sum of these two. The first has few binary digits, so its multiples are exact.
_LOG_2 = 0.693147180369123816490
_LOG_2_REST = 1.90821492927058770002e-10

# The logarithms of the least and the largest normal double, rounded toward 0
_LEAST_LOG = -708.0
_MOST_LOG = 709.0


@inline
def _polynomial(coefficients: Floats, x: Lanes) -> Lanes:
    """Evaluate a polynomial at x, given a multiple of four coefficients, the highest power first.

    This is Horner's rule in x⁴, so that few steps wait for one another.
    """
    total = splat(0.0)
    square = x * x
    for i in range(0, coefficients.size, 4):
        high = coefficients[i] * x + coefficients[i + 1]
        low = coefficients[i + 2] * x + coefficients[i + 3]
        total = total * (square * square) + (high * square + low)
    return total


@inline
def exp(x: Lanes) -> Lanes:
    """Return e^x in each lane. It is 0 for x below -708, and inf for x above 709."""
    n = floor(x * (1 / _LOG_2) + 0.5)
    remainder = x - n * _LOG_2 - n * _LOG_2_REST  # So e^x is e^remainder·2^n.
    value = _polynomial(_EXP, remainder) * power_of_two(n)
    return where(x < _LEAST_LOG, 0.0, where(x > _MOST_LOG, np.inf, value))


@inline
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm in each lane, for an x that is positive and normal.

    With y = x / 2^n within a factor √2 of 1, it is n·log 2 + 2·atanh(s), for s = (y - 1) / (y + 1).
    """
    n = binary_exponent(x * math.sqrt(2.0))
    scale = power_of_two(n)
    s = (x - scale) / (x + scale)
    leading_terms = n * math.log(2.0) + 2 * s
    twice_cube = 2 * s * s * s
    return leading_terms + twice_cube * _polynomial(_ATANH_NEAR_0, s * s)


@inline
def log1p(x: Lanes) -> Lanes:
    """Return log(1 + x) in each lane, for -1 < x < 1e300.

    With 1 + y = (1 + x) / 2^n within a factor √2 of 1, it is n·log 2 + 2·atanh(s), for
    s = y / (2 + y).
    """
    n = binary_exponent((1 + x) * math.sqrt(2.0))
    scale = power_of_two(-n)
    y = x * scale + (scale - 1)
    s = y / (2 + y)
    # The first term, 2s, is written as y - s·y, so the division's rounding is only in a small part.
    later_terms = 2 * s * s * _polynomial(_ATANH_NEAR_0, s * s)  # Of 2·atanh(s) / s
    rest = s * (later_terms - y) + n * _LOG_2_REST
    return n * _LOG_2 + (y + rest)


@inline
def atan2(y: Lanes, x: Lanes) -> Lanes:
    """Return the angle of x + iy in each lane, from -π to π. x + iy must be finite, and not 0."""
    # First find the angle of large + i·small, which is from 0 to π/4.
    small = minimum(abs(x), abs(y))
    large = maximum(abs(x), abs(y))
    steep = small > (math.sqrt(2.0) - 1) * large  # An angle past π/8 is measured from π/4.
    rise = where(steep, small - large, small)
    run = where(steep, small + large, large)
    t = rise / run
    arctangent = t - t * t * t * _polynomial(_ATANH, -t * t)
    angle = arctangent + where(steep, math.pi / 4, 0.0)

    # Then reflect that angle into the right eighth of the circle.
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = where(x < 0.0, math.pi - angle, angle)
    return where(y < 0.0, -angle, angle)


@inline
def exp_i_pi(x: Lanes) -> Complex:
    """Return e^(iπx) in each lane, for |x| < 2^51.

    The sine keeps its relative accuracy near its zeros, but the cosine may not.
    """
    half_turns = floor(x + 0.5)
    rest = x - half_turns
    odd = half_turns - 2 * floor(0.5 * half_turns)  # 0 or 1
    sign = 1 - 2 * odd
    cosine = sign * _polynomial(_COSINE, rest * rest)
    sine = sign * rest * _polynomial(_SINE, rest * rest)
    return cartesian(cosine, sine)
