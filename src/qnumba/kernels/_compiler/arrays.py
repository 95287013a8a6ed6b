"""New arrays and views, which compile in a fraction of the time that NumPy's functions take.

The functions that take a ``builder`` write LLVM's instructions, as ``intrinsics.py`` describes. For
them, ``kind`` is an array's numba type, and its ``shape`` is a list of LLVM values. Its ``owner``
is numba's record of the memory, which counts the references to it.
"""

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
    """Emit a contiguous array at the address ``data``, in memory that ``owner`` keeps alive.

    ``kind`` is the array's numba type, and ``shape`` is a list of LLVM values. ``owner`` is numba's
    record of the memory, whose count of references is left as it is.
    """
    item = context.get_data_type(kind.dtype)
    item_size = context.get_constant(types.intp, context.get_abi_sizeof(item))
    strides = [item_size]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))

    fields = {
        "meminfo": owner,
        "nitems": functools.reduce(builder.mul, shape),
        "itemsize": item_size,
        "data": builder.bitcast(data, item.as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    model = context.data_model_manager[kind]
    array = context.get_constant_null(kind)
    for name, value in fields.items():
        array = model.set(builder, array, value, name)
    return array


def emit_view(context: Any, builder: Any, kind: Any, data: Any, shape: Any, owner: Any) -> Any:
    """Emit a contiguous view of another array's memory, and count the reference as numba does.

    The view has the numba type ``kind``, and starts at the address ``data``. Its ``shape`` is a
    list of LLVM values. ``owner`` is numba's record of the other array's memory.
    """
    view = _array_at(context, builder, kind, data, shape, owner)
    if context.enable_nrt:
        context.nrt.incref(builder, kind, view)
    return view


def emit_address(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Emit the address of an element or a row of a contiguous array. No index is negative.

    ``kind`` is the array's numba type, and ``indices`` are LLVM values for one or more of its
    leading axes. With fewer indices than axes, the rest are taken as 0. No bounds are checked.
    """
    model = context.data_model_manager[kind]
    shape_field = model.get_field_position("shape")
    offset = indices[0]
    for axis in range(1, kind.ndim):
        length = builder.extract_value(array, [shape_field, axis])
        offset = builder.mul(offset, length)
        if axis < len(indices):
            offset = builder.add(offset, indices[axis])
    return builder.gep(model.get(builder, array, "data"), [offset])


def emit_part(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Emit the view of a contiguous array at these leading indices.

    ``kind`` is the whole array's numba type. ``indices`` are LLVM values, fewer than its axes. They
    must not be negative, and no bounds are checked.
    """
    model = context.data_model_manager[kind]
    whole_shape = cgutils.unpack_tuple(builder, model.get(builder, array, "shape"))
    shape = whole_shape[len(indices) :]
    data = emit_address(context, builder, kind, array, indices)
    owner = model.get(builder, array, "meminfo")
    return emit_view(context, builder, kind.copy(ndim=len(shape)), data, shape, owner)


def _checked_bytes(context: Any, builder: Any, kind: Any, shape: list[Any]) -> Any:
    """Emit an array's size in bytes, and a ValueError for a negative length or an overflow.

    ``kind`` is the array's numba type, and ``shape`` is a list of LLVM values. It is the emitted
    code that raises the error, when it runs.
    """
    item_size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    size = context.get_constant(types.intp, item_size)
    is_bad = cgutils.false_bit
    for length in shape:
        size, overflow = cgutils.unpack_tuple(builder, builder.smul_with_overflow(size, length))
        negative = builder.icmp_signed("<", length, length.type(0))
        is_bad = builder.or_(is_bad, builder.or_(overflow, negative))

    with builder.if_then(is_bad, likely=False):
        message = "an array's size is negative or too large"
        context.call_conv.return_user_exc(builder, ValueError, (message,))
    return size


def emit_empty(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a new array, for a call whose arguments are its lengths or a tuple of them.

    The array starts on a cache line. For a bad shape, the code raises what ``np.empty`` would.
    """
    shape: list[Any] = []
    for argument_kind, argument in zip(signature.args, arguments, strict=True):
        if isinstance(argument_kind, types.BaseTuple):
            shape += cgutils.unpack_tuple(builder, argument)
        else:
            shape.append(argument)

    kind = signature.return_type
    size = _checked_bytes(context, builder, kind, shape)
    owner = context.nrt.meminfo_alloc_aligned(builder, size, CACHE_LINE)
    data = context.nrt.meminfo_data(builder, owner)
    return _array_at(context, builder, kind, data, shape, owner)


def array_of(dtype: Any, shape: Any) -> Any:
    """Return the numba type of a new array, from the types of its elements and of its shape.

    Return None unless the lengths are plain integers.

    ``shape`` is the type of one length, or a tuple of such types. The array is contiguous.
    """
    lengths = list(shape) if isinstance(shape, types.BaseTuple | tuple) else [shape]
    if not all(types.unliteral(length) == types.intp for length in lengths):
        return None
    return types.Array(dtype, len(lengths), "C")


@native(lambda shape: array_of(types.float64, shape), emit_empty)
def empty(shape: Shape) -> Floats:
    """Return a new array of floats that are not yet set, as ``np.empty`` does."""
    return np.empty(shape)


@native(lambda shape: array_of(types.int64, shape), emit_empty)
def empty_ints(shape: Shape) -> Ints:
    """Return a new array of integers that are not yet set, as ``np.empty`` does."""
    return np.empty(shape, np.int64)


def _emit_holds_floats(context: Any, _builder: Any, signature: Any, _arguments: Any) -> Any:
    """Emit a constant that says whether an array's elements are floats."""
    element = signature.args[0].dtype
    return context.get_constant(types.boolean, isinstance(element, types.Float))


@native(types.boolean, _emit_holds_floats)
def holds_floats(array: Floats) -> bool:
    """Return whether an array's elements are real floats, of any precision.

    The compiler knows the answer from the array's type, so asking costs nothing at run time.
    """
    return array.dtype.kind == "f"


def _entry_type(batch: Any, _index: Any) -> Any:
    """Return the numba type of one entry of a batch, or None if the batch isn't contiguous.

    ``batch`` is the type of an array, and an entry is that array at one index of its first axis.
    """
    return batch.copy(ndim=batch.ndim - 1) if batch.layout == "C" else None


def _emit_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the view of one entry of a batch, which is entry 0 if the batch has no other.

    The ``arguments`` are the batch, a contiguous array, and an index along its first axis.
    """
    kind = signature.args[0]
    array, index = arguments
    shape = context.data_model_manager[kind].get(builder, array, "shape")
    count = builder.extract_value(shape, 0)
    is_single = builder.icmp_signed("==", count, count.type(1))
    index = builder.select(is_single, count.type(0), index)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, count)
    return emit_part(context, builder, kind, array, [index])


@native(_entry_type, _emit_entry)
def entry(array: Array, i: int) -> Array:
    """Return entry i of a contiguous batch. An array with one entry serves the whole batch.

    The batch runs along the first axis of an array with two or more axes, and the result is a view.
    Unless that axis has the length 1, i must be within it, and not negative.
    """
    return array[min(i, len(array) - 1)]
