"""Jobs join a node, are served, and leave it.

At a *shared* node, n jobs each get min(1, m / n) of a server, or their part of its speedup. All
gain service at that one rate, so the node keeps a clock of it, and each job is due at a fixed time
on that clock. Elsewhere a job has a server to itself. Jobs wait in line if there is no free slot.

In a plain network a job that leaves hands its slot to the next. In the others its node is *listed*,
and gives out what it can before the event is over.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline

from .mechanisms.patience import start_timer, stop_timer
from .mechanisms.preemption import interrupt_for
from .mechanisms.shapes import shaped_time
from .mechanisms.speedups import end_sharing, slowdown_of, start_sharing
from .random_times import random_time
from .records import (
    HEAD,
    INTERRUPTED,
    LISTED,
    NOBODY,
    OUTSIDE,
    SERVED,
    SERVING,
    STAYED,
    WAITED,
    WAITING,
    Extras,
    Network,
    Record,
)
from .structures.event_queue import add_event, drop_event, set_event
from .structures.lists import append, remove, take_first
from .structures.pairing_heap import merge, without_root

_ROUNDING = 1e-13  # Of the time. A shared service that takes no more than this longer had no wait.


@inline
def held_up(node: Record) -> float:
    """About how many jobs are kept waiting if this node gets a little more work."""
    return max(node.present - node.servers, 0.0) + 1


@inline
def _draw_work(net: Network, more: Extras | None, job: Record, under_way: bool) -> float:
    visit = net.visits[job.job_class, job.stop]
    if more is not None and visit.shape_size:
        work = visit.mean_time * shaped_time(net.streams, job.stop, visit, more.shapes)
    else:
        work = random_time(net.streams, job.stop, visit.mean_time, visit.gamma_shape, under_way)
    visit.work += work if more is None else work * job.held * (1 - net.nodes[job.node].is_off)
    visit.noise += (work - visit.mean_time) * held_up(net.nodes[job.node])
    return work


@inline
def shared_clock(node: Record, now: float) -> float:
    """The service that each job has had since the node was last idle."""
    return node.clock + (now - node.updated) / node.slowdown if node.active else 0.0


@inline
def plan_departure(net: Network, more: Extras | None, i: int, clock: float, now: float) -> None:
    """From a shared node whose clock reads this. A blocked job keeps a whole server."""
    node, time = net.nodes[i], np.inf
    node.clock, node.updated = clock, now
    if node.active:
        node.slowdown = max(node.active / node.servers, 1.0)
        if more is not None:
            if node.rates:
                node.slowdown = slowdown_of(more, node)
            elif node.blocked:
                node.slowdown = max(node.active / max(node.servers - node.blocked, 0.0), 1.0)
        left = net.jobs[node.first].due - clock
        time = now + (left * node.slowdown if left > 0 else 0.0)
    set_event(net.times, net.winners, i, time, node.first)


@inline
def start_service(net: Network, more: Extras | None, j: int, now: float, under_way: bool) -> None:
    """Give job j its slots."""
    job = net.jobs[j]
    node = net.nodes[job.node]
    if more is None or job.state != INTERRUPTED:
        job.work = _draw_work(net, more, job, under_way)
    if more is not None:
        job.state, node.holders, node.used = SERVING, node.holders + 1, node.used + job.held
        if node.rates:
            start_sharing(net, job, now)
        elif node.preempts:
            append(net.jobs, more, more.serving[job.node, net.classes[job.job_class].level], j)
    if node.shared:
        clock = shared_clock(node, now)
        job.due, job.child = clock + job.work, NOBODY
        node.first = merge(net.jobs, node.first, j) if node.active else j
        node.active += 1
        plan_departure(net, more, job.node, clock, now)
    else:
        job.due = now + job.work
        add_event(net, j, job.due)


@inline
def wait_in_line(net: Network, more: Extras | None, j: int, level: int, now: float) -> None:
    """Put job j at the end of one of its node's lines."""
    job = net.jobs[j]
    job.due = now
    append(net.jobs, more, net.lines[job.node, level], j)
    if more is not None:
        job.state = WAITING
        start_timer(net, more, j, now)


