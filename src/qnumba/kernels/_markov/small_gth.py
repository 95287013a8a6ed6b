"""The stationary vector of a small dense chain in one call, checks included.

It is GTH elimination with no blocks and no wide numbers, so it declines whatever would need those.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel

MOST_STATES = 64
_SMALL = 1e-150  # No product of two numbers within this of 1 leaves a double's range.


@inline
def _is_safe(x: float) -> bool:
    return x == 0 or _SMALL <= x <= 1 / _SMALL


@kernel
def small_stationary(rates: Floats, total: float, tolerance: float, out: Floats) -> bool:
    """Fill in the vector, overwriting the matrix. Returns False if anything is unusual.

    Rows must sum to ``total``, 1 or 0, to this tolerance; an infinite one ignores the diagonal.
    """
    n, good = len(rates), True
    for i in range(n):
        leaving, own = 0.0, rates[i, i]
        for j in range(n):
            good &= j == i or _is_safe(rates[i, j])
            leaving += rates[i, j] if j != i else 0.0
        scale = 1.0 if total else min(leaving, abs(own))
        if tolerance < np.inf:
            good &= abs(leaving + own - total) <= tolerance * scale and (own >= 0 or not total)
    for k in range(n - 1, 0, -1):
        pivot = 0.0  # It is summed from the row, not read off the diagonal, so nothing cancels.
        for j in range(k):
            good &= _is_safe(rates[k, j])
            pivot += rates[k, j]
        if not (good and pivot > 0):
            return False
        for i in range(k):
            rates[i, k] = share = rates[i, k] / pivot
            good &= _is_safe(share)
            for j in range(k):
                rates[i, j] += share * rates[k, j]
    out[0] = mass = 1.0
    for k in range(1, n):
        weight = 0.0
        for i in range(k):
            weight += out[i] * rates[i, k]
        out[k], mass, good = weight, mass + weight, good and _is_safe(weight)
    for k in range(n):
        out[k] /= mass
    return good
