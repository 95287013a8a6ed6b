"""``replay``."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import (
    COUNT_FROM_0_OR_INF,
    COUNT_OR_INF,
    POSITIVE_COUNT,
    broadcast_shape,
    check_choice,
    checked,
    first,
    number,
    unravel,
)
from qnumba._support.columns import Rows
from qnumba._support.containers import ByPeriod, as_real_array, as_table
from qnumba._support.dates.times import DATES, NUMBERS, Times, check_unit, label_times
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost, require, require_memory
from qnumba._support.messages import brief, warn
from qnumba._support.speedups import checked_speedup
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._numerics.arrays import all_within
from qnumba.kernels._simulation.replay import Station, Trace, replay_by_events, replay_in_order
from qnumba.simulation._model.model import DISCIPLINES

from .result import ReplayResult, last_departure
from .roster import (
    NO_ROSTER,
    PERIOD,
    RepeatingRoster,
    Roster,
    interval_of_labels,
    list_changes,
    mean_servers,
    read_roster,
)

_JOB_SECONDS, _EVENT_SECONDS = 2e-8, 2e-7  # For a job, without events and with; measured
_RESULT_BYTES, _WORKING_BYTES = 18, 150  # For a job, at most
_MORE_CYCLES = 8  # A roster that ran out is repeated for so many times as long.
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
    interval: Any = None,
    slots: Any = 1,
) -> ReplayResult:
    """Run a recorded trace through one station, with nothing random.

    Parameters
    ----------
    arrival_times : (jobs,)
        Numbers, or timestamps, which may be text. They need not be sorted.
    service_times : (jobs,)
        Or one for all: numbers or durations, which may be text.
    servers, capacity
        As in ``mmc``. Either may be a batch, whose axes come before the jobs'. ``servers`` may be
        a ``Schedule``, which needs no ``interval`` if its periods are labelled by times.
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
    interval : optional
        The length of a period. The last axis of ``servers`` is then a roster, which starts at its
        first label if those are times, and otherwise at the first arrival. A roster that covers a
        whole day or week, and is labelled by the time within it, repeats through the trace.
    slots : (jobs,)
        Or one for all: the servers that a job takes at once. Nobody overtakes one that doesn't fit.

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
    stamps = _times(rows, "arrival_times", arrival_times, _MOST_TIME, unit)
    services = _times(rows, "service_times", service_times, _MOST_TIME, unit)
    patiences = _times(rows, "patience", patience, np.inf, unit)
    priorities = None if priority is None else _priorities(rows, priority)
    if discipline == "ps" and (priorities is not None or patiences.values.min() < np.inf):
        raise ValueError("priority and patience have no effect under 'ps', which has no line")
    labels, rates = (
        Labels(),
        np.empty(0) if speedup is None else checked_speedup("speedup", speedup),
    )
    if interval is None and isinstance(servers, ByPeriod):
        interval = _interval_of_schedule(servers, unit)
    rosters, rooms = _check_servers(labels, servers, capacity, rates, interval is not None)
    roster: Roster | RepeatingRoster = NO_ROSTER
    if interval is not None:
        roster = read_roster(labels.names(PERIOD), rosters.shape[-1], interval, stamps, unit)
    widths = _check_slots(rows, slots, rosters, discipline == "fcfs" and not rates.size)

    _check_room(labels, rosters, rooms, 1.0 if widths is None else widths.max())

    arrivals = stamps.values - stamps.values.min()  # A large clock would round short times.
    span = float(arrivals.max())
    load = float(np.mean(services.values if widths is None else services.values * widths))
    load = load * (rows.count - 1) / span if span else 0.0
    if unit is None:
        _check_units(stamps, services, load / max(rosters.max(initial=1), rates.max(initial=1)))
        unit = None if stamps.kind == services.kind == patiences.kind == NUMBERS else "s"
    jobs = _Jobs(arrivals, services.values, patiences.values, priorities, widths)
    waits, responses, fates, busy = _run_to_the_end(jobs, roster, rosters, rooms, discipline, rates)
    return ReplayResult(waits, responses, busy[()], fates, labels, rows.names, arrivals, load, unit)


