"""Run a network through days whose arrivals and servers change from period to period.

A day that repeats starts where the last one ended. A day that doesn't repeat starts empty. After
its last period nobody comes, and it runs on until nothing more can happen.

P is the number of periods in a day. ``Extras.totals`` sums each period's totals over the days.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline, kernel, subroutine

from .cycles import count_job
from .event_loop import place_first_jobs, run
from .mechanisms.servers import set_servers
from .records import (
    FAULT,
    FEWEST_PLACES,
    FREE,
    HEAD,
    JOBS,
    NEVER_SERVED,
    NO_EVENT,
    NO_FAULT,
    NOBODY,
    PERIOD,
    PLACES,
    STRANDED,
    THINKING,
    UNUSED,
    Extras,
    Network,
    Records,
)
from .structures.event_queue import DEADLINES, PERIOD_END, set_event, set_timer
from .structures.histograms import clear
from .totals import add_to, read_totals

_ENDLESS = 1 << 62  # More cycles than any run reaches, so that only a timer or a fault ends it


class Day(NamedTuple):
    """What changes from period to period, and the records with which a day starts."""

    lengths: Floats  # (P,): the length of each period
    gaps: Floats  # (P, C): each class's mean time outside
    servers: Floats  # (P, stops)
    replicas: Floats  # (P, stops)
    repeats: bool
    may_strand: bool  # Whether the last period's servers can't serve every job
    jobs: Records
    nodes: Records
    classes: Records
    readings: Floats  # (2, C, stops + 1, TOTALS): room for the totals at a period's two ends


@inline
def _empty_event_queue(net: Network) -> None:
    """Drop every event, and free all the jobs' places in the event queue.

    The queue's first places are kept for the nodes and the timers. The rest, which jobs take, all
    go back on the stack ``net.free_places``.
    """
    for entry in range(net.times.size):
        net.times[entry] = np.inf

    timers = DEADLINES + net.classes.size
    first_place = net.nodes.size + timers
    places = net.free_places.size
    for position in range(places):
        net.free_places[position] = first_place + position
    net.counters[PLACES] = places
    net.counters[FEWEST_PLACES] = places


@subroutine
def _start_afresh(net: Network, more: Extras, day: Day) -> None:
    """Put the network back as it is at the start of a day.

    The visits' totals and the random streams go on from where they are.
    """
    for j in range(day.jobs.size):
        net.jobs[j] = day.jobs[j]
    for c in range(day.classes.size):
        net.classes[c] = day.classes[c]
    for i in range(day.nodes.size):
        net.nodes[i] = day.nodes[i]
        more.blocked[i, HEAD] = NOBODY
        for level in range(net.lines.shape[1]):
            net.lines[i, level, HEAD] = NOBODY
            more.serving[i, level, HEAD] = NOBODY

    _empty_event_queue(net)
    net.counters[JOBS] = day.jobs.size
    net.counters[FREE] = NOBODY
    net.counters[PERIOD] = 0
    place_first_jobs(net, more)


@subroutine
def _set_gap(net: Network, c: int, gap: float, now: float) -> None:
    """Set class c's mean time outside to ``gap``, which is inf if nobody is to come.

    The time that is left until the class's next arrival stays the same multiple of the mean.

    The time outside is a think time, or the gap between arrivals. While nobody is to come, the
    class's ``gap_left`` keeps that multiple.
    """
    class_state = net.classes[c]
    old_gap = class_state.mean_time
    if gap != old_gap and (class_state.is_open or class_state.thinkers):
        first = net.jobs[class_state.first]
        if old_gap < np.inf:  # Otherwise ``gap_left`` is as it was when the arrivals stopped.
            class_state.gap_left = (first.started - now) / old_gap
        if gap < np.inf:
            first.started = now + class_state.gap_left * gap
        else:
            first.started = np.inf
        set_event(net.times, net.winners, first.child, first.started, class_state.first)
    class_state.mean_time = gap


@inline
def _close(net: Network, day: Day, now: float) -> None:
    """Let no more jobs come in, and let the day's last period go on without end.

    A job that ends its trip through the network no longer goes straight into another.
    """
    for c in range(day.classes.size):
        net.classes[c].wraps = 0
        _set_gap(net, c, np.inf, now)
    set_timer(net, PERIOD_END, np.inf)


@inline
def _count_stranded(net: Network, more: Extras, day: Day, now: float) -> None:
    """Count the jobs that are left at the end of a day, when nothing more can happen.

    If the day may strand jobs, they have no server. If not, they are in a deadlock, which is the
    fault NO_EVENT.

    This first clears the fault NO_EVENT with which the run ended. A stranded job is added to the
    total STRANDED of any stop that it is at. Its class counts it as never served, unless it is a
    part of a forked job or has a deadline.
    """
    net.counters[FAULT] = NO_FAULT
    stops = more.stops.size
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if (job.state == THINKING) | (job.state == UNUSED):
            continue
        if not day.may_strand:
            net.counters[FAULT] = NO_EVENT
        elif job.parent == NOBODY and net.classes[job.origin].deadline == np.inf:
            # A part has no cycle of its own, and a try with a deadline has been counted as late.
            count_job(net, more, job, NEVER_SERVED, now)
            more.totals[job.period, job.origin, stops, STRANDED] += 1
        if job.node >= 0:
            more.totals[job.period, job.job_class, job.stop, STRANDED] += 1


@subroutine
def _run_day(net: Network, more: Extras, day: Day, now: float, progress: Ints) -> float:
    """Run one day from the time ``now``, add to each period's totals, and return the time after.

    The totals are ``more.totals``. A day that doesn't repeat runs on after its last period, with no
    arrivals, until nothing more can happen. A fault ends the day early, and is left in the counter
    FAULT. ``progress`` counts the events, and another thread can ask for a stop in it.
    """
    at_start = day.readings[0]
    at_end = day.readings[1]
    for period in range(day.lengths.size):
        read_totals(net, more, now, at_start)
        net.counters[PERIOD] = period
        for c in range(day.classes.size):
            _set_gap(net, c, day.gaps[period, c], now)
        set_servers(net, more, day.servers[period], day.replicas[period], now)
        set_timer(net, PERIOD_END, now + day.lengths[period])

        now = run(net, more, now, _ENDLESS, progress)
        if net.counters[FAULT]:
            return now

        # The period's own totals are the difference between the two readings.
        read_totals(net, more, now, at_end)
        add_to(at_end, at_start, -1.0)
        add_to(more.totals[period], at_end, 1.0)

    if not day.repeats:
        _close(net, day, now)
        now = run(net, more, now, _ENDLESS, progress)
        if net.counters[FAULT] == NO_EVENT:
            _count_stranded(net, more, day, now)
    return now


@kernel
def replicate_days(
    net: Network, more: Extras, day: Day, stages: Ints, totals: Floats, progress: Ints
) -> int:
    """Simulate one replication of days in stages, and return its fault or NO_FAULT.

    ``stages`` has the number of days in each stage. ``totals``, (stages, P, C, stops + 1, TOTALS),
    starts at 0, and gets each period's totals over all the days up to the end of each stage.
    Stage 0 is the warm-up, which the histograms leave out.

    P is the number of periods in a day, and C of classes. ``progress`` counts the events, and
    another thread can ask for a stop in it.
    """
    now = 0.0
    for stage in range(stages.size):
        for _ in range(stages[stage]):
            if net.counters[FAULT]:
                return net.counters[FAULT]
            follows_last_day = day.repeats and now != 0
            if not follows_last_day:
                now = 0.0
                _start_afresh(net, more, day)
            now = _run_day(net, more, day, now, progress)

        for period in range(day.lengths.size):
            add_to(totals[stage, period], more.totals[period], 1.0)
        if stage == 0 and stages[0]:
            clear(net.histograms)
    return net.counters[FAULT]
