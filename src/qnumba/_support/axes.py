"""The names along the axes of one call.

An axis is "class", "station", "state" or "phase", or a negative number for an axis of the batch,
counted from the last. It keeps the order of the first argument that labels it.
"""

from collections.abc import Hashable
from typing import Any

from .checks import Index, checked_index, subscript
from .containers import (
    LabelledArray,
    Names,
)
from .matching import (
    Labelled,
    Order,
    are_numbers,
    counts_from_zero,
    is_default,
    is_position,
    line_up,
    respelt,
    same_set,
    warn_if_unrelated,
)
from .messages import listing, warn

Axis = str | int
Core = tuple[Axis, ...]  # An argument's last axes, after those of the batch

CLASS, STATION, STATE, PHASE = "class", "station", "state", "phase"


class Axes:
    """Each argument's labels, lined up by the rule in ``matching``."""

    __slots__ = "_alike", "_axes", "_leading", "_titles", "has_periods", "lengths"

    def __init__(self, start: "Axes | None" = None) -> None:
        self._axes: dict[Axis, tuple[Labelled, ...]] = dict(start._axes) if start else {}
        self._leading: Axes | None = None  # Of arguments that come first, but are read later
        self._titles: dict[Hashable, Axis] = dict(start._titles) if start else {}
        self._alike: tuple[set[Axis], ...] = start._alike if start else ()  # With the same names
        self.has_periods: bool = start.has_periods if start else False  # On the last axis
        # Where known. Labels of another length name nothing.
        self.lengths: dict[Axis, int] = dict(start.lengths) if start else {}

    def __contains__(self, axis: Axis) -> bool:
        return axis in self._axes

    def name_axis(self, axis: Axis, argument: str, names: Names) -> Order:
        """Add an argument's labels to an axis, and return the order that lines its values up."""
        new, earlier = Labelled(argument, names), self._earlier(axis)
        for known in earlier:
            if (order := line_up(known, new)) is not None:
                if is_default(known.names) and not is_default(names):
                    self._axes[axis] = *earlier, Labelled(argument, range(len(names)))
                return order
        any(warn_if_unrelated(known, new) for known in earlier)
        if len(names) == self.lengths.get(axis, len(names)):
            self._axes[axis] = *earlier, new
        return slice(None)

    def _earlier(self, axis: Axis) -> tuple[Labelled, ...]:
        if axis not in self._axes and self._leading and axis in self._leading._axes:
            self._axes[axis] = self._leading._axes[axis]
        return self._axes.get(axis, ())

    def _check_orientation(self, argument: str, table: LabelledArray, axes: list[Axis]) -> None:
        """Refuse a table whose labels show that it is on its side."""
        self._check_titles(argument, table.titles, axes)
        for axis, names in zip(axes, table.indexes, strict=True):
            if names is not None and not counts_from_zero(names):
                self._check_side(Labelled(argument, names), axis, table, axes)

    def _check_titles(self, argument: str, titles: tuple[Hashable, ...], axes: list[Axis]) -> None:
        """xarray's users expect axes to be matched by their titles."""
        for title, axis in zip(titles, axes, strict=False):
            if title is None:
                continue
            others = [other for other, its in self._titles.items() if its == axis]
            if (known := self._titles.setdefault(title, axis)) != axis:
                raise ValueError(
                    f"{argument} has the dimension {title!r} on its {_kind(axis)} axis, but an "
                    f"earlier argument has it on its {_kind(known)} axis; use transpose or "
                    "xarray.broadcast to give them one order"
                )
            if isinstance(axis, int) and others and title not in others:
                warn(
                    f"{argument} has the dimension {title!r} where an earlier argument has "
                    f"{others[0]!r}, so they are paired; for a grid, use xarray.broadcast first"
                )

    def _check_side(
        self, new: Labelled, axis: Axis, table: LabelledArray, axes: list[Axis]
    ) -> None:
        """Look for the labels on one of a table's axes among the names of the other axes."""
        own = [
            each.names
            for each in self._axes.get(axis, ())
            if each.argument != new.argument and not counts_from_zero(each.names)
        ]
        for other, known in self._axes.items():
            owner = next((each for each in known if same_set(each.names, new.names)), None)
            if other == axis or owner is None or {axis, other} in self._alike:
                continue
            its = table.indexes[axes.index(other)] if other in axes else None
            if its is not None and same_set(its, new.names):
                self._alike += ({axis, other},)
                continue
            if any(same_set(names, new.names) for names in own):
                continue
            message = (
                f"{new.argument} has the {_kind(other)} names {listing(new.names)} on its "
                f"{_kind(axis)} axis; "
            ) + (
                "it is on its side, so pass its transpose"
                if other in axes
                else f"they label another axis of {owner.argument}. If that is chance, pass "
                f"{new.argument}.to_numpy()"
            )
            if own or not are_numbers(new.names) or not (its is None or counts_from_zero(its)):
                raise ValueError(message)
            if other in axes:
                warn(f"{message}, or if that is chance, its .to_numpy()")

    def _all_names(self, axis: Axis) -> list[Names]:
        return [each.names for each in self._axes.get(axis, ())]

    def names(self, axis: Axis) -> tuple[Hashable, ...] | None:
        """The names along an axis, if it has any."""
        if axis not in self._axes:
            return None
        longest = None
        for _, names in self._axes[axis]:
            if not is_default(names) and (longest is None or len(names) > len(longest)):
                longest = names
        return None if longest is None else tuple(longest)

    def position(self, argument: str, value: Any, axis: Axis, count: int) -> int:
        """Check a place that is given by its name, or by its position if it is a number."""
        names = self.names(axis)
        if names is None or is_position(value) or not isinstance(value, Hashable):
            if names and is_position(value) and value in names and names.index(value) != value:
                warn(
                    f"{argument} is {value}, which counts as a position, but the {axis} named "
                    f"{value} is at position {names.index(value)}; to go by names, make them text"
                )
            return checked_index(argument, value, count)
        value = value if value in names else respelt([value], names)[0]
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

    def subscript(self, index: Index, core: Core = ()) -> str:
        """The place of an element: "['buy', 'web']", or nothing for a scalar."""
        axes = axes_of(len(index), core)
        return subscript(tuple(map(self.label, axes, index)))

    def in_entry(self, index: Index) -> str:
        """' in batch entry [1, 2]', or nothing where there is no batch."""
        what = "the period at" if self.has_periods else "batch"
        return f" in {what} entry {self.subscript(index)}" if index else ""


def axes_of(count: int, core: Core) -> list[Axis]:
    """The axes of an array with this many: those of the batch, and then as many of the core."""
    return [*range(len(core) - count, 0), *core[max(0, len(core) - count) :]]


def _kind(axis: Axis) -> str:
    return axis if isinstance(axis, str) else "batch" if axis == -1 else "outer batch"
