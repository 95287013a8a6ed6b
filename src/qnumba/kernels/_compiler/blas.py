"""SciPy's BLAS, on views into larger row-major arrays.

numba's own ``@`` would copy such views. The routines are called by name, not by address, which
keeps their callers fit for the disk cache. BLAS is column-major, so it sees each matrix transposed.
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

# The letters that BLAS takes as options
_NOT_TRANSPOSED = ord("N")
_NOT_UNIT_DIAGONAL = ord("N")
_ON_THE_LEFT = ord("L")
_LOWER = ord("L")

_FLOAT_BYTES = 8


def _emit_reference(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a pointer to an array's data, or to a copy of a number with 64 bits.

    ``value`` is an LLVM value, and ``kind`` is its numba type. BLAS takes all its arguments by
    pointer.
    """
    if isinstance(kind, types.Array):
        pointer = context.make_array(kind)(context, builder, value).data
    else:
        wide_kind = types.int64 if isinstance(kind, types.Integer) else types.float64
        number = context.cast(builder, value, kind, wide_kind)
        pointer = cgutils.alloca_once_value(builder, number)
    return builder.bitcast(pointer, cgutils.voidptr_t)


def _reference(value: Any) -> Any:
    """Return a ``ctypes`` pointer to an array's data, or to a copy of a number with 64 bits."""
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, float):
        return ctypes.byref(ctypes.c_double(value))
    return ctypes.byref(ctypes.c_int64(value))


def _fortran(name: str) -> Callable[..., None]:
    """Return a function that calls the named BLAS routine, from a kernel or from Python.

    Every argument is passed by reference, and a letter is given as its code in an integer.

    SciPy's integers have 32 bits in most builds, and 64 in some. Ours have 64, of which numba's
    processors store the lowest first, so either build reads the right number, and the right letter.
    """
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    symbol = "qnumba_" + name
    binding.add_symbol(symbol, address)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Emit a call of the routine, by its symbol."""
        pointers = [
            _emit_reference(context, builder, value, kind)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, pointers)

    @native(types.none, emit)
    def call(*arguments: Any) -> None:
        """Call the routine, at its address."""
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments))
        prototype(address)(*map(_reference, arguments))

    return call


_dgemm = _fortran("dgemm")
_dtrsm = _fortran("dtrsm")


@inline
def _pitch(matrix: Floats) -> int:
    """Return the number of floats from one row's start to the next: BLAS's leading dimension."""
    return matrix.strides[0] // _FLOAT_BYTES


@inline
def add_product(scale: float, a: Floats, b: Floats, c: Floats) -> None:
    """Add a product of matrices to c, in place: c += scale · a @ b.

    The matrices may be views into larger arrays, but each row must be contiguous. No shape is
    checked.
    """
    rows, columns = c.shape
    inner = len(b)
    # BLAS computes cᵀ += scale · bᵀ @ aᵀ, so the factors change places.
    _dgemm(
        _NOT_TRANSPOSED,
        _NOT_TRANSPOSED,
        columns,
        rows,
        inner,
        scale,
        b,
        _pitch(b),
        a,
        _pitch(a),
        1.0,
        c,
        _pitch(c),
    )


@inline
def divide_by_upper(b: Floats, upper: Floats) -> None:
    """Replace b with b @ inverse(U), where U is the upper triangle of ``upper``.

    ``upper`` is square, with a row for each column of b, and U includes its diagonal. The matrices
    may be views into larger arrays, but each row must be contiguous.
    """
    rows, columns = b.shape
    # BLAS computes bᵀ = inverse(Uᵀ) @ bᵀ, so the triangle is a lower one, on the left.
    _dtrsm(
        _ON_THE_LEFT,
        _LOWER,
        _NOT_TRANSPOSED,
        _NOT_UNIT_DIAGONAL,
        columns,
        rows,
        1.0,
        upper,
        _pitch(upper),
        b,
        _pitch(b),
    )
