"""The short forms of statements mean what Python's do, and leak nothing."""

import itertools

import numpy as np
import pytest
from hosts import run_python
from numba.core.caching import NullCache

from qnumba.kernels._compiler.arrays import empty, empty_ints, shaped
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
                shaped(out, (5, 2))[k, i] = whole[i, 1, k] + source[i][0, k]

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
