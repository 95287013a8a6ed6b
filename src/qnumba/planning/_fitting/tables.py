"""Read one table of monitoring data, which has a row for each sample."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import first, number
from qnumba._support.containers import Names, as_real_array, as_table, is_pandas, is_table
from qnumba._support.dates.times import DATES, label_times
from qnumba._support.extras import optional
from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats

_NOT_NUMBERS = ["M", "O"]  # NumPy's kinds of dtype for dates, and for objects such as text
_ROWS_READ = 1000  # The first rows of a column, which are read to see whether it holds times


class Table(NamedTuple):
    """A table of measurements, and its labels."""

    values: Floats  # (samples, columns), with NaN where a value is missing
    rows: Names  # The labels of the rows, or None
    columns: Names  # The labels of the columns, or None
    is_flat: bool  # Whether it was given as one column, with no axis for the columns


def is_pandas_index(rows: Names) -> bool:
    """Return whether the labels of a table's rows are a pandas index."""
    return hasattr(rows, "get_indexer")


def read_table(name: str, value: Any) -> Table:
    """Read and check the argument ``name``, a table with a row for each sample.

    One number, or a dict of numbers, is one sample.
    """
    if isinstance(value, Mapping) and any(map(is_pandas, value.values())):
        value = optional("pandas", "pandas").DataFrame(value)
    numbers, rows, columns = _take_off_labels(name, value)

    values = np.atleast_1d(as_real_array(name, numbers)).astype(float)
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise ValueError(f"{name} has shape {values.shape}; it needs a row for each sample")
    _refuse_impossible_values(name, values, rows, columns)

    width = values[:1].size or 1
    return Table(values.reshape(len(values), width), rows, columns, is_flat=values.ndim == 1)


def _take_off_labels(name: str, value: Any) -> tuple[Any, Any, Any]:
    """Return a table's bare values, the labels of its rows, and the labels of its columns.

    The labels are None where the table has none.

    ``name`` is the argument's name, for errors. Raise if a data frame has a column of dates or
    text.
    """
    if isinstance(value, Mapping):
        by_column = as_real_array(name, list(value.values()))
        return np.atleast_2d(by_column.T), None, tuple(value)
    if not is_table(value):
        return value, None, None

    table = as_table(value)
    rows = table.indexes[0]
    columns: Any = table.indexes[1] if table.ndim > 1 else None
    if not is_pandas(value):
        return table.values, rows, columns

    if value.ndim == 1 and value.name is not None:
        columns = (value.name,)
    kinds = [dtype.kind for dtype in np.ravel([value.dtypes])]
    if value.ndim > 1 and any(kind in _NOT_NUMBERS for kind in kinds):
        wrong_columns = value.columns[np.isin(kinds, _NOT_NUMBERS)]
        raise TypeError(_not_numbers_message(name, value, wrong_columns))
    return value.astype("Float64").to_numpy(float, na_value=np.nan), rows, columns


def _refuse_impossible_values(name: str, values: Floats, rows: Any, columns: Any) -> None:
    """Raise if a table has a negative or infinite value, and name its place by any labels."""
    is_wrong = (values < 0) | np.isinf(values)
    if not is_wrong.any():
        return

    index = first(is_wrong)
    row = index[0]
    place = [int(row) if rows is None else rows[row]]
    if values.ndim > 1:
        column = index[1]
        place.append(column if columns is None else columns[column])
    raise ValueError(
        f"{name}{place} is {number(values[index])}; it must be finite and not negative. "
        "Make it NaN to leave that sample out"
    )


def _not_numbers_message(name: str, frame: Any, wrong_columns: Any) -> str:
    """Say how to turn a frame into one with a column of numbers for each class or station.

    The ``wrong_columns`` hold dates or text. If one of them repeats some names, then the frame is
    taken to be a long table, with a row for each name at each time.
    """
    problem = f"{name}[{wrong_columns[0]!r}] must hold numbers"
    number_columns = frame.columns.difference(wrong_columns)
    time_columns = []
    name_columns = []
    for column in wrong_columns:
        if label_times(frame[column][:_ROWS_READ].drop_duplicates().array):
            time_columns.append(column)
        elif frame[column].duplicated().any():
            name_columns.append(column)
    if not (name_columns and len(number_columns)):
        return f"{problem}; if it is the time, use {name}.set_index({wrong_columns[0]!r})"

    # The last column of numbers is taken for the measurements. An earlier one may be the time.
    value_column = next(column for column in frame.columns[::-1] if column in number_columns)
    others = [column for column in (*time_columns, *number_columns) if column != value_column]
    arguments = f"columns={name_columns[0]!r}, values={value_column!r}"
    if others and others[0] is not None:
        arguments = f"index={others[0]!r}, {arguments}"
    return (
        f"{problem}; for a long table, with a row for each name at each time, use "
        f"{name}.pivot({arguments})"
    )


def with_parsed_dates(*tables: Table) -> list[Table]:
    """Turn the tables' row labels that are dates as text into pandas' dates.

    The labels then sort and match whatever their form. Text with offsets becomes UTC. Beside a
    table whose dates have no zone, it loses that zone, with a warning.
    """
    parsed = [_dates_of_text(table.rows) for table in tables]
    labels = []
    for table, dates in zip(tables, parsed, strict=True):
        labels.append(table.rows if dates is None else dates)

    some_have_no_zone = any(hasattr(rows, "tz") and rows.tz is None for rows in labels)
    for i, dates in enumerate(parsed):
        if some_have_no_zone and dates is not None and dates.tz is not None:
            warn(
                "only some of the tables' times have a time zone, and the others are taken to be "
                "in UTC. Say which zone they are in, with .tz_localize(zone)"
            )
            labels[i] = dates.tz_localize(None)
    return [table._replace(rows=rows) for table, rows in zip(tables, labels, strict=True)]


def _dates_of_text(rows: Names) -> Any:
    """Parse row labels that are dates written as text, and return them as a ``DatetimeIndex``.

    Return None if the labels are anything else, or aren't a pandas index.
    """
    if not (is_pandas_index(rows) and rows.dtype.kind == "O"):
        return None
    times = label_times(rows)
    if times is None or times.kind != DATES:
        return None

    microseconds = (times.values * 1e6).round().astype(np.int64)
    pandas = optional("pandas", "pandas")
    return pandas.to_datetime(microseconds, unit="us", utc=times.calendar.has_zone)
