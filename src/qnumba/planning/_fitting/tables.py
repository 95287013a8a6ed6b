"""Read one table of monitoring data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import first, number
from qnumba._support.containers import Names, as_real_array, as_table, is_pandas, is_table
from qnumba._support.dates.times import DATES, label_times
from qnumba._support.extras import optional
from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats


class Table(NamedTuple):
    """Its values, and their labels."""

    values: Floats  # (T, columns)
    rows: Names  # Or None
    columns: Names
    is_flat: bool


def _not_numbers(name: str, table: Any, columns: Any) -> str:
    """Say how to make a table with a column of numbers for each class or station."""
    start, numbers = f"{name}[{columns[0]!r}] must hold numbers", table.columns.difference(columns)
    timed = [c for c in columns if label_times(table[c][:1000].drop_duplicates().array)]
    words = [c for c in columns if c not in timed and table[c].duplicated().any()]
    if not (words and len(numbers)):
        return f"{start}; if it is the time, use {name}.set_index({columns[0]!r})"
    value = next(c for c in table.columns[::-1] if c in numbers)
    time = next((c for c in (*timed, *numbers) if c != value), None)
    return (
        f"{start}; for a long table, with a row for each name at each time, use {name}.pivot("
        f"{f'index={time!r}, ' * (time is not None)}columns={words[0]!r}, values={value!r})"
    )


def with_times(*tables: Table) -> list[Table]:
    """Make dates that are text into pandas' own, so that they sort and match whatever their form.

    Text with offsets is in UTC. Beside dates with no zone it loses that zone, with a warning.
    """
    dates = [_dates_of_text(table.rows) for table in tables]
    rows = [table.rows if own is None else own for table, own in zip(tables, dates, strict=True)]
    has_no_zone = any(getattr(each, "tz", "not dates") is None for each in rows)
    for i, own in enumerate(dates):
        if has_no_zone and own is not None and own.tz is not None:
            warn(
                "only some of the tables' times have a time zone, and the others are taken to be "
                "in UTC. Say which zone they are in, with .tz_localize(zone)"
            )
            rows[i] = own.tz_localize(None)
    return [table._replace(rows=own) for table, own in zip(tables, rows, strict=True)]


def _dates_of_text(rows: Names) -> Any:
    """Return an index of text as pandas' dates, or None if it is any other index."""
    is_text = hasattr(rows, "get_indexer") and rows.dtype.kind == "O"
    found = label_times(rows) if is_text else None
    if found is None or found.kind != DATES:
        return None
    microseconds = (found.values * 1e6).round().astype(np.int64)
    pandas = optional("pandas", "pandas")
    return pandas.to_datetime(microseconds, unit="us", utc=found.calendar.has_zone)


def read_table(name: str, value: Any) -> Table:
    """Read a table with a row for each sample. One number, or a dict of them, is one sample."""
    rows = columns = None
    if isinstance(value, Mapping):
        if any(map(is_pandas, value.values())):
            return read_table(name, optional("pandas", "pandas").DataFrame(value))
        columns = tuple(value)
        value = np.atleast_2d(as_real_array(name, list(value.values())).T)
    elif is_table(value):
        table = as_table(value)
        rows, columns = table.indexes[0], table.indexes[1] if table.ndim > 1 else None
        if is_pandas(value):
            if value.ndim == 1 and value.name is not None:
                columns = (value.name,)
            kinds = [each.kind for each in np.ravel([value.dtypes])]
            if set(kinds) & set("MO") and value.ndim > 1:
                raise TypeError(_not_numbers(name, value, value.columns[np.isin(kinds, [*"MO"])]))
            value = value.astype("Float64").to_numpy(float, na_value=np.nan)
        else:
            value = table.values
    values = np.atleast_1d(as_real_array(name, value)).astype(float)
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise ValueError(f"{name} has shape {values.shape}; it needs a row for each sample")
    if (wrong := (values < 0) | np.isinf(values)).any():
        row, *column = first(wrong)
        place = [int(row) if rows is None else rows[row]]
        place += [c if columns is None else columns[c] for c in column]
        raise ValueError(
            f"{name}{place} is {number(values[first(wrong)])}; it must be finite and not negative. "
            "Make it NaN to leave that sample out"
        )
    return Table(values.reshape(len(values), values[:1].size or 1), rows, columns, values.ndim == 1)
