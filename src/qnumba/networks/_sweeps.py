"""Turn dicts with arrays under their stations' names into one array, whose first axes are a batch.

A *row* is an innermost dict, such as ``{"web": 0.01, "db": [0.01, 0.02]}``. Its keys are stations.
A *sweep* is an argument in which some row holds an array.
Its *levels* count the dicts and lists around that array: 1 for a row alone, and 2 with classes.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import broadcast_shape
from qnumba._support.containers import are_plain_numbers, dimensions, has_labels, map_entries
from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba._support.matching import respelt


def is_row(value: Any) -> bool:
    """Return whether a value is a dict that has items, and no dict inside it."""
    if not (isinstance(value, Mapping) and value):
        return False
    return are_plain_numbers(value.values()) or not any(map(_holds_dict, value.values()))


def _holds_dict(value: Any) -> bool:
    """Return whether a value is a dict, or a list that has a dict somewhere in it."""
    if isinstance(value, list | tuple):
        return has_labels(value) and any(map(_holds_dict, value))
    return isinstance(value, Mapping)


def rows_of(value: Any, level: int = 1) -> Iterator[tuple[Mapping[Any, Any], int]]:
    """Yield each row of a value, with its level. The value itself is at ``level``."""
    if is_row(value):
        yield value, level
    elif _holds_dict(value):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from rows_of(item, level + 1)


def has_arrays_in_rows(value: Any) -> bool:
    """Return whether any row of a value holds more than plain numbers."""
    return any(dimensions(row) > 1 for row, _ in rows_of(value))


def are_among(keys: Any, names: Sequence[Hashable] | None) -> bool:
    """Return whether there are some keys, and each is one of these names, however it is spelt."""
    if names is None or not len(keys):
        return False
    return set(respelt(keys, names)) <= set(names)


def is_sweep_by_class(value: Any, classes: Sequence[Hashable] | None) -> bool:
    """Return whether a value is ``{class: {station: array}}``, for some of these named classes."""
    if not (isinstance(value, Mapping) and are_among(value, classes)):
        return False
    rows = [item for item in value.values() if is_row(item) and not are_among(item, classes)]
    return any(map(has_arrays_in_rows, rows))


def stack_if_swept(labels: Labels, name: str, value: Any, default: float) -> Any:
    """Return an argument for each class at each station, as an array if it is a sweep by names.

    A row alone serves all the classes. ``default`` is for the names that the dicts leave out.
    """
    if not isinstance(value, Mapping):
        return value
    classes = labels.names(CLASS)
    if is_sweep_by_class(value, classes):
        return stack_sweep(labels, name, value, 2, default)

    names_stations = are_among(value, labels.names(STATION)) and not are_among(value, classes)
    if names_stations and is_row(value) and has_arrays_in_rows(value):
        return stack_sweep(labels, name, value, 1, default)[..., None, :]
    return value


def stack_sweep(
    labels: Labels, name: str, value: Any, levels: int, default: float | None = None
) -> Any:
    """Return the sweep called ``name`` as one array, with its labels taken off.

    The array's axes are those of any outer levels, then those of the swept arrays, then the classes
    if there are any, and last the stations. ``default`` is for any names that the dicts leave out.
    """
    # Number the entries, and line the numbers up by their names in the usual way.
    entries: dict[str, Any] = {}
    numbered = _number_entries(name, value, entries)
    default_number = None
    if default is not None:
        default_number = len(entries)
        entries["the default"] = default

    arrays = {place: labels.take_off(place, entry, ()) for place, entry in entries.items()}
    batch = broadcast_shape({place: array.shape for place, array in arrays.items()})
    size = 2 * 8.0 * len(arrays) * math.prod(batch)  # Two copies of the doubles
    require_memory(size, f"a batch of shape {batch}", "solve it in parts")

    outer_levels = max(levels - 2, 0)
    outer_axes = range(-len(batch) - outer_levels, -len(batch))
    numbers = labels.take_off(name, numbered, (*outer_axes, CLASS, STATION), default_number)

    by_number = np.stack([np.broadcast_to(array, batch) for array in arrays.values()])
    swept_last = by_number[numbers.astype(np.int64)]
    swept_axes = range(levels, swept_last.ndim)
    return np.moveaxis(swept_last, swept_axes, range(outer_levels, outer_levels + len(batch)))


def _number_entries(name: str, value: Any, entries: dict[str, Any]) -> Any:
    """Return a sweep with 0, 1, 2… in place of its entries, and add those to ``entries`` in order.

    An array in a row counts as one entry. ``name`` is how a message would refer to the value.
    """

    def number(place: str, entry: Any) -> int:
        """Keep one entry under the name of its place, and return its number."""
        entries[place] = entry
        return len(entries) - 1

    if is_row(value):
        return {key: number(f"{name}[{key!r}]", item) for key, item in value.items()}
    if isinstance(value, Mapping):
        return {
            key: _number_entries(f"{name}[{key!r}]", item, entries) for key, item in value.items()
        }
    if _holds_dict(value):
        return [_number_entries(f"{name}[{i}]", item, entries) for i, item in enumerate(value)]
    # This class gives a list or a Series, beside other classes that give a dict.
    return map_entries(lambda entry: number(f"{name}, entry {len(entries)}", entry), value)
