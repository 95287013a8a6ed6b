"""Non-negative numbers of any size, as pairs (m, e) that stand for m·2^(256·e).

The exponent moves in such large steps that neighbouring numbers nearly always share it, and then
adding them is one comparison and one addition. An array of them is a float array of shape (n, 2).
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel

Wide = tuple[float, float]

ZERO, ONE = (0.0, -np.inf), (1.0, 0.0)
STEP, TOP = 2.0**256, 2.0**128


@inline
def normal(x: Wide) -> Wide:
    """The same number, with m from 2^-128 to 2^128."""
    m, e = x
    while not 1 / TOP <= m < TOP:
        if not 0 < m < np.inf:
            return ZERO if m == 0 else (m, e)
        m, e = (m / STEP, e + 1) if m > 1 else (m * STEP, e - 1)
    return m, e


@inline
def widen(x: float) -> Wide:
    """A float as a wide number."""
    return normal((x, 0.0))


@inline
def narrow(x: Wide) -> float:
    """The nearest float: 0 or inf if it is out of range."""
    m, e = x
    for _ in range(int(min(abs(e), 8.0))):
        m *= STEP if e > 0 else 1 / STEP
    return m


@inline
def logarithm(x: Wide) -> float:
    """The natural logarithm."""
    return np.log(x[0]) + x[1] * (256 * math.log(2.0))


@inline
def times(x: Wide, y: Wide) -> Wide:
    """The product of two normal numbers, fit to be added but not yet normal."""
    return x[0] * y[0], x[1] + y[1]


@inline
def over(x: Wide, y: Wide) -> Wide:
    """The quotient of two normal numbers."""
    return normal((x[0] / y[0], x[1] - y[1]))


@inline
def plus(x: Wide, y: Wide) -> Wide:
    """The sum, not yet normal."""
    if x[1] == y[1]:
        return x[0] + y[0], x[1]
    if x[1] < y[1]:
        x, y = y, x
    gap = x[1] - y[1]
    return (x[0] + y[0] * (1 / STEP if gap == 1 else 1 / STEP / STEP), x[1]) if gap <= 2 else x


@inline
def get(array: Floats, i: int) -> Wide:
    """Element i of an array of wide numbers."""
    return array[i, 0], array[i, 1]


@inline
def put(array: Floats, i: int, x: Wide) -> None:
    """Set element i, in normal form."""
    array[i, 0], array[i, 1] = normal(x)


@kernel
def normalise(weights: Floats, divisors: Floats, out: Floats) -> None:
    """Fill ``out`` with probabilities in proportion to weights[i] / divisors[i]."""
    total = ZERO
    for i in range(out.size):
        put(weights, i, over(get(weights, i), widen(divisors[i])))
        total = normal(plus(total, get(weights, i)))
    for i in range(out.size):
        out[i] = narrow(over(get(weights, i), total))
