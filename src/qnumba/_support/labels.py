"""Take the labels off arguments, lining them up by one rule; and put names into messages.

Where two labelled axes meet (a Series, a DataFrame's rows or columns, a dict's keys):

    the same set, in any order                            aligned by label
    partly the same, or duplicates and not identical      ValueError
    none in common, or pandas' default 0, 1, 2…           by position

An axis is "class", "station", "state" or "phase", or a negative number for an axis of the batch,
counted from the last. It keeps the order of the first argument that labels it.
"""

import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from .checks import Index, Rule, as_real_array, broadcast_shape, checked, checked_index, subscript
from .workers import Workers

Axis = str | int
Names = Any  # A tuple, or a pandas Index, which may be too long to be worth converting.

CLASS, STATION, STATE, PHASE = "class", "station", "state", "phase"
_PLAIN = frozenset({np.ndarray, float, int, np.float64, np.int64, type(None)})
_NESTED = frozenset({list, tuple})
_MOST_LISTED = 8  # Names in a message.


class _Labelled(NamedTuple):
    """One argument's labels on an axis, in that axis's order."""

    argument: str
    names: Names


class NamedArray(NamedTuple):
    """An array with names for some axes, for callers inside qnumba that can't rely on pandas."""

    values: Floats
    names: dict[Axis, tuple[Hashable, ...]]


def is_pandas(value: object) -> bool:
    """Whether this is a Series or a DataFrame. Asking doesn't import pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def has_labels(value: Any) -> bool:
    """Whether this is a dict, a Series or a DataFrame, or a list of them."""
    while type(value) in _NESTED and value:
        if type(value[0]) not in (float, int) and not set(map(type, value)) <= _PLAIN | _NESTED:
            return any(map(has_labels, value))
        value = value[0]
    return type(value) not in _PLAIN and (isinstance(value, Mapping) or is_pandas(value))


def is_position(value: object) -> bool:
    """Whether this is a whole number, which stands for a place by its position and not its name."""
    return isinstance(value, int | np.integer) or (
        isinstance(value, float | np.floating) and float(value).is_integer()
    )


def dimensions(value: Any) -> int:
    """How many axes a value has, counting each level of dicts as one."""
    if isinstance(value, Mapping):
        return 1 + max(map(dimensions, value.values()), default=0)
    if type(value) in _NESTED:
        return 1 + max(map(dimensions, value if has_labels(value) else value[:1]), default=0)
    return getattr(value, "ndim", 0)


def index_names(index: Any) -> Names | None:
    """The labels of a pandas axis, or None if they are its default 0, 1, 2…"""
    is_range = isinstance(index, sys.modules["pandas"].RangeIndex)
    return None if is_range and (index.start, index.step) == (0, 1) else index


def listing(names: Iterable[Hashable]) -> str:
    """Some names, for a message."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more


def refuse_duplicates(argument: str, names: Names) -> None:
    """Labels that repeat can't say which place is meant."""
    if len(set(names)) < len(names):
        twice: list[Hashable] = [
            name for name, count in Counter[Hashable](names).items() if count > 1
        ]
        raise ValueError(f"the labels of {argument} repeat {listing(twice)}; make them unique")


def _align(known: _Labelled, new: _Labelled) -> list[int] | slice | None:
    """The rule: where to find each known label among the new; None if they have none in common."""
    if hasattr(known.names, "equals") and known.names.equals(new.names):
        return slice(None)
    wanted, given = tuple(known.names), tuple(new.names)
    if wanted == given:
        return slice(None)
    refuse_duplicates(known.argument, wanted)
    refuse_duplicates(new.argument, given)
    places, expected = {name: i for i, name in enumerate(given)}, set(wanted)
    if expected == places.keys():
        return [places[name] for name in wanted]
    if expected.isdisjoint(given):
        return None
    odd = [
        f"{listing(only)} only in {argument}"
        for argument, only in [
            (known.argument, [name for name in wanted if name not in places]),
            (new.argument, [name for name in given if name not in expected]),
        ]
        if only
    ]
    raise ValueError(f"the labels of {known.argument} and {new.argument} differ: {'; '.join(odd)}")


