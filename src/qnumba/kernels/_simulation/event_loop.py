"""Run a network from event to event, and read off its totals after given numbers of cycles.

Each turn of the loop takes the soonest event from the event queue, sets the clock to its time, and
handles it. ``records.py`` lays out the state. In a plain network an event moves just one job, and
is handled here. In any other network it is handled by ``moves.py``.
"""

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
from .structures.event_queue import PERIOD_END, ROOT, clear_dropped, timer_of
from .structures.histograms import clear
from .structures.lists import append
from .totals import add_to, read_totals

# The events between two reports of progress. More would cost less, but answer Ctrl-C later.
_EVENTS_PER_CHECK = 4096


@inline
def _handle_plain_event(net: Network, more: None, j: int, now: float) -> None:
    """Bring job j in or end its service, and send it to its next station or out of the network.

    This is for a plain network, which has no optional mechanisms, so ``more`` is None. The job
    comes in if it is outside, and otherwise its service ends now.
    """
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
        # In a plain network, station k is node k. The service is new, and not under way.
        join(net, more, j, k, now, False)


@subroutine
def run(net: Network, more: Extras | None, now: float, cycles: int, progress: Ints) -> float:
    """Handle events until enough cycles have ended, the period ends, or there is a fault.

    Start at the time ``now``, and return the time at which the run stopped. A cycle is one job's
    trip through the network. ``cycles`` counts from the start of the replication, and each retry
    counts as one more. A fault is left in the counter FAULT.

    ``progress`` counts the events, and another thread can ask in it for a stop, which is the fault
    STOPPED. ``more`` has the state of the optional mechanisms, and is None in a plain network.
    """
    events = 0
    while True:
        # Finish the last event.
        if more is not None:
            settle(net, more, now)
        clear_dropped(net)
        if net.counters[CYCLES] >= cycles or net.counters[FAULT]:
            return now

        j = net.winners[ROOT]
        if more is None:
            now = net.times[ROOT]
            _handle_plain_event(net, more, j, now)
        elif net.times[ROOT] == np.inf:
            net.counters[FAULT] = NO_EVENT
        elif timer_of(j) == PERIOD_END:
            unreported_events = events % _EVENTS_PER_CHECK
            if stopped(progress, unreported_events):
                net.counters[FAULT] = STOPPED
            return net.times[ROOT]
        else:
            now = net.times[ROOT]
            handle_event(net, more, j, now)

        events += 1
        if events % _EVENTS_PER_CHECK == 0 and stopped(progress, _EVENTS_PER_CHECK):
            net.counters[FAULT] = STOPPED


@subroutine
def place_first_jobs(net: Network, more: Extras | None) -> None:
    """Put the jobs with which a run starts at their stations, or outside, at time 0.

    The caller has set each job's class and ``rounds_done``, and has put its station in ``node``.

    In a plain network, where ``more`` is None, each job joins its station with any service already
    under way. In any other, it is only listed as moving, and ``settle`` later brings it there.
    """
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        k = job.node
        if k == OUTSIDE:
            wait_outside(net, more, j, job.job_class, 0.0, True)  # Its time outside is under way.
            continue

        rounds_done = job.rounds_done
        reset(net, more, job, job.job_class, 0.0)
        job.rounds_done = rounds_done
        if more is None:
            join(net, more, j, k, 0.0, True)  # Any service is under way.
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
    """Simulate one replication in stages, and return its fault or NO_FAULT.

    ``stages`` has the number of cycles in each stage, where each retry counts as one more.
    ``totals``, (stages, C, stops + 1, TOTALS), gets the totals from time 0 to the end of each
    stage. Stage 0 is the warm-up, which the histograms leave out.

    A cycle is one job's trip through the network, and C is the number of classes. ``totals`` must
    start at 0. ``progress`` counts the events, and another thread can ask for a stop in it.
    ``more`` has the state of the optional mechanisms, and is None in a plain network.
    """
    place_first_jobs(net, more)
    now = 0.0
    for stage in range(stages.size):
        last_cycle = net.counters[CYCLES] + stages[stage]
        now = run(net, more, now, last_cycle, progress)
        read_totals(net, more, now, totals[stage])
        if more is not None:
            add_to(totals[stage], more.totals[0], 1.0)
        if stage == 0:
            clear(net.histograms)
    return net.counters[FAULT]
