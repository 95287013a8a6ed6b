"""Small passes over arrays that several algorithms need."""

from typing import Any, TypeVar

import numpy as np
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from ._compile import Floats, Ints, kernel, routine
from ._lanes import WIDTH, any_lane, floor, load, store
from ._native import native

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


@kernel
def all_within(values: Floats, low: float, high: float, whole: bool) -> bool:
    """Whether every value lies in [low, high] and, if asked, is whole. NaN does not.

    Turns -0 into 0 on the way, so that dividing by it can't give -inf.
    """
    good, tail = True, values.size - values.size % WIDTH
    for i in range(0, tail, WIDTH):
        xs = load(values, i) + 0.0
        store(values, i, xs)
        outside, broken = ~((xs >= low) & (xs <= high)), floor(xs) < xs
        good &= not any_lane(outside | broken if whole else outside)
    for i in range(tail, values.size):
        values[i] = x = values[i] + 0.0
        good &= (x >= low) & (x <= high) & ((not whole) | (np.floor(x) == x))
    return good


@routine
def sort_by(keys: Ints, bound: int, items: Ints) -> Ints:
    """Return the items in stable order of ``keys[item]``, which are less than ``bound``."""
    place = np.empty(bound + 1, np.int64)
    for key in range(bound + 1):
        place[key] = 0
    for i in range(items.size):
        place[keys[i] + 1] += 1
    for key in range(bound):
        place[key + 1] += place[key]
    ordered = np.empty(items.size, np.int64)
    for i in range(items.size):
        key = keys[items[i]]
        ordered[place[key]] = items[i]
        place[key] += 1
    return ordered
