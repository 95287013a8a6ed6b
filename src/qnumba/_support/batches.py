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
    """Merge all but the last ``core`` axes of an argument into one leading axis.

    That axis has an entry for each entry of the ``batch``, or one for all if the argument doesn't
    vary. Values are copied only if the argument varies along some of the batch's axes and not all.
    """
    batch_axes = array.ndim - core
    if not batch_axes:
        return array[None]
    entries = math.prod(array.shape[:batch_axes])
    core_shape = array.shape[batch_axes:]
    if entries not in (1, math.prod(batch)):
        entries = math.prod(batch)
        array = np.broadcast_to(array, batch + core_shape).copy()
    return array.reshape(entries, *core_shape)


def part(array: Any, entries: slice | NDArray[np.int64]) -> Any:
    """Return some entries of an argument whose first axis is the batch, or of each in a tuple.

    An argument that has one entry for the whole batch is returned as it is.
    """
    if type(array) is tuple:
        return tuple(part(each, entries) for each in array)
    if len(array) == 1:
        return array
    return array[entries]


class Layout:
    """A batch seen as M models with P populations each, so that a model's solves can share work.

    The batch's axes are reordered. Those along which the model varies come first, and are merged
    into M. Those along which only the population varies come last, and are merged into P.
    """

    def __init__(self, batch: Shape, models: Shape) -> None:
        """Lay out a batch. ``models`` is the batch shape of all arguments but the population."""
        self.batch = batch
        self.models = (1,) * (len(batch) - len(models)) + models
        self._order = sorted(range(len(batch)), key=lambda axis: self.models[axis] == 1)
        self._reordered_batch = tuple(batch[axis] for axis in self._order)
        self._model_axes = len(batch) - self.models.count(1)

    def populations(self, array: Floats) -> Floats:
        """Arrange the populations of C classes, of shape (..., C), as (M, P, C).

        M counts the models, and P the populations of each. The first axis has length 1 instead if
        all the models have the same populations.
        """
        if not self.batch:
            return array[None, None]
        classes = array.shape[-1]
        if not self._model_axes:
            return array.reshape(1, math.prod(self.batch), classes)

        missing_axes = len(self.batch) + 1 - array.ndim
        array = array.reshape((1,) * missing_axes + array.shape)
        array = np.ascontiguousarray(array.transpose(*self._order, -1))
        model_shape = self._reordered_batch[: self._model_axes]
        population_shape = self._reordered_batch[self._model_axes :]
        by_model = flatten(array, model_shape, array.ndim - self._model_axes)
        return by_model.reshape(len(by_model), math.prod(population_shape), classes)

    def restore(self, array: NDArray[Any]) -> NDArray[Any]:
        """Turn a kernel's output of shape (M, P, ...) into (*batch, ...).

        M counts the models, and P the populations of each.
        """
        if not self.batch:
            return array[0, 0, ...]
        array = array.reshape(self._reordered_batch + array.shape[2:])
        if len(self.batch) < 2:
            return array
        return np.moveaxis(array, range(len(self.batch)), self._order)

    def index(self, flat: int) -> Shape:
        """Return the index in the batch of model m's population p, from ``flat`` = m * P + p.

        P is the number of populations that each model has.
        """
        reordered = np.unravel_index(flat, self._reordered_batch)
        index = [0] * len(self.batch)
        for axis, i in zip(self._order, reordered, strict=True):
            index[axis] = int(i)
        return tuple(index)
