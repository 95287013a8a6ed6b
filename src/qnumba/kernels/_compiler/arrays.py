"""New arrays and views, which compile in a fraction of the time that NumPy's functions take."""

import functools
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from .array_types import Floats, Ints
from .intrinsics import native, view

Shape = int | tuple[int, ...]
Array = TypeVar("Array", Floats, Ints)

CACHE_LINE = 64  # Bytes


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: Any, owner: Any) -> Any:
    """Emit a contiguous array of this type and shape, over memory that ``owner`` keeps alive."""
    item = context.get_data_type(kind.dtype)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    model, count = context.data_model_manager[kind], functools.reduce(builder.mul, shape)
    fields = {
        "nitems": count,
        "itemsize": strides[-1],
        "data": builder.bitcast(data, item.as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides[1:]),
    }
    array = context.get_constant_null(kind)
    for name, value in (fields if owner is None else fields | {"meminfo": owner}).items():
        array = model.set(builder, array, value, name)
    return array


def _lengths(builder: Any, kind: Any, shape: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, shape) if isinstance(kind, types.BaseTuple) else [shape]


def emit_empty(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit an allocation, for lengths or a tuple of them. It raises MemoryError if it fails."""
    kind, pairs = signature.return_type, zip(signature.args, arguments, strict=True)
    shape = [length for pair in pairs for length in _lengths(builder, *pair)]
    item = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    size = context.get_constant(types.intp, item)
    for length in shape:
        size = builder.mul(size, length)
    owner = context.nrt.meminfo_alloc_aligned(builder, size, CACHE_LINE)
    return array_at(context, builder, kind, context.nrt.meminfo_data(builder, owner), shape, owner)


def _array_of(dtype: Any, shape: Any) -> Any:
    lengths = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
    whole = all(types.unliteral(length) == types.intp for length in lengths)
    return types.Array(dtype, len(lengths), "C") if whole else None


@native(lambda shape: _array_of(types.float64, shape), emit_empty)
def empty(shape: Shape) -> Floats:
    """``np.empty``."""
    return np.empty(shape)


@native(lambda shape: _array_of(types.int64, shape), emit_empty)
def empty_ints(shape: Shape) -> Ints:
    """``np.empty``, of integers."""
    return np.empty(shape, np.int64)


def _emit_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    count, *shape = cgutils.unpack_tuple(builder, array.shape)
    stride, *strides = cgutils.unpack_tuple(builder, array.strides)
    i = builder.select(builder.icmp_signed("==", count, count.type(1)), count.type(0), arguments[1])
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, i, count)
    row = context.make_array(signature.return_type)(context, builder)
    data = cgutils.pointer_add(builder, array.data, builder.mul(i, stride))
    populate_array(row, data, shape, strides, array.itemsize, meminfo=None)
    return row._getvalue()


@view
@native(lambda array, _: array.copy(ndim=array.ndim - 1), _emit_entry)
def entry(array: Array, i: int) -> Array:
    """Entry i of a batch; an array with one entry serves the whole batch.

    The view is borrowed, with no reference count to update, so take it only of an argument.
    """
    return array[min(i, len(array) - 1)]
