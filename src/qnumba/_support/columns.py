"""Line up the columns of some records, and name their rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .axes import Axes
from .containers import Names, as_table, is_table
from .dates.times import Times, read_times

_ROW = "row"  # The name of the axis that the columns share


class Rows:
    """The rows that one call's columns share. They are in the order of the first column.

    Attributes
    ----------
    first
        The first column, as it was given.
    count
        The number of rows.
    names
        The first column's labels, or None if it has none.
    """

    def __init__(self, name: str, first: Any) -> None:
        """Take the rows from the column ``first``, which is the argument called ``name``."""
        if isinstance(first, str | Mapping) or not hasattr(first, "__len__"):
            raise _not_a_column(name)
        # One entry of a list shows its axes, and spares NumPy from converting the whole list.
        sample = first[:1] if isinstance(first, list) else first
        if np.ndim(sample) != 1:
            raise _not_a_column(name)
        if not len(first):
            raise ValueError(f"{name} is empty")

        self.first = first
        self.count = len(first)
        self.names: Names | None = as_table(first).indexes[0] if is_table(first) else None
        self._first_argument = name
        self._axes = Axes()

    def describe(self, i: int) -> str:
        """Put row i into words, by its label if it has one: "row 3", or "row 'a'"."""
        label = i if self.names is None else self.names[i]
        if isinstance(label, np.generic):
            label = label.item()
        return f"row {label!r}"

    def lined_up(self, name: str, column: Any) -> Any:
        """Return a column with its rows in the order of the first column's labels.

        A single value stands for every row, and comes back in a list of one.

        ``name`` is the column's, for errors. A column must have as many rows as the first. If
        either has no labels, the rows keep their order.
        """
        axes = getattr(column, "ndim", 1)
        if isinstance(column, str) or not hasattr(column, "__len__") or axes == 0:
            value = column[()] if isinstance(column, np.ndarray) else column
            return [value]
        if isinstance(column, Mapping) or axes != 1:
            raise _not_a_column(name)
        if len(column) != self.count:
            raise ValueError(
                f"{name} has {len(column)} rows, but {self._first_argument} has {self.count}"
            )

        if self.names is None or not is_table(column):
            return column
        names = as_table(column).indexes[0]
        if names is None or names is self.names or names.equals(self.names):
            return column
        if _ROW not in self._axes:
            self._axes.name_axis(_ROW, self._first_argument, self.names)
        order = self._axes.name_axis(_ROW, name, names)
        by_position = getattr(column, "iloc", column)
        return by_position[order]

    def times(
        self,
        name: str,
        column: Any,
        unit: str | None = None,
        moments: bool = False,
        describe: Callable[[int], str] | None = None,
    ) -> Times:
        """Line up a column of times, and read it into an array that a kernel can take.

        ``name`` is the column's. The values count in ``unit``, or in seconds if it is None.
        ``moments`` says that the times tell when something happened, and not how long it took.
        ``describe`` puts a row's position into words, in place of ``self.describe``.
        """
        column = self.lined_up(name, column)
        times = read_times(name, column, describe or self.describe, unit, moments)
        if times.values.ndim != 1:
            raise _not_a_column(name)
        contiguous_and_writable = np.require(times.values, np.float64, ["C", "W"])
        return times._replace(values=contiguous_and_writable)


def _not_a_column(name: str) -> TypeError:
    """Return the error for an argument that should have been one column."""
    return TypeError(f"{name} must be one column, with an entry for each row")
