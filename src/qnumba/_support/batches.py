"""Flatten broadcast arguments for the kernels, and give their outputs the batch's shape again.

A kernel takes each argument with one leading axis, whose length is the batch's or else 1.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats

Shape = tuple[int, ...]


def flatten(array: Floats, batch: Shape, core: int = 0) -> Floats:
    """Merge all but the last ``core`` axes, repeating entries only if they are partly shared."""
    if not (split := array.ndim - core):
        return array[None]
    own, rest = math.prod(array.shape[:split]), array.shape[split:]
    if own not in (1, math.prod(batch)):
        own, array = math.prod(batch), np.broadcast_to(array, batch + rest).copy()
    return array.reshape(own, *rest)


def part(array: Any, entries: slice | NDArray[np.int64]) -> Any:
    """Some entries of a flattened argument, or of each in a tuple of them."""
    if type(array) is tuple:
        return tuple(part(each, entries) for each in array)
    return array if len(array) == 1 else array[entries]


class Layout:
    """A batch seen as M models with P populations each, so that a model's solves can share work."""

    def __init__(self, batch: Shape, models: Shape) -> None:
        self.batch = batch
        self.models = (1,) * (len(batch) - len(models)) + models
        self._axes = sorted(range(len(batch)), key=lambda axis: self.models[axis] == 1)
        self._sorted = tuple(batch[axis] for axis in self._axes)
        self._split = len(batch) - self.models.count(1)

    def populations(self, array: Floats) -> Floats:
        """Arrange (..., C) as (M or 1, P, C)."""
        if not self.batch:
            return array[None, None]
        classes = array.shape[-1]
        if not self._split:
            return array.reshape(1, math.prod(self.batch), classes)
        array = array.reshape((1,) * (len(self.batch) + 1 - array.ndim) + array.shape)
        array = np.ascontiguousarray(array.transpose(*self._axes, -1))
        flat = flatten(array, self._sorted[: self._split], array.ndim - self._split)
        return flat.reshape(len(flat), math.prod(self._sorted[self._split :]), classes)

    def restore(self, array: NDArray[Any]) -> NDArray[Any]:
        """Turn (M, P, ...) into (*batch, ...)."""
        if not self.batch:
            return array[0, 0, ...]
        array = array.reshape(self._sorted + array.shape[2:])
        if len(self.batch) < 2:
            return array
        return np.moveaxis(array, range(len(self.batch)), self._axes)

    def index(self, flat: int) -> Shape:
        """The place in the batch of entry m * P + p."""
        place = np.unravel_index(flat, self._sorted)
        return tuple(int(place[self._axes.index(axis)]) for axis in range(len(self.batch)))
