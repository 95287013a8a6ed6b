"""Read monitoring data into one table of samples."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.checks import first, number
from qnumba._support.containers import (
    Names,
    as_real_array,
    as_table,
    is_pandas,
    is_table,
)
from qnumba._support.extras import optional
from qnumba._support.labels import Labels
from qnumba._support.matching import is_default
from qnumba._support.messages import warn
from qnumba._support.times import DATES, label_times
from qnumba.kernels._compiler.array_types import Floats

from ._clocks import Series, best_offset
from ._regression import OVER_FULL

# Utilizations, and the share of the samples that may pass each and be taken for wild ones
_WILD = {OVER_FULL: 0.2, 2.0: 0.05}
_UNLIKE = 1.4  # Sampling periods, in this ratio
_LARGEST = 1e100  # Larger values are refused, or wild.
_FEWEST = 11  # Samples, to show an offset or a counter
_RESETS, _FOLLOWS = 0.02, 0.3  # Of a counter's steps; and a correlation
COUNTER_ADVICE = "If it is a counter, pass {}.diff().clip(lower=0) over the time between samples"


class Samples(NamedTuple):
    """The rows that have every value, in order of time."""

    throughput: Floats  # (T, C)
    utilization: Floats  # (T, K)
    servers: Floats  # (T, K)
    classes: Names | None
    stations: Names | None
    single: bool  # The throughput had no class axis.
    left_out: int


class _Table(NamedTuple):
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


def _with_times(table: _Table) -> _Table:
    """Times that are text become pandas' own, so that they sort and match whatever their form."""
    is_text = hasattr(table.rows, "get_indexer") and table.rows.dtype.kind == "O"
    if not (is_text and (found := label_times(table.rows)) and found[1] == DATES):
        return table
    return table._replace(
        rows=optional("pandas", "pandas").to_datetime(
            (found[0] * 1e6).round().astype(np.int64), unit="us"
        )
    )


def _series(table: _Table) -> tuple[Series, Any, str] | None:
    """In order of time, with that order and the times' unit; None if the rows aren't times."""
    rows = table.rows
    if not hasattr(rows, "get_indexer") or is_default(rows):
        times, unit = np.arange(len(table.values), dtype=float), " sample(s)"
    elif rows.dtype.kind in "iuf":
        times, unit = rows.to_numpy(float), " in the index's unit"
    elif found := label_times(rows):
        times, unit = found[0], " s"
    else:
        return None
    order = times.argsort(kind="stable")
    return Series(times[order], table.values[order]), order, unit


def _on_one_clock(tables: dict[str, _Table]) -> dict[str, _Table]:
    """The throughput and the utilization, with one sampling period and no offset."""
    found = {name: each for name, table in tables.items() if (each := _series(table))}
    if any((table.values > _LARGEST).any() for table in tables.values()):
        return tables
    steps = {name: each[0].step for name, each in found.items()}
    if (
        len(found) < 2
        or len({each[2] for each in found.values()}) > 1
        or np.isnan([*steps.values()]).any()
    ):
        return tables
    finer = steps["utilization"] * _UNLIKE < steps["throughput"]
    moved, kept = ("utilization", "throughput") if finer else ("throughput", "utilization")
    (fine, _, unit), (coarse, order, _) = found[moved], found[kept]
    unlike = steps[moved] * _UNLIKE < steps[kept]
    if coarse.times.size < _FEWEST or not (unlike or np.isin(coarse.times, fine.times).any()):
        return tables
    if unit == " sample(s)" and fine.times.size != coarse.times.size:
        return tables
    if not ((offset := best_offset(fine, coarse, finer)) or unlike):
        return tables
    done = unlike * [
        f"{moved} is sampled every {steps[moved]:g}{unit} and {kept} every {steps[kept]:g}, so the "
        "first was averaged over the second's periods"
    ] + bool(offset) * [
        f"the clock of {kept} is {abs(offset):.3g}{unit} {'late' if offset < 0 else 'early'} "
        f"against that of {moved}, going by when they change, so they were moved to match"
    ]
    warn("; and ".join(done))
    values = np.empty((order.size, fine.values.shape[1]))
    values[order] = fine.means(coarse.times + offset, steps[kept], steps[moved])
    return tables | {moved: tables[moved]._replace(values=values, rows=tables[kept].rows)}


def only_rises(values: Floats) -> Any:
    """For each column, whether it may be a counter, which goes back only when it is reset."""
    steps = np.diff(values, axis=0)
    return ((steps < 0).sum(0) <= _RESETS * len(steps)) & (
        (steps > 0).sum(0) > max(len(steps) / 10, _FEWEST)
    )


