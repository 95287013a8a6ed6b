"""Read one table of monitoring data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import first, number
from qnumba._support.containers import (
    Names,
    as_real_array,
    as_table,
    is_pandas,
    is_table,
)
from qnumba._support.extras import optional
from qnumba._support.times import DATES, label_times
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


def with_times(table: Table) -> Table:
    """Times that are text become pandas' own, so that they sort and match whatever their form."""
    is_text = hasattr(table.rows, "get_indexer") and table.rows.dtype.kind == "O"
    if not (is_text and (found := label_times(table.rows)) and found[1] == DATES):
        return table
    return table._replace(
        rows=optional("pandas", "pandas").to_datetime(
            (found[0] * 1e6).round().astype(np.int64), unit="us"
        )
    )


def read_table(name: str, value: Any) -> Table:
    """NaN marks a missing value."""
    rows = columns = None
    if isinstance(value, Mapping):
        if any(map(is_pandas, value.values())):
            return read_table(name, optional("pandas", "pandas").DataFrame(value))
        value, columns = as_real_array(name, list(value.values())).T, tuple(value)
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
    values = as_real_array(name, value).astype(float)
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
