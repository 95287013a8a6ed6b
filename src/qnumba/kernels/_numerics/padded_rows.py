"""Dense linear algebra on rows that are padded with zeros to a multiple of WIDTH.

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

# The ``start`` with which ``add_combination`` does every column. It is a NumPy scalar, because
# numba compiles a routine anew for each literal.
ALL: Any = np.int64(0)


@routine
def zero_rows(count: int, length: int) -> Floats:
    """Allocate ``count`` rows of zeros, with ``length`` rounded up to a multiple of WIDTH."""
    vectors = (length + WIDTH - 1) // WIDTH
    memory = numbers(empty_lanes(count, vectors))
    rows = memory.reshape(count, vectors * WIDTH)
    for i in range(0, rows.size, WIDTH):
        store(rows, i, splat(0.0))
    return rows


@inline
def set_scaled(target: Floats, factor: float, source: Floats) -> None:
    """Set ``target`` to factor·source. Both rows must be padded to a multiple of WIDTH."""
    for i in range(0, target.size, WIDTH):
        store(target, i, factor * load(source, i))


@inline
def clear(row: Floats) -> None:
    """Fill a row with zeros. Its length must be a multiple of WIDTH."""
    for i in range(0, row.size, WIDTH):
        store(row, i, splat(0.0))


@subroutine
def add_combination(target: Floats, sign: float, weights: Floats, rows: Floats, start: int) -> None:
    """Add sign·Σj weights[j]·rows[j] to the row ``target``.

    ``rows`` must be contiguous, and each must be as long as ``target``: a multiple of WIDTH.
    Columns go in vectors of WIDTH, and the vectors before the one that holds column ``start`` are
    left as they are. A ``start`` of ALL does every column.
    """
    length = target.size
    column = start - start % WIDTH
    while column + 4 * WIDTH <= length:  # Four sums at once hide the time that an addition takes.
        first = second = third = fourth = splat(0.0)
        for j in range(len(rows)):
            weight = weights[j]
            place = j * length + column
            first += weight * load(rows, place)
            second += weight * load(rows, place + WIDTH)
            third += weight * load(rows, place + 2 * WIDTH)
            fourth += weight * load(rows, place + 3 * WIDTH)
        for total in (first, second, third, fourth):
            store(target, column, load(target, column) + sign * total)
            column += WIDTH

    while column < length:
        total = splat(0.0)
        for j in range(len(rows)):
            total += weights[j] * load(rows, j * length + column)
        store(target, column, load(target, column) + sign * total)
        column += WIDTH


@subroutine
def solve_regularised(
    rows: Floats, columns: Floats, upper: Floats, out: Floats, spare: Floats, progress: Ints
) -> None:
    """Fill ``out`` with (I + B·Bᵀ)⁻¹·B, by Cholesky's method. ``rows`` is B and ``columns`` Bᵀ.

    The upper triangle of ``upper`` gets the factor U, where Uᵀ·U = I + B·Bᵀ. ``spare`` is room for
    a column of U. The rows of all four matrices must be padded with zeros to a multiple of WIDTH.
    """
    for i in range(len(rows)):
        # Row i of U is row i of I + B·Bᵀ, less what the rows above account for, over the pivot.
        clear(upper[i])
        upper[i, i] = 1.0
        add_combination(upper[i], 1.0, rows[i], columns, i)
        for j in range(i):
            spare[j] = upper[j, i]
        add_combination(upper[i], -1.0, spare, upper[:i], i)
        pivot = math.sqrt(max(upper[i, i], 1.0))  # Only rounding could make it less than 1.
        set_scaled(upper[i], 1 / pivot, upper[i])
        upper[i, i] = pivot

        # Forward substitution gives row i of Y, where Uᵀ·Y = B.
        set_scaled(out[i], 1.0, rows[i])
        add_combination(out[i], -1.0, spare, out[:i], ALL)
        set_scaled(out[i], 1 / pivot, out[i])
        if stopped(progress, 0):
            return

    for i in range(len(rows) - 1, -1, -1):  # Back substitution solves U·out = Y.
        right_of_pivot = upper[i, i + 1 :]
        add_combination(out[i], -1.0, right_of_pivot, out[i + 1 :], ALL)
        set_scaled(out[i], 1 / upper[i, i], out[i])
        if stopped(progress, 0):
            return
