"""Read what users keep numbers in: lists, dicts, and the tables of pandas, xarray and polars.

None of those libraries is imported. If a value is of one, that library is already loaded.
"""

import datetime
import re
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .messages import brief

Names = Any  # A tuple, or a pandas Index, which may be too long to be worth converting.

PLAIN = frozenset({np.ndarray, float, int, np.float64, np.int64, type(None)})
_NUMBERS = frozenset({float, int, np.float64, np.int64})
_NESTED = frozenset({list, tuple})
_TIMES = np.timedelta64, np.datetime64, datetime.timedelta, datetime.date


@dataclass(frozen=True)
class LabelledArray:
    """A table of any library."""

    values: Any  # Not yet known to be numbers
    indexes: tuple[Names | None, ...]  # The labels along each axis
    titles: tuple[Hashable | None, ...] = ()  # xarray's name for each axis

    @property
    def ndim(self) -> int:
        """As for an array."""
        return len(self.indexes)


class ByPeriod:
    """A result of ours that can be passed on in place of a Series with a value for each period."""

    def _as_table(self) -> LabelledArray:
        """Return the values, with the labels of their periods."""
        raise NotImplementedError


def _is_of(value: object, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple([getattr(module, k, ()) for k in kinds]))


def is_pandas(value: object) -> bool:
    """Whether this is a Series or a DataFrame."""
    return _is_of(value, "pandas", "Series", "DataFrame")


def is_table(value: object) -> bool:
    """Whether ``as_table`` takes this."""
    return type(value) not in PLAIN and (
        type(value) is LabelledArray
        or is_pandas(value)
        or _is_of(value, "xarray", "DataArray")
        or _is_of(value, "polars", "DataFrame")
        or isinstance(value, ByPeriod)
    )


def as_table(value: Any) -> LabelledArray:
    """The values and labels of a table."""
    if type(value) is LabelledArray:
        return value
    if is_pandas(value):
        return LabelledArray(value, tuple(value.axes))
    if isinstance(value, ByPeriod):
        return value._as_table()
    if _is_of(value, "xarray", "DataArray"):
        titles = (None if re.fullmatch(r"dim_\d+", str(dim)) else dim for dim in value.dims)
        return LabelledArray(value.values, tuple(map(value.indexes.get, value.dims)), (*titles,))
    return _from_polars(value)


def _from_polars(frame: Any) -> LabelledArray:
    """polars has no index, so a lone column of text names the rows."""
    columns = {name: frame[name].to_numpy() for name in frame.columns}
    texts = [name for name, each in columns.items() if each.size and isinstance(each[0], str)]
    rows = tuple(columns.pop(texts[0])) if len(texts) == 1 < len(columns) else None
    if any(each.dtype.kind not in "fiub" for each in columns.values()):
        values = np.array([list(each) for each in columns.values()], object).T
    else:
        values = np.array([*columns.values()]).reshape(len(columns), len(frame)).T
    return LabelledArray(values, (rows, tuple(columns)))


def are_plain_numbers(values: Iterable[Any]) -> bool:
    """A quick test that these have no axes and no labels."""
    return _NUMBERS.issuperset(map(type, values))


def has_labels(value: Any) -> bool:
    """Whether this is a dict or a table, or a list of them."""
    while type(value) in _NESTED and value:
        if type(value[0]) not in (float, int) and not set(map(type, value)) <= PLAIN | _NESTED:
            return any(map(has_labels, value))
        value = value[0]
    if type(value) in PLAIN or type(value) is dict:
        return type(value) is dict
    return isinstance(value, Mapping) or is_table(value)


def dimensions(value: Any) -> int:
    """How many axes a value has, counting each level of dicts as one."""
    if isinstance(value, Mapping):
        return 1 if are_plain_numbers(value.values()) else 1 + max(map(dimensions, value.values()))
    if type(value) in _NESTED:
        return 1 + max(map(dimensions, value if has_labels(value) else value[:1]), default=0)
    if isinstance(value, ByPeriod):
        return 1
    return len(getattr(value, "shape", ())) or getattr(value, "ndim", 0)


def map_entries(function: Callable[[Any], Any], value: Any) -> Any:
    """Turn each entry, such as a word, into a number, and keep any labels."""
    if isinstance(value, Mapping):
        return {name: map_entries(function, each) for name, each in value.items()}
    if is_table(value):
        table = as_table(value)
        return replace(table, values=np.vectorize(function, [float])(np.asarray(table.values)))
    if isinstance(value, list | tuple) or (dimensions(value) and not hasattr(value, "nnz")):
        return [map_entries(function, each) for each in value]
    return function(value.item() if isinstance(value, np.ndarray) else value)


def as_real_array(name: str, value: Any) -> NDArray[Any]:
    """View the value as an array of real numbers of any dtype, without checking them."""
    if hasattr(value, "_mask") and np.any(value._mask):
        raise ValueError(f"{name} has masked or missing entries; fill them in first")
    try:
        array = np.asarray(value)
    except ValueError:
        hint = "its rows must all have one length"
        if isinstance(value, tuple) and any(isinstance(part, np.ndarray) for part in value):
            hint += (
                f". It looks like all {len(value)} outputs of a call; "
                "pass one of them, such as the first, [0]"
            )
        raise ValueError(f"{name} is ragged: {hint}") from None
    if array.dtype.kind in "fiub":
        return array
    kinds = _kinds(value, array)
    if any(issubclass(kind, _TIMES) for kind in kinds):
        raise TypeError(
            f"{name} must hold real numbers, but holds durations or dates; divide each duration by "
            "your unit of time, as in duration / np.timedelta64(1, 's')"
        )
    if not any(issubclass(k, None | str | bytes | np.void | np.complexfloating) for k in kinds):
        try:
            return array.astype(np.float64)
        except OverflowError:
            raise ValueError(f"{name} holds a number too large for floating point") from None
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{name} must hold real numbers, but is {brief(value)}")


def _kinds(value: Any, array: NDArray[Any]) -> set[type]:
    """The types of the entries. Among numbers, NumPy turns an array of durations into integers."""
    if array.dtype.kind != "O":
        return {array.dtype.type}
    if type(value) in _NESTED and array.ndim > 1:
        return {kind for row in value for kind in _kinds(row, np.asarray(row))}
    return {x.dtype.type if isinstance(x, np.ndarray) else type(x) for x in array.flat}
