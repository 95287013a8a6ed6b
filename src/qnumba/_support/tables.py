"""Show any result as text, as HTML and as a data frame, from one list of its columns."""

import html
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .axes import CLASS, Axis
from .extras import optional
from .labels import NO_LABELS, Labels

_MOST_ROWS = 60
_MOST_ENTRIES = 24  # A larger batch is printed as a summary, unless it is of periods.
_MOST_PERIODS = 96
# An argument gets a column for each of its places that varies, unless there are more than this.
_MOST_PRINTED, _MOST_FRAMED = 4, 50


class Columns(NamedTuple):
    """Arrays that broadcast to one shape: any batch axes, and then the named ``axes``."""

    axes: tuple[str, ...]
    values: dict[str, ArrayLike]
    blanks: Mapping[str, Any] = {}  # For some columns, a mask of the values that aren't printed
    rows: Sequence[Hashable] | None = None  # The names along the last axis, if not the result's
    is_framed: bool = True  # Whether ``to_frame`` can give it


class Tabular:
    """The base of every result."""

    def _names(self) -> Labels:
        """The names along the tables' axes."""
        return NO_LABELS

    def _title(self) -> str:
        return type(self).__name__

    def _tables(self) -> list[Columns]:
        """The tables to print."""
        raise NotImplementedError

    def _details(self) -> Columns:
        """The table that ``to_frame`` gives."""
        return self._tables()[0]

    def to_frame(self, names: bool = False) -> Any:
        """Return a tidy pandas frame: a column for each axis and measure, and a row for each place.

        A batch axis is the column ``entry``, or ``entry_0``, ``entry_1``… if there are several.
        These columns hold positions, or with ``names=True`` any names that the arguments had.
        """
        return as_frame(self._details(), self._names() if names else NO_LABELS)

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS)

    def _text(self, most_rows: int) -> str:
        tables = [as_text(*_cells(each, self._names(), most_rows)) for each in self._tables()]
        return self._title() + "\n" + "\n\n".join(tables)

    def _repr_html_(self) -> str:
        tables = "".join(_as_html(*_cells(columns, self._names())) for columns in self._tables())
        return f"<div><b>{html.escape(self._title())}</b>{tables}</div>"


def as_frame(columns: Columns, labels: Labels, with_arguments: bool = False) -> Any:
    """A row for each place, and if asked a column for each argument that varies in the batch."""
    pandas = optional("pandas", "pandas")
    shape = np.broadcast_shapes(*map(np.shape, columns.values.values()))
    axes, found = _headings(columns.axes, len(shape)), {}
    for (heading, axis), places, length in zip(axes.items(), np.indices(shape), shape, strict=True):
        along = pandas.Index(_along(labels, axis, length), tupleize_cols=False)
        found[heading] = along[places.ravel()].to_numpy()
    varying = varying_arguments(labels, len(columns.axes), _MOST_FRAMED) if with_arguments else {}
    for name, array in (varying | columns.values).items():
        found[name] = np.broadcast_to(array, shape).flatten()
    return pandas.DataFrame(found)


def _headings(core: tuple[str, ...], count: int) -> dict[str, Axis]:
    batch = count - len(core)
    entries = {"entry" if batch == 1 else f"entry_{i}": i - batch for i in range(batch)}
    return {**entries, **{axis: axis for axis in core}}


def varying_arguments(labels: Labels, more_axes: int, most: int) -> dict[str, Any]:
    """The places of the arguments that differ within the batch, such as ``servers[app]``."""
    found = {}
    for argument, (array, core) in labels.batched.items():
        batch = array.shape[: array.ndim - len(core)]
        rows = array.reshape(math.prod(batch), *array.shape[len(batch) :])
        places = np.argwhere((rows != rows[:1]).any(0))
        for place in places if len(places) <= most else ():
            names = [
                str(_along(labels, axis, max(length, labels.lengths.get(axis, 0)))[i])
                for axis, length, i in zip(core, rows.shape[1:], place, strict=True)
                if length > 1
            ]
            heading = argument + f"[{', '.join(names)}]" * bool(names)
            found[heading] = array[..., *place].reshape(batch + (1,) * more_axes)
    return found


def _cells(
    columns: Columns, labels: Labels, most_rows: int = _MOST_ROWS
) -> tuple[str, list[list[str]]]:
    """A caption, and rows of cells under a header row."""
    core, values, blanks, own_names, is_framed = columns
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    batch, size = shape[: len(shape) - len(core)], math.prod(shape)
    arrays = {name: np.broadcast_to(array, shape) for name, array in values.items()}
    hidden = {name: np.broadcast_to(mask, shape) for name, mask in blanks.items()}
    if batch and size and labels.has_periods:
        most_rows = max(most_rows, _MOST_PERIODS)
    elif batch and (math.prod(batch) > _MOST_ENTRIES or not 0 < size <= most_rows):
        caption = f"batch of shape {batch}" + (f", over every {' and '.join(core)}" if core else "")
        shown = {name: a[~hidden[name]] if name in hidden else a for name, a in arrays.items()}
        rows = [[n, *map(cell, (a.min(), _median(a), a.max()))] for n, a in shown.items() if a.size]
        return caption, [["measure", "min", "median", "max"], *rows]
    if not shape:
        return "", [["measure", "value"], *([name, cell(a[()])] for name, a in arrays.items())]
    axes = _headings(core, len(shape))
    names = [_along(labels, axis, n) for axis, n in zip(axes.values(), shape, strict=True)]
    names[-1] = own_names or names[-1]
    has_own = not batch or labels.has_periods  # A day's tables bring their own arguments.
    varying = {} if has_own else varying_arguments(labels, len(core), _MOST_PRINTED)
    arrays = {name: np.broadcast_to(a, shape) for name, a in varying.items()} | arrays
    rows = [
        [str(along[int(i)]) for along, i in zip(names, place, strict=True)]
        + ["-" if n in hidden and hidden[n][place] else cell(a[place]) for n, a in arrays.items()]
        for place in (np.unravel_index(i, shape) for i in range(min(size, most_rows)))
    ]
    caption = f"the first {most_rows} of {size} rows" + "; to_frame() has them all" * is_framed
    headings = list(axes)
    if batch and labels.has_periods:
        headings[: len(batch)] = [*["day"] * (len(batch) - 1), "period"]
    return caption if size > most_rows else "", [[*headings, *arrays], *rows]


def _along(labels: Labels, axis: Axis, length: int) -> Sequence[Hashable]:
    """The names along an axis, or else its positions."""
    names = labels.names(CLASS if axis == "by_class" else axis)
    return range(length) if names is None or len(names) != length else names


def _median(array: Any) -> Any:
    """The lower median, which unlike an average is sound for infinities and integers."""
    middle = (array.size - 1) // 2
    return np.partition(array, middle, axis=None)[middle]


def cell(value: Any) -> str:
    """A float to five digits, or anything else as it is."""
    return f"{value:.5g}" if isinstance(value, np.floating) else str(value)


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
