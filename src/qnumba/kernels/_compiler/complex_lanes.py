"""``Complex``: WIDTH complex numbers, as a pair of ``Lanes`` that computes like one number.

It has ``real`` and ``imag``. It adds, subtracts and multiplies with Complex, Lanes and floats.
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
ComplexArray = Any  # ``numbers`` views one as (..., 2, WIDTH).


class _ComplexType(Register):
    pass


_COMPLEX, _FUSE = _ComplexType("Complex"), ["contract"]


@register_model(_ComplexType)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("real", LANES), ("imag", LANES)])


make_attribute_wrapper(_ComplexType, "real", "real")
make_attribute_wrapper(_ComplexType, "imag", "imag")


def _on_parts(body: Emitter) -> Emitter:
    """Make an emitter from ``body(builder, *parts)``. A real operand's imaginary part is None."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if kind == _COMPLEX:
                parts += cgutils.unpack_tuple(builder, value, 2)
            else:
                parts += [as_vector(context, builder, value, kind), None]
        return cgutils.make_anonymous_struct(builder, body(builder, *parts))

    return emit


def _add(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    return [builder.fadd(a, c, "", _FUSE), builder.fadd(b, d, "", _FUSE) if b and d else b or d]


def _subtract(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    return _add(builder, a, b, builder.fneg(c), d and builder.fneg(d))


def _multiply(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    times = functools.partial(builder.fmul, flags=_FUSE)
    if not (b and d):
        return [times(a, c), times(b, c) if b else times(a, d)]
    return _add(builder, times(a, c), times(a, d), builder.fneg(times(b, d)), times(b, c))


_OTHERS = VectorType, types.Number
_PATTERNS = [(_ComplexType, kind) for kind in (_ComplexType, *_OTHERS)]
_PATTERNS += [(kind, _ComplexType) for kind in _OTHERS]
for _name, _body in ("add", _add), ("sub", _subtract), ("mul", _multiply):
    for _form in getattr(operator, _name), getattr(operator, "i" + _name):
        define(_form, lambda *ts: _COMPLEX if _COMPLEX in ts else None, _on_parts(_body), _PATTERNS)


@native(_COMPLEX, _on_parts(lambda _builder, x, _, y, __: [x, y]))
def cartesian(x: Lanes | float, y: Lanes | float) -> Complex:
    """x + iy."""
    z = np.empty(WIDTH, complex)
    z.real, z.imag = x, y
    return z.view(Value)


class _Rows(np.ndarray):
    """An interpreted ComplexArray, which is laid out as the compiled one is."""

    @property  # type: ignore[misc]
    def shape(self) -> Any:
        return super().shape[:-2]

    def __getitem__(self, index: Any) -> Any:
        item = np.asarray(self)[index]
        return cartesian(*item) if item.ndim == 2 else item.view(_Rows)

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value.real, value.imag


@native(lambda *shape: array_of(_COMPLEX, shape), emit_empty)
def empty_complex(*shape: int) -> ComplexArray:
    """Allocate an array of them."""
    return np.empty((*shape, 2, WIDTH)).view(_Rows)


def _emit_view(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    shape, integer = cgutils.unpack_tuple(builder, arguments[1]), array.nitems.type
    if context.enable_boundscheck:
        size = functools.reduce(builder.mul, shape, integer(2 * WIDTH))
        cgutils.do_boundscheck(
            context, builder, builder.add(size, integer(WIDTH - 1)), array.nitems
        )
    gap = builder.and_(builder.neg(builder.ptrtoint(array.data, integer)), integer(CACHE_LINE - 1))
    start = cgutils.pointer_add(builder, array.data, gap)
    return emit_view(context, builder, signature.return_type, start, shape, array.meminfo)


@native(lambda _, shape: types.Array(_COMPLEX, len(shape), "C"), _emit_view)
def view_complex(buffer: Floats, shape: tuple[int, ...]) -> ComplexArray:
    """View a contiguous vector's memory from a cache line on, so it needs WIDTH to spare."""
    return buffer[: math.prod(shape) * 2 * WIDTH].reshape(*shape, 2, WIDTH).view(_Rows)
