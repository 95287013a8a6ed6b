"""Arithmetic on whole rows of wide numbers, WIDTH at a time and with no branches.

A row is an array of shape (n, 2), as in ``wide.py``, so mantissas and exponents alternate in
memory. The elements past the last whole vector are done one at a time.
"""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._compiler.lanes import WIDTH, Lanes, even_lanes, load, odd_lanes, store, where

from .wide import STEP, TOP, Wide, get, plus, put, times

WideLanes = tuple[Lanes, Lanes]  # WIDTH mantissas, and their exponents


@inline
def _load(row: Floats, j: int) -> WideLanes:
    """Return the mantissas and the exponents of WIDTH elements of a row, from element j on.

    The elements are shuffled among the lanes, in a way that ``_store`` undoes.

    ``row`` has the shape (n, 2), with a mantissa and an exponent for each wide number.
    """
    first_half = load(row, 2 * j)
    second_half = load(row, 2 * j + WIDTH)
    return even_lanes(first_half, second_half), odd_lanes(first_half, second_half)


@inline
def _store(row: Floats, j: int, mantissas: Lanes, exponents: Lanes) -> None:
    """Write WIDTH wide numbers into a row, from element j on, in normal form.

    Each exponent moves by at most 1, which is enough to make a sum of products normal.

    The lanes must be in the shuffled order that ``_load`` gives.
    """
    large = mantissas >= TOP
    small = mantissas < 1 / TOP
    mantissas = mantissas * where(large, 1 / STEP, where(small, STEP, 1.0))
    exponents = exponents + where(large, 1.0, where(small, -1.0, 0.0))
    store(row, 2 * j, even_lanes(mantissas, exponents))
    store(row, 2 * j + WIDTH, odd_lanes(mantissas, exponents))


@inline
def set_multiple(row: Floats, factor: Wide, other: Floats) -> None:
    """Set a row of wide numbers to factor·other.

    The rows are (n, 2) arrays of (mantissa, exponent). The factor and ``other`` must be in normal
    form, and the products are left in it. ``other`` may be longer than ``row``. The work goes from
    the end back, so ``other`` may also start earlier in the same memory.
    """
    vectors_stop = len(row) - len(row) % WIDTH
    for j in range(len(row) - 1, vectors_stop - 1, -1):
        put(row, j, times(factor, get(other, j)))
    for j in range(vectors_stop - WIDTH, -1, -WIDTH):
        mantissas, exponents = _load(other, j)
        _store(row, j, mantissas * factor[0], exponents + factor[1])


@inline
def add_multiple(row: Floats, factor: Wide, other: Floats) -> None:
    """Add factor·other to a row of wide numbers.

    The rows are (n, 2) arrays of (mantissa, exponent), each standing for mantissa·STEP^exponent.
    The factor and both rows must be in normal form, and the sums are left in it.
    """
    vectors_stop = len(row) - len(row) % WIDTH
    for j in range(0, vectors_stop, WIDTH):
        own, own_exponents = _load(row, j)
        added, added_exponents = _load(other, j)
        added = added * factor[0]
        added_exponents = added_exponents + factor[1]

        # In each lane, the mantissa with the lower exponent is scaled to the higher exponent.
        own_is_higher = own_exponents >= added_exponents
        gap = abs(own_exponents - added_exponents)
        scale = where(gap == 2.0, 1 / STEP / STEP, 0.0)
        scale = where(gap == 1.0, 1 / STEP, scale)
        scale = where(gap == 0.0, 1.0, scale)
        higher = where(own_is_higher, own, added)
        lower = where(own_is_higher, added, own)
        exponents = where(own_is_higher, own_exponents, added_exponents)
        _store(row, j, higher + scale * lower, exponents)

    for j in range(vectors_stop, len(row)):
        put(row, j, plus(get(row, j), times(factor, get(other, j))))
