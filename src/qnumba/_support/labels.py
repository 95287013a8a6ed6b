"""Take the labels off a call's arguments, once, and leave plain arrays for the checks."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats

from .axes import CLASS, STATION, Axes, Axis, Core, axes_of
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
    has_no_class_axis: bool = False  # For service times: every axis but the last is the batch's.

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self.values.ndim


class Labels(Axes):
    """The axes of one call, which fill with names as its arguments are read.

    Attributes
    ----------
    batched
        Each checked argument that has axes of the batch, with its core axes. Tables of results
        show these beside the measures.
    """

    __slots__ = ("batched",)

    def __init__(self, start: Axes | None = None) -> None:
        """Begin with no labels, or with a copy of the labels in ``start``."""
        Axes.__init__(self, start)
        self.batched: dict[str, tuple[Floats, Core]] = {}

    def take_off(
        self, argument: str, value: Any, core: Core, default: float | None = None, lacking: int = 0
    ) -> NDArray[Any]:
        """Keep an argument's labels, and return its numbers lined up with the earlier arguments'.

        Parameters
        ----------
        core
            The argument's last axes. Any axes before them are the batch's.
        default
            The value for names that a dict leaves out. With no default, a dict must have every
            name, and it names an axis that has neither names nor a known length yet.
        lacking
            How many of the last axes of ``core`` this value doesn't have.

        Returns
        -------
        array
            Of real numbers of any dtype, whose range has not been checked.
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
        """Take an argument's labels off, check its values, and return them as a new array.

        ``core`` names the argument's last axes, and any before them are the batch's. ``default`` is
        the value for names that a dict leaves out, or None if it may leave none out. An error gives
        a bad value's place by its names.

        An argument that has axes of the batch is also recorded in ``batched``, for tables.
        """
        if type(value) not in PLAIN:
            value = self.take_off(argument, value, core, default)
        place = partial(self.subscript, core=core) if self._axes else None
        array = checked(argument, value, rule, workers, place=place)
        if array.ndim > len(core):
            self.batched[argument] = array, core
        return array

    def lead(self, argument: str, value: Any, core: int, default: float | None = None) -> None:
        """Let an argument set the order of the batch, though its labels are taken off later.

        ``core`` is how many axes the argument has after the batch's. ``default`` is the value for
        names that a dict leaves out. Unless it is None, a dict may be incomplete, so its keys set
        no order.
        """
        if not has_labels(value) or dimensions(value) <= core:
            return
        if self._leading is None:
            self._leading = Axes()
        first_axis = core - dimensions(value)  # Negative, as the batch's axes are

        if is_table(value):
            batch_axes = range(first_axis, 0)
            for axis, names in zip(batch_axes, as_table(value).indexes, strict=False):
                if names is not None:
                    self._leading.name_axis(axis, argument, names)
        elif isinstance(value, Mapping):
            # With one core axis, a dict's keys lie along that axis, and its values are the batch.
            if core != 1 and default is None:
                self._leading.name_axis(first_axis, argument, tuple(value))
            item_core = 0 if core == 1 else core
            for name, item in value.items():
                self.lead(f"{argument}[{name!r}]", item, item_core, default)
        else:
            for i, item in enumerate(value):
                self.lead(f"{argument}[{i}]", item, core, default)

    def _strip(self, argument: str, value: Any, axes: list[Axis], default: float | None) -> Any:
        """Take the labels off a value that has these axes, and return an array or nested lists.

        The values are lined up with the earlier arguments'. ``default`` is the value for names that
        a dict leaves out, or None if it may leave none out.
        """
        if not has_labels(value):
            return value
        if isinstance(value, Mapping):
            return self._from_dict(argument, value, axes, default)
        if is_table(value):
            return self._from_table(argument, as_table(value), axes)
        item_axes = axes[1:]
        return [
            self._strip(f"{argument}[{i}]", item, item_axes, default)
            for i, item in enumerate(value)
        ]

    def _from_dict(
        self, argument: str, value: Mapping[Any, Any], axes: list[Axis], default: float | None
    ) -> list[Any]:
        """Return a dict's values in the order of the first of its axes, with their labels off.

        A name that the dict leaves out gets ``default``. If that is None, the dict is refused.
        """
        names, items = self._match_keys(argument, value, axes[0], default)
        if are_plain_numbers(items.values()):
            return [items.get(name, default) for name in names]
        rows = {
            name: self._strip(f"{argument}[{name!r}]", item, axes[1:], default)
            for name, item in items.items()
        }
        if len(rows) == len(names):
            return [rows[name] for name in names]
        first_row = as_real_array(argument, next(iter(rows.values())))
        default_row = np.full(first_row.shape, default)
        return [rows.get(name, default_row) for name in names]

    def _from_table(self, argument: str, table: LabelledArray, axes: list[Axis]) -> Any:
        """Return a table's values, lined up along each axis. It has the last of the ``axes``.

        The table's labels are added to those axes.
        """
        array = as_real_array(argument, table.values)
        axes = axes[len(axes) - table.ndim :]
        self._check_orientation(argument, table, axes)

        indexes = list(table.indexes)
        is_square = len(axes) > 1 and axes[-1] == axes[-2]
        if is_square:
            array = self._from_square(argument, array, indexes[-2:], axes[-1])
            indexes = indexes[:-2]
        for i, (axis, names) in enumerate(zip(axes, indexes, strict=False)):
            if names is not None:
                order = self.name_axis(axis, argument, names)
                earlier_axes = (slice(None),) * i
                array = array[(*earlier_axes, order)]
        return array

    def _from_columns(
        self, argument: str, value: Mapping[Any, Any], axis: Axis, default: float | None
    ) -> Any:
        """Return an array whose last axis is a dict's keys. Its values broadcast into a batch.

        The keys are names along ``axis``. A name that the dict leaves out gets ``default``. If that
        is None, the dict is refused.
        """
        names, items = self._match_keys(argument, value, axis, default)
        if are_plain_numbers(items.values()):
            return as_real_array(argument, [items.get(name, default) for name in names])

        columns = {}
        shapes = {}
        for name, item in items.items():
            item_name = f"{argument}[{name!r}]"
            columns[name] = self.take_off(item_name, item, ())
            shapes[item_name] = columns[name].shape
        batch = broadcast_shape(shapes)
        default_column = np.asarray(default)
        in_order = [np.broadcast_to(columns.get(name, default_column), batch) for name in names]
        return np.stack(in_order, axis=-1)

    def _from_square(self, argument: str, array: Any, indexes: list[Names], axis: Axis) -> Any:
        """Return a square matrix, such as routing, with both its sides in the order of ``axis``.

        ``indexes`` holds the labels of its rows and of its columns, which both lie along ``axis``.
        Those labels are added to the axis.
        """
        # ``sides`` has two lists of labels only if the rows' and the columns' are unrelated.
        array, sides = _columns_like_rows(argument, array, indexes)
        if array.shape[-2] != array.shape[-1]:  # The caller will refuse this shape.
            return array
        positions = np.arange(array.shape[-1])  # Where each place was, in the matrix as given
        for name, names in sides:
            if len(sides) > 1:  # Lining up one side's labels also moves the other's.
                as_given = tuple(names)
                names = tuple(as_given[i] for i in positions)
            order = self.name_axis(axis, name, names)
            positions = positions[order]
            array = array[..., order, :][..., order]
        return array

    def _match_keys(
        self, argument: str, value: Mapping[Any, Any], axis: Axis, default: float | None
    ) -> tuple[tuple[Hashable, ...], Mapping[Hashable, Any]]:
        """Check a dict's keys against an axis. Return the axis's names, and the items under them.

        The dict may leave out names only if there is a ``default``.

        With no default, its keys become the names of an axis that has neither names nor a known
        length.
        """
        self._earlier(axis)  # This brings in any labels of a leading argument.
        names = self.names(axis)
        if names is None and axis not in self.lengths and default is None:
            self.name_axis(axis, argument, tuple(value))
            names = self.names(axis)
        if names is not None and tuple(value) == names:
            return names, value
        if names is None:
            names = self._positions_as_names(argument, value, axis)

        earlier = self._earlier(axis)
        sources = (known.argument for known in earlier if not is_default(known.names))
        source = next(sources, "the model")
        refuse_duplicates(source, names)
        known_names = set(names)
        keys = list(value)
        if not known_names.issuperset(keys):
            keys = respelt(keys, names)
            refuse_duplicates(argument, keys)
        unknown = [key for key in keys if key not in known_names]
        if unknown:
            raise ValueError(
                f"{argument} has {listing(unknown)}, but the {self._place_word(axis)} names in "
                f"{source} are {listing(names)}"
            )

        items = dict(zip(keys, value.values(), strict=True))
        if default is None and len(items) < len(names):
            missing = [name for name in names if name not in items]
            raise ValueError(
                f"{argument} lacks {listing(missing)}; give a number for each "
                f"{self._place_word(axis)}"
            )
        return names, items

    def _positions_as_names(
        self, argument: str, value: Mapping[Any, Any], axis: Axis
    ) -> tuple[Hashable, ...]:
        """Return 0, 1, 2… along an axis that has no names, for a dict whose keys are positions.

        The dict is refused if it has other keys, or if the axis's length isn't known.
        """
        if all(map(is_position, value)):
            longest_labels = max(map(len, self._all_names(axis)), default=None)
            length = self.lengths.get(axis, longest_labels)
            if length is not None:
                return tuple(range(length))
        if isinstance(axis, int):
            message = (
                f"{argument} is a dict, but no other argument has names for {listing(value)} to "
                "match; give one number, or a list of them"
            )
            if STATION in self.lengths and CLASS not in self.lengths:
                message += (
                    ". A list makes a batch of separate networks. For classes that share the "
                    "stations, give service_times a row for each: dict.fromkeys(classes, "
                    "service_times)"
                )
            raise ValueError(message)
        raise ValueError(
            f"{argument} is a dict, but no {axis} has a name; give it as a list, or give an "
            "earlier argument labels"
        )

    def _place_word(self, axis: Axis) -> str:
        """Return a message's word for one place along an axis, such as "station" or "period"."""
        if isinstance(axis, str):
            return axis
        if self.has_periods and axis == -1:
            return "period"
        return "batch entry"


def _columns_like_rows(
    argument: str, array: Any, indexes: list[Names]
) -> tuple[Any, list[Labelled]]:
    """Put a matrix's columns in the order of its rows, if their labels can be lined up.

    ``indexes`` holds the labels of the rows and of the columns, or None for a side that has none.
    Return the matrix, and the lists of labels that name its places. There are two lists if the rows
    and the columns have unrelated labels.
    """
    sides = [
        Labelled(f"{argument}'s {side}", names)
        for side, names in zip(("rows", "columns"), indexes, strict=True)
        if names is not None
    ]
    if len(sides) < 2:
        return array, sides
    rows, columns = sides
    order = line_up(rows, columns, of_one_matrix=True)
    if order is not None:
        return array[..., order], [Labelled(argument, rows.names)]

    named_sides = [side for side in sides if not counts_from_zero(side.names)]
    if len(named_sides) == 1:
        warn_if_unrelated(rows, columns)
    return array, named_sides or sides


NO_LABELS = Labels()  # For what was not made from a user's arguments. Nothing is added to it.
