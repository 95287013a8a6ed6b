"""Run a recorded trace through one station. Jobs are numbered in order of arrival.

At one instant, services end, the roster changes, jobs give up and jobs arrive, in that order. Times
that differ only by rounding, as 0.1 + 0.2 and 0.3 do, are one instant.

``replay_in_order`` takes the jobs one at a time: each starts at max(arrival, first free server).
``replay_by_events`` goes from event to event, and handles every other kind of station.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine

from .structures.event_queue import ROOT, set_event
from .structures.heaps import Heap, first_key, new_heap, pop, push

# A job's fates. A STRANDED job is still there when nothing more can happen.
SERVED, GAVE_UP, TURNED_AWAY, STRANDED = range(4)
# Until then ``fates`` holds the job's state. A job in _OVERTIME is being finished by servers that
# have all gone off. The order matters, since ranges of states are tested.
_WAITING, _INTERRUPTED, _SERVING, _OVERTIME = range(4, 8)

# Two times are one instant if their ratio is at most this, a few units in the last place.
SAME_INSTANT = 1 + 1e-15
# A delay of no more than this share of the clock's reading comes from the rounding of a few times.
_ROUNDING = 4e-15
_TIE = 1e-9  # In servers. It is more than rounding, and less than any real share.
_SHORTEST_SPAN = 1e-300  # No time that is divided by is less than this, near the least double.


class Trace(NamedTuple):
    """The recorded jobs, and then the arrays that are filled with what becomes of each job."""

    arrivals: Floats
    services: Floats
    patience: Floats  # One for each job, or one for all
    waits: Floats
    responses: Floats
    fates: Any


class Station(NamedTuple):
    """The station's roster of servers, and its rules."""

    changes: Floats  # When each number of servers takes over. There are none until the first time.
    servers: Floats
    slots: float  # If the station is shared, the most jobs that are out of the line
    capacity: float
    shared: bool  # Whether the jobs that are out of the line share the station's rate
    preempts: bool


@inline
def _patience(trace: Trace, j: int) -> float:
    """Return how long job j will wait before it gives up.

    The trace has either a patience for each job, or one for all. It is inf for a job that never
    gives up.
    """
    return trace.patience[min(j, trace.patience.size - 1)]


@inline
def _mean_busy(trace: Trace, work: float, last: float) -> float:
    """Return the mean number of servers that do this work from the first arrival until ``last``.

    ``work`` is the busy time summed over the servers. Return 0 if ``last`` is no later than the
    first arrival.
    """
    first = trace.arrivals[0]
    if last > first:
        return work / max(last - first, _SHORTEST_SPAN)
    return 0.0


@kernel
def replay_in_order(trace: Trace, servers: int, progress: Ints) -> float:
    """Replay a trace in which each job, in order, takes the server that is free first.

    That holds with no priorities and no limit on room. Fill in the trace's waits, response times
    and fates, and return the mean number of busy servers.

    A job gives up if no server is free within its patience. ``progress`` counts the jobs. If
    another thread asks for a stop in it, the kernel returns with the later jobs not filled in.
    """
    # A tournament, as in ``event_queue.py``, of the times at which the servers are free
    leaves = 1
    while leaves < servers:
        leaves *= 2
    free_times = empty(2 * leaves)
    winners = empty_ints(2 * leaves)
    for entry in range(2 * leaves):
        free_times[entry] = np.inf
        winners[entry] = 0
    for server in range(servers):
        set_event(free_times, winners, server, 0.0, server)

    work = 0.0
    last_end = 0.0
    for j in range(trace.arrivals.size):
        arrival = trace.arrivals[j]
        patience = _patience(trace, j)
        first_free = free_times[ROOT]
        wait = first_free - arrival if first_free > arrival * SAME_INSTANT else 0.0
        if first_free <= (arrival + patience) * SAME_INSTANT:
            service = trace.services[j]
            start = first_free if wait else arrival
            end = start + service
            trace.waits[j] = wait
            trace.responses[j] = wait + service
            trace.fates[j] = SERVED
            work += service
            last_end = max(last_end, end)
            set_event(free_times, winners, winners[ROOT], end, winners[ROOT])
        else:
            trace.waits[j] = patience
            trace.responses[j] = patience
            trace.fates[j] = GAVE_UP
        if j % JOBS_PER_CHECK == 0 and stopped(progress, JOBS_PER_CHECK):
            break
    return _mean_busy(trace, work, last_end)


class _Heaps(NamedTuple):
    """The jobs at the station, in four orders.

    A job stays in a heap until it comes first there, even if it has since moved on.
    """

    line: Heap  # The waiting jobs, by rank
    deadlines: Heap  # The waiting jobs, by when they give up
    serving: Heap  # The jobs in service, by when they are due on the station's clock
    lowest: Heap  # The jobs in service, with the last rank first


