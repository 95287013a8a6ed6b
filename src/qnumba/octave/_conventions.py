"""Octave's ways of writing arguments: rows or columns, indices from 1, m < 1 for a delay."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Rule, as_real_array, checked
from ..kernels._compile import Floats, Ints


def vector(value: ArrayLike, name: str = "a vector argument") -> Floats:
    """A scalar, row or column as a vector."""
    array = as_real_array(name, value).astype(float)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be a row or a column")
    return array.ravel()


def from_one(name: str, value: ArrayLike, count: int) -> Ints:
    """Indices from 1, as indices from 0."""
    rule = Rule(1.0, float(count), True, f"an index from 1 to {count}")
    return checked(name, value, rule).astype(np.int64) - 1
