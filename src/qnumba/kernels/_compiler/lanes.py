"""``Lanes``: WIDTH doubles that live in vector registers and compute like one number.

LLVM's loop vectoriser takes only innermost loops, and the innermost loops here run over a few
stations. With this type a kernel is written as the scalar formula and runs on WIDTH independent
problems. Every lane rounds alike, so a result doesn't depend on its place in a batch. LLVM splits
the vectors to fit whatever registers the processor has.

Arithmetic and comparisons take Lanes and numbers in any mix. Each function's Python body says what
it does, on NumPy rows, and serves when a kernel runs as Python. Its compiled body is written by an
emitter, as ``intrinsics.py`` describes.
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

WIDTH = 8  # So many doubles fill one cache line.

Lanes = Any
Mask = Any  # One truth value for each lane
LaneArray = Any  # An array whose elements are Lanes

# LLVM's types for Lanes, for a Mask, for the bits of Lanes, and for the number of a lane
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)

# A double has 52 bits of fraction, under an exponent field that is biased by 1023. A whole number
# that is added to 2^52 ends up in the last bits of the sum.
_FRACTION_BITS = 52
_TWO_TO_52 = 2.0**_FRACTION_BITS
_BIASED_ZERO = _TWO_TO_52 + 1023  # Added to n, this leaves the exponent field of 2^n in those bits.


class VectorType(Register):
    """numba's type for Lanes and masks."""


LANES = VectorType("Lanes")
_MASK = VectorType("Mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """The layout of Lanes or of a mask, which is one of LLVM's vectors."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind == LANES else _BITS)


class Value(np.ndarray):
    """Lanes in a kernel that runs as Python.

    As with any number, ``x += y`` makes a new value and changes no other.
    """

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return NotImplemented

    __isub__ = __imul__ = __itruediv__ = __iadd__


def _value(row: Any) -> Lanes:
    """Return a copy of a row of WIDTH numbers, as a Value.

    A Value is the NumPy array that stands for Lanes when a kernel runs as Python.
    """
    return np.array(row, float).view(Value)


# Tools for emitters


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    """Emit a vector of lanes picked from two. The lanes of ``right`` are numbered from WIDTH.

    ``builder`` appends LLVM's instructions. Lane j of the result is the lane numbered ``picks[j]``.
    """
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, WIDTH)(picks))


