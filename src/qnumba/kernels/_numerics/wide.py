"""*Wide* numbers: non-negative numbers of any size.

A wide number is a pair of floats (mantissa, exponent), which stands for mantissa·2^(256·exponent).
It is *normal* if its mantissa is from 2^-128 up to 2^128, or if it is ZERO.

The exponent moves in such large steps that neighbouring numbers nearly always share it, and then
adding them is one comparison and one addition. An array of them is a float array of shape (n, 2).
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel

Wide = tuple[float, float]

ZERO = (0.0, -np.inf)
ONE = (1.0, 0.0)

_STEP_BITS = 256
STEP = 2.0**_STEP_BITS  # The factor that one unit of the exponent stands for
TOP = 2.0 ** (_STEP_BITS // 2)  # A normal mantissa is from 1 / TOP up to TOP.
_MOST_STEPS = 8.0  # Scaling by this many STEPs takes any mantissa in use to 0 or inf.


@inline
def normal(x: Wide) -> Wide:
    """Return a wide number in normal form: with a mantissa from 1 / TOP up to TOP, or as ZERO.

    The pair (mantissa, exponent) stands for mantissa·STEP^exponent. A mantissa of inf or NaN is
    left as it is.
    """
    mantissa, exponent = x
    while not 1 / TOP <= mantissa < TOP:
        if not 0 < mantissa < np.inf:
            return ZERO if mantissa == 0 else (mantissa, exponent)
        if mantissa > 1:
            mantissa /= STEP
            exponent += 1
        else:
            mantissa *= STEP
            exponent -= 1
    return mantissa, exponent


@inline
def widen(x: float) -> Wide:
    """Return a non-negative float as a wide number, (mantissa, exponent), in normal form."""
    return normal((x, 0.0))


@inline
def narrow(x: Wide) -> float:
    """Return the float nearest to a wide number, which is 0 or inf if it is out of range."""
    value, exponent = x
    steps = int(min(abs(exponent), _MOST_STEPS))
    for _ in range(steps):
        value *= STEP if exponent > 0 else 1 / STEP
    return value


@inline
def logarithm(x: Wide) -> float:
    """Return the natural logarithm of a wide number, as a float."""
    mantissa, exponent = x
    return np.log(mantissa) + exponent * (_STEP_BITS * math.log(2.0))


@inline
def times(x: Wide, y: Wide) -> Wide:
    """Return the product of two wide numbers, (mantissa, exponent), that are in normal form.

    The product may be passed to ``plus`` as it is. Before it is multiplied or divided, ``normal``
    must bring its mantissa back into range.
    """
    mantissa = x[0] * y[0]
    exponent = x[1] + y[1]
    return mantissa, exponent


@inline
def over(x: Wide, y: Wide) -> Wide:
    """Return the quotient x / y of two normal wide numbers, in normal form.

    Each is a pair (mantissa, exponent), and is normal if its mantissa is in ``normal``'s range.
    """
    mantissa = x[0] / y[0]
    exponent = x[1] - y[1]
    return normal((mantissa, exponent))


@inline
def plus(x: Wide, y: Wide) -> Wide:
    """Return the sum of two wide numbers, each of which stands for mantissa·STEP^exponent.

    Each may be in normal form, or a product from ``times``. The sum's mantissa may be out of the
    normal range, until ``normal`` brings it back.
    """
    if x[1] == y[1]:  # The exponents are equal, as they nearly always are.
        return x[0] + y[0], x[1]
    if x[1] < y[1]:  # From here on, x has the larger exponent.
        x, y = y, x
    gap = x[1] - y[1]
    if gap <= 2:
        scale = 1 / STEP if gap == 1 else 1 / STEP / STEP
        return x[0] + y[0] * scale, x[1]
    return x  # y is lost in rounding.


@inline
def get(array: Floats, i: int) -> Wide:
    """Return element i of an array of wide numbers."""
    return array[i, 0], array[i, 1]


@inline
def put(array: Floats, i: int, x: Wide) -> None:
    """Set element i of an array of wide numbers to x, in normal form."""
    array[i, 0], array[i, 1] = normal(x)


@kernel
def normalise(weights: Floats, divisors: Floats, out: Floats) -> None:
    """Fill ``out`` with probabilities in proportion to weights[i] / divisors[i].

    ``weights`` is an array of wide numbers, and is overwritten with those quotients.
    """
    total = ZERO
    for i in range(out.size):
        quotient = over(get(weights, i), widen(divisors[i]))
        put(weights, i, quotient)
        total = normal(plus(total, get(weights, i)))
    for i in range(out.size):
        out[i] = narrow(over(get(weights, i), total))
