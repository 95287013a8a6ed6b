"""The gamma distribution with mean 1, by its shape."""

import math

from qnumba.kernels._compiler.decorators import inline, subroutine

_ROUNDING = 1e-16


@inline
def scaled_density(shape: float, x: float) -> float:
    """x times the density at x."""
    if shape < 100:
        return math.exp(shape * (math.log(shape * x) - x) - math.lgamma(shape))
    stirling = (1 / 12 - 1 / (360 * shape * shape)) / shape
    return math.sqrt(shape / (2 * math.pi)) * math.exp(shape * (1 - x + math.log(x)) - stirling)


@subroutine
def gamma_tail(shape: float, x: float) -> float:
    """The chance of more than x: by the series of the rest, or by Legendre's continued fraction."""
    z = shape * x
    if not 0 < z < 1e300:
        return 0.0 if z > 0 else 1.0
    if z < shape + 1:
        n, term, total = shape, 1 / shape, 1 / shape
        while term > _ROUNDING * total:
            n += 1
            term *= z / n
            total += term
        return max(1 - total * scaled_density(shape, x), 0.0)
    n, below = 0.0, z + 1 - shape
    forward, backward, value = 1e300, 1 / below, 1 / below
    while abs(forward * backward - 1) > 4 * _ROUNDING and n < 1e6:
        n, below = n + 1, below + 2
        forward = below - n * (n - shape) / forward
        backward = 1 / (below - n * (n - shape) * backward)
        value *= forward * backward
    return value * scaled_density(shape, x)
