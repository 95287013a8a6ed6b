"""A caller waits for each try until its deadline, and may try again.

A class's tries that are still in time form a list, from its ``oldest`` to its ``newest``. The
oldest is always the first to run out of time, so one timer serves them all. A try that runs out
goes on through the network, *late*, and its caller takes a new job record. Between two tries the
caller is PAUSING.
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

# A deadline is stretched by this factor, a few units in the last place, so that an answer that
# comes at the deadline is in time.
_ROUNDING = 1 + 1e-15
# A run ends as jammed only if a class has more late tries than this. It is a judgement: fewer
# would end a jammed run sooner, but might take a passing burst for a jam.
_MANY_LATE = 100
# A class is calm while it has at least so many tries in time for each late one. It is a judgement.
_IN_TIME_PER_LATE = 4


@inline
def _begin_try(net: Network, j: int, now: float) -> None:
    """Begin try j. If its class has a deadline, add it to the tries that are in time.

    A try is one trip through the network, and j is the number of its job record. The tries in time
    are a list, oldest first, of those whose deadlines have not passed. The class's one timer is set
    for this deadline, unless it is already running.
    """
    job = net.jobs[j]
    class_state = net.classes[job.origin]
    job.is_late = 0
    if class_state.deadline < np.inf:
        job.expires = (now + class_state.deadline) * _ROUNDING
        job.older = class_state.newest
        job.newer = NOBODY
        if class_state.in_time:
            net.jobs[class_state.newest].newer = j
        else:
            class_state.oldest = j
        class_state.newest = j
        class_state.in_time += 1

        if not class_state.is_timing:
            class_state.is_timing = 1
            set_timer(net, DEADLINES + job.origin, job.expires)


@inline
def _stop_waiting(net: Network, class_state: Record, j: int) -> None:
    """Take try j off its class's list of tries that are in time.

    The class's timer is left as it is. It may then go off early, and ``time_out`` sets it again.

    Those are the tries whose callers are still waiting for an answer, and job j must be one of
    them. ``class_state`` is the record of the class in which it began.
    """
    job = net.jobs[j]
    class_state.in_time -= 1
    if class_state.oldest == j:
        class_state.oldest = job.newer
    else:
        net.jobs[job.older].newer = job.newer
    if class_state.newest == j:
        class_state.newest = job.older
    else:
        net.jobs[job.newer].older = job.older


@inline
def first_try(net: Network, j: int, now: float) -> None:
    """Begin the first try of job j, which has just come in, if its class has a caller.

    A class has a caller if it is open, and has a deadline or retries.
    """
    job = net.jobs[j]
    if net.classes[job.origin].has_caller:
        job.called = now
        job.tries = 1
        _begin_try(net, j, now)


@inline
def next_try(net: Network, j: int, now: float) -> None:
    """End job j's pause, and begin its next try. All its time so far counts as waiting.

    A try is one trip through the network, and the pause follows one that failed. The time so far
    runs from ``called``, when the first try began.
    """
    job = net.jobs[j]
    drop_event(net, j)
    net.classes[job.origin].pausing -= 1
    job.started = job.called
    job.waited = now - job.called
    job.tries += 1
    _begin_try(net, j, now)


@inline
def _pause(net: Network, more: Extras, j: int, last_try: Record, now: float) -> None:
    """Have job j pause for an exponential time, as the caller whose ``last_try`` has failed.

    ``last_try`` may be job j's own record.

    The caller is the customer who makes the tries, or trips through the network. Job j takes over
    the time of its first call, its count of tries and its period. It gets an event at the end of
    the pause, whose mean is the class's ``retry_delay``.
    """
    job = net.jobs[j]
    c = last_try.origin
    period = last_try.period  # Read it now, since ``reset`` may overwrite it.
    job.called = last_try.called
    job.tries = last_try.tries
    reset(net, more, job, c, now)
    job.state = PAUSING
    job.period = period

    class_state = net.classes[c]
    class_state.pausing += 1
    delay = class_state.retry_delay * exponential(net.streams, choice_stream(net, c))
    add_event(net, j, now + delay)


@inline
def _note_answer(class_state: Record, job: Record, now: float) -> None:
    """Count the time that a caller took to get an answer. If few tries are late, save the totals.

    So the class's ``calm`` fields show what its callers had got by the last time that it was calm.

    The time runs from the job's first try until now. A try is late if it is still in the network
    after its deadline. The class is calm while it has _IN_TIME_PER_LATE or more tries in time for
    each late one.
    """
    class_state.answers_time += now - job.called
    if _IN_TIME_PER_LATE * class_state.late <= class_state.in_time:
        class_state.calm_until = now
        class_state.calm_time = class_state.answers_time
        class_state.calm_answered = class_state.finished + 1  # This answer isn't counted yet.
        class_state.calm_failed = class_state.failed


@subroutine
def end_try(net: Network, more: Extras, j: int, now: float) -> bool:
    """End try j as it leaves the network, and return whether its caller's cycle ends with it.

    A try is one trip through the network, by job j. A cycle is all of one caller's tries. If the
    cycle does end, the try is left to be counted along with the cycle.

    Otherwise the try is counted here, and one of three things follows. A try that is past its
    deadline is discarded. An endless try, which met a line that grows for ever, stays UNANSWERED
    until its deadline. A failed try with retries left pauses before the next.
    """
    job = net.jobs[j]
    class_state = net.classes[job.origin]
    has_deadline = class_state.deadline < np.inf
    is_endless = job.fate == NEVER_SERVED or job.started == -np.inf

    # A late try's caller has gone. An endless try's caller will wait until the deadline.
    if job.is_late or (is_endless and has_deadline):
        if is_endless:
            job.fate = LATE
        count_try(net, more, job)
        job.state = UNANSWERED
        if job.is_late:
            class_state.late -= 1
            discard(net, more, j)
        return False

    if has_deadline:
        _stop_waiting(net, class_state, j)
    if job.fate == FINISHED or is_endless:
        _note_answer(class_state, job, now)
        return True
    if job.tries <= class_state.retries:
        count_try(net, more, job)
        _pause(net, more, j, job, now)
        return False
    class_state.failed += 1
    return True


@subroutine
def time_out(net: Network, more: Extras, c: int, now: float) -> None:
    """Have class c's callers whose deadlines have passed retry or fail, and set its timer again.

    A caller fails if it has used all its retries. Otherwise it pauses, in a new job record. Its old
    try is marked as late and goes on through the network, or is discarded if it has already left.
    """
    class_state = net.classes[c]
    while class_state.in_time and net.jobs[class_state.oldest].expires <= now:
        j = class_state.oldest
        job = net.jobs[j]
        _stop_waiting(net, class_state, j)

        if job.tries > class_state.retries:
            class_state.failed += 1
            count_job(net, more, job, LATE, now)
        else:
            caller = unused_job(net)
            if caller != NOBODY:
                _pause(net, more, caller, job, now)

        if job.state == UNANSWERED:  # The try has already left the network.
            discard(net, more, j)
        else:
            job.is_late = 1
            class_state.late += 1

    class_state.is_timing = class_state.in_time > 0
    next_deadline = net.jobs[class_state.oldest].expires if class_state.in_time else np.inf
    set_timer(net, DEADLINES + c, next_deadline)


@inline
def watch_for_jam(net: Network, job: Record, node: Record) -> None:
    """End the run if a job's next node has so long a line that retries will keep it growing.

    The run ends only if the job's class also has many late tries, which are those that are still in
    the network after their deadlines.

    The line is too long if the node has more jobs than the ``jammed_line`` of the class there. The
    run is ended by setting the fault JAMMED, and the class's ``jammed_stop`` says where.
    """
    class_state = net.classes[job.origin]
    if class_state.late > _MANY_LATE:
        jammed_line = net.visits[job.next_class, node.stop].jammed_line
        if node.present > jammed_line:
            class_state.jammed_stop = node.stop
            net.counters[FAULT] = JAMMED
