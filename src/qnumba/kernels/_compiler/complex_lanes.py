"""``Complex``: WIDTH complex numbers, as a pair of ``Lanes`` that computes like one number.

A Complex has ``real`` and ``imag``. It adds, subtracts and multiplies with Complex, Lanes and
floats. In the emitters of that arithmetic, the operands are a + ib and c + id. A real operand's
imaginary part is None, so no instruction is spent on it.
"""

import functools
import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import make_attribute_wrapper, models, register_model

from .array_types import Floats
from .arrays import CACHE_LINE, array_of, emit_empty, emit_view
from .intrinsics import Emitter, Register, define, native
from .lanes import LANES, WIDTH, Lanes, Value, VectorType, as_vector

Complex = Any
ComplexArray = Any  # An array whose elements are Complex. ``numbers`` views it as (..., 2, WIDTH).


class _ComplexType(Register):
    """numba's type for Complex."""


_COMPLEX = _ComplexType("Complex")
_FUSE = ["contract"]  # This flag lets LLVM fuse a multiplication and an addition.


@register_model(_ComplexType)
class _ComplexModel(models.StructModel):
    """The layout of a Complex: the Lanes of its real parts, and then of its imaginary parts."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("real", LANES), ("imag", LANES)])


make_attribute_wrapper(_ComplexType, "real", "real")
make_attribute_wrapper(_ComplexType, "imag", "imag")


def _on_parts(body: Emitter) -> Emitter:
    """Make an emitter from ``body(builder, a, b, c, d)``, which returns the result's two parts.

    An emitter writes the LLVM instructions for a call. This one is for two operands, a + ib and c +
    id, whose parts it passes as vectors. A real operand's imaginary part is None.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Split the operands into their parts, and emit the Complex that the body gives."""
        parts = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if kind == _COMPLEX:
                parts += cgutils.unpack_tuple(builder, value, 2)
            else:
                parts += [as_vector(context, builder, value, kind), None]
        return cgutils.make_anonymous_struct(builder, body(builder, *parts))

    return emit


def _add(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """Emit the two parts of (a + ib) + (c + id).

    The letters are LLVM vectors. Either b or d, but not both, may be None for a real operand.
    Return the real part and then the imaginary part.
    """
    real = builder.fadd(a, c, flags=_FUSE)
    if b is None:
        return [real, d]
    if d is None:
        return [real, b]
    return [real, builder.fadd(b, d, flags=_FUSE)]


def _subtract(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """Emit the two parts of (a + ib) - (c + id).

    The letters are LLVM vectors. Either b or d, but not both, may be None for a real operand.
    Return the real part and then the imaginary part.
    """
    minus_c = builder.fneg(c)
    minus_d = None if d is None else builder.fneg(d)
    return _add(builder, a, b, minus_c, minus_d)


def _multiply(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """Emit the two parts of (a + ib)·(c + id), which is (ac + i·ad) + (-bd + i·bc).

    The letters are LLVM vectors. Either b or d, but not both, may be None for a real operand.
    Return the real part and then the imaginary part.
    """
    times = functools.partial(builder.fmul, flags=_FUSE)
    ac = times(a, c)
    if b is None:
        return [ac, times(a, d)]
    if d is None:
        return [ac, times(b, c)]
    ad = times(a, d)
    minus_bd = builder.fneg(times(b, d))
    bc = times(b, c)
    return _add(builder, ac, ad, minus_bd, bc)


def _arithmetic_type(*operand_kinds: Any) -> Any:
    """Return the type of an operator's result if any operand is Complex, and otherwise None."""
    return _COMPLEX if _COMPLEX in operand_kinds else None


def _define_arithmetic() -> None:
    """Define +, - and * for Complex in compiled code, and their forms such as +=."""
    patterns = [
        (_ComplexType, _ComplexType),
        (_ComplexType, VectorType),
        (_ComplexType, types.Number),
        (VectorType, _ComplexType),
        (types.Number, _ComplexType),
    ]
    bodies: dict[Any, Emitter] = {
        operator.add: _add,
        operator.iadd: _add,
        operator.sub: _subtract,
        operator.isub: _subtract,
        operator.mul: _multiply,
        operator.imul: _multiply,
    }
    for function, body in bodies.items():
        define(function, _arithmetic_type, _on_parts(body), patterns)


_define_arithmetic()


def _emit_cartesian(_builder: Any, x: Any, _x_imag: Any, y: Any, _y_imag: Any) -> list[Any]:
    """Return the two parts of x + iy, for a real x and y."""
    return [x, y]


@native(_COMPLEX, _on_parts(_emit_cartesian))
def cartesian(x: Lanes | float, y: Lanes | float) -> Complex:
    """Return the complex numbers x + iy."""
    z = np.empty(WIDTH, complex)
    z.real = x
    z.imag = y
    return z.view(Value)


class _Rows(np.ndarray):
    """A ComplexArray in a kernel that runs as Python. It is laid out as the compiled one is."""

    @property  # type: ignore[misc]
    def shape(self) -> Any:
        """The shape, without the two axes of each element."""
        return super().shape[:-2]

    def __getitem__(self, index: Any) -> Any:
        item = np.asarray(self)[index]
        is_one_element = item.ndim == 2
        return cartesian(*item) if is_one_element else item.view(_Rows)

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value.real, value.imag


@native(lambda *shape: array_of(_COMPLEX, shape), emit_empty)
def empty_complex(*shape: int) -> ComplexArray:
    """Return a new array of Complex, whose elements are not yet set."""
    return np.empty((*shape, 2, WIDTH)).view(_Rows)


def _emit_view_complex(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a view of a buffer as an array of Complex, from the buffer's first whole cache line.

    The ``arguments`` are the buffer, a contiguous vector of floats, and the tuple of the view's
    lengths.
    """
    buffer = context.make_array(signature.args[0])(context, builder, arguments[0])
    shape = cgutils.unpack_tuple(builder, arguments[1])
    integer = buffer.nitems.type
    if context.enable_boundscheck:
        floats = functools.reduce(builder.mul, shape, integer(2 * WIDTH))
        last_needed = builder.add(floats, integer(WIDTH - 1))
        cgutils.do_boundscheck(context, builder, last_needed, buffer.nitems)

    # The bytes up to the next cache line are -address, modulo the size of a line.
    address = builder.ptrtoint(buffer.data, integer)
    gap = builder.and_(builder.neg(address), integer(CACHE_LINE - 1))
    start = cgutils.pointer_add(builder, buffer.data, gap)
    return emit_view(context, builder, signature.return_type, start, shape, buffer.meminfo)


@native(lambda _buffer, shape: types.Array(_COMPLEX, len(shape), "C"), _emit_view_complex)
def view_complex(buffer: Floats, shape: tuple[int, ...]) -> ComplexArray:
    """View a contiguous vector of floats as an array of Complex, with this shape.

    The compiled view starts on a cache line, so the buffer needs WIDTH floats to spare.

    Each Complex takes 2·WIDTH floats.
    """
    floats = math.prod(shape) * 2 * WIDTH
    return buffer[:floats].reshape(*shape, 2, WIDTH).view(_Rows)
