"""Octave's ways of writing arguments: rows or columns, indices from 1, m < 1 for a delay."""

from numpy.typing import ArrayLike

from .._checks import as_real_array
from ..kernels._compile import Floats


def vector(value: ArrayLike, name: str = "a vector argument") -> Floats:
    """A scalar, row or column as a vector."""
    array = as_real_array(name, value).astype(float)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be a row or a column")
    return array.ravel()
