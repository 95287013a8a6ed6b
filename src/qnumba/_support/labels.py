"""Take the labels off a call's arguments, once, and leave plain arrays for the checks."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats

from .axes import Axes, Axis, Core, axes_of
from .checks import Rule, broadcast_shape, checked
from .containers import (
    PLAIN,
    LabelledArray,
    Names,
    are_plain_numbers,
    as_real_array,
    as_table,
    dimensions,
    has_labels,
    is_table,
)
from .matching import (
    Labelled,
    counts_from_zero,
    is_default,
    is_position,
    line_up,
    refuse_duplicates,
    respelt,
    warn_if_unrelated,
)
from .messages import listing
from .workers import Workers


class NamedArray(NamedTuple):
    """An array with names for any of the call's axes, for callers inside qnumba."""

    values: Floats
    names: dict[Axis, tuple[Hashable, ...]]

    @property
    def ndim(self) -> int:
        """As an array has."""
        return self.values.ndim


class Labels(Axes):
    """The axes of one call, which fill with names as its arguments are read."""

    __slots__ = ("batched",)

    def __init__(self, start: Axes | None = None) -> None:
        Axes.__init__(self, start)
        # The checked arguments that have axes of the batch, for tables of results.
        self.batched: dict[str, tuple[Floats, Core]] = {}

    def take_off(
        self, argument: str, value: Any, core: Core, default: float | None = None, lacking: int = 0
    ) -> NDArray[Any]:
        """Return the value as an array of unchecked numbers, its last axes those of ``core``.

        A dict may leave out names if there is a ``default``. It gives an axis its names if that
        has none yet, and no known length. The value is ``lacking`` this many of the last axes.
        """
        if type(value) is NamedArray:
            for axis, names in value.names.items():
                self.name_axis(axis, argument, names)
            return value.values
        if not has_labels(value):
            return as_real_array(argument, value)
        if isinstance(value, Mapping) and len(core) == 1:
            return self._from_columns(argument, value, core[0], default)
        count = dimensions(value)
        axes = axes_of(count + lacking, core)[:count]
        return as_real_array(argument, self._strip(argument, value, axes, default))

    def checked(
        self,
        argument: str,
        value: Any,
        rule: Rule,
        core: Core,
        default: float | None = None,
        workers: Workers | None = None,
    ) -> Floats:
        """Take the labels off, and then check the values. A bad one is found by its names."""
        if type(value) not in PLAIN:
            value = self.take_off(argument, value, core, default)
        place = (lambda i: self.subscript(i, core)) if self._axes else None
        array = checked(argument, value, rule, workers, place=place)
        if array.ndim > len(core):
            self.batched[argument] = array, core
        return array

    def lead(self, argument: str, value: Any, core: int, default: float | None = None) -> None:
        """Let the batch follow an argument that is taken off later, and has ``core`` more axes."""
        if not has_labels(value) or dimensions(value) <= core:
            return
        leading = self._leading = self._leading or Axes()
        first = core - dimensions(value)
        if is_table(value):
            for axis, names in zip(range(first, 0), as_table(value).indexes, strict=False):
                if names is not None:
                    leading.name_axis(axis, argument, names)
        elif isinstance(value, Mapping):
            if first < 0 and core != 1 and default is None:
                leading.name_axis(first, argument, tuple(value))
            for name, each in value.items():
                self.lead(f"{argument}[{name!r}]", each, 0 if core == 1 else core, default)
        else:
            for i, each in enumerate(value):
                self.lead(f"{argument}[{i}]", each, core, default)

    def _strip(self, argument: str, value: Any, axes: list[Axis], default: float | None) -> Any:
        """Take off the labels of a value that has these axes."""
        if not has_labels(value):
            return value
        if not isinstance(value, Mapping):
            if is_table(value):
                return self._from_table(argument, as_table(value), axes)
            return [
                self._strip(f"{argument}[{i}]", item, axes[1:], default)
                for i, item in enumerate(value)
            ]
        names, items = self._keys(argument, value, axes[0], default)
        if are_plain_numbers(items.values()):
            return [items.get(name, default) for name in names]
        given = {
            name: self._strip(f"{argument}[{name!r}]", item, axes[1:], default)
            for name, item in items.items()
        }
        if len(given) < len(names):
            shape = as_real_array(argument, next(iter(given.values()))).shape
            given = dict.fromkeys(names, np.full(shape, default)) | given
        return [given[name] for name in names]

    def _from_table(self, argument: str, table: LabelledArray, axes: list[Axis]) -> Any:
        array, axes = as_real_array(argument, table.values), axes[len(axes) - table.ndim :]
        self._check_orientation(argument, table, axes)
        indexes = list(table.indexes)
        if len(axes) > 1 and axes[-1] == axes[-2]:
            array, indexes[-2:] = self._from_square(argument, array, indexes[-2:], axes[-1]), []
        for i, (axis, names) in enumerate(zip(axes, indexes, strict=False)):
            if names is not None:
                array = array[(slice(None),) * i + (self.name_axis(axis, argument, names),)]
        return array

    def _from_columns(
        self, argument: str, value: Mapping[Any, Any], axis: Axis, default: float | None
    ) -> Any:
        """A dict along the last axis. Values that are arrays broadcast into a batch."""
        names, items = self._keys(argument, value, axis, default)
        if are_plain_numbers(items.values()):
            return as_real_array(argument, [items.get(name, default) for name in names])
        given = {
            name: self.take_off(f"{argument}[{name!r}]", item, ()) for name, item in items.items()
        }
        shape = broadcast_shape({f"{argument}[{name!r}]": a.shape for name, a in given.items()})
        arrays = [np.broadcast_to(given.get(name, np.asarray(default)), shape) for name in names]
        return np.stack(arrays, -1)

    def _from_square(self, argument: str, array: Any, indexes: list[Names], axis: Axis) -> Any:
        """A table from places to places. Its columns are lined up with its rows first."""
        sides = [
            Labelled(f"{argument}'s {side}", names)
            for side, names in zip(("rows", "columns"), indexes, strict=True)
            if names is not None
        ]
        if (
            len(sides) == 2
            and (order := line_up(sides[0], sides[1], of_one_matrix=True)) is not None
        ):
            array, sides = array[..., order], [Labelled(argument, indexes[0])]
        elif len(sides) == 2 and (named := [s for s in sides if not counts_from_zero(s.names)]):
            if len(named) == 1:
                warn_if_unrelated(*sides)
            sides = named
        whole = np.arange(array.shape[-1])
        for name, names in sides if array.shape[-2] == array.shape[-1] else ():
            names = names if len(sides) == 1 else tuple(map(tuple(names).__getitem__, whole))
            order = self.name_axis(axis, name, names)
            whole = whole[order]
            array = array[..., order, :][..., order]
        return array

    def _keys(
        self, argument: str, value: Mapping[Any, Any], axis: Axis, default: float | None
    ) -> tuple[tuple[Hashable, ...], Mapping[Hashable, Any]]:
        """The axis's names, and a dict's items under them, once its keys are known to suit."""
        self._earlier(axis)
        if (names := self.names(axis)) is None and axis not in self.lengths and default is None:
            self.name_axis(axis, argument, tuple(value))
            names = self.names(axis)
        if names is not None and tuple(value) == names:
            return names, value
        if names is None and all(map(is_position, value)):
            length = self.lengths.get(axis, max(map(len, self._all_names(axis)), default=None))
            names = None if length is None else tuple(range(length))
        kind = axis if isinstance(axis, str) else "batch entry"
        kind = "period" if self.has_periods and axis == -1 else kind
        if names is None and isinstance(axis, int):
            raise ValueError(
                f"{argument} is a dict, but no other argument has names for {listing(value)} to "
                "match; give one number, or a list of them"
            )
        if names is None:
            raise ValueError(
                f"{argument} is a dict, but no {kind} has a name; give it as a list, or give an "
                "earlier argument labels"
            )
        sources = (each.argument for each in self._earlier(axis) if not is_default(each.names))
        source, known, keys = next(sources, "the model"), set(names), list(value)
        refuse_duplicates(source, names)
        if not known.issuperset(keys):
            refuse_duplicates(argument, keys := respelt(keys, names))
        if unknown := [key for key in keys if key not in known]:
            raise ValueError(
                f"{argument} has {listing(unknown)}, but the {kind} names in {source} are "
                f"{listing(names)}"
            )
        items = dict(zip(keys, value.values(), strict=True))
        if default is None and (missing := [name for name in names if name not in items]):
            raise ValueError(f"{argument} lacks {listing(missing)}; give a number for each {kind}")
        return names, items


NO_LABELS = Labels()  # For what was not made from a user's arguments. Nothing is added to it.