class Labels:
    """The names of one call's axes, gathered from its arguments."""

    __slots__ = "_axes", "lengths"

    def __init__(self, start: "Labels | None" = None) -> None:
        self._axes: dict[Axis, tuple[_Labelled, ...]] = {} if start is None else dict(start._axes)
        self.lengths: dict[Axis, int] = {}  # Where known. Labels of another length name nothing.

    def take_off(
        self, argument: str, value: Any, core: tuple[Axis, ...], default: float | None = None
    ) -> Any:
        """Return the value without labels, its last axes in the order of ``core``.

        A dict may leave out names if there is a ``default``. It gives an axis its names if that
        has none yet, and no known length.
        """
        if type(value) is NamedArray:
            for axis, names in value.names.items():
                self.name_axis(axis, argument, names)
            return value.values
        if type(value) in _PLAIN or not has_labels(value):
            return value
        if isinstance(value, Mapping) and len(core) == 1:
            return self._from_columns(argument, value, core[0], default)
        return self._strip(argument, value, _axes_of(dimensions(value), core), default)

    def checked(
        self,
        argument: str,
        value: Any,
        rule: Rule,
        core: tuple[Axis, ...],
        default: float | None = None,
        workers: Workers | None = None,
    ) -> Floats:
        """Take the labels off, and check the values. A bad one is found by its names."""
        if type(value) not in _PLAIN:
            value = self.take_off(argument, value, core, default)
        if not self._axes:
            return checked(argument, value, rule, workers)
        return checked(argument, value, rule, workers, place=lambda i: self.subscript(i, core))

    def name_axis(self, axis: Axis, argument: str, names: Names) -> list[int] | slice:
        """Add an argument's labels to an axis, and return the order that lines its values up."""
        new, earlier = _Labelled(argument, names), self._axes.get(axis, ())
        for known in earlier:
            if (order := _align(known, new)) is not None:
                return order
        for other in {CLASS, STATION} - {axis} if earlier and axis in (CLASS, STATION) else ():
            if set(self.names(other) or ()) == set(names):
                raise ValueError(
                    f"{argument} has the {other} names {listing(names)} on its {axis} axis; "
                    "rows are classes, and columns are stations"
                )
        if len(names) == self.lengths.get(axis, len(names)):
            self._axes[axis] = *earlier, new
        return slice(None)

    def _strip(self, argument: str, value: Any, axes: list[Axis], default: float | None) -> Any:
        """Take off the labels of a value that has these axes."""
        if not (axes and has_labels(value)):
            return value
        if isinstance(value, Mapping):
            names = self._keys(argument, value, axes[0], default)
            given = {
                name: self._strip(f"{argument}[{name!r}]", value[name], axes[1:], default)
                for name in value
            }
            shape = as_real_array(argument, next(iter(given.values()), 0)).shape
            return [given[name] if name in given else np.full(shape, default) for name in names]
        if not is_pandas(value):
            return [
                self._strip(f"{argument}[{i}]", item, axes[1:], default)
                for i, item in enumerate(value)
            ]
        array = as_real_array(argument, value)
        if array.ndim == 2 == len(axes) and axes[0] == axes[1]:
            return self._from_square(argument, value, array, axes[0])
        for i, (axis, index) in enumerate(zip(axes[-array.ndim :], value.axes, strict=False)):
            if index_names(index) is not None:
                array = array[(slice(None),) * i + (self.name_axis(axis, argument, index),)]
        return array

    def _from_columns(
        self, argument: str, value: Mapping[Any, Any], axis: Axis, default: float | None
    ) -> Any:
        """A dict along the last axis. Values that are arrays broadcast into a batch."""
        columns = {}
        for name in self._keys(argument, value, axis, default):
            own = f"{argument}[{name!r}]"
            columns[own] = as_real_array(own, self.take_off(own, value.get(name, default), ()))
        shape = broadcast_shape({own: column.shape for own, column in columns.items()})
        arrays = [np.broadcast_to(column, shape) for column in columns.values()]
        return np.stack(arrays, -1) if arrays else np.empty(0)

    def _from_square(self, argument: str, frame: Any, array: Any, axis: Axis) -> Any:
        """A table from places to places. Its columns are lined up with its rows first."""
        rows, columns = map(index_names, frame.axes)
        # Rows 2, 0, 1 say what they are even over columns that pandas counts as its default.
        if (rows is not None and columns is not None) or set(frame.index) == set(frame.columns):
            sides = [
                _Labelled(f"{argument}'s {side}", names)
                for side, names in zip(("rows", "columns"), frame.axes, strict=True)
            ]
            if (order := _align(*sides)) is not None:
                array, columns = array[:, order], None
        if array.shape[0] == array.shape[1]:
            if rows is not None:
                order = self.name_axis(axis, argument, rows)
                array = array[order][:, order]
                columns = None if columns is None else columns[order]
            if columns is not None:  # They have no label in common with the rows.
                order = self.name_axis(axis, argument, columns)
                array = array[order][:, order]
        return array

    def _keys(
        self, argument: str, value: Mapping[Any, Any], axis: Axis, default: float | None
    ) -> tuple[Hashable, ...]:
        """The axis's names, once a dict's keys are known to suit them."""
        if axis not in self._axes and axis not in self.lengths and default is None:
            self.name_axis(axis, argument, tuple(value))
        names = self.names(axis)
        if names is None and axis in self.lengths and all(map(is_position, value)):
            names = tuple(range(self.lengths[axis]))
        kind = axis if isinstance(axis, str) else "batch entry"
        if names is None:
            raise ValueError(
                f"{argument} is a dict, but no {kind} has a name; give it as a list, or give an "
                "earlier argument labels"
            )
        source = self._axes[axis][0].argument if axis in self._axes else "the model"
        refuse_duplicates(source, names)
        known = set(names)
        if unknown := [key for key in value if key not in known]:
            raise ValueError(
                f"{argument} has {listing(unknown)}, but the {kind} names in {source} are "
                f"{listing(names)}"
            )
        if default is None and (missing := [name for name in names if name not in value]):
            raise ValueError(f"{argument} lacks {listing(missing)}; give a number for each {kind}")
        return names

    def names(self, axis: Axis) -> tuple[Hashable, ...] | None:
        """The names along an axis, if it has any."""
        if axis not in self._axes:
            return None
        return tuple(max((each.names for each in self._axes[axis]), key=len))

    def position(self, argument: str, value: Any, axis: Axis, count: int) -> int:
        """Check a place that is given by its name, or by its position if it is a number."""
        names = self.names(axis)
        if names is None or is_position(value) or not isinstance(value, Hashable):
            return checked_index(argument, value, count)
        if names.count(value) != 1:
            problem = "several have that name" if value in names else "none has that name"
            raise ValueError(
                f"{argument} is {value!r}, but {problem}; the {axis} names are {listing(names)}"
            )
        return names.index(value)

    def label(self, axis: Axis, i: int) -> Hashable:
        """The name of place i, or else i."""
        names = self.names(axis) or ()
        broadcast = len(names) == 1 and isinstance(axis, int)
        return names[i] if i < len(names) and not broadcast else int(i)

    def describe(self, axis: str, i: int) -> str:
        """A place in words: "station 'web'", or "station 0"."""
        return f"{axis} {self.label(axis, i)!r}"

    def subscript(self, index: Index, core: tuple[Axis, ...] = ()) -> str:
        """The place of an element: "['buy', 'web']", or nothing for a scalar."""
        axes = _axes_of(len(index), core)
        return subscript(tuple(map(self.label, axes, index)))

    def in_entry(self, index: Index) -> str:
        """' in batch entry [1, 2]', or nothing where there is no batch."""
        return f" in batch entry {self.subscript(index)}" if index else ""


NO_LABELS = Labels()  # For what was not made from a user's arguments. Nothing is added to it.


def _axes_of(count: int, core: tuple[Axis, ...]) -> list[Axis]:
    """The axes of an array with this many: those of the batch, and then as many of the core."""
    return [*range(len(core) - count, 0), *core[max(0, len(core) - count) :]]
