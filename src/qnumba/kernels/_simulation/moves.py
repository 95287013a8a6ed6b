"""Handle an event in a network with extras, where one job's move can set other jobs moving.

A job that is bound for a station first takes the pools around that station, one step for each pool.
At each step it may find no room. Jobs with a step to take wait in the list ``Extras.moving``. Nodes
that may have slots or room to give wait in the stack ``Extras.listed``, and they give what they
have before any job takes another step.

This is where the mechanisms' kernels meet.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline

from .cycles import count_cycle, end_cycle, reset, start_cycle, unused_job
from .mechanisms.blocking import block, has_room, unblock
from .mechanisms.parallel import return_part, send_parts
from .mechanisms.patience import give_up
from .mechanisms.pools import ask_for_place, give_back_places, pool_to_take, take_place
from .mechanisms.replicas import SHORTEST, pick_node, rerank
from .mechanisms.retries import end_try, first_try, next_try, time_out, watch_for_jam
from .records import (
    FAULT,
    FINISHED,
    HEAD,
    LISTED,
    LOST,
    MOVING,
    NEVER_SERVED,
    NO_POOL,
    NO_TIME_PASSES,
    NOBODY,
    OUTSIDE,
    PAUSING,
    PERIOD,
    SERVING,
    THINKING,
    Extras,
    Network,
    Record,
)
from .routes import next_station
from .service import call_first, end_service, first_fits, join, leave, list_node, start_service
from .structures.event_queue import DEADLINES, timer_of
from .structures.lists import append, take_first

# A job's destination is the number of a node, or else one of these.
_GOES_OUT = -1  # The job leaves the network.
_FORKS = -2  # The job sends parts to parallel stations.
_STAYS = -3  # No job moves.


@inline
def _node_changed(net: Network, more: Extras, i: int) -> None:
    """Rank node i again among its replicas, and list it, after a job has come to it or left it.

    Replicas are ranked by their numbers of jobs, and only if jobs join the shortest line. Listing a
    node has ``settle`` give out any free servers or room that it has.
    """
    stop = more.stops[net.nodes[i].stop]
    if stop.balance == SHORTEST:
        rerank(more, stop, i, net.nodes[i].present)
    list_node(net, more, i)


@inline
def _set_moving(net: Network, more: Extras, j: int, k: int) -> None:
    """Choose job j's target after station k, and add the job to the list of moving jobs.

    The target is the next station that the job is bound for, or OUTSIDE. With k = OUTSIDE, it is
    the first of a cycle, or trip through the network. A job that has failed goes out, and so does a
    part of a forked job. The fate FINISHED means that nothing has gone wrong so far.
    """
    job = net.jobs[j]
    job.state = MOVING
    job.target = OUTSIDE
    if job.fate == FINISHED and job.parent == NOBODY:
        job.target = next_station(net, more, job, job.job_class, k)
        if job.target == OUTSIDE and net.classes[job.next_class].wraps:
            # The cycle leads straight into the next, so head for the next cycle's first station.
            job.wraps = 1
            job.rounds_done = 0
            job.target = next_station(net, more, job, job.next_class, OUTSIDE)
    append(net.jobs, more, more.moving, j)


@inline
def _has_just_come_in(net: Network, job: Record) -> bool:
    """Return whether a job has arrived or ended a think time, and has not yet reached any stop.

    A stop is a station or a pool. The answer is False for a closed class with no think time.
    """
    if not job.fresh:
        return False
    class_state = net.classes[job.next_class]
    return class_state.is_open != 0 or class_state.mean_time > 0


@inline
def _next_destination(net: Network, more: Extras, j: int, now: float) -> int:
    """Return the next node on job j's way to its target, or _GOES_OUT, _FORKS or _STAYS.

    The target is the station that the job is bound for. The next node is the outermost pool around
    it in which the job still needs a place, or else one of the station's replicas. _GOES_OUT means
    that the job leaves the network, and _FORKS that it sends parts to parallel stations.

    If the node has no room, the job is either blocked, which gives _STAYS, or marked as LOST. If it
    finds an ever-growing line at the longest that is kept, it is marked as NEVER_SERVED. Either
    mark gives _GOES_OUT. This may also end the run, with the fault JAMMED or NO_TIME_PASSES.
    """
    job = net.jobs[j]
    if job.target == OUTSIDE:
        return _GOES_OUT

    stop = more.stops[job.target]
    forks = stop.first_member < stop.last_member and job.parent == NOBODY
    needed_pool = stop.around if forks else stop.pool
    pool = pool_to_take(more, job.pool, needed_pool)
    if forks and pool == NO_POOL:
        return _FORKS

    i = pick_node(net, more, job) if pool == NO_POOL else more.stops[pool].node
    node = net.nodes[i]
    watch_for_jam(net, job, node)
    if node.present > net.visits[job.next_class, node.stop].longest_line:
        job.fate = NEVER_SERVED
    elif (i == job.node and job.held) or has_room(net, more, i):
        return i  # A job that comes straight back to its node keeps the room that it has.
    elif node.waits and not _has_just_come_in(net, job):
        block(net, more, j, i, now)
        return _STAYS
    else:
        job.fate = LOST

    if job.wraps:  # The job would try again at once, and be turned away again.
        net.counters[FAULT] = NO_TIME_PASSES
    return _GOES_OUT


@inline
def _arrive(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Bring job j, in its next class, to node i, which is a pool or a station's replica.

    The job takes its servers or places there, or waits in line. If it ``wraps``, it has gone from
    the end of one trip through the network straight into the next, and that cycle is counted here.
    """
    job = net.jobs[j]
    node = net.nodes[i]
    if job.wraps:  # One cycle ends here, and the next begins.
        count_cycle(net, more, job, now)
        job.origin = job.next_class
        job.started = now
        job.waited = 0.0
        job.wraps = 0
        job.period = net.counters[PERIOD]

    job.job_class = job.next_class
    job.fresh = 0  # The job has now reached a stop.
    if net.visits[job.job_class, node.stop].endless:
        # This line grows without end, so the cycle counts as taking for ever.
        job.started = -np.inf
        job.waited = np.inf

    if node.is_pool:
        ask_for_place(net, more, j, i, now)
    else:
        join(net, more, j, i, now, False)  # The service is new, and not under way.
        _node_changed(net, more, i)