class _Jobs(NamedTuple):
    """In the order given. All but the first may have one entry for all."""

    arrivals: Floats
    services: Floats
    patiences: Floats
    priorities: Floats | None
    slots: Floats | None


def _interval_of_schedule(schedule: ByPeriod, unit: str | None) -> float:
    """Return the length of a schedule's periods, which its labels must show."""
    interval = interval_of_labels(as_table(schedule).indexes[0], unit)
    if interval is None:
        raise ValueError(
            "servers is a Schedule whose periods are not labelled by evenly spaced times, so give "
            "their length as interval"
        )
    return interval


def _check_servers(
    labels: Labels, servers: Values, capacity: Values, rates: Floats, is_roster: bool
) -> tuple[Floats, Floats]:
    """The servers, (..., periods), and the capacities, (...)."""
    if is_roster:
        rosters = np.atleast_1d(labels.checked("servers", servers, COUNT_FROM_0_OR_INF, (PERIOD,)))
        labels.batched.pop("servers", None)
    else:
        rosters = labels.checked("servers", servers, COUNT_OR_INF, ())[..., None]
    rooms = labels.checked("capacity", capacity, COUNT_OR_INF, ())
    shape = broadcast_shape({"servers": rosters.shape[:-1], "capacity": rooms.shape})
    if not rosters.shape[-1]:
        raise ValueError("servers is empty, and a roster needs at least one period")
    if any(label_times(labels.names(-1 - axis)) for axis in range(len(shape))):
        raise ValueError(
            "servers or capacity is labelled by times. For a roster of servers, along their last "
            "axis, give an interval; to try each value in turn, pass .to_numpy()"
        )
    if rates.size and (is_roster or (rosters != 1).any()):
        raise ValueError("give servers or a speedup, not both; the speedup should include them")
    return np.broadcast_to(rosters, (*shape, rosters.shape[-1])), np.broadcast_to(rooms, shape)


def _check_slots(rows: Rows, slots: Any, rosters: Floats, in_order: bool) -> Floats | None:
    """None if every job takes one server."""
    if type(slots) is int and slots == 1:
        return None
    column = as_real_array("slots", rows.lined_up("slots", slots))
    widths = checked(
        "slots",
        column,
        POSITIVE_COUNT,
        place=lambda i: f" in {rows.describe(i[0])}" * (len(column) > 1),
    )
    if widths.max() > 1 and not in_order:
        raise ValueError("slots above 1 need discipline='fcfs', and no speedup")
    if widths.max() > max(most := rosters.max(-1).min(initial=np.inf), 1):
        where = f" in {rows.describe(int(widths.argmax()))}" * (widths.size > 1)
        raise ValueError(
            f"slots is {number(widths.max())}{where}, but there are at most {number(most)} "
            "servers, so that job would never fit"
        )
    return widths if widths.max() > 1 else None