@routine
def _first_live_key(heap: Heap, trace: Trace, low: int, high: int, keys: Floats) -> float:
    """Drop the jobs that have moved on from the front of a heap, and return its first key, or inf.

    A job has moved on if its state is not from ``low`` to ``high``. Unless ``keys`` is empty, a job
    has also moved on if its key in the heap is no longer its entry of ``keys``.

    A job's state is its entry of ``trace.fates``, and both ``low`` and ``high`` are included. The
    result is inf if no job with a finite key is left.
    """
    while first_key(heap) < np.inf:
        j = heap.jobs[0]
        if low <= trace.fates[j] <= high:
            has_new_key = keys.size > 0 and keys[j] != heap.keys[0]
            if not has_new_key:
                break
        pop(heap)
    return first_key(heap)


@routine
def _send_off(
    heaps: _Heaps, trace: Trace, due: Floats, held: Floats, share: float, owed: float
) -> tuple[float, int, float]:
    """Take this share of the busy servers off duty, to the nearest whole one.

    Each still finishes its job, but is subtracted now from the job's entry of ``held``, its number
    of servers. A job that is left with none gets the state _OVERTIME. ``due`` has the time at which
    each job in service ends, which tells its entry in ``heaps.serving`` from any stale one.

    ``owed`` is how many more servers would have gone so far, but for rounding. It decides a tie, so
    that ties go each way about as often. Return the number of servers that go, the number of jobs
    that are left with none, and the new value of ``owed``.
    """
    servers_gone = 0.0
    overtime_jobs = 0
    tie_break = _TIE if owed > 0 else -_TIE
    due_to_go = 0.5 + tie_break  # With a half added, rounding down gives the nearest number.
    for place in range(heaps.serving.size[0]):
        j = heaps.serving.jobs[place]
        if trace.fates[j] == _SERVING and due[j] == heaps.serving.keys[place]:
            due_to_go += share * held[j]
            going = min(math.floor(due_to_go), held[j])
            owed += share * held[j] - going
            due_to_go -= going
            servers_gone += going
            held[j] -= going
            if not held[j]:
                trace.fates[j] = _OVERTIME
                overtime_jobs += 1
    return servers_gone, overtime_jobs, owed


@inline
def _slowdown(station: Station, speedup: Floats, active: int, servers: float) -> float:
    """Return the time that a unit of service takes, with so many ``active`` jobs and servers.

    The active jobs are those in service. ``speedup`` has the station's total rate with 1, 2, … of
    them, and its last rate also serves for more. If it is empty, jobs slow down only when they
    share fewer servers than one each.
    """
    if not active:
        return 1.0
    if speedup.size:
        return active / speedup[min(active, speedup.size) - 1]
    if station.shared:
        return max(active / servers, 1.0)
    return 1.0


@inline
def _time_or_never(times: Floats, index: int) -> float:
    """Return the time at an index, or inf if the index is past the last time."""
    return times[index] if index < times.size else np.inf


@inline
def _join_line(heaps: _Heaps, trace: Trace, j: int, rank: float, state: int, now: float) -> None:
    """Put job j in line at this rank, where lower ranks go first.

    The ``state``, _WAITING or _INTERRUPTED, is kept in the job's entry of ``trace.fates``. Until
    the job starts, its entry of ``trace.responses`` holds the time at which it joined.
    """
    trace.fates[j] = state
    trace.responses[j] = now
    push(heaps.line, rank, j)


@inline
def _finish(trace: Trace, j: int, station: Station, speedup: Floats, now: float) -> None:
    """Set the fate, the response time and the wait of job j, whose service ends now.

    ``trace.waits[j]`` already has the job's time in line. ``speedup`` has the station's total rate
    with 1, 2, … jobs, or is empty.
    """
    trace.fates[j] = SERVED
    trace.responses[j] = now - trace.arrivals[j]
    rate_alone = speedup[0] if speedup.size else 1.0
    time_alone = trace.services[j] / rate_alone
    delay = trace.responses[j] - trace.waits[j] - time_alone
    if not station.shared or abs(delay) <= _ROUNDING * now:
        # A job that never shared has its own service exactly, without the clock's rounding.
        trace.responses[j] = trace.waits[j] + time_alone
    elif station.slots == np.inf:
        # With no line, the delay from sharing counts as the wait.
        trace.waits[j] = max(delay, 0.0)


@inline
def _strand(trace: Trace, arrived: int) -> None:
    """Mark each of the first ``arrived`` jobs that has no fate yet as stranded for ever.

    Its wait and its response time become inf. An entry of ``fates`` above STRANDED is the state of
    a job that is still at the station.
    """
    for j in range(arrived):
        if trace.fates[j] > STRANDED:
            trace.fates[j] = STRANDED
            trace.waits[j] = np.inf
            trace.responses[j] = np.inf


