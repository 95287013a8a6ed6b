"""Whole rows of wide numbers, WIDTH at a time and with no branches."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._compiler.lanes import WIDTH, Lanes, even_lanes, load, odd_lanes, store, where

from .wide import STEP, TOP, Wide, get, plus, put, times

WideLanes = tuple[Lanes, Lanes]


@inline
def _load(row: Floats, j: int) -> WideLanes:
    """Mantissas and exponents, in an order that ``_store`` undoes."""
    a, b = load(row, 2 * j), load(row, 2 * j + WIDTH)
    return even_lanes(a, b), odd_lanes(a, b)


@inline
def _store(row: Floats, j: int, m: Lanes, e: Lanes) -> None:
    """One step is enough to make a sum of products normal."""
    large, small = m >= TOP, m < 1 / TOP
    m = m * where(large, 1 / STEP, where(small, STEP, 1.0))
    e = e + where(large, 1.0, where(small, -1.0, 0.0))
    store(row, 2 * j, even_lanes(m, e))
    store(row, 2 * j + WIDTH, odd_lanes(m, e))


@inline
def set_multiple(row: Floats, factor: Wide, other: Floats) -> None:
    """row = factor·other, from the end back, so ``other`` may start earlier in the same memory."""
    whole = len(row) - len(row) % WIDTH
    for j in range(len(row) - 1, whole - 1, -1):
        put(row, j, times(factor, get(other, j)))
    for j in range(whole - WIDTH, -1, -WIDTH):
        m, e = _load(other, j)
        _store(row, j, m * factor[0], e + factor[1])


@inline
def add_multiple(row: Floats, factor: Wide, other: Floats) -> None:
    """row += factor·other."""
    whole = len(row) - len(row) % WIDTH
    for j in range(0, whole, WIDTH):
        (m, e), (n, f) = _load(row, j), _load(other, j)
        n, f = n * factor[0], f + factor[1]
        first, gap = e >= f, abs(e - f)
        scale = where(
            gap == 0.0, 1.0, where(gap == 1.0, 1 / STEP, where(gap == 2.0, 1 / STEP / STEP, 0.0))
        )
        _store(row, j, where(first, m, n) + scale * where(first, n, m), where(first, e, f))
    for j in range(whole, len(row)):
        put(row, j, plus(get(row, j), times(factor, get(other, j))))