@inline
def count_wait(net: Network, more: Extras | None, job: Record, time: float) -> None:
    """In a plain network a visit's wait is its time less its work, so needn't be kept."""
    job.waited += time
    if more is not None and job.node != OUTSIDE:
        more.totals[job.period, job.job_class, job.stop, WAITED] += time


@inline
def _first_level(net: Network, i: int) -> int:
    """Of node i's lines that have a job."""
    level = 0
    while net.lines[i, level, HEAD] == NOBODY:
        level += 1
    return level


@inline
def first_fits(net: Network, i: int) -> bool:
    """Whether node i has a line, and the free slots that its first job needs."""
    node = net.nodes[i]
    if node.holders == node.present or node.used >= node.slots:
        return False
    return node.used + net.jobs[net.lines[i, _first_level(net, i), HEAD]].held <= node.slots


@inline
def list_node(net: Network, more: Extras, i: int) -> None:
    """Node i has changed, so it may have slots or room to give."""
    node = net.nodes[i]
    has_slots = node.holders < node.present and node.used < node.slots
    if (has_slots or node.source >= 0 or more.blocked[i, HEAD] != NOBODY) and not node.listed:
        node.listed, more.listed[net.counters[LISTED]] = 1, i
        net.counters[LISTED] += 1


@inline
def enter(net: Network, more: Extras | None, job: Record, i: int, now: float) -> bool:
    """Count a job in at node i. Returns whether nobody waits there, and it fits."""
    node = net.nodes[i]
    job.node, job.stop, job.entered = i, node.stop, now
    node.present += 1
    if more is None:
        return node.present <= node.slots
    job.held = net.visits[job.job_class, node.stop].slots
    return node.holders + 1 == node.present and node.used + job.held <= node.slots


@inline
def call_first(net: Network, more: Extras | None, i: int, now: float) -> int:
    """Take the next job out of node i's lines."""
    j = take_first(net.jobs, net.lines[i, _first_level(net, i)])
    count_wait(net, more, net.jobs[j], now - net.jobs[j].due)
    if more is not None:
        stop_timer(net, j)
    return j


@inline
def join(net: Network, more: Extras | None, j: int, i: int, now: float, under_way: bool) -> None:
    """Bring job j to node i."""
    job = net.jobs[j]
    level, is_served = net.classes[job.job_class].level, enter(net, more, job, i, now)
    if more is not None and net.nodes[i].preempts and not is_served:
        is_served = interrupt_for(net, more, i, level, now)
    if is_served:
        start_service(net, more, j, now, under_way)
    else:
        wait_in_line(net, more, j, level, now)


@inline
def end_service(net: Network, more: Extras | None, j: int, now: float) -> None:
    """Job j is done, but still has its slot."""
    job = net.jobs[j]
    node, alone = net.nodes[job.node], job.work
    if more is not None:
        if node.rates:
            end_sharing(net, job, now)
            alone /= more.speedups[node.stop, 0]
        elif node.preempts and job.held:
            remove(net.jobs, more.serving[job.node, net.classes[job.job_class].level], j)
    if not node.shared:
        drop_event(net, j)
        return
    delay = now - job.entered - alone
    if node.slots == np.inf and delay > _ROUNDING * now:  # With no line, sharing is the wait.
        count_wait(net, more, job, delay)
    node.active -= 1
    node.first = without_root(net.jobs, j)
    plan_departure(net, more, job.node, job.due, now)


@inline
def count_stay(more: Extras, job: Record, now: float) -> None:
    """For a visit that ended well."""
    more.totals[job.period, job.job_class, job.stop, SERVED] += 1
    more.totals[job.period, job.job_class, job.stop, STAYED] += now - job.entered


@inline
def leave(net: Network, more: Extras | None, j: int, now: float) -> None:
    """Count job j's visit, and free its slots. A job whose servers have gone off has none."""
    job = net.jobs[j]
    node, visit = net.nodes[job.node], net.visits[job.job_class, job.stop]
    if more is not None:
        count_stay(more, job, now)
        if not job.held:
            return
        node.holders, node.used = node.holders - 1, node.used - job.held
    visit.count += 1
    visit.time += now - job.entered
    node.present -= 1
    if more is None and node.present >= node.slots:
        start_service(net, more, call_first(net, more, job.node, now), now, False)