def _refuse_counters(rates: Floats, shares: Floats, classes: Names | None) -> None:
    """A load test only rises too, but then the utilization follows it, and not its steps."""
    for c in np.flatnonzero(only_rises(rates)):
        steps = np.diff(rates[:, c]).clip(0)
        with np.errstate(all="ignore"):
            level, after, before = (
                np.nan_to_num(np.corrcoef(x, y.T)[0, 1:]).max()
                for x, y in ((rates[:, c], shares), (steps, shares[1:]), (steps, shares[:-1]))
            )
        if max(after, before) > max(level, _FOLLOWS):
            raise ValueError(
                f"throughput[{c if classes is None else classes[c]!r}] only rises, and the "
                f"utilization follows its steps. {COUNTER_ADVICE.format('throughput')}"
            )


def _read(name: str, value: Any) -> _Table:
    rows = columns = None
    if isinstance(value, Mapping):
        if any(map(is_pandas, value.values())):
            return _read(name, optional("pandas", "pandas").DataFrame(value))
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
    return _Table(
        values.reshape(len(values), values[:1].size or 1), rows, columns, values.ndim == 1
    )


def _line_up(tables: dict[str, _Table]) -> tuple[list[Floats], int]:
    """The rows that all have, and how many there are in any."""
    indexes = {name: t.rows for name, t in tables.items() if hasattr(t.rows, "get_indexer")}
    timed = {name: rows for name, rows in indexes.items() if not is_default(rows)} or indexes
    lengths = {name: len(table.values) for name, table in tables.items()}
    if len(set(lengths.values())) > 1 and len(timed) < len(tables):
        if len(indexes) < len(tables):
            raise ValueError(f"the tables have different numbers of samples, {lengths}")
        timed = indexes
    if not timed:
        return [table.values for table in tables.values()], max(lengths.values())
    (leader, own), *others = timed.items()
    if all(own.equals(rows) for _, rows in others):
        order = np.argsort(own, kind="stable") if own.dtype.kind in "Mmiuf" else slice(None)
        return [table.values[order] for table in tables.values()], len(own)
    for name, rows in timed.items():
        if rows.has_duplicates:
            raise ValueError(
                f"{name} has the time {rows[rows.duplicated()][0]} twice; use "
                f"{name}.groupby(level=0).mean()"
            )
    own = own.sort_values() if own.dtype.kind in "Mmiuf" else own
    places = [timed.get(name, timed[leader]).get_indexer(own) for name in tables]
    shared = np.min(places, 0) >= 0
    if not shared.any():
        raise ValueError(
            f"{' and '.join(timed)} have no time in common; resample them to the same times, with "
            ".resample(period).mean()"
        )
    for _, rows in others:
        own = own.union(rows, sort=False)
    return [t.values[p[shared]] for t, p in zip(tables.values(), places, strict=True)], len(own)


def not_a_share(station: str, busy: Floats) -> str:
    """Say that utilizations are too high."""
    return (
        f"the utilization of {station} reaches {busy.max():.4g}, but it must be a share from 0 to "
        "1. Divide percentages by 100, and busy cores by the servers"
    ) + f". {COUNTER_ADVICE.format('utilization')}" * bool(only_rises(busy[:, None]))


def read_samples(throughput: Any, utilization: Any, servers: Any) -> Samples:
    """Line the tables up by their times, and the servers by their stations too."""
    flows, busy = _read("throughput", throughput), _read("utilization", utilization)
    tables = _on_one_clock({"throughput": _with_times(flows), "utilization": _with_times(busy)})
    width = busy.values.shape[1]
    labels = Labels()
    labels.lengths[STATION] = width
    if busy.columns is not None:
        labels.name_axis(STATION, "utilization", busy.columns)
    if isinstance(servers, Mapping):
        varies = any(np.ndim(each) for each in servers.values())
    else:
        varies = np.ndim(servers) > 1 or (width == 1 and np.size(servers) > 1)
    if varies:
        if isinstance(servers, Mapping) and not any(map(is_pandas, servers.values())):
            servers = dict(zip(servers, np.broadcast_arrays(*servers.values()), strict=True))
        tables["servers"] = given = _with_times(_read("servers", servers))
    (rates, shares, *more), count = _line_up(tables)
    if varies and given.columns is not None and not given.is_flat:
        servers = dict(zip(given.columns, more[0].T, strict=True))
        servers = servers if busy.columns is not None else more[0]
    elif varies:
        servers = more[0]
    widths = labels.take_off("servers", servers, (STATION,), 1).astype(float)
    if (
        widths.shape[-1:] not in ((), (1,), (width,))
        or (widths <= 0).any()
        or np.isinf(widths).any()
    ):
        raise ValueError(
            f"servers must be positive and finite, with one for each of {width} stations"
        )
    widths = np.broadcast_to(widths, shares.shape)
    whole = ~np.isnan(np.c_[rates, shares, widths]).any(1)
    for level, most in _WILD.items():
        if (over := (shares[whole] > level).sum(0) > max(most * whole.sum(), 2)).any():
            k = int(over.argmax())
            raise ValueError(not_a_share(labels.describe(STATION, k), shares[whole, k]))
    _refuse_counters(rates[whole], shares[whole], flows.columns)
    found = rates[whole], shares[whole], widths[whole]
    return Samples(*found, flows.columns, busy.columns, flows.is_flat, count - int(whole.sum()))
