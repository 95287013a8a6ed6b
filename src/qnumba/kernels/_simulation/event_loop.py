"""Run a network from event to event, and read off its totals after given numbers of cycles."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, subroutine

from .histograms import BINS, count_time
from .random_times import random_time
from .records import FREE, JOBS, NOBODY, OUTSIDE, PLACES, Network
from .routes import next_station
from .schedules import add_event, clear_dropped, drop_event
from .service import join, leave, shared_clock

# The totals of a class at a station. In one more column, for the class itself, the first two are
# its cycles and the time that has passed.
COUNT, TIME, WORK, TOTALS = range(4)

_EVENTS_PER_CHECK = 4096


@inline
def _wait_outside(net: Network, j: int, c: int, now: float, under_way: bool) -> None:
    job, own, stream = net.jobs[j], net.classes[c], net.stations.size + c
    job.job_class, job.station = c, OUTSIDE
    time = (
        random_time(net.streams, stream, own.mean_time, own.gamma_shape, under_way)
        if own.mean_time
        else 0.0
    )
    add_event(net, j, now + time)


@inline
def _unused_job(net: Network) -> int:
    """Its number, which is past the last if there is no room."""
    j = net.counters[FREE]
    if j == NOBODY:
        net.counters[JOBS] += 1
        return net.counters[JOBS] - 1
    net.counters[FREE] = net.jobs[j].next
    return j


@inline
def _start_cycle(net: Network, j: int, now: float) -> bool:
    """Job j comes in from outside. Returns False if there is no room for the next arrival."""
    job = net.jobs[j]
    drop_event(net, j)
    job.started, job.rounds_done = now, 0
    if net.classes[job.job_class].is_open:
        successor = _unused_job(net)
        if successor == net.jobs.size:
            return False
        _wait_outside(net, successor, job.job_class, now, False)
    return True


@inline
def _end_cycle(net: Network, j: int, now: float, histograms: Floats, lowest_bin: int) -> None:
    job, c = net.jobs[j], net.jobs[j].job_class
    net.classes[c].cycles += 1
    count_time(histograms[c], lowest_bin, now - job.started)
    if net.classes[c].is_open:
        job.station, job.next, net.counters[FREE] = OUTSIDE, net.counters[FREE], j
    else:
        _wait_outside(net, j, c, now, False)


@subroutine
def _run(net: Network, cycles: int, histograms: Floats, lowest_bin: int, progress: Ints) -> float:
    """Go on for this many cycles, and return the time; NaN if it is stopped or out of room."""
    now, events = 0.0, 0
    while cycles:
        now, j, free = net.times[1], net.winners[1], net.counters[PLACES]
        if net.jobs[j].station != OUTSIDE:
            leave(net, j, now)
        elif not _start_cycle(net, j, now):
            return np.nan
        k = next_station(net, net.jobs[j])
        if k != OUTSIDE:
            join(net, j, k, now, False)
        else:
            _end_cycle(net, j, now, histograms, lowest_bin)
            cycles -= 1
        clear_dropped(net, free)
        events += 1
        if events % _EVENTS_PER_CHECK == 0 and stopped(progress, _EVENTS_PER_CHECK):
            return np.nan
    return now


@subroutine
def _read_totals(net: Network, now: float, out: Floats) -> None:
    """Visits that are under way count for the time and the work that they have had."""
    classes, stations = net.visits.shape
    for c in range(classes):
        out[c, stations, COUNT], out[c, stations, TIME] = net.classes[c].cycles, now
        for k in range(stations):
            visit = net.visits[c, k]
            out[c, k, COUNT], out[c, k, TIME], out[c, k, WORK] = visit.count, visit.time, visit.work
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.station != OUTSIDE:
            station = net.stations[job.station]
            clock = shared_clock(station, now) if station.shared else now
            out[job.job_class, job.station, TIME] += now - job.entered
            out[job.job_class, job.station, WORK] -= max(job.due - clock, 0.0)


@kernel
def replicate(
    net: Network, stages: Ints, totals: Floats, histograms: Floats, lowest_bin: int, progress: Ints
) -> bool:
    """Run each stage's cycles, and fill in the totals at its end. Returns whether it got there.

    The first jobs have their classes, stations and rounds. The histograms leave out stage 0.
    """
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.station == OUTSIDE:
            _wait_outside(net, j, job.job_class, 0.0, True)
        else:
            join(net, j, job.station, 0.0, True)
    for stage in range(stages.size):
        now = _run(net, stages[stage], histograms, lowest_bin, progress)
        if np.isnan(now):
            return False
        _read_totals(net, now, totals[stage])
        for c in range(len(histograms) if stage == 0 else 0):
            for row in range(histograms.shape[1]):
                for place in range(BINS):
                    histograms[c, row, place] = 0
    return True
