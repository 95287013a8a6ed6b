"""Small passes over one-dimensional arrays that several algorithms need."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty_ints
from qnumba.kernels._compiler.decorators import kernel, routine
from qnumba.kernels._compiler.lanes import WIDTH, any_lane, floor, load, store


@kernel
def all_within(values: Floats, low: float, high: float, whole: bool) -> bool:
    """Return whether every value lies in [low, high] and, if ``whole``, is a whole number.

    NaN lies in no range. On the way, any -0 in ``values`` is turned into 0, so that dividing by it
    can't give -inf.
    """
    good = True  # It is updated with &, so that the loops don't branch on the values.
    vectors_stop = values.size - values.size % WIDTH
    for i in range(0, vectors_stop, WIDTH):
        vector = load(values, i) + 0.0  # -0 + 0 is 0.
        store(values, i, vector)
        outside = ~((vector >= low) & (vector <= high))
        fractional = floor(vector) < vector
        bad = (outside | fractional) if whole else outside
        good &= not any_lane(bad)

    for i in range(vectors_stop, values.size):
        value = values[i] + 0.0
        values[i] = value
        inside = (value >= low) & (value <= high)
        whole_if_asked = (not whole) | (np.floor(value) == value)
        good &= inside & whole_if_asked
    return good


@routine
def sort_by(keys: Ints, bound: int, items: Ints) -> Ints:
    """Return the items in order of ``keys[item]``, by a counting sort. Ties keep their order.

    ``items`` is a permutation of the indices of ``keys``, and each key is less than ``bound``.
    """
    next_place = empty_ints(bound + 1)  # Where the next item with each key goes
    for key in range(bound + 1):
        next_place[key] = 0
    for i in range(items.size):
        next_place[keys[i] + 1] += 1
    for key in range(bound):
        next_place[key + 1] += next_place[key]

    ordered = empty_ints(items.size)
    for i in range(items.size):
        key = keys[items[i]]
        ordered[next_place[key]] = items[i]
        next_place[key] += 1
    return ordered


@kernel
def largest_finite(values: Floats, least: float) -> float:
    """Return the largest of the values that are under inf, or ``least`` if that is larger."""
    largest = least
    for i in range(values.size):
        if values[i] < np.inf:
            largest = max(largest, values[i])
    return largest