def as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a copy of a number in every lane, unless it is a vector already.

    ``value`` is an LLVM value, and ``kind`` is its numba type. A number is first cast to a float.
    """
    if isinstance(kind, VectorType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _on_vectors(body: Emitter) -> Emitter:
    """Make an emitter from ``body(builder, *vectors)``, which gets each argument as a vector.

    An emitter writes the LLVM instructions for a call, and returns the value of the result. This
    one copies any argument that is a number into every lane, and leaves the rest to ``body``.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Turn the arguments into vectors, and emit the body."""
        vectors = [
            as_vector(context, builder, value, kind)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return body(builder, *vectors)

    return emit


def _llvm_function(name: str) -> Emitter:
    """Return a body that calls one of LLVM's own functions of vectors, such as ``sqrt``.

    A body takes LLVM's builder and the operands' vectors, and emits the vector of the result.
    """

    def body(builder: Any, *vectors: Any) -> Any:
        """Emit the call."""
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return body


def _arithmetic(instruction: str) -> Emitter:
    """Return a body that emits an instruction, such as ``fadd``, which LLVM is free to fuse.

    A body takes LLVM's builder and two vectors, and emits the result. To fuse is to do a
    multiplication and an addition with one rounding.
    """
    return lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"])


def _comparison(symbol: str) -> Emitter:
    """Return a body that emits a comparison, such as ``<``, which is false for a NaN.

    A body takes LLVM's builder and two vectors, and emits the result: a truth value for each lane.
    """
    return lambda builder, x, y: builder.fcmp_ordered(symbol, x, y)


# Operators


def _define_operator(function: Any, operand: Any, result: Any, body: Emitter) -> None:
    """Define an operator on vectors and numbers, for calls with any operand of type ``operand``.

    ``result`` is the type of its result, and ``body(builder, *vectors)`` emits it.
    """

    def result_of(*kinds: Any) -> Any:
        """Return the type of the result for these types of operand, or None to decline them."""
        are_plain = all(
            isinstance(kind, VectorType | types.Number | types.Boolean) for kind in kinds
        )
        return result if are_plain and operand in kinds else None

    patterns = [
        (VectorType,),
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
    ]
    define(function, result_of, _on_vectors(body), patterns)


def _define_operators() -> None:
    """Define the arithmetic and the comparisons of Lanes, and the logic of masks."""
    instructions = {
        operator.add: "fadd",
        operator.iadd: "fadd",
        operator.sub: "fsub",
        operator.isub: "fsub",
        operator.mul: "fmul",
        operator.imul: "fmul",
        operator.truediv: "fdiv",
        operator.itruediv: "fdiv",
    }
    for function, instruction in instructions.items():
        _define_operator(function, LANES, LANES, _arithmetic(instruction))

    symbols = {
        operator.lt: "<",
        operator.le: "<=",
        operator.gt: ">",
        operator.ge: ">=",
        operator.eq: "==",
    }
    for comparison, symbol in symbols.items():
        _define_operator(comparison, LANES, _MASK, _comparison(symbol))

    _define_operator(operator.neg, LANES, LANES, lambda builder, x: builder.fneg(x))
    _define_operator(abs, LANES, LANES, _llvm_function("fabs"))
    _define_operator(operator.and_, _MASK, _MASK, lambda builder, x, y: builder.and_(x, y))
    _define_operator(operator.or_, _MASK, _MASK, lambda builder, x, y: builder.or_(x, y))
    _define_operator(operator.invert, _MASK, _MASK, lambda builder, x: builder.not_(x))


_define_operators()


# Functions of each lane by itself


@native(LANES, _on_vectors(lambda _builder, vector: vector))
def splat(number: float) -> Lanes:
    """Return Lanes with this number in every lane."""
    return _value(np.full(WIDTH, number))


def _emit_count_from(builder: Any, first: Any) -> Any:
    """Emit the vector ``first`` plus each lane's own index, from 0 to WIDTH - 1."""
    lane_numbers = _VECTOR([float(j) for j in range(WIDTH)])
    return builder.fadd(first, lane_numbers)


@native(LANES, _on_vectors(_emit_count_from))
def count_from(first: float) -> Lanes:
    """Return Lanes that hold first, first + 1, and so on."""
    return _value(first + np.arange(WIDTH))


@native(LANES, _on_vectors(lambda builder, mask, x, y: builder.select(mask, x, y)))
def where(mask: Mask, x: Lanes, y: Lanes) -> Lanes:
    """Return x in the lanes where the mask holds, and y in the others."""
    return _value(np.where(mask, x, y))


def _first_if(symbol: str) -> Emitter:
    """Return a body that emits x in the lanes where x compares so with y, and y in the others.

    ``symbol`` is the comparison, such as ``>``, which is false for a NaN. A body takes LLVM's
    builder and the vectors x and y.
    """

    def body(builder: Any, x: Any, y: Any) -> Any:
        """Emit the comparison and the choice."""
        mask = builder.fcmp_ordered(symbol, x, y)
        return builder.select(mask, x, y)

    return body


@native(LANES, _on_vectors(_first_if(">")))
def maximum(x: Lanes, y: Lanes) -> Lanes:
    """Return the larger of x and y in each lane, or y where either is NaN."""
    return where(x > y, x, y)


@native(LANES, _on_vectors(_first_if("<")))
def minimum(x: Lanes, y: Lanes) -> Lanes:
    """Return the smaller of x and y in each lane, or y where either is NaN."""
    return where(x < y, x, y)


@native(LANES, _on_vectors(_llvm_function("floor")))
def floor(x: Lanes) -> Lanes:
    """Round each lane down to a whole number."""
    return np.floor(x)


@native(LANES, _on_vectors(_llvm_function("sqrt")))
def sqrt(x: Lanes) -> Lanes:
    """Return each lane's square root."""
    return np.sqrt(x)


def _emit_power_of_two(builder: Any, n: Any) -> Any:
    """Emit 2^n, by shifting the biased n into a double's exponent field.

    ``n`` is a vector of whole numbers, held as floats. Adding _BIASED_ZERO, which is 2^52 + 1023,
    leaves n + 1023 in the last bits of the sum. That is the exponent field of 2^n.
    """
    biased = builder.fadd(n, _VECTOR(_BIASED_ZERO))
    bits = builder.bitcast(biased, _INTEGERS)
    shifted = builder.shl(bits, _INTEGERS(_FRACTION_BITS))
    return builder.bitcast(shifted, _VECTOR)


