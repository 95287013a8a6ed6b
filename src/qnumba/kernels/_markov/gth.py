"""Grassmann-Taksar-Heyman elimination: LU factors of a Markov chain with no cancellation.

A *front* has f rows and f + 1 columns. Entry (i, j) is minus the rate from state i to state j,
the last column is minus the rate of leaving altogether, and the diagonal is ignored. Everything
off the diagonal keeps its sign, so every "subtraction" below adds two magnitudes.
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.blas import add_product, divide_by_upper
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, lane_sum, load, splat, store

SMALLEST_PIVOT = 1e-290  # Below this, underflow may have eaten its digits.
_BLOCK = 8  # Rows that are eliminated without BLAS.
_PRODUCTS_PER_CHECK = 4e9  # Multiplications between checks for Ctrl-C.


@inline
def _subtract_multiple(row: Floats, factor: float, other: Floats, start: int) -> None:
    """row[start:] -= factor·other[start:]."""
    tail = row.size - (row.size - start) % WIDTH
    for j in range(tail, row.size):
        row[j] -= factor * other[j]
    for j in range(start, tail, WIDTH):
        store(row, j, load(row, j) - factor * load(other, j))


@inline
def _sum_from(row: Floats, start: int) -> float:
    tail, body, rest = row.size - (row.size - start) % WIDTH, splat(0.0), 0.0
    for j in range(start, tail, WIDTH):
        body += load(row, j)
    for j in range(tail, row.size):
        rest += row[j]
    return lane_sum(body) + rest


@inline
def _eliminate_block(front: Floats, first: int, last: int) -> int:
    """Eliminate rows first…last - 1 among themselves. Returns one with no way on, or -1."""
    for i in range(first, last):
        row = front[i]
        for k in range(first, i):
            if row[k] != 0:
                row[k] /= front[k, k]
                _subtract_multiple(row, row[k], front[k], k + 1)
        # The pivot is summed from the row, not read off the diagonal, so nothing cancels.
        row[i] = -_sum_from(row, i + 1)
        if not row[i] >= SMALLEST_PIVOT:
            return i
    return -1


@inline
def _update(front: Floats, first: int, last: int, start: int, stop: int, progress: Ints) -> None:
    """Apply the finished rows first…last - 1 to rows start…stop - 1."""
    work = (last - first) * (front.shape[1] - first)
    rows_at_once = max(64, int(_PRODUCTS_PER_CHECK / work))
    for top in range(start, stop, rows_at_once):
        rows = front[top : min(top + rows_at_once, stop)]
        divide_by_upper(rows[:, first:last], front[first:last, first:last])
        add_product(-1.0, rows[:, first:last], front[first:last, last:], rows[:, last:])
        if stopped(progress, work * len(rows)):
            return


@kernel
def eliminate(front: Floats, pivots: int, progress: Ints) -> int:
    """Overwrite the first ``pivots`` rows and columns with L and U, and the rest with the chain
    that is seen when those states are skipped. Returns the first state with no way on, or -1.
    """
    for first in range(0, pivots, _BLOCK):
        last = min(first + _BLOCK, pivots)
        zero_pivot = _eliminate_block(front, first, last)
        if zero_pivot >= 0 or stopped(progress, 0):
            return zero_pivot
        # Recursive halving, unrolled: a finished run of 2^j blocks updates the next such run.
        run = last & -last
        _update(front, last - run, last, last, min(last + run, pivots), progress)
    _update(front, 0, pivots, pivots, len(front), progress)
    return -1
