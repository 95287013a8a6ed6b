"""SciPy's BLAS takes integers of 32 bits in most builds, and of 64 in some."""

import ctypes

import numba
import numpy as np
import pytest

from qnumba.kernels._compiler import blas


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
@pytest.mark.parametrize("compiled", [False, True])
def test_a_routine_of_either_width_reads_what_was_passed(integer, compiled, monkeypatch):
    heard = []

    @ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_char), *[ctypes.POINTER(integer)] * 2)
    def routine(letter, rows, columns):
        heard.extend([letter[0], rows[0], columns[0]])

    address = ctypes.cast(routine, ctypes.c_void_p).value
    monkeypatch.setattr(blas, "get_cython_function_address", lambda *_: address)
    bound = blas._fortran(f"stand_in_{ctypes.sizeof(integer)}_{compiled}")

    def call(a):
        bound(78, a.shape[0], a.shape[1])

    (numba.njit(call) if compiled else call)(np.empty((3, 70_000)))
    assert heard == [b"N", 3, 70_000]
