import platform
import re

import pytest
from numba.core.caching import NullCache

import qnumba as qn
from qnumba.kernels._compiler import decorators
from qnumba.kernels._networks import mva_multiclass, schweitzer
from qnumba.kernels._networks.inversion import solver
from qnumba.kernels._stations import erlang


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the pattern is for x86")
@pytest.mark.parametrize(
    "kernel",
    [
        mva_multiclass.sweep,
        schweitzer.schweitzer_each,
        erlang.erlang_b_each,
        solver.invert_each,
    ],
)
@pytest.mark.long
def test_the_hot_loops_use_vector_instructions(kernel):
    for method in ("mva", "schweitzer", "inversion"):
        qn.closed_network([2000, 3000], [[1, 2], [3, 1]], method=method)
    qn.erlang_b([1, 2], 3)
    fresh = decorators.kernel(kernel.py_func)
    fresh._cache = NullCache()  # Cached code can't be inspected.
    fresh.compile(kernel.signatures[0])
    assert len(re.findall(r"(?:mul|fmadd\d+)pd", fresh.inspect_asm(kernel.signatures[0]))) >= 4
