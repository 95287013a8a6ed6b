"""Run a recorded trace through one station. Jobs are numbered in order of arrival.

At one instant, services end, the roster changes, jobs give up and jobs arrive, in that order. Times
that differ only by rounding, as 0.1 + 0.2 and 0.3 do, are one instant.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine

from .structures.event_queue import set_event
from .structures.heaps import Heap, first_key, new_heap, pop, push

SERVED, GAVE_UP, TURNED_AWAY, STRANDED, _WAITING, _INTERRUPTED, _SERVING, _OVERTIME = range(8)
SAME_INSTANT, _ROUNDING = 1 + 1e-15, 4e-15
_TIE = 1e-9  # Of a server. It is more than rounding, and less than any real share.


class Trace(NamedTuple):
    """The jobs, and what becomes of them."""

    arrivals: Floats
    services: Floats
    patience: Floats  # For each, or one for all
    waits: Floats
    responses: Floats
    fates: Any


class Station(NamedTuple):
    """If it is ``shared``, the jobs that are out of the line share its rate."""

    changes: Floats  # When each number of servers takes over. It has none until the first.
    servers: Floats
    slots: float  # If it is shared, the most jobs that are out of the line
    capacity: float
    shared: bool
    preempts: bool


@inline
def _patience(trace: Trace, j: int) -> float:
    return trace.patience[min(j, trace.patience.size - 1)]


@inline
def _over_span(trace: Trace, work: float, last: float) -> float:
    return work / max(last - trace.arrivals[0], 1e-300) if last > trace.arrivals[0] else 0.0


@kernel
def replay_in_order(trace: Trace, servers: int, progress: Ints) -> float:
    """With no priorities and no limit on room, each job takes the server that is free first.

    Returns the mean number of busy servers.
    """
    leaves, work, last = 1, 0.0, 0.0
    while leaves < servers:
        leaves *= 2
    free, winners = empty(2 * leaves), empty_ints(2 * leaves)
    for i in range(2 * leaves):
        free[i], winners[i] = np.inf, 0
    for server in range(servers):
        set_event(free, winners, server, 0.0, server)
    for j in range(trace.arrivals.size):
        arrival, patience = trace.arrivals[j], _patience(trace, j)
        wait = free[1] - arrival if free[1] > arrival * SAME_INSTANT else 0.0
        if free[1] <= (arrival + patience) * SAME_INSTANT:
            trace.waits[j], trace.responses[j] = wait, wait + trace.services[j]
            trace.fates[j], end = SERVED, (free[1] if wait else arrival) + trace.services[j]
            work, last = work + trace.services[j], max(last, end)
            set_event(free, winners, winners[1], end, winners[1])
        else:
            trace.waits[j], trace.responses[j], trace.fates[j] = patience, patience, GAVE_UP
        if j % JOBS_PER_CHECK == 0 and stopped(progress, JOBS_PER_CHECK):
            break
    return _over_span(trace, work, last)


class _Heaps(NamedTuple):
    """A job stays in them until it comes first, even if it has since moved on."""

    line: Heap  # By rank
    deadlines: Heap
    serving: Heap  # By when they are due, on the clock of the service that each has had
    lowest: Heap  # The same jobs, the last rank first


@routine
def _first(heap: Heap, trace: Trace, low: int, high: int, keys: Floats) -> float:
    """The key of the first job whose fate is in this range, and which has kept any ``keys``."""
    while first_key(heap) < np.inf:
        j = heap.jobs[0]
        if low <= trace.fates[j] <= high and not (keys.size and keys[j] != heap.keys[0]):
            break
        pop(heap)
    return first_key(heap)


@routine
def _send_off(
    heaps: _Heaps, trace: Trace, due: Floats, held: Floats, share: float, owed: float
) -> tuple[float, int, float]:
    """Send off this share of the busy servers, to the nearest whole one, when their jobs are done.

    Returns their number, that of the jobs that are left with none, and the servers that rounding
    has ``owed`` so far. Those decide a tie, so that ties go each way about as often.
    """
    servers, jobs = 0.0, 0
    due_to_go = 0.5 + (_TIE if owed > 0 else -_TIE)
    for place in range(heaps.serving.size[0]):
        j = heaps.serving.jobs[place]
        if trace.fates[j] == _SERVING and due[j] == heaps.serving.keys[place]:
            due_to_go += share * held[j]
            going = min(math.floor(due_to_go), held[j])
            owed += share * held[j] - going
            due_to_go -= going
            servers += going
            held[j] -= going
            if not held[j]:
                trace.fates[j], jobs = _OVERTIME, jobs + 1
    return servers, jobs, owed


@kernel
def replay_by_events(
    trace: Trace, station: Station, ranks: Floats, held: Floats, speedup: Floats, progress: Ints
) -> float:
    """Jobs of lower ``ranks`` go first, each with the servers in ``held``, which is overwritten.

    Returns the mean number of busy servers. While a job waits, its response time holds when it
    began to.
    """
    count, none, due = trace.arrivals.size, empty(0), empty(trace.arrivals.size)
    heaps = _Heaps(new_heap(count), new_heap(count), new_heap(2 * count), new_heap(2 * count))
    present = active = arrived = ended = period = events = 0  # Present and active omit overtime.
    now = clock = busy = used = servers = owed = 0.0
    while ended < count:
        slowdown = max(active / servers, 1.0) if station.shared and active else 1.0
        if speedup.size and active:
            slowdown = active / speedup[min(active, speedup.size) - 1]
        end = _first(heaps.serving, trace, _SERVING, _OVERTIME, due)
        if station.shared:
            end = now + (end - clock) * slowdown if end > clock else now
        deadline = _first(heaps.deadlines, trace, _WAITING, _WAITING, none)
        arrival = trace.arrivals[arrived] if arrived < count else np.inf
        change = station.changes[period] if period < station.changes.size else np.inf
        if min(end, change, deadline, arrival) == np.inf:
            break
        then, now = now, max(min(end, change, deadline, arrival), now)
        busy += (now - then) * min(used, servers)
        clock = (clock + (now - then) / slowdown if active else 0.0) if station.shared else now

        if end <= now * SAME_INSTANT:
            j = pop(heaps.serving)
            if held[j]:
                present, active, used = present - 1, active - 1, used - held[j]
            trace.responses[j], trace.fates[j], ended = now - trace.arrivals[j], SERVED, ended + 1
            alone = trace.services[j] / (speedup[0] if speedup.size else 1)
            _tidy_times(trace, j, station, alone, now)
        elif change <= now * SAME_INSTANT:
            if station.servers[period] < servers and not station.shared:
                share = 1 - station.servers[period] / servers
                gone, jobs, owed = _send_off(heaps, trace, due, held, share, owed)
                present, active, used = present - jobs, active - jobs, used - gone
            servers, period = station.servers[period], period + 1
            change = station.changes[period] if period < station.changes.size else np.inf
        elif deadline <= now * SAME_INSTANT:
            j = pop(heaps.deadlines)
            trace.waits[j] = trace.responses[j] = _patience(trace, j)
            trace.fates[j], present, ended = GAVE_UP, present - 1, ended + 1
        elif present >= station.capacity:
            trace.waits[arrived], trace.responses[arrived] = 0.0, 0.0
            trace.fates[arrived], arrived, ended = TURNED_AWAY, arrived + 1, ended + 1
        else:
            j, arrived, present = arrived, arrived + 1, present + 1
            trace.waits[j], due[j] = 0.0, trace.services[j]
            _join_line(heaps, trace, j, ranks[j], _WAITING, now)
            if _patience(trace, j) < np.inf:
                push(heaps.deadlines, arrival + _patience(trace, j), j)
            full = station.preempts and used >= (station.slots if station.shared else servers)
            if full and -_first(heaps.lowest, trace, _SERVING, _SERVING, none) > ranks[j]:
                j, active, used = pop(heaps.lowest), active - 1, used - 1
                due[j] = max(due[j] - clock, 0.0)
                _join_line(heaps, trace, j, ranks[j], _INTERRUPTED, now)

        slots = station.slots if station.shared else servers
        while active < present and used < slots and change > now * SAME_INSTANT:
            _first(heaps.line, trace, _WAITING, _INTERRUPTED, none)
            if used + held[heaps.line.jobs[0]] > slots:
                break
            j = pop(heaps.line)
            active, used = active + 1, used + held[j]
            trace.waits[j] += now - trace.responses[j]
            trace.fates[j], due[j] = _SERVING, clock + due[j]
            push(heaps.serving, due[j], j)
            if station.preempts:
                push(heaps.lowest, -ranks[j], j)
        events += 1
        if events % JOBS_PER_CHECK == 0 and stopped(progress, JOBS_PER_CHECK // 2):
            break
    for j in range(arrived if ended < count else 0):
        if trace.fates[j] > STRANDED:
            trace.fates[j], trace.waits[j], trace.responses[j] = STRANDED, np.inf, np.inf
    return _over_span(trace, busy, now)


@inline
def _join_line(heaps: _Heaps, trace: Trace, j: int, rank: float, fate: int, now: float) -> None:
    trace.fates[j], trace.responses[j] = fate, now
    push(heaps.line, rank, j)


@inline
def _tidy_times(trace: Trace, j: int, station: Station, alone: float, now: float) -> None:
    """With no line, sharing is the wait. A job that never shared has its own service exactly."""
    delay = trace.responses[j] - trace.waits[j] - alone
    if not station.shared or abs(delay) <= _ROUNDING * now:
        trace.responses[j] = trace.waits[j] + alone
    elif station.slots == np.inf:
        trace.waits[j] = max(delay, 0.0)
