"""An event in a network with extras, where one job's move can set others moving.

A job that is bound for a station first takes the pools around it, one step for each. At each step
it may find no room. Nodes that have slots or room to give do so before any job takes another step.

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
)
from .routes import next_station
from .service import call_first, end_service, first_fits, join, leave, list_node, start_service
from .structures.event_queue import DEADLINES, timer_of
from .structures.lists import append, take_first

_GOES_OUT, _FORKS, _STAYS = -1, -2, -3  # In place of a node to move to


@inline
def _node_changed(net: Network, more: Extras, i: int) -> None:
    """A job has come to node i, or left it."""
    stop = more.stops[net.nodes[i].stop]
    if stop.balance == SHORTEST:
        rerank(more, stop, i, net.nodes[i].present)
    list_node(net, more, i)


@inline
def _set_moving(net: Network, more: Extras, j: int, k: int) -> None:
    """Choose where job j goes after station k."""
    job = net.jobs[j]
    job.state, job.target = MOVING, OUTSIDE
    if job.fate == FINISHED and job.parent == NOBODY:
        job.target = next_station(net, more, job, job.job_class, k)
        if job.target == OUTSIDE and net.classes[job.next_class].wraps:
            job.wraps, job.rounds_done = 1, 0
            job.target = next_station(net, more, job, job.next_class, OUTSIDE)
    append(net.jobs, more, more.moving, j)


@inline
def _next_node(net: Network, more: Extras, j: int, now: float) -> int:
    """On job j's way to its target. If there is no room, the job is blocked or lost."""
    job = net.jobs[j]
    if job.target == OUTSIDE:
        return _GOES_OUT
    stop = more.stops[job.target]
    forks = stop.first_member < stop.last_member and job.parent == NOBODY
    pool = pool_to_take(more, job.pool, stop.around if forks else stop.pool)
    if forks and pool == NO_POOL:
        return _FORKS
    i = pick_node(net, more, job) if pool == NO_POOL else more.stops[pool].node
    node, own = net.nodes[i], net.classes[job.next_class]
    watch_for_jam(net, job, node)
    if node.present > net.visits[job.next_class, node.stop].longest_line:
        job.fate = NEVER_SERVED
    elif (i == job.node and job.held) or has_room(net, more, i):
        return i
    elif node.waits and not (job.fresh and (own.is_open or own.mean_time > 0)):
        block(net, more, j, i, now)
        return _STAYS
    else:
        job.fate = LOST
    if job.wraps:
        net.counters[FAULT] = NO_TIME_PASSES
    return _GOES_OUT


@inline
def _arrive(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    job, node = net.jobs[j], net.nodes[i]
    if job.wraps:
        count_cycle(net, more, job, now)
        job.origin, job.started, job.waited, job.wraps = job.next_class, now, 0.0, 0
        job.period = net.counters[PERIOD]
    job.job_class, job.fresh = job.next_class, 0
    if net.visits[job.job_class, node.stop].endless:
        job.started, job.waited = -np.inf, np.inf
    if node.is_pool:
        ask_for_place(net, more, j, i, now)
    else:
        join(net, more, j, i, now, False)
        _node_changed(net, more, i)


@inline
def _move(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Job j leaves where it is, and the pools that it no longer needs. Then it goes to node i."""
    job = net.jobs[j]
    parent = job.parent
    if job.node != OUTSIDE:
        leave(net, more, j, now)
        _node_changed(net, more, job.node)
        job.node = OUTSIDE
    if i == _GOES_OUT:
        give_back_places(
            net, more, job, NO_POOL if parent == NOBODY else net.jobs[parent].pool, now
        )
        if parent == NOBODY:
            if not net.classes[job.origin].has_caller or end_try(net, more, j, now):
                end_cycle(net, more, j, now)
        elif return_part(net, more, j):
            _set_moving(net, more, parent, net.jobs[parent].target)
    elif i == _FORKS:
        give_back_places(net, more, job, more.stops[job.target].around, now)
        job.job_class = job.next_class
        send_parts(net, more, j)
    else:
        give_back_places(net, more, job, more.stops[net.nodes[i].stop].pool, now)
        _arrive(net, more, j, i, now)


@inline
def _serve_line(net: Network, more: Extras, i: int, now: float) -> None:
    """Nobody overtakes a job that doesn't fit yet."""
    while first_fits(net, i):
        j = call_first(net, more, i, now)
        if net.nodes[i].is_pool:
            take_place(net, more, j, now)
        else:
            start_service(net, more, j, now, False)


@inline
def _let_in(net: Network, more: Extras, i: int, now: float) -> int:
    """The job that gets the room at node i, if there is both."""
    node, j = net.nodes[i], NOBODY
    if node.present < node.capacity and more.blocked[i, HEAD] != NOBODY:
        j = unblock(net, more, i, now)
    elif node.present < node.capacity and node.source >= 0:
        j = unused_job(net)
        if j != NOBODY:
            reset(net, more, net.jobs[j], node.source, now)
    return j


@inline
def settle(net: Network, more: Extras, now: float) -> None:
    """Make all the moves that take no time."""
    while not net.counters[FAULT] and (net.counters[LISTED] or more.moving[HEAD] != NOBODY):
        if net.counters[LISTED]:
            i = more.listed[net.counters[LISTED] - 1]
            _serve_line(net, more, i, now)
            j = _let_in(net, more, i, now)
            if j == NOBODY:
                net.nodes[i].listed, i = 0, _STAYS
                net.counters[LISTED] -= 1
        else:
            j = take_first(net.jobs, more.moving)
            i = _next_node(net, more, j, now)
        if i != _STAYS:
            _move(net, more, j, i, now)


@inline
def handle_event(net: Network, more: Extras, j: int, now: float) -> None:
    """Job j comes in, ends its service or gives up; or a timer goes off. The moves that follow are
    yet to be made.
    """
    if timer_of(j) >= DEADLINES:
        time_out(net, more, timer_of(j) - DEADLINES, now)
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
