"""Run a recorded trace through one station. Jobs are numbered in order of arrival.

At one instant, services end before jobs give up, and both before jobs arrive. Times that differ
only by rounding, as 0.1 + 0.2 and 0.3 do, are one instant.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine

from .event_queue import set_event
from .heaps import Heap, first_key, new_heap, pop, push

SERVED, GAVE_UP, TURNED_AWAY, _WAITING, _INTERRUPTED, _SERVING = range(6)
SAME_INSTANT, _ROUNDING = 1 + 1e-15, 4e-15


class Trace(NamedTuple):
    """The jobs, and what becomes of them."""

    arrivals: Floats
    services: Floats
    patience: Floats  # For each, or one for all
    waits: Floats
    responses: Floats
    fates: Any


class Station(NamedTuple):
    """Up to ``slots`` jobs are out of the line. If it is ``shared``, they share its rate."""

    servers: float
    slots: float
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


@kernel
def replay_by_events(
    trace: Trace, station: Station, ranks: Floats, speedup: Floats, progress: Ints
) -> float:
    """Jobs of lower ``ranks`` go first. Returns the mean number of busy servers.

    While a job waits, its response time holds when it began to.
    """
    count, none = trace.arrivals.size, empty(0)
    heaps = _Heaps(new_heap(count), new_heap(count), new_heap(2 * count), new_heap(2 * count))
    due, present, active, arrived, events = empty(count), 0, 0, 0, 0
    now = clock = busy = 0.0
    while present or arrived < count:
        slowdown = max(active / station.servers, 1.0)
        if speedup.size and active:
            slowdown = active / speedup[min(active, speedup.size) - 1]
        first_due = _first(heaps.serving, trace, _SERVING, _SERVING, due)
        end = now + max(first_due - clock, 0.0) * slowdown if station.shared else first_due
        deadline = _first(heaps.deadlines, trace, _WAITING, _WAITING, none)
        arrival = trace.arrivals[arrived] if arrived < count else np.inf
        then, now = now, max(min(end, deadline, arrival), now)
        busy += (now - then) * min(active, station.servers)
        clock = (clock + (now - then) / slowdown if active else 0.0) if station.shared else now

        if end <= now * SAME_INSTANT:
            j = pop(heaps.serving)
            trace.responses[j], trace.fates[j] = now - trace.arrivals[j], SERVED
            present, active = present - 1, active - 1
            _tidy_times(
                trace, j, station, trace.services[j] / (speedup[0] if speedup.size else 1), now
            )
        elif deadline <= now * SAME_INSTANT:
            j = pop(heaps.deadlines)
            trace.waits[j] = trace.responses[j] = _patience(trace, j)
            trace.fates[j], present = GAVE_UP, present - 1
        elif present >= station.capacity:
            trace.waits[arrived], trace.responses[arrived] = 0.0, 0.0
            trace.fates[arrived], arrived = TURNED_AWAY, arrived + 1
        else:
            j, arrived, present = arrived, arrived + 1, present + 1
            trace.waits[j], due[j] = 0.0, trace.services[j]
            _join_line(heaps, trace, j, ranks[j], _WAITING, now)
            if _patience(trace, j) < np.inf:
                push(heaps.deadlines, arrival + _patience(trace, j), j)
            full = station.preempts and active >= station.slots
            if full and -_first(heaps.lowest, trace, _SERVING, _SERVING, none) > ranks[j]:
                j, active = pop(heaps.lowest), active - 1
                due[j] = max(due[j] - clock, 0.0)
                _join_line(heaps, trace, j, ranks[j], _INTERRUPTED, now)

        if active < min(station.slots, present):
            _first(heaps.line, trace, _WAITING, _INTERRUPTED, none)
            j, active = pop(heaps.line), active + 1
            trace.waits[j] += now - trace.responses[j]
            trace.fates[j], due[j] = _SERVING, clock + due[j]
            push(heaps.serving, due[j], j)
            if station.preempts:
                push(heaps.lowest, -ranks[j], j)
        events += 1
        if events % JOBS_PER_CHECK == 0 and stopped(progress, JOBS_PER_CHECK // 2):
            break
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
