"""The density and the tail of the gamma distribution with mean 1 and a given shape.

The tail at x is the incomplete gamma function Γ(shape, z) / Γ(shape), at z = shape·x.
"""

import math

from qnumba.kernels._compiler.decorators import inline, subroutine

_ROUNDING = 1e-16  # The relative rounding error of a double
_HUGE = 1e300  # It stands for infinity, near the top of a double's range.
_MOST_DEPTH = 1e6  # Levels of the continued fraction. This only makes sure that its loop ends.

# From this shape on, two terms of Stirling's series are enough, and the plain formula would lose
# digits by subtracting large logarithms.
_STIRLING_FROM = 100


@inline
def scaled_density(shape: float, x: float) -> float:
    """Return x times the density at x, of the gamma distribution with mean 1 and this shape."""
    if shape < _STIRLING_FROM:
        exponent = shape * (math.log(shape * x) - x) - math.lgamma(shape)
        return math.exp(exponent)
    stirling = (1 / 12 - 1 / (360 * shape * shape)) / shape
    height = math.sqrt(shape / (2 * math.pi))
    exponent = shape * (1 - x + math.log(x)) - stirling
    return height * math.exp(exponent)


@subroutine
def gamma_tail(shape: float, x: float) -> float:
    """Return the probability that a gamma variable with mean 1 and this shape is more than x."""
    z = shape * x
    if not 0 < z < _HUGE:
        return 0.0 if z > 0 else 1.0

    if z < shape + 1:  # Here the series for the probability of at most x converges quickly.
        n = shape
        term = 1 / shape
        total = term
        while term > _ROUNDING * total:
            n += 1
            term *= z / n
            total += term
        return max(1 - total * scaled_density(shape, x), 0.0)

    # Legendre's continued fraction, by Lentz's method. Each level multiplies the value by the ratio
    # of successive numerators, ``forward``, and the inverse ratio of denominators, ``backward``.
    n = 0.0
    denominator = z + 1 - shape
    forward = _HUGE
    backward = 1 / denominator
    value = backward
    while abs(forward * backward - 1) > 4 * _ROUNDING and n < _MOST_DEPTH:
        n += 1
        denominator += 2
        numerator = n * (n - shape)
        forward = denominator - numerator / forward
        backward = 1 / (denominator - numerator * backward)
        value *= forward * backward
    return value * scaled_density(shape, x)
