"""Kernels mean what Python does and leak nothing, or are refused, whichever way they compile."""

import numpy as np
import pytest
from numba.core.caching import NullCache

from qnumba.kernels._compiler import quick
from qnumba.kernels._compiler.arrays import empty, empty_ints, entry
from qnumba.kernels._compiler.complex_lanes import empty_complex
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
from qnumba.kernels._compiler.lanes import empty_lanes

LAST = -1


@pytest.fixture(autouse=True, params=["quick", "plain"])
def _each_way(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(quick, "OPTIONS", {})


def uncached(function):
    compiled = kernel(function)
    compiled._cache = NullCache()
    return compiled


@pytest.mark.parametrize("order", "CF")
def test_elements_are_found_and_converted_as_in_numpy(order):
    def shuffle(source, out):
        whole = empty_ints(source.shape)
        for i in range(source.shape[0]):
            for k in range(source.shape[2]):
                whole[i, 1, k] = 2.5 * source[i, 2, k]
                out[2 * k + i] = whole[i, 1, k] + source[i][0, k]

    source, ours, theirs = np.arange(30.0).reshape(2, 3, 5).copy(order), np.ones(12), np.ones(12)
    uncached(shuffle)(source, ours)
    shuffle(source, theirs)
    assert ours.tolist() == theirs.tolist() and ours[9] == 91


def test_a_borrowed_argument_can_be_returned():
    @routine
    def longer(array, size):
        return array if array.size >= size else empty(size)

    def total(size):
        array = empty(3)
        array[2] = 7.0
        for n in range(size):
            array = longer(array, n)
            empty(3)[2] = -1.0  # This would take the place of an array that was freed too soon.
        return array[2]

    assert uncached(total)(4) == 7


def test_a_failed_allocation_is_an_error():
    with pytest.raises(MemoryError):
        uncached(lambda size: empty(size).size)(2**58)


def test_an_impossible_size_is_an_error():
    def sizes(kind, rows, columns):
        if kind == 0:
            return empty((rows, columns)).size
        if kind == 1:
            return empty_ints(rows).size
        return empty_lanes(rows, columns).size if kind == 2 else empty_complex(rows, columns).size

    compiled = uncached(sizes)
    assert [compiled(kind, 2, 3) for kind in range(4)] == [6, 2, 6, 6] and not compiled(0, 0, 9)
    bad = [
        (kind, *shape) for kind in range(4) for shape in [(-1, 1), (-2, -2), (-1, 0), (2**61, 1)]
    ]
    for arguments in [*bad, (0, 2**32, 2**32), (2, 2**29, 2**29)]:
        with pytest.raises(ValueError, match="negative or too large"):
            compiled(*arguments)


def test_an_index_with_a_minus_counts_from_the_end():
    def ends(pick, row, table, i, out):
        end = -1 if i else 0
        out[0], out[1], out[2], out[3] = row[-1], table[-1, -2], table[i, -1], table[-1][0]
        out[4], out[5], out[6], out[7] = row[LAST], row[-i], table[-1, 1:][0], row[end]
        out[-2] = pick(row, -2)
        out[-1] += table[LAST, i]
        table[0, -1] = 99.0

    def pick(row, i):
        return row[i]

    ours, theirs = ((np.arange(5.0), np.arange(12.0).reshape(3, 4), 2, np.ones(10)) for _ in "ab")
    uncached(ends)(inline(pick), *ours)
    ends(pick, *theirs)
    assert repr(ours) == repr(theirs) and ours[3][0] == 4


def halves(a):
    return a[:2], a[2:]


def swap(arrays):
    arrays[0], arrays[1] = arrays[1], arrays[0]


@pytest.mark.parametrize("decorator", [inline, subroutine])
def test_what_needs_its_references_counted_is_refused(decorator):
    new, split, same = routine(lambda: empty(3)), decorator(halves), decorator(lambda a: a)
    leak, exchange = decorator(lambda: new().size), decorator(swap)
    for function in (
        lambda: split(np.ones(4))[0].size,
        lambda: same(np.ones(4)).size,
        lambda: leak(),
        lambda: exchange([np.ones(4), np.ones(3)]),
    ):
        for _ in range(2):  # The refused code is not kept for a second try.
            with pytest.raises(Exception, match=r"make it a @routine|NRT required"):
                uncached(function)()


def test_views_and_lists_keep_their_arrays_alive():
    split = routine(halves)

    def digits(n):
        ones = np.ones(n)
        first, last = split(ones)[0], split(ones)[1]
        arrays = [np.full(n, 2.0), np.full(n, 3.0)]
        arrays[0], arrays[1] = arrays[1], arrays[0]
        row = entry(np.full((1, n), 4.0), 7)
        others = [
            np.zeros(n) for _ in range(9)
        ]  # These would take the place of any that was freed.
        return first[0], last[0], arrays[0][0], arrays[1][0], row[0], others[0][0]

    assert uncached(digits)(6) == (1, 1, 3, 2, 4, 0)


def test_rows_are_as_in_numpy():
    def products(cube, out):
        for i in range(len(cube)):
            plane, row = cube[i], cube[i, 1]
            for k in range(row.size):
                out[i][k] = plane[2, k] * row[k] * plane.shape[0] + row[1:].sum()

    cube = np.arange(24.0).reshape(2, 3, 4) * (1 + 2j) - 5j
    ours, theirs = np.empty((2, 4), complex), np.empty((2, 4), complex)
    uncached(products)(cube, ours)
    products(cube, theirs)
    assert ours.tolist() == theirs.tolist()


def test_a_row_or_a_tuple_keeps_an_earlier_turns_array():
    @routine
    def pair(n):
        table = empty((2, 3))
        table[0, 0] = table[1, 0] = n
        return table[0], table[1]

    def digits(turns):
        kept, both, total = pair(9)[0], pair(8), 0.0
        for n in range(turns):
            first, second = pair(n)
            empty((2, 3))[:] = -1.0  # This would take the place of an array freed too soon.
            total = 100 * total + 10 * kept[0] + both[1][0]
            if n % 2:
                kept = first
            else:
                both = first, second
        return total

    assert uncached(digits)(5) == 9890101232


def test_swapped_arrays_and_their_rows_stay_alive():
    def digits(turns):
        a, b, total = empty((2, 3)), empty((2, 3)), 0.0
        a[:], b[:] = 1.0, 2.0
        for n in range(turns):
            row = a[1]
            if n % 2:
                a, b = b, empty((2, 3))
                b[:] = n + 2.0
            empty((2, 3))[:] = -1.0  # This would take the place of an array freed too soon.
            total = 100 * total + 10 * row[0] + b[0][0]
        return total

    assert uncached(digits)(6) == digits(6) == 121323253537


def test_a_row_outlives_its_arrays_replacement_in_the_same_block():
    def last(turns):
        a, total = empty((2, 3)), 0.0
        a[:] = 9.0
        for n in range(turns):
            row = a[1]
            a = empty((2, 3))
            a[:] = n
            empty((2, 3))[:] = -1.0
            total = 10 * total + row[0]
        return total

    assert uncached(last)(4) == 9012
