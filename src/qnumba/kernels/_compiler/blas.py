"""SciPy's BLAS, on views into larger row-major arrays.

numba's own ``@`` would copy such views. The routines are called by name, not by address, which
keeps their callers fit for the disk cache.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .array_types import Floats
from .decorators import inline
from .intrinsics import native

_N, _L = ord("N"), ord("L")


def _fortran(name: str) -> Callable[..., None]:
    """Bind a routine. All is passed by reference, and a letter as its code in an integer.

    SciPy's integers have 32 bits in most builds, and 64 in some. Ours have 64, of which numba's
    processors store the lowest first, so either build reads the right number, and the right letter.
    """
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    binding.add_symbol("qnumba_" + name, address)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                target = types.int64 if isinstance(kind, types.Integer) else types.float64
                pointer = cgutils.alloca_once_value(
                    builder, context.cast(builder, value, kind, target)
                )
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "qnumba_" + name), pointers
        )

    def reference(x: Any) -> Any:
        if isinstance(x, np.ndarray):
            return x.ctypes.data
        return ctypes.byref(ctypes.c_double(x) if isinstance(x, float) else ctypes.c_int64(x))

    @native(types.none, emit)
    def call(*arguments: Any) -> None:
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments))
        prototype(address)(*map(reference, arguments))

    return call


_dgemm, _dtrsm = _fortran("dgemm"), _fortran("dtrsm")


@inline
def _pitch(a: Floats) -> int:
    return a.strides[0] // 8


@inline
def add_product(scale: float, a: Floats, b: Floats, c: Floats) -> None:
    """c += scale · a @ b. To Fortran each is transposed, so the factors change places."""
    rows, columns = c.shape
    _dgemm(_N, _N, columns, rows, len(b), scale, b, _pitch(b), a, _pitch(a), 1.0, c, _pitch(c))


@inline
def divide_by_upper(b: Floats, upper: Floats) -> None:
    """b = b @ inverse(U), where U is the upper triangle of ``upper``."""
    _dtrsm(_L, _L, _N, _N, b.shape[1], len(b), 1.0, upper, _pitch(upper), b, _pitch(b))
