"""A caller waits for each try until its deadline, and may try again.

A class's tries that are in time are a list from the ``oldest``. That one is always the first to run
out, so one timer serves them all. A try that runs out goes on through the network, *late*, and the
caller takes a new record. Between tries it is PAUSING.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._simulation.cycles import count_job, count_try, discard, reset, unused_job
from qnumba.kernels._simulation.random_times import exponential
from qnumba.kernels._simulation.records import (
    FAULT,
    FINISHED,
    JAMMED,
    LATE,
    NEVER_SERVED,
    NOBODY,
    PAUSING,
    UNANSWERED,
    Extras,
    Network,
    Record,
)
from qnumba.kernels._simulation.routes import choice_stream
from qnumba.kernels._simulation.structures.event_queue import (
    DEADLINES,
    add_event,
    drop_event,
    set_timer,
)

_ROUNDING = 1 + 1e-15  # An answer that comes at the deadline is in time.
_MANY_LATE = 100


@inline
def _begin_try(net: Network, j: int, now: float) -> None:
    job = net.jobs[j]
    own, job.is_late = net.classes[job.origin], 0
    if own.deadline < np.inf:
        job.expires, job.older, job.newer = (now + own.deadline) * _ROUNDING, own.newest, NOBODY
        if own.in_time:
            net.jobs[own.newest].newer = j
        else:
            own.oldest = j
        own.newest, own.in_time = j, own.in_time + 1
        if not own.is_timing:
            own.is_timing = 1
            set_timer(net, DEADLINES + job.origin, job.expires)


@inline
def _stop_waiting(net: Network, own: Record, j: int) -> None:
    """Take try j off its class's list. The timer may then go off early, and is set again."""
    job = net.jobs[j]
    own.in_time -= 1
    if own.oldest == j:
        own.oldest = job.newer
    else:
        net.jobs[job.older].newer = job.newer
    if own.newest == j:
        own.newest = job.older
    else:
        net.jobs[job.newer].older = job.older


@inline
def first_try(net: Network, j: int, now: float) -> None:
    """Job j has come in."""
    job = net.jobs[j]
    if net.classes[job.origin].has_caller:
        job.called, job.tries = now, 1
        _begin_try(net, j, now)


@inline
def next_try(net: Network, j: int, now: float) -> None:
    """Job j's pause is over. All its time so far counts as waiting."""
    job = net.jobs[j]
    drop_event(net, j)
    net.classes[job.origin].pausing -= 1
    job.started, job.waited, job.tries = job.called, now - job.called, job.tries + 1
    _begin_try(net, j, now)


@inline
def _pause(net: Network, more: Extras, j: int, last: Record, now: float) -> None:
    """Make job j the next try after this ``last``, which may be its own record."""
    job, c, period = net.jobs[j], last.origin, last.period
    job.called, job.tries = last.called, last.tries
    reset(net, more, job, c, now)
    job.state, job.period = PAUSING, period
    net.classes[c].pausing += 1
    add_event(
        net, j, now + net.classes[c].retry_delay * exponential(net.streams, choice_stream(net, c))
    )


@inline
def _note_answer(own: Record, job: Record, now: float) -> None:
    """Keep what callers had got by the last time that few tries were late."""
    own.answers_time += now - job.called
    if 4 * own.late <= own.in_time:
        own.calm_until, own.calm_time = now, own.answers_time
        own.calm_answered, own.calm_failed = own.finished + 1, own.failed


@subroutine
def end_try(net: Network, more: Extras, j: int, now: float) -> bool:
    """Try j leaves the network. Returns whether that ends its caller's cycle."""
    job = net.jobs[j]
    own = net.classes[job.origin]
    is_endless = job.fate == NEVER_SERVED or job.started == -np.inf
    if job.is_late or (is_endless and own.deadline < np.inf):
        job.fate = LATE if is_endless else job.fate
        count_try(net, more, job)
        job.state = UNANSWERED
        if job.is_late:
            own.late -= 1
            discard(net, more, j)
        return False
    if own.deadline < np.inf:
        _stop_waiting(net, own, j)
    if job.fate == FINISHED or is_endless:
        _note_answer(own, job, now)
    elif job.tries <= own.retries:
        count_try(net, more, job)
        _pause(net, more, j, job, now)
        return False
    else:
        own.failed += 1
    return True


@subroutine
def time_out(net: Network, more: Extras, c: int, now: float) -> None:
    """Class c's timer has gone off."""
    own = net.classes[c]
    while own.in_time and net.jobs[own.oldest].expires <= now:
        j = own.oldest
        job = net.jobs[j]
        _stop_waiting(net, own, j)
        if job.tries > own.retries:
            own.failed += 1
            count_job(net, more, job, LATE, now)
        else:
            following = unused_job(net)
            if following != NOBODY:
                _pause(net, more, following, job, now)
        if job.state == UNANSWERED:
            discard(net, more, j)
        else:
            job.is_late, own.late = 1, own.late + 1
    own.is_timing = own.in_time > 0
    set_timer(net, DEADLINES + c, net.jobs[own.oldest].expires if own.in_time else np.inf)


@inline
def watch_for_jam(net: Network, job: Record, node: Record) -> None:
    """End the run if a line is so long that retries will keep it growing for ever."""
    own = net.classes[job.origin]
    if own.late > _MANY_LATE and node.present > net.visits[job.next_class, node.stop].jammed_line:
        own.jammed_stop, net.counters[FAULT] = node.stop, JAMMED