@inline
def _go_out(net: Network, more: Extras, j: int, now: float) -> None:
    """Take job j out of the network, and give back its places in pools.

    That ends the job's cycle, unless its class has deadlines or retries and ``end_try`` says that
    the cycle doesn't end now. If j is a part of a forked job, it returns to that parent instead,
    and the parent keeps its own places. The parent moves on when its last part is back.
    """
    job = net.jobs[j]
    parent = job.parent
    kept_pool = NO_POOL if parent == NOBODY else net.jobs[parent].pool
    give_back_places(net, more, job, kept_pool, now)

    if parent == NOBODY:
        if not net.classes[job.origin].has_caller or end_try(net, more, j, now):
            end_cycle(net, more, j, now)
    else:
        was_last_part = return_part(net, more, j)
        if was_last_part:
            _set_moving(net, more, parent, net.jobs[parent].target)


@inline
def _move(net: Network, more: Extras, j: int, destination: int, now: float) -> None:
    """Take job j from its node, and from the pools that it no longer needs, to a destination.

    The ``destination`` is a node's number, or _GOES_OUT to leave the network, or _FORKS to send
    parts to the parallel stations of the job's target. The job may be at no node to begin with.
    """
    job = net.jobs[j]
    if job.node != OUTSIDE:
        leave(net, more, j, now)
        _node_changed(net, more, job.node)
        job.node = OUTSIDE

    if destination == _GOES_OUT:
        _go_out(net, more, j, now)
    elif destination == _FORKS:
        give_back_places(net, more, job, more.stops[job.target].around, now)
        job.job_class = job.next_class
        send_parts(net, more, j)
    else:
        stop = more.stops[net.nodes[destination].stop]
        give_back_places(net, more, job, stop.pool, now)
        _arrive(net, more, j, destination, now)


@inline
def _serve_line(net: Network, more: Extras, i: int, now: float) -> None:
    """Give node i's free slots to the jobs in its line, until the first job doesn't fit.

    Nobody overtakes a job that doesn't fit yet.

    A slot is a server or a place in a pool, and a job may need several.
    """
    while first_fits(net, i):
        j = call_first(net, more, i, now)
        if net.nodes[i].is_pool:
            take_place(net, more, j, now)
        else:
            start_service(net, more, j, now, False)  # The service is new, and not under way.


@inline
def _let_in(net: Network, more: Extras, i: int, now: float) -> int:
    """Return the job that gets the room at node i, or NOBODY if there is no room or no such job.

    A blocked job goes first. Otherwise, a class that keeps the node full sends a new job.

    A blocked job is taken off the list of those that wait for the node. The caller must move the
    job in. If a new job is needed and no record is free, the fault NO_ROOM is set.
    """
    node = net.nodes[i]
    has_space = node.present < node.capacity
    j = NOBODY
    if has_space and more.blocked[i, HEAD] != NOBODY:
        j = unblock(net, more, i, now)
    elif has_space and node.source >= 0:
        j = unused_job(net)
        if j != NOBODY:
            reset(net, more, net.jobs[j], node.source, now)
    return j


@inline
def settle(net: Network, more: Extras, now: float) -> None:
    """Make all the moves that take no time, until no node is listed and no job is moving.

    A listed node is one in ``more.listed``, which may have servers or room to give. A moving job is
    one in ``more.moving``, which has a step to take toward its next station. Nodes go before jobs.
    A fault ends the moves early.
    """
    while not net.counters[FAULT] and (net.counters[LISTED] or more.moving[HEAD] != NOBODY):
        if net.counters[LISTED]:
            i = more.listed[net.counters[LISTED] - 1]
            _serve_line(net, more, i, now)
            j = _let_in(net, more, i, now)
            if j == NOBODY:  # The node has nothing more to give.
                net.nodes[i].listed = 0
                net.counters[LISTED] -= 1
                destination = _STAYS
            else:
                destination = i
        else:
            j = take_first(net.jobs, more.moving)
            destination = _next_destination(net, more, j, now)

        # Each call of an inlined function is a copy of it, so both branches share this one.
        if destination != _STAYS:
            _move(net, more, j, destination, now)


@inline
def handle_event(net: Network, more: Extras, j: int, now: float) -> None:
    """Handle job j's event, or that of the deadline timer that a negative j stands for.

    The job comes in, ends its service, tries again, or gives up waiting. It is left in the list of
    moving jobs, and ``settle`` makes the moves that follow. At a timer, the callers of one class
    whose deadlines have passed retry or fail.
    """
    timer = timer_of(j)
    if timer >= DEADLINES:
        time_out(net, more, timer - DEADLINES, now)
        return

    job = net.jobs[j]
    if job.state == THINKING:
        start_cycle(net, more, j, now)
        first_try(net, j, now)
    elif job.state == SERVING:
        end_service(net, more, j, now)
    elif job.state == PAUSING:
        next_try(net, j, now)
    else:
        i = job.node
        give_up(net, more, j, now)
        _node_changed(net, more, i)
    _set_moving(net, more, j, job.stop)