def _check_room(labels: Labels, rosters: Floats, rooms: Floats, widest: float) -> None:
    servers = rosters.max(-1, where=rosters < np.inf, initial=0)
    if (wrong := rooms < servers // widest).any():
        raise ValueError(
            f"capacity{labels.in_entry(first(wrong))} is {number(rooms[first(wrong)])}, below the "
            f"{number(servers[first(wrong)])} servers; it counts the jobs in service too"
        )


def _run_to_the_end(
    jobs: _Jobs,
    roster: Roster | RepeatingRoster,
    servers: Floats,
    rooms: Floats,
    discipline: str,
    rates: Floats,
) -> tuple[Floats, Floats, Any, Any]:
    """Run the trace. A roster that repeats is carried on until every job has left."""
    spare_cycles = 1
    while True:
        changes = list_changes(roster, spare_cycles)
        require_memory(8 * rooms.size * changes.starts.size, "this batch of rosters")
        listed = servers[..., changes.places]
        waits, responses, fates, busy = _run(jobs, changes.starts, listed, rooms, discipline, rates)
        if changes.end == np.inf:
            return waits, responses, fates, busy
        last_departures = (jobs.arrivals + responses).max(-1)
        has_servers = servers.any(-1)
        if not (has_servers & (last_departures > changes.end)).any():
            return waits, responses, fates, busy
        spare_cycles *= _MORE_CYCLES


def _run(
    jobs: _Jobs, starts: Floats, rosters: Floats, rooms: Floats, discipline: str, rates: Floats
) -> tuple[Floats, Floats, Any, Any]:
    """Each job's wait, response time and fate, and the utilization, for each entry."""
    count, entries, shared = jobs.arrivals.size, rooms.size, discipline == "ps" or rates.size > 0
    in_order = not shared and jobs.priorities is None and jobs.slots is None
    quick = (
        in_order and starts.size == 1 and starts[0] <= 0 and rosters.all() and np.isinf(rooms).all()
    )
    cost = Cost(
        entries * count * (_JOB_SECONDS if quick else _EVENT_SECONDS),
        count * (entries * _RESULT_BYTES + _WORKING_BYTES),
    )
    require(cost, f"replaying {count:g} jobs {entries} time(s)", "give a smaller batch")
    is_sorted = (jobs.arrivals[1:] >= jobs.arrivals[:-1]).all()
    order = None if is_sorted else jobs.arrivals.argsort(kind="stable")
    arrivals, services, patiences, priorities, slots = (_sorted(x, order) for x in jobs)
    services = np.repeat(services, count) if services.size < count else services
    ranks = np.empty(0) if quick else _ranks(count, priorities)
    waits, responses = np.empty((entries, count)), np.empty((entries, count))
    fates, busy = np.empty((entries, count), np.int8), np.empty(entries)

    def task(some: slice, progress: Ints) -> None:
        for i in range(entries)[some]:
            trace = Trace(arrivals, services, patiences, waits[i], responses[i], fates[i])
            roster = rosters[unravel(i, rooms.shape)].copy()
            if quick:
                working = replay_in_order(trace, int(min(roster[0], count)), progress)
            else:
                most = np.inf if discipline == "ps" else float(rates.size)
                limits = most, float(rooms.flat[i]), shared, discipline == "preemptive"
                held = np.ones(count) * (1 if slots is None else slots)
                station = Station(starts, roster, *limits)
                working = replay_by_events(trace, station, ranks, held, rates, progress)
            servers = (
                roster[0]
                if quick
                else mean_servers(starts, roster, last_departure(arrivals, responses[i]))
            )
            busy[i] = min(working / servers, 1) if 0 < servers < np.inf else working
            for each in (waits[i], responses[i], fates[i]) if order is not None else ():
                each[order] = each.copy()

    with Workers() as workers:
        workers.spread(
            task, entries, cost.seconds, units=entries * count, size=count * _WORKING_BYTES
        )
    full = *rooms.shape, count
    return (
        waits.reshape(full),
        responses.reshape(full),
        fates.reshape(full),
        busy.reshape(rooms.shape),
    )


def _check_units(stamps: Times, services: Times, load: float) -> None:
    """Warn of bare numbers that are taken as seconds, and can hardly be."""
    if (stamps.kind == NUMBERS) == (services.kind == NUMBERS):
        return
    if stamps.kind == NUMBERS and stamps.values.min() > _LATEST_EPOCH:
        warn(
            "arrival_times has bare numbers, which are taken as seconds, but "
            f"{stamps.values.min():.3g} looks like a time since 1970 in a finer unit. Say which, "
            "with unit='ms', 'us' or 'ns'"
        )
    bare = "arrival_times" if stamps.kind == NUMBERS else "service_times"
    _check_seconds(bare, stamps.values - stamps.values.min(), services.values, load)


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


def _times(rows: Rows, name: str, column: Any, most: float, unit: str | None) -> Times:
    found = rows.times(name, column, unit, moments=name == "arrival_times")
    times, kind = found.values, found.kind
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
    return found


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


def _sorted(column: Any, order: Any) -> Any:
    return column if order is None or column is None or column.size == 1 else column[order]


def _ranks(count: int, priorities: Floats | None) -> Floats:
    ranks = np.arange(count, dtype=float)
    if priorities is not None:
        ranks[np.argsort(-priorities, kind="stable")] = ranks.copy()
    return ranks
