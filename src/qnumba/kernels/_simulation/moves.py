"""An event in a network with extras, where one job's move can set others moving.

A job that is bound for a station first takes the pools around it, one step for each. At each step
it may find no room. Nodes that have room to give do so before any job takes another step.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine

from .blocking import block, has_room, list_node, unblock
from .cycles import count_cycle, end_cycle, reset, start_cycle, unused_job
from .lists import append, take_first
from .parallel import return_part, send_parts
from .patience import give_up
from .pools import give_back_places, pool_to_take, take_place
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
    SERVING,
    THINKING,
    Extras,
    Network,
)
from .replicas import pick_node
from .routes import next_station
from .service import call_first, end_service, join, leave, wait_in_line

ENDLESS_LINE = 200  # Jobs. That is enough to keep an overloaded node busy.


@subroutine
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


@subroutine
def _vacate(net: Network, more: Extras, j: int, kept_pool: int, now: float) -> None:
    job = net.jobs[j]
    if job.node != OUTSIDE:
        leave(net, more, j, now)
        list_node(net, more, job.node)
        job.node = OUTSIDE
    give_back_places(net, more, job, kept_pool, now)


@subroutine
def move_to(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Job j leaves where it is, and joins node i."""
    job, node = net.jobs[j], net.nodes[i]
    _vacate(net, more, j, more.stops[node.stop].pool, now)
    if job.wraps:
        count_cycle(net, more, job, now)
        job.origin, job.started, job.waited, job.wraps = job.next_class, now, 0.0, 0
    job.job_class, job.fresh = job.next_class, 0
    if net.visits[job.job_class, node.stop].endless:
        job.started, job.waited = -np.inf, np.inf
    if node.slots:
        join(net, more, j, i, now, False)
        return
    job.node, job.stop, job.entered = i, node.stop, now
    node.present += 1
    if node.present <= node.servers:
        take_place(net, job, now)
        append(net.jobs, more, more.moving, j)
    else:
        wait_in_line(net, more, j, 0, now)


@subroutine
def _go_out(net: Network, more: Extras, j: int, now: float) -> None:
    """End job j's cycle; or if it is a part, its errand."""
    parent = net.jobs[j].parent
    _vacate(net, more, j, NO_POOL if parent == NOBODY else net.jobs[parent].pool, now)
    if parent == NOBODY:
        end_cycle(net, more, j, now)
    elif return_part(net, more, j):
        _set_moving(net, more, parent, net.jobs[parent].target)


@inline
def _step(net: Network, more: Extras, j: int, now: float) -> None:
    """Take job j one step toward its target."""
    job = net.jobs[j]
    if job.target == OUTSIDE:
        _go_out(net, more, j, now)
        return
    stop = more.stops[job.target]
    forks = stop.first_member < stop.last_member and job.parent == NOBODY
    pool = pool_to_take(more, job.pool, stop.around if forks else stop.pool)
    if forks and pool == NO_POOL:
        _vacate(net, more, j, stop.around, now)
        job.job_class = job.next_class
        send_parts(net, more, j)
        return
    i = pick_node(net, more, job) if pool == NO_POOL else more.stops[pool].node
    node, own = net.nodes[i], net.classes[job.next_class]
    if net.visits[job.next_class, node.stop].endless and node.present > node.servers + ENDLESS_LINE:
        job.fate = NEVER_SERVED
    elif i == job.node or has_room(net, more, i):
        move_to(net, more, j, i, now)
        return
    elif node.waits and not (job.fresh and (own.is_open or own.mean_time > 0)):
        block(net, more, j, i, now)
        return
    else:
        job.fate = LOST
    if job.wraps:
        net.counters[FAULT] = NO_TIME_PASSES
    _go_out(net, more, j, now)


@inline
def _give_room(net: Network, more: Extras, i: int, now: float) -> bool:
    """Let one job have what node i has to give. Returns whether there was one."""
    node, j = net.nodes[i], NOBODY
    if not node.slots and node.active < min(node.present, node.servers):
        j = call_first(net, more, i, now)
        take_place(net, net.jobs[j], now)
        net.jobs[j].state = MOVING
        append(net.jobs, more, more.moving, j)
        return True
    if node.present < node.capacity and more.blocked[i, HEAD] != NOBODY:
        j = unblock(net, more, i, now)
    elif node.present < node.capacity and node.source >= 0:
        j = unused_job(net)
        if j != NOBODY:
            reset(more, net.jobs[j], node.source, now)
    if j != NOBODY:
        move_to(net, more, j, i, now)
    return j != NOBODY


@subroutine
def settle(net: Network, more: Extras, now: float) -> None:
    """Make all the moves that take no time."""
    while not net.counters[FAULT]:
        if net.counters[LISTED]:
            net.counters[LISTED] -= 1
            i = more.listed[net.counters[LISTED]]
            net.nodes[i].listed = 0
            if _give_room(net, more, i, now):
                list_node(net, more, i)
        elif more.moving[HEAD] != NOBODY:
            _step(net, more, take_first(net.jobs, more.moving), now)
        else:
            break


@inline
def handle_event(net: Network, more: Extras, j: int, now: float) -> None:
    """Job j comes in, ends its service, or gives up."""
    job = net.jobs[j]
    if job.state == THINKING:
        start_cycle(net, more, j, now)
    elif job.state == SERVING:
        end_service(net, more, j, now)
    else:
        i = job.node
        give_up(net, j, net.classes[job.job_class].level if net.nodes[i].slots else 0, now)
        list_node(net, more, i)
    _set_moving(net, more, j, job.stop)
    settle(net, more, now)
