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

Measures = tuple[Floats, Floats, Floats, Floats]  # U, R, Q, X
Maybe = Values | None  # An argument that may be left out


def _as_floats(value: Values, name: str) -> Floats:
    """Return an argument as an array of floats.

    Floats keep their type, even float32, so that a check that probabilities sum to 1 can allow for
    that type's rounding.
    """
    array = as_real_array(name, value)
    return array if array.dtype.kind == "f" else array.astype(float)


def vector(value: Values, name: str) -> Floats:
    """Return an argument that is a number, a row or a column as a vector."""
    array = _as_floats(value, name)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be a row or a column")
    return array.ravel()


def optional(value: Any, default: Any) -> Any:
    """Return an argument, or its default if it is left out or empty."""
    try:
        return default if value is None or np.size(value) == 0 else value
    except ValueError:  # It is ragged, which the check that knows its name will say.
        return value


def with_axes(value: Any, name: str, axes: int) -> Any:
    """Return an argument as an array, and give it this many axes if it is a lone number.

    Octave can't tell a number from an array of one. A sparse matrix is returned as it is.
    """
    if sparse.issparse(value):
        return value
    array = as_real_array(name, value)
    return array.reshape((1,) * axes) if array.size == 1 else array


def scalar(value: Values, name: str) -> float:
    """Return an argument as one number, even if it comes as a 1 × 1 matrix."""
    array = vector(value, name)
    if array.size != 1:
        raise ValueError(f"{name} has {array.size} entries; it must be one number")
    return float(array[0])


def matrix(value: Values, name: str) -> Floats:
    """Return an argument as a matrix. A number or a vector becomes its one row."""
    array = np.atleast_2d(_as_floats(value, name))
    if array.ndim != 2:
        raise ValueError(f"{name} has shape {array.shape}; it must be a matrix")
    return array


def servers(m: Values | None) -> Floats:
    """Return each station's servers, with inf for a delay, which Octave writes as m < 1."""
    counts = vector(optional(m, 1), "m")
    return np.where(counts < 1, np.inf, counts)


def think_time(Z: Maybe) -> float:
    """Return the think time of a single class, which is 0 if it is left out."""
    return scalar(optional(Z, 0), "Z")


def think_times(Z: Maybe) -> Floats:
    """Return the think times of several classes, which are 0 if they are left out."""
    return vector(optional(Z, 0), "Z")


def one_class(S: Values, V: Values | None, m: Values | None) -> dict[str, Any]:
    """Return the stations of a single-class model, as keyword arguments.

    S is the service times, V the visits and m the servers. An m below 1 marks a delay station. V
    and m default to 1.
    """
    return {
        "service_times": vector(S, "S"),
        "visits": vector(optional(V, 1), "V"),
        "servers": servers(m),
    }


def classes(S: Values, V: Values | None, m: Values | None) -> dict[str, Any]:
    """Return the stations of a multiclass model, as keyword arguments.

    S is the service times, V the visits and m the servers. S and V have a row for each class. An m
    below 1 marks a delay station. V and m default to 1.
    """
    return {
        "service_times": matrix(S, "S"),
        "visits": matrix(optional(V, 1), "V"),
        "servers": servers(m),
    }


def routed_classes(S: Values, P: Maybe, m: Maybe) -> dict[str, Any]:
    """Return the stations of a multiclass model that has the routing P in place of visits.

    S is the service times, with a row for each class, and m the servers. The result holds keyword
    arguments.
    """
    return classes(S, None, m) | {"visits": None, "routing": P}


def measures(result: NetworkResult) -> Measures:
    """Return a network's results in Octave's order: U, R, Q, X."""
    return result.utilization, result.response_time, result.queue_length, result.throughput


def from_one(name: str, value: Values, count: int) -> Ints:
    """Check an argument of indices from 1 to ``count``, and return them as indices from 0."""
    rule = Rule(1.0, float(count), True, f"an index from 1 to {count}")
    return checked(name, value, rule).astype(np.int64) - 1
