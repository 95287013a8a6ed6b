"""New arrays and views, which compile in a fraction of the time that NumPy's functions take."""

import functools
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils

from .array_types import Floats, Ints
from .intrinsics import native

Shape = int | tuple[int, ...]
Array = TypeVar("Array", Floats, Ints)

CACHE_LINE = 64  # Bytes


def _array_at(context: Any, builder: Any, kind: Any, data: Any, shape: Any, owner: Any) -> Any:
    """Emit a contiguous array of this type and shape, over memory that ``owner`` keeps alive."""
    item = context.get_data_type(kind.dtype)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    fields = {
        "meminfo": owner,
        "nitems": functools.reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "data": builder.bitcast(data, item.as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    model, array = context.data_model_manager[kind], context.get_constant_null(kind)
    for name, value in fields.items():
        array = model.set(builder, array, value, name)
    return array


def emit_view(context: Any, builder: Any, kind: Any, data: Any, shape: Any, owner: Any) -> Any:
    """Emit such an array over another's memory, counting the reference as numba's views do."""
    view = _array_at(context, builder, kind, data, shape, owner)
    if context.enable_nrt:
        context.nrt.incref(builder, kind, view)
    return view


def emit_address(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Emit where an element or a row of a contiguous array starts. No index is negative."""
    model, offset = context.data_model_manager[kind], indices[0]
    for axis in range(1, kind.ndim):
        length = builder.extract_value(array, [model.get_field_position("shape"), axis])
        offset = builder.mul(offset, length)
        offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
    return builder.gep(model.get(builder, array, "data"), [offset])


def emit_part(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Emit the view of a contiguous array at these leading indices."""
    model = context.data_model_manager[kind]
    shape = cgutils.unpack_tuple(builder, model.get(builder, array, "shape"))[len(indices) :]
    data = emit_address(context, builder, kind, array, indices)
    owner = model.get(builder, array, "meminfo")
    return emit_view(context, builder, kind.copy(ndim=len(shape)), data, shape, owner)


def _lengths(builder: Any, kind: Any, shape: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, shape) if isinstance(kind, types.BaseTuple) else [shape]


def emit_empty(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit an allocation, for lengths or a tuple of them. It raises what ``np.empty`` would."""
    kind, pairs = signature.return_type, zip(signature.args, arguments, strict=True)
    shape = [length for pair in pairs for length in _lengths(builder, *pair)]
    item = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    size, bad = context.get_constant(types.intp, item), cgutils.false_bit
    for length in shape:
        size, overflow = cgutils.unpack_tuple(builder, builder.smul_with_overflow(size, length))
        negative = builder.icmp_signed("<", length, length.type(0))
        bad = builder.or_(bad, builder.or_(overflow, negative))
    with builder.if_then(bad, likely=False):
        message = "an array's size is negative or too large"
        context.call_conv.return_user_exc(builder, ValueError, (message,))
    owner = context.nrt.meminfo_alloc_aligned(builder, size, CACHE_LINE)
    return _array_at(context, builder, kind, context.nrt.meminfo_data(builder, owner), shape, owner)


def array_of(dtype: Any, shape: Any) -> Any:
    """The type of a new array, given its shape's; None unless the lengths are plain integers."""
    lengths = list(shape) if isinstance(shape, types.BaseTuple | tuple) else [shape]
    whole = all(types.unliteral(length) == types.intp for length in lengths)
    return types.Array(dtype, len(lengths), "C") if whole else None


@native(lambda shape: array_of(types.float64, shape), emit_empty)
def empty(shape: Shape) -> Floats:
    """``np.empty``."""
    return np.empty(shape)


@native(lambda shape: array_of(types.int64, shape), emit_empty)
def empty_ints(shape: Shape) -> Ints:
    """``np.empty``, of integers."""
    return np.empty(shape, np.int64)


def _emit_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (array, i) = signature.args[0], arguments
    shape = context.data_model_manager[kind].get(builder, array, "shape")
    count = builder.extract_value(shape, 0)
    i = builder.select(builder.icmp_signed("==", count, count.type(1)), count.type(0), i)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, i, count)
    return emit_part(context, builder, kind, array, [i])


@native(lambda a, _: a.copy(ndim=a.ndim - 1) if a.layout == "C" else None, _emit_entry)
def entry(array: Array, i: int) -> Array:
    """Entry i of a contiguous batch; an array with one entry serves the whole batch."""
    return array[min(i, len(array) - 1)]
