"""Views into a batch that cost nothing to take."""

from typing import Any, TypeVar

from numba.core import cgutils
from numba.np.arrayobj import populate_array

from .array_types import Floats, Ints
from .intrinsics import native

Array = TypeVar("Array", Floats, Ints)


def _emit_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    count, *shape = cgutils.unpack_tuple(builder, array.shape)
    stride, *strides = cgutils.unpack_tuple(builder, array.strides)
    i = builder.select(builder.icmp_signed("==", count, count.type(1)), count.type(0), arguments[1])
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, i, count)
    view = context.make_array(signature.return_type)(context, builder)
    data = cgutils.pointer_add(builder, array.data, builder.mul(i, stride))
    populate_array(view, data, shape, strides, array.itemsize, meminfo=None)
    return view._getvalue()


@native(lambda array, _: array.copy(ndim=array.ndim - 1), _emit_entry)
def entry(array: Array, i: int) -> Array:
    """Entry i of a batch; an array with one entry serves the whole batch.

    The view is borrowed, with no reference count to update, so take it only of an argument.
    """
    return array[min(i, len(array) - 1)]