@native(LANES, _on_vectors(_emit_power_of_two))
def power_of_two(n: Lanes) -> Lanes:
    """Return 2^n in each lane, for a whole n from -1022 to 1023."""
    return 2.0**n


def _emit_binary_exponent(builder: Any, x: Any) -> Any:
    """Emit x's exponent, by moving its exponent field into the last bits of 2^52.

    ``x`` is a vector of positive floats. For an exponent e, the field holds e + 1023. So the float
    that is made is 2^52 + 1023 + e, and subtracting _BIASED_ZERO leaves e.
    """
    field = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS(_FRACTION_BITS))
    bits = builder.or_(field, builder.bitcast(_VECTOR(_TWO_TO_52), _INTEGERS))
    biased = builder.bitcast(bits, _VECTOR)
    return builder.fsub(biased, _VECTOR(_BIASED_ZERO))


@native(LANES, _on_vectors(_emit_binary_exponent))
def binary_exponent(x: Lanes) -> Lanes:
    """Return ⌊log₂ x⌋ in each lane, for a positive x that is not subnormal."""
    _, exponent = np.frexp(x)  # This is the exponent for a fraction from 1/2 to 1.
    return _value(exponent - 1)


# Functions across the lanes


def _emit_any_lane(builder: Any, mask: Any) -> Any:
    """Emit whether a mask, read as one integer of WIDTH bits, is not 0."""
    integer = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, integer), integer(0))


@native(types.boolean, _on_vectors(_emit_any_lane))
def any_lane(mask: Mask) -> bool:
    """Return whether the mask holds in any lane."""
    return bool(mask.any())


def _emit_lane_sum(builder: Any, x: Any) -> Any:
    """Emit the sum of the lanes, by adding those 4 apart, then 2 apart, and then 1 apart."""
    distance = WIDTH // 2
    while distance:
        partners = [j ^ distance for j in range(WIDTH)]
        x = builder.fadd(x, _shuffle(builder, x, x, partners))
        distance //= 2
    return builder.extract_element(x, _INDEX(0))


@native(types.float64, _on_vectors(_emit_lane_sum))
def lane_sum(x: Lanes) -> float:
    """Return the sum of the numbers in all the lanes."""
    return np.asarray(x).sum()


