"""``replay``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import COUNT_OR_INF, broadcast_shape, check_choice, first, number
from qnumba._support.columns import Rows
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost, require
from qnumba._support.messages import brief, warn
from qnumba._support.speedups import checked_speedup
from qnumba._support.times import DATES, NUMBERS, check_unit, label_times
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._numerics.arrays import all_within
from qnumba.kernels._simulation.replay import (
    Station,
    Trace,
    replay_by_events,
    replay_in_order,
)

from ._model import DISCIPLINES
from ._replay_result import ReplayResult

_JOB_SECONDS, _EVENT_SECONDS = 2e-8, 2e-7  # For a job, without events and with; measured
_RESULT_BYTES, _WORKING_BYTES = 18, 150  # For a job, at most
_MOST_TIME, _LATEST_EPOCH = 1e150, 1e11
# Ratios that suggest a wrong unit; the fewest jobs that can show one, and the most that are sorted
_ABSURD_LOAD, _FAR_FINER, _FEWEST_JOBS, _SOME_JOBS = 20, 300, 3, 10_000


def replay(
    arrival_times: Any,
    service_times: Any,
    *,
    servers: Values = 1,
    discipline: str = "fcfs",
    capacity: Values = np.inf,
    patience: Any = np.inf,
    priority: Values | None = None,
    speedup: Values | None = None,
    unit: str | None = None,
) -> ReplayResult:
    """Run a recorded trace through one station, with nothing random.

    Parameters
    ----------
    arrival_times : (jobs,)
        Numbers, or timestamps, which may be text. They need not be sorted.
    service_times : (jobs,)
        Or one for all: numbers or durations, which may be text.
    servers, capacity
        As in ``mmc``. Either may be a batch, whose axes come before the jobs'.
    discipline : str
        "fcfs", "ps" or "preemptive", as in ``simulate``.
    patience : (jobs,)
        Or one for all: the longest that a job will wait for its service to start.
    priority : (jobs,), optional
        A larger one goes first.
    speedup : list, optional
        In place of ``servers``, as in ``mmc``. With "ps" no job waits for a place in the batch.
    unit : str, optional
        "ns", "us", "ms", "s", "min", "h" or "D": that of every bare number, of the last field of
        "2:14", and of the result. Without it, timestamps and durations count in seconds.

    Notes
    -----
    A job costs O(log n) for n servers or waiting jobs. The station starts empty. At one instant,
    services end before jobs arrive, and jobs arrive in the order given.

    Examples
    --------
    >>> qn.replay([0, 1, 1.5], [2, 2, 1], servers=[1, 2]).waiting_time.tolist()
    [[0.0, 1.0, 2.5], [0.0, 0.0, 0.5]]
    """
    check_choice("discipline", discipline, DISCIPLINES)
    rows = Rows("arrival_times", arrival_times)
    check_unit(unit)
    arrivals, stamps = _times(rows, "arrival_times", arrival_times, _MOST_TIME, unit)
    services, lengths = _times(rows, "service_times", service_times, _MOST_TIME, unit)
    patiences, limits = _times(rows, "patience", patience, np.inf, unit)
    if unit is None and stamps == NUMBERS != lengths and arrivals.min() > _LATEST_EPOCH:
        warn(
            f"arrival_times has bare numbers, which are taken as seconds, but {arrivals.min():.3g} "
            "looks like a time since 1970 in a finer unit. Say which, with unit='ms', 'us' or 'ns'"
        )
    arrivals = since_first = arrivals - arrivals.min()  # A large clock would round short times.
    priorities = None if priority is None else _priorities(rows, priority)
    labels = Labels()
    widths = labels.checked("servers", servers, COUNT_OR_INF, ())
    rooms = labels.checked("capacity", capacity, COUNT_OR_INF, ())
    if any(label_times(labels.names(-1 - axis)) for axis in range(max(widths.ndim, rooms.ndim))):
        raise ValueError(
            "servers or capacity is labelled by times, like a roster, but replay keeps them the "
            "same throughout. For a roster, use mmc with interval; to try each value in turn, pass "
            ".to_numpy()"
        )
    shape = broadcast_shape({"servers": widths.shape, "capacity": rooms.shape})
    rates = np.empty(0) if speedup is None else checked_speedup("speedup", speedup)
    widths, rooms = np.broadcast_arrays(widths, rooms)
    if (wrong := (rooms < widths) & (widths < np.inf)).any():
        raise ValueError(
            f"capacity{labels.in_entry(first(wrong))} is {number(rooms[first(wrong)])}, below the "
            f"{number(widths[first(wrong)])} servers; it counts the jobs in service too"
        )
    if rates.size and (widths != 1).any():
        raise ValueError("give servers or a speedup, not both; the speedup should include them")
    if discipline == "ps" and (priorities is not None or patiences.min() < np.inf):
        raise ValueError("priority and patience have no effect under 'ps', which has no line")

    count, entries, span = arrivals.size, math.prod(shape), float(arrivals.max())
    load = float(services.mean()) * (count - 1) / span if span else 0.0
    if unit is None and (stamps == NUMBERS) != (lengths == NUMBERS):
        bare = "arrival_times" if stamps == NUMBERS else "service_times"
        _check_seconds(
            bare, arrivals, services, load / max(widths.max(initial=1), rates.max(initial=1))
        )
    unit = unit or (None if stamps == lengths == limits == NUMBERS else "s")
    order = None if (arrivals[1:] >= arrivals[:-1]).all() else arrivals.argsort(kind="stable")
    services = np.repeat(services, count) if services.size < count else services
    arrivals, services, patiences = (_sorted(x, order) for x in (arrivals, services, patiences))
    in_order = discipline != "ps" and priorities is None and not rates.size
    quick = in_order and rooms.min(initial=np.inf) == np.inf
    cost = Cost(
        entries * count * (_JOB_SECONDS if quick else _EVENT_SECONDS),
        count * (entries * _RESULT_BYTES + _WORKING_BYTES),
    )
    require(cost, f"replaying {count:g} jobs {entries} time(s)", "give a smaller batch")
    ranks = (
        np.empty(0)
        if quick
        else _ranks(count, None if priorities is None else _sorted(priorities, order))
    )
    waits, responses = np.empty((entries, count)), np.empty((entries, count))
    fates, busy = np.empty((entries, count), np.int8), np.empty(entries)

    def task(some: slice, progress: Ints) -> None:
        for i in range(entries)[some]:
            trace = Trace(arrivals, services, patiences, waits[i], responses[i], fates[i])
            m = float(widths.flat[i])
            if quick:
                busy[i] = replay_in_order(trace, int(min(m, count)), progress)
            else:
                slots = np.inf if discipline == "ps" else float(rates.size or m)
                shared = discipline == "ps" or rates.size > 0
                station = Station(
                    m, slots, float(rooms.flat[i]), shared, discipline == "preemptive"
                )
                busy[i] = replay_by_events(trace, station, ranks, rates, progress)
            for each in (waits[i], responses[i], fates[i]) if order is not None else ():
                each[order] = each.copy()

    with Workers() as workers:
        workers.spread(
            task, entries, cost.seconds, units=entries * count, size=count * _WORKING_BYTES
        )
    working, full = busy.reshape(shape), (*shape, count)
    share: Any = np.where(widths < np.inf, np.minimum(working / widths, 1), working)[()]
    times = waits.reshape(full), responses.reshape(full)
    return ReplayResult(
        *times, share, fates.reshape(full), labels, rows.names, since_first, load, unit
    )


def _check_seconds(bare: str, arrivals: Floats, services: Floats, load: float) -> None:
    """Warn if bare numbers can hardly be seconds. ``load`` is that of each server."""
    if arrivals.size < _FEWEST_JOBS:
        return
    usual, steps = float(np.median(services)), np.diff(np.sort(arrivals[:_SOME_JOBS]))
    step = steps.min(initial=np.inf, where=steps > 0)
    if load > _ABSURD_LOAD or usual > _ABSURD_LOAD * arrivals.max() > 0:
        doubt = (
            f"a usual job takes {usual:.3g} s of the {arrivals.max():.3g} s that the trace lasts"
        )
        doubt = (
            f"the load is {load:.3g} times what the servers can do"
            if load > _ABSURD_LOAD
            else doubt
        )
    elif 0 < _FAR_FINER * usual < step < np.inf:
        doubt = (
            f"a usual job takes {usual:.3g} s, and the arrivals' times move by {step:g} s or more"
        )
    else:
        return
    warn(
        f"{bare} has bare numbers, which are taken as seconds, but then {doubt}. Say what they are "
        "with unit='ms', 's', 'min', 'h' or 'D'"
    )


def _times(rows: Rows, name: str, column: Any, most: float, unit: str | None) -> tuple[Floats, str]:
    times, kind, _ = rows.times(name, column, unit, moments=name == "arrival_times")
    if kind == DATES and name != "arrival_times":
        raise TypeError(f"{name} holds dates; it must hold durations, such as end - start")
    if not all_within(times, 0.0, most, False):
        i = int((~((times >= 0) & (times <= most))).argmax())
        value = (
            "missing"
            if np.isnan(times[i])
            else number(times[i]) + f" {unit or 's'}" * (kind != NUMBERS)
        )
        where = f" in {rows.describe(i)}" * (times.size == rows.count)
        raise ValueError(f"{name} is {value}{where}; it must be a time from 0 to {most:g}")
    return times, kind


def _priorities(rows: Rows, priority: Any) -> Floats | None:
    """None if they are all alike."""
    column = rows.lined_up("priority", priority)
    try:
        values = rows.times("priority", priority).values
    except ValueError:
        word = next((each for each in column if isinstance(each, str)), column)
        raise ValueError(
            f"priority has {brief(word)}, but it must be numbers, of which the larger goes first; "
            "turn words into those, as with column.map({'high': 1, 'low': 0})"
        ) from None
    if np.isnan(values).any():
        raise ValueError(f"priority is missing in {rows.describe(int(np.isnan(values).argmax()))}")
    return values if values.min() < values.max() else None


def _sorted(column: Floats, order: Any) -> Floats:
    return column if order is None or column.size == 1 else column[order]


def _ranks(count: int, priorities: Floats | None) -> Floats:
    ranks = np.arange(count, dtype=float)
    if priorities is not None:
        ranks[np.argsort(-priorities, kind="stable")] = ranks.copy()
    return ranks
