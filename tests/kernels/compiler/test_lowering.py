"""The short forms of statements mean what Python's do, and leak nothing."""

import itertools

import numpy as np
import pytest
from hosts import run_python
from numba.core.caching import NullCache

from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import kernel, routine


def uncached(function):
    compiled = kernel(function)
    compiled._cache = NullCache()
    return compiled


def test_ranges_run_as_in_python():
    def digest(start, stop, step):
        total = 0
        for i in range(start, stop, step):
            for j in range(i):
                total = (31 * total + j) % 1009
            total = (7 * total + i + 5) % 1009
        return total

    compiled = uncached(digest)
    for ends in itertools.product(range(-4, 5), range(-4, 5), [-3, -1, 1, 2]):
        assert compiled(*ends) == digest(*ends)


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


@pytest.mark.slow
def test_the_largest_kernel_frees_all_that_it_allocates(tmp_path):
    script = """
import qnumba as qn
from numba.core.runtime import rtsys
qn.closed_network([40] * 4, [[1, 2, 3], [3, 1, 2], [2, 2, 1], [1, 1, 4]], method="inversion")
counts = rtsys.get_allocation_stats()
print(counts.alloc > 20, counts.alloc - counts.free)
"""
    assert run_python(script, NUMBA_CACHE_DIR=tmp_path, NUMBA_NRT_STATS="1") == "True 0\n"


def test_extremes_and_truncation_are_pythons():
    def mixed(x, y, i, out):
        out[0], out[1], out[2], out[3] = min(x, y), max(x, y), min(x, i, y), max(i, x > y)
        return int(i / 2) + int(x < y)

    compiled, values = uncached(mixed), [-np.inf, -1.5, -0.0, 0.0, 2.0, np.nan]
    for arguments in itertools.product(values, values, [-3, 0, 1]):
        ours, theirs = np.empty(4), np.empty(4)
        assert compiled(*arguments, ours) == mixed(*arguments, theirs)
        assert repr(ours.tolist()) == repr(theirs.tolist())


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


@pytest.mark.slow
def test_a_refusal_frees_what_was_allocated(tmp_path):
    script = """
import numpy as np, pytest, qnumba as qn
from numba.core.runtime import rtsys
row, table = np.ones(2), np.ones((2, 3))
with pytest.raises(ValueError, match="whole"):
    qn.kernels.multiclass_mva(row / 2, table, row, row, table)
counts = rtsys.get_allocation_stats()
print(counts.alloc > 5, counts.alloc - counts.free)
"""
    assert run_python(script, NUMBA_CACHE_DIR=tmp_path, NUMBA_NRT_STATS="1") == "True 0\n"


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
