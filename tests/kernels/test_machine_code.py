import platform
import re

import pytest
from hosts import run_python

import qnumba as qn
from qnumba.kernels import _compile, _erlang, _mva_lattice, _recurrence, _schweitzer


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
    fresh = _compile._compile(kernel.py_func, cache=False)  # Cached code can't be inspected.
    fresh.compile(kernel.signatures[0])
    assert len(re.findall(r"(?:mul|fmadd\d+)pd", fresh.inspect_asm(kernel.signatures[0]))) >= 4


def test_the_kernels_also_run_without_the_compiler():
    script = """
        import numpy as np, qnumba as qn
        from scipy import sparse
        np.seterr(all="ignore")
        for method in ("mva", "convolution", "inversion", "linearizer"):
            print(qn.closed_network([9, 3, 2], np.eye(3) + 1, method=method).system_throughput)
        print(qn.erlang_b([2.0] * 9, 2.5)[0], qn.mmc(3, 1, 4, patience=2).service_level(0.3))
        q = np.random.default_rng(0).random((20, 20))
        q -= np.diag(q.sum(1))
        print(qn.ctmc.stationary(sparse.csr_array(q))[0])
        print(qn.ctmc.transient(q, 0.1, np.eye(20)[0])[1])
        """
    compiled, interpreted = (run_python(script, NUMBA_DISABLE_JIT=flag).split() for flag in (0, 1))
    assert [*map(float, interpreted)] == pytest.approx([*map(float, compiled)], rel=1e-11)
