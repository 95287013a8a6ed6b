"""Line up the columns of some records, and name their rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .axes import Axes
from .containers import Names, as_table, is_table
from .dates.times import Times, read_times

_ROW = "row"


class Rows:
    """The rows of one call's columns, which follow its first."""

    def __init__(self, name: str, first: Any) -> None:
        if (
            isinstance(first, str | Mapping)
            or not hasattr(first, "__len__")
            or np.ndim(first[:1] if isinstance(first, list) else first) != 1
        ):
            raise TypeError(f"{name} must be one column, with an entry for each row")
        if not len(first):
            raise ValueError(f"{name} is empty")
        self._first, self.first, self.count, self._axes = name, first, len(first), Axes()
        self.names: Names | None = as_table(first).indexes[0] if is_table(first) else None

    def describe(self, i: int) -> str:
        """A row in words, by its label if it has one."""
        label = i if self.names is None else self.names[i]
        return f"row {label.item() if isinstance(label, np.generic) else label!r}"

    def lined_up(self, name: str, column: Any) -> Any:
        """In the order of the first column. One value may stand for all."""
        if (
            isinstance(column, str)
            or not hasattr(column, "__len__")
            or getattr(column, "ndim", 1) == 0
        ):
            return [column[()] if isinstance(column, np.ndarray) else column]
        if isinstance(column, Mapping) or getattr(column, "ndim", 1) != 1:
            raise TypeError(f"{name} must be one column, with an entry for each row")
        if len(column) != self.count:
            raise ValueError(f"{name} has {len(column)} rows, but {self._first} has {self.count}")
        if self.names is None or not is_table(column):
            return column
        names = as_table(column).indexes[0]
        if names is None or names is self.names or names.equals(self.names):
            return column
        if _ROW not in self._axes:
            self._axes.name_axis(_ROW, self._first, self.names)
        order = self._axes.name_axis(_ROW, name, names)
        return getattr(column, "iloc", column)[order]

    def times(
        self,
        name: str,
        column: Any,
        unit: str | None = None,
        moments: bool = False,
        describe: Callable[[int], str] | None = None,
    ) -> Times:
        """Read a column of times by ``read_times``, into an array that a kernel can read."""
        found = read_times(
            name, self.lined_up(name, column), describe or self.describe, unit, moments
        )
        if found.values.ndim != 1:
            raise TypeError(f"{name} must be one column, with an entry for each row")
        return found._replace(values=np.require(found.values, np.float64, ["C", "W"]))
