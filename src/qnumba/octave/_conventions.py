"""Octave's ways of writing arguments: rows or columns, indices from 1, m < 1 for a delay."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from qnumba._support.annotations import Values
from qnumba._support.checks import Rule, checked
from qnumba._support.containers import as_real_array
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.networks._results import NetworkResult

Measures = tuple[Floats, Floats, Floats, Floats]
Maybe = Values | None


def _as_floats(value: Values, name: str) -> Floats:
    """Short floats stay as they are, so that their sums are judged by their own precision."""
    array = as_real_array(name, value)
    return array if array.dtype.kind == "f" else array.astype(float)


def vector(value: Values, name: str) -> Floats:
    """A scalar, row or column as a vector."""
    array = _as_floats(value, name)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be a row or a column")
    return array.ravel()


def optional(value: Any, default: Any) -> Any:
    """An argument that is left out or empty takes its default."""
    try:
        return default if value is None or np.size(value) == 0 else value
    except ValueError:  # It is ragged, which the check that knows its name will say.
        return value


def with_axes(value: Any, name: str, axes: int) -> Any:
    """A lone number as an array with this many axes, which Octave can't tell from it."""
    if sparse.issparse(value):
        return value
    array = as_real_array(name, value)
    return array.reshape((1,) * axes) if array.size == 1 else array


def scalar(value: Values, name: str) -> float:
    """A number, even if it comes as a 1 × 1 matrix."""
    array = vector(value, name)
    if array.size != 1:
        raise ValueError(f"{name} has {array.size} entries; it must be one number")
    return float(array[0])


def matrix(value: Values, name: str) -> Floats:
    """A row for each class."""
    array = np.atleast_2d(_as_floats(value, name))
    if array.ndim != 2:
        raise ValueError(f"{name} has shape {array.shape}; it must be a matrix")
    return array


def servers(m: Values | None) -> Floats:
    """Numbers of servers, with inf for a delay."""
    counts = vector(optional(m, 1), "m")
    return np.where(counts < 1, np.inf, counts)


def one_class(S: Values, V: Values | None, m: Values | None) -> dict[str, Any]:
    """The stations of a single-class model, as keyword arguments."""
    return {
        "service_times": vector(S, "S"),
        "visits": vector(optional(V, 1), "V"),
        "servers": servers(m),
    }


def classes(S: Values, V: Values | None, m: Values | None) -> dict[str, Any]:
    """The stations of a multiclass model, as keyword arguments."""
    return {
        "service_times": matrix(S, "S"),
        "visits": matrix(optional(V, 1), "V"),
        "servers": servers(m),
    }


def measures(result: NetworkResult) -> Measures:
    """U, R, Q, X."""
    return result.utilization, result.response_time, result.queue_length, result.throughput


def from_one(name: str, value: Values, count: int) -> Ints:
    """Indices from 1, as indices from 0."""
    rule = Rule(1.0, float(count), True, f"an index from 1 to {count}")
    return checked(name, value, rule).astype(np.int64) - 1
