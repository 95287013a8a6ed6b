"""Dense linear algebra on rows that are padded with zeros to whole vectors.

It all comes down to adding a combination of rows to another row. Unlike BLAS, that costs nothing to
call on a tiny matrix, and rounds alike on any number of threads.
"""

import math
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, empty_lanes, load, numbers, splat, store

# Every column. It is a NumPy scalar, because numba compiles a routine anew for each literal.
ALL: Any = np.int64(0)


@routine
def zero_rows(count: int, length: int) -> Floats:
    """Allocate rows of at least this length."""
    vectors = (length + WIDTH - 1) // WIDTH
    rows = numbers(empty_lanes(count, vectors)).reshape(count, vectors * WIDTH)
    for i in range(0, rows.size, WIDTH):
        store(rows, i, splat(0.0))
    return rows


@inline
def set_scaled(target: Floats, factor: float, source: Floats) -> None:
    """target = factor·source."""
    for i in range(0, target.size, WIDTH):
        store(target, i, factor * load(source, i))


@inline
def clear(row: Floats) -> None:
    """row = 0."""
    for i in range(0, row.size, WIDTH):
        store(row, i, splat(0.0))


@subroutine
def add_combination(target: Floats, sign: float, weights: Floats, rows: Floats, start: int) -> None:
    """target += sign·Σj weights[j]·rows[j], from the vector that holds column ``start`` on."""
    length, i = target.size, start - start % WIDTH
    while i + 4 * WIDTH <= length:  # Four sums at once hide the time that an addition takes.
        a = b = c = d = splat(0.0)
        for j in range(len(rows)):
            weight, at = weights[j], j * length + i
            a, b = a + weight * load(rows, at), b + weight * load(rows, at + WIDTH)
            c += weight * load(rows, at + 2 * WIDTH)
            d += weight * load(rows, at + 3 * WIDTH)
        for total in (a, b, c, d):
            store(target, i, load(target, i) + sign * total)
            i += WIDTH
    while i < length:
        a = splat(0.0)
        for j in range(len(rows)):
            a += weights[j] * load(rows, j * length + i)
        store(target, i, load(target, i) + sign * a)
        i += WIDTH


@subroutine
def solve_regularised(
    rows: Floats, columns: Floats, upper: Floats, out: Floats, spare: Floats, progress: Ints
) -> None:
    """out = (I + B·Bᵀ)⁻¹·B by Cholesky's method, given B's ``rows`` and ``columns``.

    ``upper`` gets the factor U, where Uᵀ·U = I + B·Bᵀ.
    """
    for i in range(len(rows)):
        clear(upper[i])
        upper[i, i] = 1.0
        add_combination(upper[i], 1.0, rows[i], columns, i)
        for j in range(i):
            spare[j] = upper[j, i]
        add_combination(upper[i], -1.0, spare, upper[:i], i)
        pivot = math.sqrt(max(upper[i, i], 1.0))  # Only rounding could make it less.
        set_scaled(upper[i], 1 / pivot, upper[i])
        upper[i, i] = pivot
        set_scaled(out[i], 1.0, rows[i])
        add_combination(out[i], -1.0, spare, out[:i], ALL)
        set_scaled(out[i], 1 / pivot, out[i])
        if stopped(progress, 0):
            return
    for i in range(len(rows) - 1, -1, -1):
        add_combination(out[i], -1.0, upper[i, i + 1 :], out[i + 1 :], ALL)
        set_scaled(out[i], 1 / upper[i, i], out[i])
        if stopped(progress, 0):
            return
