import pytest
from hosts import run_python


@pytest.mark.slow
@pytest.mark.long
def test_the_largest_kernel_and_a_refusal_free_all_that_they_allocate(tmp_path):
    script = """
import numpy as np, pytest, qnumba as qn
from numba.core.runtime import rtsys
qn.closed_network([40] * 4, [[1, 2, 3], [3, 1, 2], [2, 2, 1], [1, 1, 4]], method="inversion")
row, table = np.ones(2), np.ones((2, 3))
with pytest.raises(ValueError, match="whole"):
    qn.kernels.multiclass_mva(row / 2, table, row, row, table)
counts = rtsys.get_allocation_stats()
print(counts.alloc > 25, counts.alloc - counts.free)
"""
    assert run_python(script, NUMBA_CACHE_DIR=tmp_path, NUMBA_NRT_STATS="1") == "True 0\n"
