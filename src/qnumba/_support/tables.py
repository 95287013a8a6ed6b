"""Show any result as text, as HTML and as a data frame, from one list of its columns."""

import html
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .extras import optional
from .labels import CLASS, NO_LABELS, Axis, Labels

_MOST_ROWS = 60


class Columns(NamedTuple):
    """Arrays that broadcast to one shape: any batch axes, and then the named ``axes``."""

    axes: tuple[str, ...]
    values: dict[str, ArrayLike]


class Tabular:
    """The base of every result."""

    def _names(self) -> Labels:
        """The names along the tables' axes."""
        return NO_LABELS

    def _title(self) -> str:
        return type(self).__name__

    def _tables(self) -> list[Columns]:
        """The tables to print. The first is the one that ``to_frame`` gives."""
        raise NotImplementedError

    def to_frame(self, names: bool = False) -> Any:
        """Return a tidy pandas frame: a column for each axis and measure, and a row for each place.

        A batch axis is the column ``entry``, or ``entry_0``, ``entry_1``… if there are several.
        These columns hold positions, or with ``names=True`` any names that the arguments had.
        """
        pandas = optional("pandas", "pandas")
        axes, values = self._tables()[0]
        arrays = np.broadcast_arrays(*values.values())
        shape = arrays[0].shape
        batch = len(shape) - len(axes)
        headings = ["entry"] if batch == 1 else [f"entry_{i}" for i in range(batch)]
        every_axis: list[Axis] = [*range(-batch, 0), *axes]
        columns = {}
        for heading, axis, places, length in zip(
            [*headings, *axes], every_axis, np.indices(shape), shape, strict=True
        ):
            along = _along(self._names() if names else NO_LABELS, axis, length)
            columns[heading] = pandas.Index(along, tupleize_cols=False)[places.ravel()].to_numpy()
        measures = zip(values, arrays, strict=True)
        return pandas.DataFrame(columns | {name: array.ravel() for name, array in measures})

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS)

    def _text(self, most_rows: int) -> str:
        tables = [as_text(*_cells(each, self._names(), most_rows)) for each in self._tables()]
        return self._title() + "\n" + "\n\n".join(tables)

    def _repr_html_(self) -> str:
        tables = "".join(_as_html(*_cells(columns, self._names())) for columns in self._tables())
        return f"<div><b>{html.escape(self._title())}</b>{tables}</div>"


def _cells(
    columns: Columns, labels: Labels, most_rows: int = _MOST_ROWS
) -> tuple[str, list[list[str]]]:
    """A caption, and rows of cells under a header row."""
    axes, values = columns
    arrays = np.broadcast_arrays(*values.values())
    shape = arrays[0].shape
    named = list(zip(values, arrays, strict=True))
    if batch := shape[: len(shape) - len(axes)]:
        caption = f"batch of shape {batch}" + (f", over every {' and '.join(axes)}" if axes else "")
        rows = [[name, *map(cell, (a.min(), _median(a), a.max()))] for name, a in named if a.size]
        return caption, [["measure", "min", "median", "max"], *rows]
    if not axes:
        return "", [["measure", "value"], *([name, cell(a[()])] for name, a in named)]
    size = arrays[0].size
    places = [np.unravel_index(i, shape) for i in range(min(size, most_rows))]
    names = [_along(labels, axis, length) for axis, length in zip(axes, shape, strict=True)]
    rows = [
        [str(along[int(i)]) for along, i in zip(names, place, strict=True)]
        + [cell(a[place]) for a in arrays]
        for place in places
    ]
    caption = f"the first {most_rows} of {size} rows; to_frame() has them all"
    return caption if size > most_rows else "", [[*axes, *values], *rows]


def _along(labels: Labels, axis: Axis, length: int) -> Sequence[Hashable]:
    """The names along an axis, or else its positions."""
    names = labels.names(CLASS if axis == "by_class" else axis)
    return range(length) if names is None or len(names) != length else names


def _median(array: Any) -> Any:
    """The lower median, which unlike an average is sound for infinities and integers."""
    middle = (array.size - 1) // 2
    return np.partition(array, middle, axis=None)[middle]


def cell(value: Any) -> str:
    """A NumPy number, to five digits."""
    return f"{value:.5g}" if value.dtype.kind == "f" else str(value)


def as_text(caption: str, rows: list[list[str]]) -> str:
    """Line up the columns: the first to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([caption, *lines] if caption else lines)


def _as_html(caption: str, rows: list[list[str]]) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in row) + "</tr>"

    head = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    body = "".join(line("td", row) for row in rows[1:])
    return f"<table>{head}<thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"
