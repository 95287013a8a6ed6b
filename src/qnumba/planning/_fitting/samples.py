"""Read monitoring data into one table of samples."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.containers import Names, is_pandas
from qnumba._support.labels import Labels
from qnumba._support.matching import is_default
from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats

from .clocks import misfit, on_one_clock
from .regression import OVER_FULL
from .tables import Table, read_table, with_times

# Utilizations, and the share of the samples that may pass each and be taken for wild ones
_WILD = {OVER_FULL: 0.2, 2.0: 0.05}
_FEWEST = 11  # Samples, to show a counter
_RESETS, _FAR_BETTER = 0.02, 0.6  # Of a counter's steps; and of the errors of a fit to its values
_FEW_SHARED = 0.3  # Of the rows in the time that the tables both cover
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


def only_rises(values: Floats) -> Any:
    """For each column, whether it may be a counter, which goes back only when it is reset."""
    steps = np.diff(values, axis=0)
    return ((steps < 0).sum(0) <= _RESETS * len(steps)) & (
        (steps > 0).sum(0) > max(len(steps) / 10, _FEWEST)
    )


def _refuse_counters(rates: Floats, shares: Floats, classes: Names | None) -> None:
    """A load test only rises too, but then the utilization follows it, and not its steps."""
    for c in np.flatnonzero(only_rises(rates)):
        steps = rates[1:].copy()
        steps[:, c] = np.diff(rates[:, c]).clip(0)
        by_steps = min(misfit(steps, shares[1:]), misfit(steps, shares[:-1]))
        if by_steps < _FAR_BETTER * misfit(rates, shares) - 1e-9:
            raise ValueError(
                f"throughput[{int(c) if classes is None else classes[c]!r}] only rises, and the "
                f"utilization follows its steps. {COUNTER_ADVICE.format('throughput')}"
            )


def _how_to_match(indexes: dict[str, Any]) -> str:
    """Advice for tables whose times differ."""
    (a, one), (b, other), *_ = indexes.items()
    if one.nlevels + other.nlevels > 2:
        return "for a long table, with a row for each name at each time, use .unstack()"
    if (getattr(one, "tz", None) is None) != (getattr(other, "tz", None) is None):
        return "only one has a time zone, so give the other its own, with .tz_localize(zone)"
    with contextlib.suppress(TypeError):
        if one.min() > other.max() or other.min() > one.max():
            return (
                f"{a} runs from {one.min()} to {one.max()}, and {b} from {other.min()} to "
                f"{other.max()}; see to their units, time zones and clocks"
            )
    if one.dtype.kind in "iuf":
        return "bring each to the same times, with .groupby(lambda t: t // period * period).mean()"
    return "resample them to the same times, with .resample(period).mean()"


def _line_up(tables: dict[str, Table]) -> tuple[list[Floats], int]:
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
        raise ValueError(f"{' and '.join(timed)} have no time in common; {_how_to_match(timed)}")
    if own.dtype.kind in "Mmf":
        within = min(
            ((rows >= own[shared][0]) & (rows <= own[shared][-1])).sum() for rows in timed.values()
        )
        if shared.sum() < max(_FEW_SHARED * within, min(_FEWEST, len(own) // 2)):
            names = " and ".join(timed)
            warn(f"{names} have only {shared.sum()} times in common; {_how_to_match(timed)}")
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
    flows, busy = read_table("throughput", throughput), read_table("utilization", utilization)
    width = busy.values.shape[1]
    labels = Labels()
    labels.lengths[STATION] = width
    if busy.columns is not None:
        labels.name_axis(STATION, "utilization", busy.columns)
    if isinstance(servers, Mapping):
        varies = any(np.ndim(each) for each in servers.values())
    else:
        varies = np.ndim(servers) > 1 or (width == 1 and np.size(servers) > 1)
    tables = {"throughput": flows, "utilization": busy}
    if varies:
        if isinstance(servers, Mapping) and not any(map(is_pandas, servers.values())):
            servers = dict(zip(servers, np.broadcast_arrays(*servers.values()), strict=True))
        tables["servers"] = given = read_table("servers", servers)
    tables = dict(zip(tables, with_times(*tables.values()), strict=True))
    tables |= on_one_clock({name: tables[name] for name in ("throughput", "utilization")})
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
    if max(rates[whole].max(initial=0), shares[whole].max(initial=0)) < 1e100:
        _refuse_counters(rates[whole], shares[whole], flows.columns)
    found = rates[whole], shares[whole], widths[whole]
    return Samples(*found, flows.columns, busy.columns, flows.is_flat, count - int(whole.sum()))