def _emit_lane(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    """Emit the number in one lane of a vector.

    The ``arguments`` are the vector and the lane's index.
    """
    return builder.extract_element(*arguments)


@native(types.float64, _emit_lane)
def lane(x: Lanes, j: int) -> float:
    """Return the number in lane j."""
    return x[j]


def _picking(picks: list[int]) -> Emitter:
    """Return an emitter of the vector whose lane j is lane ``picks[j]`` of two vectors.

    The first vector's lanes are numbered from 0, and the second's from WIDTH. An emitter writes the
    LLVM instructions for a call.
    """
    return _on_vectors(lambda builder, x, y: _shuffle(builder, x, y, picks))


@native(LANES, _picking([WIDTH, *range(WIDTH - 1)]))
def shift_in(x: Lanes, first: float) -> Lanes:
    """Move every number up one lane, dropping the last, and put ``first`` in lane 0."""
    return _value(np.r_[first, x[:-1]])


def _every_other_lane(first: int) -> list[int]:
    """Return the picks of every other lane from ``first`` on, from each of two vectors in turn.

    The picks are lane numbers, in which the second vector's start at WIDTH. With ``first`` as 0,
    they are 0, WIDTH, 2, WIDTH + 2, and so on.
    """
    picks: list[int] = []
    for j in range(first, WIDTH, 2):
        picks += [j, WIDTH + j]
    return picks


@native(LANES, _picking(_every_other_lane(0)))
def even_lanes(x: Lanes, y: Lanes) -> Lanes:
    """Return the even lanes of x and y in turn: x[0], y[0], x[2], y[2], and so on."""
    pairs = np.c_[x[::2], y[::2]]
    return _value(pairs.ravel())


@native(LANES, _picking(_every_other_lane(1)))
def odd_lanes(x: Lanes, y: Lanes) -> Lanes:
    """Return the odd lanes of x and y in turn: x[1], y[1], x[3], y[3], and so on."""
    pairs = np.c_[x[1::2], y[1::2]]
    return _value(pairs.ravel())


# Lanes in memory


def _vector_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of WIDTH floats, for a call that begins with an array and a start in it.

    The array must be contiguous and of doubles, and the start is an index into it taken as flat.
    Bounds are checked only if numba's checking is on.
    """
    kind = signature.args[0]
    assert kind.layout == "C" and kind.dtype == types.float64
    array = context.make_array(kind)(context, builder, arguments[0])
    start = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        last = builder.add(start, start.type(WIDTH - 1))
        cgutils.do_boundscheck(context, builder, start, array.nitems)
        cgutils.do_boundscheck(context, builder, last, array.nitems)
    address = builder.gep(array.data, [start], inbounds=True)
    return builder.bitcast(address, _VECTOR.as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the reading of a vector, which need only be aligned as a float is."""
    address = _vector_address(context, builder, signature, arguments)
    return builder.load(address, align=8)


@native(LANES, _emit_load)
def load(array: Floats, start: int) -> Lanes:
    """Read WIDTH consecutive numbers from a contiguous array, which is taken as flat.

    They begin at the index ``start``. Compiled code checks no bounds, unless numba is set to.
    """
    return _value(array.flat[start + np.arange(WIDTH)])


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit the writing of a vector, which need only be aligned as a float is."""
    address = _vector_address(context, builder, signature, arguments)
    builder.store(arguments[2], address, align=8)


@native(types.none, _emit_store)
def store(array: Floats, start: int, x: Lanes) -> None:
    """Write WIDTH consecutive numbers into a contiguous array, which is taken as flat.

    They begin at the index ``start``. Compiled code checks no bounds, unless numba is set to.
    """
    array.flat[start + np.arange(WIDTH)] = x


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit LLVM's hint to fetch an array's element into the processor's cache.

    The ``arguments`` are the array, and the element's index in it taken as flat.
    """
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    element = builder.gep(array.data, [arguments[1]])
    address = builder.bitcast(element, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")

    for_reading = _INDEX(0)
    locality = _INDEX(2)  # How near the core to keep the numbers, from 0 to 3
    as_data = _INDEX(1)  # Not as instructions
    builder.call(function, [address, for_reading, locality, as_data])


@native(types.none, _emit_prefetch)
def prefetch(array: Floats, start: int) -> None:
    """Hint that the WIDTH numbers from ``start`` will soon be used. They may be past the end."""


class _Rows(np.ndarray):
    """A LaneArray in a kernel that runs as Python.

    Reading an element copies it, as loading a register does.
    """

    @property  # type: ignore[misc]
    def shape(self) -> Any:
        """The shape, without the axis of the lanes."""
        return super().shape[:-1]

    def __getitem__(self, index: Any) -> Any:
        item: Any = super().__getitem__(index)
        return _value(item) if item.ndim == 1 else item

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value  # A subclass would write into __getitem__'s copy.


@native(lambda *shape: array_of(LANES, shape), emit_empty)
def empty_lanes(*shape: int) -> LaneArray:
    """Return a new array of Lanes that are not yet set, each on a cache line of its own."""
    return np.empty((*shape, WIDTH)).view(_Rows)


def _element_shape(kind: Any) -> tuple[int, ...]:
    """Return the shape of the floats in one element of an array of Lanes or Complex.

    ``kind`` is the array's numba type. A Complex has a row of real parts, and one of imaginary
    parts.
    """
    return (WIDTH,) if kind.dtype == LANES else (2, WIDTH)


def _numbers_type(kind: Any) -> Any:
    """Return the numba type of an array of Lanes or Complex, when it is viewed as floats."""
    return types.Array(types.float64, kind.ndim + len(_element_shape(kind)), "C")


def _emit_numbers(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the view of an array of Lanes or Complex as floats."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    integer = array.nitems.type
    shape = list(cgutils.unpack_tuple(builder, array.shape))
    shape += [integer(length) for length in _element_shape(kind)]
    return emit_view(context, builder, signature.return_type, array.data, shape, array.meminfo)


@native(_numbers_type, _emit_numbers)
def numbers(array: LaneArray) -> Floats:
    """View a contiguous array of Lanes or Complex as floats, with the lane as the last axis.

    An array of Lanes gives (..., WIDTH). One of Complex gives (..., 2, WIDTH), with the real parts
    before the imaginary ones.
    """
    return np.asarray(array)