# The loop stays whole, so that its dozen running numbers can stay in registers.
@kernel
def replay_by_events(  # noqa: C901, PLR0912, PLR0915
    trace: Trace, station: Station, ranks: Floats, held: Floats, speedup: Floats, progress: Ints
) -> float:
    """Replay a trace from event to event, and return the mean number of busy servers.

    Fill in the trace's waits, response times and fates. Jobs of lower ``ranks`` go first. Each job
    takes the number of servers in ``held``, which is overwritten. ``speedup`` has the station's
    total rate with 1, 2, … jobs, or is empty.

    ``ranks`` and ``held`` have an entry for each job. A job that is still there when nothing more
    can happen is STRANDED, with infinite times. ``progress`` counts the jobs, roughly, and the
    kernel returns early if another thread asks for a stop in it.
    """
    count = trace.arrivals.size
    no_keys = empty(0)
    # For a job in line, the service that it has left. For one in service, the clock when it ends.
    due = empty(count)
    most_starts = 2 * count  # Each arrival starts once, and can make one other job start again.
    heaps = _Heaps(new_heap(count), new_heap(count), new_heap(most_starts), new_heap(most_starts))

    present = 0  # The jobs at the station, without those in overtime
    active = 0  # Those of them that are in service
    arrived = 0  # The jobs that have come so far
    ended = 0  # The jobs that have met their fate
    period = 0  # The next entry of the roster
    events = 0
    now = 0.0
    clock = 0.0  # At a shared station, the service that each job has had. Otherwise, the time.
    busy_time = 0.0  # Summed over the servers
    used = 0.0  # The servers or the slots that the active jobs hold
    servers = 0.0
    owed = 0.0  # See ``_send_off``.

    while ended < count:
        # Find the next time of each kind of event, and go on to the soonest.
        slowdown = _slowdown(station, speedup, active, servers)
        end = _first_live_key(heaps.serving, trace, _SERVING, _OVERTIME, due)
        if station.shared:  # Turn the reading of the station's clock into a time.
            service_left = end - clock
            end = now + service_left * slowdown if end > clock else now
        deadline = _first_live_key(heaps.deadlines, trace, _WAITING, _WAITING, no_keys)
        arrival = _time_or_never(trace.arrivals, arrived)
        change = _time_or_never(station.changes, period)
        soonest = min(end, change, deadline, arrival)
        if soonest == np.inf:
            break

        before = now
        now = max(soonest, now)
        elapsed = now - before
        busy_time += elapsed * min(used, servers)
        if not station.shared:
            clock = now
        elif active:
            clock += elapsed / slowdown
        else:
            clock = 0.0

        this_instant = now * SAME_INSTANT
        if end <= this_instant:  # A service ends.
            j = pop(heaps.serving)
            if held[j]:
                present -= 1
                active -= 1
                used -= held[j]
            ended += 1
            _finish(trace, j, station, speedup, now)
        elif change <= this_instant:  # The roster changes.
            new_servers = station.servers[period]
            if new_servers < servers and not station.shared:
                share = 1 - new_servers / servers
                gone, overtime_jobs, owed = _send_off(heaps, trace, due, held, share, owed)
                present -= overtime_jobs
                active -= overtime_jobs
                used -= gone
            servers = new_servers
            period += 1
            change = _time_or_never(station.changes, period)
        elif deadline <= this_instant:  # A job gives up.
            j = pop(heaps.deadlines)
            patience = _patience(trace, j)
            trace.waits[j] = patience
            trace.responses[j] = patience
            trace.fates[j] = GAVE_UP
            present -= 1
            ended += 1
        elif present >= station.capacity:  # A job arrives, and finds no room.
            trace.waits[arrived] = 0.0
            trace.responses[arrived] = 0.0
            trace.fates[arrived] = TURNED_AWAY
            arrived += 1
            ended += 1
        else:  # A job arrives, and joins the line.
            j = arrived
            arrived += 1
            present += 1
            trace.waits[j] = 0.0
            due[j] = trace.services[j]
            _join_line(heaps, trace, j, ranks[j], _WAITING, now)
            patience = _patience(trace, j)
            if patience < np.inf:
                push(heaps.deadlines, arrival + patience, j)

            slots = station.slots if station.shared else servers
            if station.preempts and used >= slots:
                last_rank = -_first_live_key(heaps.lowest, trace, _SERVING, _SERVING, no_keys)
                if last_rank > ranks[j]:
                    victim = pop(heaps.lowest)
                    active -= 1
                    used -= 1
                    due[victim] = max(due[victim] - clock, 0.0)
                    _join_line(heaps, trace, victim, ranks[victim], _INTERRUPTED, now)

        # Start the waiting jobs that fit, unless the roster is about to change at this instant.
        slots = station.slots if station.shared else servers
        while active < present and used < slots and change > this_instant:
            _first_live_key(heaps.line, trace, _WAITING, _INTERRUPTED, no_keys)
            if used + held[heaps.line.jobs[0]] > slots:
                break
            j = pop(heaps.line)
            active += 1
            used += held[j]
            waiting_since = trace.responses[j]
            trace.waits[j] += now - waiting_since
            trace.fates[j] = _SERVING
            due[j] = clock + due[j]
            push(heaps.serving, due[j], j)
            if station.preempts:
                push(heaps.lowest, -ranks[j], j)

        events += 1
        # Progress is counted in jobs, and most jobs have two events.
        if events % JOBS_PER_CHECK == 0 and stopped(progress, JOBS_PER_CHECK // 2):
            break

    if ended < count:
        _strand(trace, arrived)
    return _mean_busy(trace, busy_time, now)
