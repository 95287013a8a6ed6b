"""Run a network from event to event, and read off its totals after given numbers of cycles."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, subroutine

from .cycles import end_cycle, reset, start_cycle, wait_outside
from .mechanisms.retries import first_try
from .moves import handle_event, settle
from .records import CYCLES, FAULT, JOBS, NO_EVENT, OUTSIDE, STOPPED, Extras, Network
from .routes import next_station
from .service import end_service, join, leave, list_node
from .structures.event_queue import PERIOD_END, clear_dropped, timer_of
from .structures.histograms import clear
from .structures.lists import append
from .totals import add_to, read_totals

_EVENTS_PER_CHECK = 4096


@inline
def _handle_plain_event(net: Network, more: None, j: int, now: float) -> None:
    """Job j comes in or ends its service, and goes on."""
    job = net.jobs[j]
    if job.node == OUTSIDE:
        start_cycle(net, more, j, now)
    else:
        end_service(net, more, j, now)
        leave(net, more, j, now)
    k = next_station(net, more, job, job.job_class, job.stop)
    if k == OUTSIDE:
        end_cycle(net, more, j, now)
    else:
        join(net, more, j, k, now, False)


@subroutine
def run(net: Network, more: Extras | None, now: float, cycles: int, progress: Ints) -> float:
    """Go on until so many cycles or the period end, or there is a fault. Returns the time."""
    events = 0
    while True:
        if more is not None:
            settle(net, more, now)
        clear_dropped(net)
        if net.counters[CYCLES] >= cycles or net.counters[FAULT]:
            return now
        j = net.winners[1]
        if more is None:
            now = net.times[1]
            _handle_plain_event(net, more, j, now)
        elif net.times[1] == np.inf:
            net.counters[FAULT] = NO_EVENT
        elif timer_of(j) == PERIOD_END:
            if stopped(progress, events % _EVENTS_PER_CHECK):
                net.counters[FAULT] = STOPPED
            return net.times[1]
        else:
            now = net.times[1]
            handle_event(net, more, j, now)
        events += 1
        if events % _EVENTS_PER_CHECK == 0 and stopped(progress, _EVENTS_PER_CHECK):
            net.counters[FAULT] = STOPPED


@subroutine
def place_first_jobs(net: Network, more: Extras | None) -> None:
    """They have their classes, their stations as ``node``, and their rounds."""
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        k, rounds_done = job.node, job.rounds_done
        if k == OUTSIDE:
            wait_outside(net, more, j, job.job_class, 0.0, True)
            continue
        reset(net, more, job, job.job_class, 0.0)
        job.rounds_done = rounds_done
        if more is None:
            join(net, more, j, k, 0.0, True)
        else:
            job.target = k
            first_try(net, j, 0.0)
            append(net.jobs, more, more.moving, j)
    if more is not None:
        for i in range(net.nodes.size):
            list_node(net, more, i)


@kernel
def replicate(
    net: Network, more: Extras | None, stages: Ints, totals: Floats, progress: Ints
) -> int:
    """Run each stage's cycles, and fill in the totals at its end. Returns any fault.

    The histograms leave out stage 0.
    """
    place_first_jobs(net, more)
    now = 0.0
    for stage in range(stages.size):
        now = run(net, more, now, net.counters[CYCLES] + stages[stage], progress)
        read_totals(net, more, now, totals[stage])
        if more is not None:
            add_to(totals[stage], more.totals[0], 1.0)
        if stage == 0:
            clear(net.histograms)
    return net.counters[FAULT]
