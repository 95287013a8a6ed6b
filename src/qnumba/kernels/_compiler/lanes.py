"""``Lanes``: WIDTH doubles that live in vector registers and compute like one number.

LLVM's loop vectoriser takes only innermost loops, and the innermost loops here run over a few
stations. With this type a kernel is written as the scalar formula and runs on WIDTH independent
problems. Every lane rounds alike, so a result doesn't depend on its place in a batch. LLVM splits
the vectors to fit whatever registers the processor has.

Arithmetic and comparisons take Lanes and numbers in any mix. Each function's Python body says
what it does, on NumPy rows, and runs when the JIT is disabled.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from .array_types import Floats
from .arrays import array_of, emit_empty, emit_view
from .intrinsics import Emitter, Register, define, native

WIDTH = 8

Lanes = Any
Mask = Any  # One truth value a lane.
LaneArray = Any  # An array whose elements are Lanes.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_BIASED_ZERO = 2.0**52 + 1023  # Added to n, this leaves the exponent field of 2^n in the last bits.


class VectorType(Register):
    """numba's type for Lanes and masks."""


LANES, _MASK = VectorType("Lanes"), VectorType("Mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind == LANES else _BITS)


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, WIDTH)(picks))


def as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a copy of a number in every lane, unless it is a vector already."""
    if isinstance(kind, VectorType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _on_vectors(body: Emitter) -> Emitter:
    """Make an emitter from ``body(builder, *vectors)``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return body(builder, *[as_vector(context, builder, *pair) for pair in pairs])

    return emit


def _operator(function: Any, operand: Any, result: Any, body: Emitter) -> None:
    def result_of(*kinds: Any) -> Any:
        plain = all(isinstance(kind, VectorType | types.Number | types.Boolean) for kind in kinds)
        return result if plain and operand in kinds else None

    vector, number = VectorType, types.Number
    patterns = [(vector,), (vector, vector), (vector, number), (number, vector)]
    define(function, result_of, _on_vectors(body), patterns)


def _call(name: str) -> Emitter:
    def body(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return body


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _form in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _operator(
            _form, LANES, LANES, lambda b, x, y, f=_code: getattr(b, f)(x, y, "", ["contract"])
        )
for _name, _code in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _operator(
        getattr(operator, _name), LANES, _MASK, lambda b, x, y, f=_code: b.fcmp_ordered(f, x, y)
    )
_operator(operator.neg, LANES, LANES, lambda b, x: b.fneg(x))
_operator(abs, LANES, LANES, _call("fabs"))
_operator(operator.and_, _MASK, _MASK, lambda b, x, y: b.and_(x, y))
_operator(operator.or_, _MASK, _MASK, lambda b, x, y: b.or_(x, y))
_operator(operator.invert, _MASK, _MASK, lambda b, x: b.not_(x))


class Value(np.ndarray):
    """Interpreted Lanes. As with any number, ``x += y`` makes a new one and changes no other."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return NotImplemented

    __isub__ = __imul__ = __itruediv__ = __iadd__


def _value(row: Any) -> Lanes:
    return np.array(row, float).view(Value)


@native(LANES, _on_vectors(lambda b, x: x))
def splat(number: float) -> Lanes:
    """The number in every lane."""
    return _value(np.full(WIDTH, number))


@native(LANES, _on_vectors(lambda b, x: b.fadd(x, _VECTOR([float(j) for j in range(WIDTH)]))))
def count_from(first: float) -> Lanes:
    """first, first + 1, … along the lanes."""
    return _value(first + np.arange(WIDTH))


@native(LANES, _on_vectors(lambda b, mask, x, y: b.select(mask, x, y)))
def where(mask: Mask, x: Lanes, y: Lanes) -> Lanes:
    """x in the lanes where the mask holds, y in the others."""
    return _value(np.where(mask, x, y))


@native(LANES, _on_vectors(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y)))
def maximum(x: Lanes, y: Lanes) -> Lanes:
    """The larger in each lane; y where either is NaN."""
    return where(x > y, x, y)


@native(LANES, _on_vectors(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y)))
def minimum(x: Lanes, y: Lanes) -> Lanes:
    """The smaller in each lane; y where either is NaN."""
    return where(x < y, x, y)


@native(LANES, _on_vectors(_call("floor")))
def floor(x: Lanes) -> Lanes:
    """Round each lane down."""
    return np.floor(x)


@native(LANES, _on_vectors(_call("sqrt")))
def sqrt(x: Lanes) -> Lanes:
    """Each lane's square root."""
    return np.sqrt(x)


def _emit_power(builder: Any, n: Any) -> Any:
    bits = builder.bitcast(builder.fadd(n, _VECTOR(_BIASED_ZERO)), _INTEGERS)
    return builder.bitcast(builder.shl(bits, _INTEGERS(52)), _VECTOR)


@native(LANES, _on_vectors(_emit_power))
def power_of_two(n: Lanes) -> Lanes:
    """2^n, for a whole n from -1022 to 1023."""
    return 2.0**n


def _emit_exponent(builder: Any, x: Any) -> Any:
    field = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS(52))
    bits = builder.or_(field, builder.bitcast(_VECTOR(2.0**52), _INTEGERS))
    return builder.fsub(builder.bitcast(bits, _VECTOR), _VECTOR(_BIASED_ZERO))


