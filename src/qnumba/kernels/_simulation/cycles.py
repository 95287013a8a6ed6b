"""Jobs come in from outside, and go back there."""

import numpy as np

from qnumba.kernels._compiler.decorators import inline

from .random_times import random_time
from .records import (
    ABANDONED,
    ABANDONMENTS,
    CYCLES,
    FAILURES,
    FAULT,
    FINISHED,
    FREE,
    JOBS,
    LOSSES,
    LOST,
    LOWEST_BIN,
    NEVER_SERVED,
    NO_POOL,
    NO_ROOM,
    NO_TIME_PASSES,
    NOBODY,
    OUTSIDE,
    PERIOD,
    SERVED,
    STAYED,
    THINKING,
    TRIES,
    UNUSED,
    WAITED,
    WATCHED,
    Extras,
    Network,
    Record,
)
from .service import held_up
from .structures.event_queue import add_event, drop_event, set_event
from .structures.histograms import RESPONSE, WAIT, count_time


@inline
def unused_job(net: Network) -> int:
    """NOBODY if there is no room, which is a fault."""
    j = net.counters[FREE]
    if j != NOBODY:
        net.counters[FREE] = net.jobs[j].next
    elif net.counters[JOBS] < net.jobs.size:
        j = net.counters[JOBS]
        net.counters[JOBS] += 1
    else:
        net.counters[FAULT] = NO_ROOM
    return j


@inline
def discard(net: Network, more: Extras | None, j: int) -> None:
    """Let job j's record be used again."""
    job = net.jobs[j]
    job.node, job.next, net.counters[FREE] = OUTSIDE, net.counters[FREE], j
    if more is not None:
        job.state = UNUSED


@inline
def reset(net: Network, more: Extras | None, job: Record, c: int, now: float) -> None:
    """For a new cycle in class c."""
    job.job_class, job.node, job.stop = c, OUTSIDE, OUTSIDE
    job.started, job.waited, job.rounds_done = now, 0.0, 0
    if more is not None:
        job.origin, job.next_class, job.state, job.fate = c, c, THINKING, FINISHED
        job.pool, job.parent, job.wraps, job.fresh = NO_POOL, NOBODY, 0, 1
        job.period = net.counters[PERIOD]


@inline
def _send_next(
    net: Network, more: Extras | None, j: int, c: int, now: float, under_way: bool
) -> None:
    """Make job j the next of its class to come in."""
    own, stream = net.classes[c], net.visits.shape[1] + c
    if own.mean_time:
        gap = random_time(net.streams, stream, 1.0, own.gamma_shape, under_way)
        own.noise += (1 - gap) * held_up(net.nodes[net.counters[WATCHED]])
        now += gap * own.mean_time / max(own.thinkers, 1)
    reset(net, more, net.jobs[j], c, now)
    add_event(net, j, now)
    own.first = j


@inline
def wait_outside(
    net: Network, more: Extras | None, j: int, c: int, now: float, under_way: bool
) -> None:
    """Job j thinks, or is the first arrival.

    Think times are exponential, so the first of n to end does so n times as soon, and it doesn't
    matter whose it is. That keeps the tournament small, however many users there are.
    """
    own = net.classes[c]
    own.thinkers += not own.is_open
    if own.thinkers <= 1:
        _send_next(net, more, j, c, now, under_way)
        return
    job, first = net.jobs[j], net.jobs[own.first]
    reset(net, more, job, c, now)
    job.next, first.next = first.next, j
    first.started = now + (first.started - now) * (1 - 1 / own.thinkers)
    set_event(net.times, net.winners, first.child, first.started, own.first)


@inline
def start_cycle(net: Network, more: Extras | None, j: int, now: float) -> None:
    """Job j comes in."""
    drop_event(net, j)
    c = net.jobs[j].job_class
    own = net.classes[c]
    if more is not None:
        net.jobs[j].period = net.counters[PERIOD]
    if own.is_open:
        successor = unused_job(net)
    else:
        own.thinkers -= 1
        successor = net.jobs[j].next if own.thinkers else NOBODY
    if successor != NOBODY:
        _send_next(net, more, successor, c, now, False)


@inline
def count_try(net: Network, more: Extras, job: Record) -> None:
    """By its fate."""
    totals = more.totals[job.period, job.origin, net.visits.shape[1]]
    totals[TRIES] += job.fate != NEVER_SERVED
    totals[LOSSES] += job.fate == LOST
    totals[ABANDONMENTS] += job.fate == ABANDONED
    net.counters[CYCLES] += 1


@inline
def count_job(net: Network, more: Extras | None, job: Record, fate: int, now: float) -> None:
    """A job that failed counts as waiting for ever, and one that was lost not at all."""
    c = place = job.job_class
    time, lowest = now - job.started, net.counters[LOWEST_BIN]
    if more is not None:
        c, place = job.origin, job.period * net.classes.size + job.origin
        totals = more.totals[job.period, c, net.visits.shape[1]]
        totals[SERVED] += fate == FINISHED
        totals[FAILURES] += fate != FINISHED and fate != NEVER_SERVED
        if fate == FINISHED and time < np.inf:
            totals[STAYED] += time
            totals[WAITED] += job.waited
    net.classes[c].finished += fate == FINISHED
    is_timed = (fate == FINISHED) | (fate == NEVER_SERVED)
    if fate != LOST:
        count_time(net.histograms[place, WAIT], lowest, job.waited if fate == FINISHED else np.inf)
    if is_timed:
        count_time(net.histograms[place, RESPONSE], lowest, time if fate == FINISHED else np.inf)


@inline
def count_cycle(net: Network, more: Extras | None, job: Record, now: float) -> None:
    """For a job's last try."""
    if more is None:
        net.counters[CYCLES] += 1
        count_job(net, more, job, FINISHED, now)
    else:
        count_try(net, more, job)
        count_job(net, more, job, job.fate, now)


@inline
def end_cycle(net: Network, more: Extras | None, j: int, now: float) -> None:
    """Job j goes out, whatever its fate."""
    job = net.jobs[j]
    count_cycle(net, more, job, now)
    c = job.job_class
    if more is not None:
        c = job.next_class if job.fate == FINISHED else job.origin
    own = net.classes[c]
    if own.is_open:
        discard(net, more, j)
        return
    if more is not None and job.fate == LOST and job.started == now and not own.mean_time:
        net.counters[FAULT] = NO_TIME_PASSES
    wait_outside(net, more, j, c, now, False)
