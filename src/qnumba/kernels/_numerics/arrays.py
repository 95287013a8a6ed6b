"""Small passes over arrays that several algorithms need."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty_ints
from qnumba.kernels._compiler.decorators import kernel, routine
from qnumba.kernels._compiler.lanes import WIDTH, any_lane, floor, load, store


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
    place = empty_ints(bound + 1)
    for key in range(bound + 1):
        place[key] = 0
    for i in range(items.size):
        place[keys[i] + 1] += 1
    for key in range(bound):
        place[key + 1] += place[key]
    ordered = empty_ints(items.size)
    for i in range(items.size):
        key = keys[items[i]]
        ordered[place[key]] = items[i]
        place[key] += 1
    return ordered


@kernel
def largest_finite(values: Floats, least: float) -> float:
    """The largest value short of inf, or ``least`` if that is more."""
    for i in range(values.size):
        least = max(least, values[i]) if values[i] < np.inf else least
    return least
