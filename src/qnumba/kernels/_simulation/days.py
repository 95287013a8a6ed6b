"""Run a network through days whose arrivals and servers change from period to period.

A day that doesn't repeat starts empty. After its last period nobody comes, and it runs on until
nothing more can happen.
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
from .structures.event_queue import PERIOD_END, set_event, set_timer
from .structures.histograms import clear
from .totals import add_to, read_totals

_ENDLESS = 1 << 62  # Cycles


class Day(NamedTuple):
    """What changes, and the records with which a day starts."""

    lengths: Floats  # (P,)
    gaps: Floats  # (P, C): each class's mean time outside
    servers: Floats  # (P, stops)
    replicas: Floats
    repeats: bool
    may_strand: bool  # The last period's servers can't serve every job.
    jobs: Records
    nodes: Records
    classes: Records
    readings: Floats  # (2, C, stops + 1, TOTALS): room for the totals at a period's two ends


@subroutine
def _start_afresh(net: Network, more: Extras, day: Day) -> None:
    """The visits' totals and the random streams go on."""
    for j in range(day.jobs.size):
        net.jobs[j] = day.jobs[j]
    for c in range(day.classes.size):
        net.classes[c] = day.classes[c]
    for i in range(day.nodes.size):
        net.nodes[i], more.blocked[i, 0] = day.nodes[i], NOBODY
        for level in range(net.lines.shape[1]):
            net.lines[i, level, 0] = more.serving[i, level, 0] = NOBODY
    for i in range(net.times.size):
        net.times[i] = np.inf
    places = net.free_places.size
    for i in range(places):
        net.free_places[i] = net.nodes.size + 1 + net.classes.size + i
    net.counters[PLACES] = net.counters[FEWEST_PLACES] = places
    net.counters[JOBS], net.counters[FREE], net.counters[PERIOD] = day.jobs.size, NOBODY, 0
    place_first_jobs(net, more)


@subroutine
def _set_gap(net: Network, c: int, gap: float, now: float) -> None:
    """What is left until class c's next arrival keeps its share of the mean."""
    own = net.classes[c]
    if gap != own.mean_time and (own.is_open or own.thinkers):
        first = net.jobs[own.first]
        if own.mean_time < np.inf:
            own.gap_left = (first.started - now) / own.mean_time
        first.started = now + own.gap_left * gap if gap < np.inf else np.inf
        set_event(net.times, net.winners, first.child, first.started, own.first)
    own.mean_time = gap


@inline
def _close(net: Network, day: Day, now: float) -> None:
    for c in range(day.classes.size):
        net.classes[c].wraps = 0
        _set_gap(net, c, np.inf, now)
    set_timer(net, PERIOD_END, np.inf)


@inline
def _count_stranded(net: Network, more: Extras, day: Day, now: float) -> None:
    """Nothing more can happen. Jobs that are left have no server, or else are in a deadlock."""
    net.counters[FAULT] = NO_FAULT
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if (job.state == THINKING) | (job.state == UNUSED):
            continue
        if not day.may_strand:
            net.counters[FAULT] = NO_EVENT
        elif job.parent == NOBODY and net.classes[job.origin].deadline == np.inf:
            count_job(net, more, job, NEVER_SERVED, now)
            more.totals[job.period, job.origin, more.stops.size, STRANDED] += 1
        if job.node >= 0:
            more.totals[job.period, job.job_class, job.stop, STRANDED] += 1


@subroutine
def _run_day(net: Network, more: Extras, day: Day, now: float, progress: Ints) -> float:
    for p in range(day.lengths.size):
        read_totals(net, more, now, day.readings[0])
        net.counters[PERIOD] = p
        for c in range(day.classes.size):
            _set_gap(net, c, day.gaps[p, c], now)
        set_servers(net, more, day.servers[p], day.replicas[p], now)
        set_timer(net, PERIOD_END, now + day.lengths[p])
        now = run(net, more, now, _ENDLESS, progress)
        if net.counters[FAULT]:
            return now
        read_totals(net, more, now, day.readings[1])
        add_to(day.readings[1], day.readings[0], -1.0)
        add_to(more.totals[p], day.readings[1], 1.0)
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
    """Run each stage's days, and fill in each period's totals at its end. Returns any fault."""
    now = 0.0
    for stage in range(stages.size):
        for _ in range(stages[stage]):
            if net.counters[FAULT]:
                return net.counters[FAULT]
            if not (day.repeats and now):
                now = 0.0
                _start_afresh(net, more, day)
            now = _run_day(net, more, day, now, progress)
        for p in range(day.lengths.size):
            add_to(totals[stage, p], more.totals[p], 1.0)
        if stage == 0 and stages[0]:
            clear(net.histograms)
    return net.counters[FAULT]
