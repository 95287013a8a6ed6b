"""Jobs join a node, are served, and leave it.

At a *shared* node, n jobs each get min(1, m / n) of a server, or their part of its speedup. All
gain service at that one rate, so the node keeps a clock of it, and each job is due at a fixed time
on that clock. Elsewhere a job has a server to itself. Jobs wait in line if there is no free slot.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine

from .lists import append, remove, take_first
from .patience import start_timer, stop_timer
from .preemption import interrupt_for
from .random_times import random_time
from .records import HEAD, INTERRUPTED, NOBODY, OUTSIDE, SERVING, WAITING, Extras, Network, Record
from .schedules import add_event, drop_event, merge, set_event, without_root
from .shapes import shaped_time

_ROUNDING = 1e-13  # Of the time. A shared service that takes no more than this longer had no wait.


@inline
def held_up(node: Record) -> float:
    """About how many jobs are kept waiting if this node gets a little more work."""
    return max(node.present - node.servers, 0.0) + 1


@inline
def _draw_work(net: Network, more: Extras | None, job: Record, under_way: bool) -> float:
    visit = net.visits[job.job_class, job.stop]
    if more is not None and visit.shape_size:
        work = shaped_time(net.streams, job.stop, visit, more.shapes)
    else:
        work = random_time(net.streams, job.stop, visit.mean_time, visit.gamma_shape, under_way)
    visit.work += work
    visit.noise += (work - visit.mean_time) * held_up(net.nodes[job.node])
    return work


@inline
def shared_clock(node: Record, now: float) -> float:
    """The service that each job has had since the node was last idle."""
    return node.clock + (now - node.updated) / node.slowdown if node.active else 0.0


@inline
def busy_share(node: Record, now: float) -> float:
    """Each active job's part of the time that the node has been busy."""
    return node.share + (now - node.updated) / (node.active + node.blocked) if node.active else 0.0


@inline
def _plan_departure(net: Network, more: Extras | None, i: int, clock: float, now: float) -> None:
    """A blocked job keeps a whole server, or its part of a speedup."""
    node, time = net.nodes[i], np.inf
    node.clock, node.updated = clock, now
    if node.active:
        node.slowdown = max(node.active / node.servers, 1.0)
        if more is not None:
            sharing = node.active + node.blocked
            if node.rates:
                node.slowdown = sharing / more.speedups[node.stop, min(sharing, node.rates) - 1]
            elif node.blocked:
                node.slowdown = max(node.active / max(node.servers - node.blocked, 0.0), 1.0)
        left = net.jobs[node.first].due - clock
        time = now + (left * node.slowdown if left > 0 else 0.0)
    set_event(net.times, net.winners, i, time, node.first)


@subroutine
def change_blocked(net: Network, more: Extras, i: int, change: int, now: float) -> None:
    """Count one more, or one fewer, of the jobs that can't leave node i."""
    node = net.nodes[i]
    clock, node.share = shared_clock(node, now), busy_share(node, now)
    node.blocked += change
    if node.shared:
        _plan_departure(net, more, i, clock, now)


@inline
def _start_service(net: Network, more: Extras | None, j: int, now: float, under_way: bool) -> None:
    job = net.jobs[j]
    node = net.nodes[job.node]
    if more is None or job.state != INTERRUPTED:
        job.work = _draw_work(net, more, job, under_way)
    if more is not None:
        job.state = SERVING
        if node.rates:  # There its utilization is its share of the time, not its work.
            job.mark = node.share = busy_share(node, now)
            net.visits[job.job_class, job.stop].work -= job.work
        elif node.preempts:
            append(net.jobs, more, more.serving[job.node, net.classes[job.job_class].level], j)
    if node.shared:
        clock = shared_clock(node, now)
        job.due, job.child = clock + job.work, NOBODY
        node.first = merge(net.jobs, node.first, j) if node.active else j
        node.active += 1
        _plan_departure(net, more, job.node, clock, now)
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
        start_timer(net, j, now)


@inline
def count_wait(net: Network, more: Extras | None, job: Record, time: float) -> None:
    """In a plain network a visit's wait is its time less its work, so needn't be kept."""
    job.waited += time
    if more is not None and job.node != OUTSIDE:
        net.visits[job.job_class, job.stop].waited += time


@inline
def call_first(net: Network, more: Extras | None, i: int, now: float) -> int:
    """Take the next job out of node i's lines."""
    level = 0
    while net.lines[i, level, HEAD] == NOBODY:
        level += 1
    j = take_first(net.jobs, net.lines[i, level])
    count_wait(net, more, net.jobs[j], now - net.jobs[j].due)
    if more is not None:
        stop_timer(net, j)
    return j


@inline
def join(net: Network, more: Extras | None, j: int, i: int, now: float, under_way: bool) -> None:
    """Bring job j to node i."""
    job, node = net.jobs[j], net.nodes[i]
    job.node, job.stop, job.entered = i, node.stop, now
    node.present += 1
    level, is_served = net.classes[job.job_class].level, node.present <= node.slots
    if more is not None and node.preempts and not is_served:
        is_served = interrupt_for(net, more, i, level, now)
    if is_served:
        _start_service(net, more, j, now, under_way)
    else:
        wait_in_line(net, more, j, level, now)


@inline
def end_service(net: Network, more: Extras | None, j: int, now: float) -> None:
    """Job j is done, but still has its slot."""
    job = net.jobs[j]
    node, alone = net.nodes[job.node], job.work
    if more is not None:
        if node.rates:
            node.share, alone = busy_share(node, now), alone / more.speedups[node.stop, 0]
            net.visits[job.job_class, job.stop].work += node.share - job.mark
        elif node.preempts:
            remove(net.jobs, more.serving[job.node, net.classes[job.job_class].level], j)
    if not node.shared:
        drop_event(net, j)
        return
    delay = now - job.entered - alone
    if node.slots == np.inf and delay > _ROUNDING * now:  # With no line, sharing is the wait.
        count_wait(net, more, job, delay)
    node.active -= 1
    node.first = without_root(net.jobs, j)
    _plan_departure(net, more, job.node, job.due, now)


@inline
def leave(net: Network, more: Extras | None, j: int, now: float) -> None:
    """Count job j's visit, and give its slot to the next in line."""
    job = net.jobs[j]
    node, visit = net.nodes[job.node], net.visits[job.job_class, job.stop]
    visit.count += 1
    visit.time += now - job.entered
    node.present -= 1
    if node.present >= node.slots:
        _start_service(net, more, call_first(net, more, job.node, now), now, False)
