import platform
import re

import pytest
from numba.core.caching import NullCache

import qnumba as qn
from qnumba.kernels import _erlang, _mva_lattice, _recurrence, _schweitzer
from qnumba.kernels._compiler import decorators


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the pattern is for x86")
@pytest.mark.parametrize(
    "kernel",
    [
        _mva_lattice.sweep,
        _schweitzer.schweitzer_each,
        _erlang.erlang_b_each,
        _recurrence.plain_values,
    ],
)
def test_the_hot_loops_use_vector_instructions(kernel):
    for method in ("mva", "schweitzer", "inversion"):
        qn.closed_network([2, 3], [[1, 2], [3, 1]], method=method)
    qn.erlang_b([1, 2], 3)
    fresh = decorators.kernel(kernel.py_func)
    fresh._cache = NullCache()  # Cached code can't be inspected.
    fresh.compile(kernel.signatures[0])
    assert len(re.findall(r"(?:mul|fmadd\d+)pd", fresh.inspect_asm(kernel.signatures[0]))) >= 4