@native(LANES, _on_vectors(_emit_exponent))
def binary_exponent(x: Lanes) -> Lanes:
    """⌊log₂ x⌋, for a positive and normal x."""
    return _value(np.frexp(x)[1] - 1)


def _emit_any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


@native(types.boolean, _on_vectors(_emit_any))
def any_lane(mask: Mask) -> bool:
    """Whether the mask holds anywhere."""
    return bool(mask.any())


def _emit_total(builder: Any, x: Any) -> Any:
    half = WIDTH
    while half := half // 2:
        x = builder.fadd(x, _shuffle(builder, x, x, [j ^ half for j in range(WIDTH)]))
    return builder.extract_element(x, _INDEX(0))


@native(types.float64, _on_vectors(_emit_total))
def lane_sum(x: Lanes) -> float:
    """The sum over the lanes."""
    return np.asarray(x).sum()


@native(types.float64, lambda _context, b, _signature, arguments: b.extract_element(*arguments))
def lane(x: Lanes, j: int) -> float:
    """The number in lane j."""
    return x[j]


@native(LANES, _on_vectors(lambda b, x, y: _shuffle(b, x, y, [WIDTH, *range(WIDTH - 1)])))
def shift_in(x: Lanes, first: float) -> Lanes:
    """Move every number up one lane, dropping the last, and put ``first`` in lane 0."""
    return _value(np.r_[first, x[:-1]])


def _pairs(first: int) -> Emitter:
    picks = [j - j % 2 + first + j % 2 * WIDTH for j in range(WIDTH)]
    return _on_vectors(lambda b, x, y: _shuffle(b, x, y, picks))


@native(LANES, _pairs(0))
def even_lanes(x: Lanes, y: Lanes) -> Lanes:
    """x[0], y[0], x[2], y[2], …"""
    return _value(np.c_[x[::2], y[::2]].ravel())


@native(LANES, _pairs(1))
def odd_lanes(x: Lanes, y: Lanes) -> Lanes:
    """x[1], y[1], x[3], y[3], …"""
    return _value(np.c_[x[1::2], y[1::2]].ravel())


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    assert kind.layout == "C" and kind.dtype == types.float64
    array = context.make_array(kind)(context, builder, arguments[0])
    start = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (start, builder.add(start, start.type(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [start], inbounds=True), _VECTOR.as_pointer())


@native(LANES, lambda c, b, s, arguments: b.load(_address(c, b, s, arguments), align=8))
def load(array: Floats, start: int) -> Lanes:
    """WIDTH consecutive numbers of a contiguous array, taken as flat."""
    return _value(array.flat[start + np.arange(WIDTH)])


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)


@native(types.none, _emit_store)
def store(array: Floats, start: int, x: Lanes) -> None:
    """Write WIDTH consecutive numbers of a contiguous array, taken as flat."""
    array.flat[start + np.arange(WIDTH)] = x


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.bitcast(builder.gep(array.data, [arguments[1]]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])


@native(types.none, _emit_prefetch)
def prefetch(array: Floats, start: int) -> None:
    """Hint that these WIDTH numbers will soon be used. They may lie past the array's end."""


class _Rows(np.ndarray):
    """An interpreted LaneArray: reading an element copies it, as loading a register does."""

    @property  # type: ignore[misc]
    def shape(self) -> Any:
        return super().shape[:-1]

    def __getitem__(self, index: Any) -> Any:
        item: Any = super().__getitem__(index)
        return _value(item) if item.ndim == 1 else item

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value  # A subclass would write into __getitem__'s copy.


@native(lambda *shape: array_of(LANES, shape), emit_empty)
def empty_lanes(*shape: int) -> LaneArray:
    """Allocate an array of Lanes, each on a cache line of its own."""
    return np.empty((*shape, WIDTH)).view(_Rows)


def _emit_numbers(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    more = (2, WIDTH)[signature.args[0].ndim - signature.return_type.ndim :]
    shape = [*cgutils.unpack_tuple(builder, array.shape), *map(array.nitems.type, more)]
    return emit_view(context, builder, signature.return_type, array.data, shape, array.meminfo)


@native(
    lambda array: types.Array(types.float64, array.ndim + 1 + (array.dtype != LANES), "C"),
    _emit_numbers,
)
def numbers(array: LaneArray) -> Floats:
    """View a contiguous array of Lanes or Complex as floats, with the lane as the last axis."""
    return np.asarray(array)
