"""Jobs join a node, are served, and leave it.

At a *shared* node with m servers, each of n jobs gets min(1, m / n) of a server, or its part of the
node's speedup. All gain service at that one rate. So the node keeps a clock of the service that
each job has had, and each job is due at a fixed time on that clock. At any other node a job has a
server to itself. Jobs wait in line if there is no free slot.

In a plain network, a job that leaves hands its slot to the next. In any other network its node is
*listed*, and gives out what it can before the event is over.

A service that is ``under_way`` began before the run did, so only what is left of it is drawn.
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

# The rounding error allowed in the clock, as a share of its reading: some hundreds of units in the
# last place. A shared service that is delayed by no more than this had no wait.
_ROUNDING = 1e-13


@inline
def held_up(node: Record) -> float:
    """Return about how many jobs are kept waiting if a node gets a little more work.

    That is the number of jobs beyond the node's servers, plus one. It serves as a weight in control
    variates.
    """
    in_line = max(node.present - node.servers, 0.0)
    return in_line + 1


@inline
def _draw_work(net: Network, more: Extras | None, job: Record, under_way: bool) -> float:
    """Draw and return a job's service time, and add it to its visit's totals of work and noise.

    All the work is counted now. ``totals.work_left`` says how much of it is not yet done.

    The visit is the record of the job's class at its stop. If ``under_way``, the service began
    before the run did, so only the rest of it is drawn, unless its time comes from a table.
    ``more`` has the state of the optional mechanisms, and is None in a plain network.
    """
    visit = net.visits[job.job_class, job.stop]
    if more is not None and visit.shape_size:
        work = visit.mean_time * shaped_time(net.streams, job.stop, visit, more.shapes)
    else:
        work = random_time(net.streams, job.stop, visit.mean_time, visit.gamma_shape, under_way)

    node = net.nodes[job.node]
    if more is None:
        visit.work += work
    else:
        is_on = 1 - node.is_off  # A replica that is off works overtime, which isn't counted.
        visit.work += work * job.held * is_on
    excess = work - visit.mean_time
    visit.noise += excess * held_up(node)  # The noise is a control variate, with a mean of 0.
    return work


@inline
def shared_clock(node: Record, now: float) -> float:
    """Return the service that a shared node has given to each job since it was last idle.

    A shared node is one with processor sharing, so all its active jobs gain service at one rate.

    Return 0 if no job is being served there.
    """
    if node.active:
        return node.clock + (now - node.updated) / node.slowdown
    return 0.0


@inline
def plan_departure(net: Network, more: Extras | None, i: int, clock: float, now: float) -> None:
    """Set the event of the next departure from the shared node i, whose clock now reads ``clock``.

    Call this whenever the node's jobs or servers change, since it also sets the node's slowdown.

    A shared node has processor sharing, and its clock is the service that each active job has had.
    Its slowdown is the time that a unit of service takes. With no active job, the event is at inf.
    ``more`` has the state of the optional mechanisms, and is None in a plain network.
    """
    node = net.nodes[i]
    node.clock = clock
    node.updated = now
    departure = np.inf
    if node.active:
        node.slowdown = max(node.active / node.servers, 1.0)
        if more is not None:
            if node.rates:
                node.slowdown = slowdown_of(more, node)
            elif node.blocked:  # Each blocked job keeps a whole server.
                working_servers = max(node.servers - node.blocked, 0.0)
                node.slowdown = max(node.active / working_servers, 1.0)
        work_left = net.jobs[node.first].due - clock
        time_left = work_left * node.slowdown if work_left > 0 else 0.0
        departure = now + time_left
    set_event(net.times, net.winners, i, departure, node.first)


@inline
def start_service(net: Network, more: Extras | None, j: int, now: float, under_way: bool) -> None:
    """Give job j its slots at its node, and plan the end of its service.

    A slot is room for a job out of the line, such as a server. The caller has checked that enough
    are free. If ``under_way``, the service began before the run did, so only the rest of it is
    drawn. ``more`` has the state of the optional mechanisms, and is None in a plain network.
    """
    job = net.jobs[j]
    node = net.nodes[job.node]
    if more is None or job.state != INTERRUPTED:  # An interrupted job resumes the work it has left.
        job.work = _draw_work(net, more, job, under_way)

    if more is not None:
        job.state = SERVING
        node.holders += 1
        node.used += job.held
        if node.rates:
            start_sharing(net, job, now)
        elif node.preempts:
            level = net.classes[job.job_class].level
            append(net.jobs, more, more.serving[job.node, level], j)

    if node.shared:
        clock = shared_clock(node, now)
        job.due = clock + job.work
        job.child = NOBODY  # The job is a heap of one, to be merged into the node's heap.
        node.first = merge(net.jobs, node.first, j) if node.active else j
        node.active += 1
        plan_departure(net, more, job.node, clock, now)
    else:
        job.due = now + job.work
        add_event(net, j, job.due)


@inline
def wait_in_line(net: Network, more: Extras | None, j: int, level: int, now: float) -> None:
    """Put job j at the end of its node's line for this level of priority.

    Level 0 goes first. The job's ``due`` keeps the time at which it began to wait. Unless the
    network is plain, with ``more`` as None, this also plans when the job gives up, if ever.
    """
    job = net.jobs[j]
    job.due = now
    append(net.jobs, more, net.lines[job.node, level], j)
    if more is not None:
        job.state = WAITING
        start_timer(net, more, j, now)


@inline
def count_wait(net: Network, more: Extras | None, job: Record, time: float) -> None:
    """Add a wait to the job's own total, and to the totals of the stop that it is at.

    A plain network keeps no total for the stop, since a visit's wait is its time less its work.
    """
    job.waited += time
    if more is not None and job.node != OUTSIDE:
        more.totals[job.period, job.job_class, job.stop, WAITED] += time


@inline
def _first_level(net: Network, i: int) -> int:
    """Return the first level of priority at which a job waits at node i. Some job must wait."""
    level = 0
    while net.lines[i, level, HEAD] == NOBODY:
        level += 1
    return level


@inline
def first_fits(net: Network, i: int) -> bool:
    """Return whether a job waits at node i, and there are enough free slots for the first one.

    The first is the job at the head of the most urgent line. A slot is a server or a place in a
    pool, and a job's ``held`` is how many it needs. This is only for a network with extras.
    """
    node = net.nodes[i]
    if node.holders == node.present or node.used >= node.slots:
        return False
    first = net.lines[i, _first_level(net, i), HEAD]
    return node.used + net.jobs[first].held <= node.slots


@inline
def list_node(net: Network, more: Extras, i: int) -> None:
    """Add node i to the listed nodes, if it may have slots or room to give and isn't listed yet.

    The listed nodes are the stack ``more.listed``, whose lines and blocked jobs ``settle`` attends
    to. A node may have slots to give if some are free while jobs wait. It may have room to give if
    jobs are blocked on their way to it, or if a class, its ``source``, keeps it full.
    """
    node = net.nodes[i]
    has_slots = node.holders < node.present and node.used < node.slots
    may_give = has_slots or node.source >= 0 or more.blocked[i, HEAD] != NOBODY
    if may_give and not node.listed:
        node.listed = 1
        more.listed[net.counters[LISTED]] = i
        net.counters[LISTED] += 1


@inline
def enter(net: Network, more: Extras | None, job: Record, i: int, now: float) -> bool:
    """Count a job in at node i, and return whether it can take its slots at once.

    It can if nobody waits there and enough slots are free. A slot is room for a job out of the
    line, such as a server or a place in a pool. In a plain network, where ``more`` is None, each
    job takes one.
    """
    node = net.nodes[i]
    job.node = i
    job.stop = node.stop
    job.entered = now
    node.present += 1
    if more is None:
        return node.present <= node.slots
    job.held = net.visits[job.job_class, node.stop].slots
    nobody_waits = node.holders + 1 == node.present
    return nobody_waits and node.used + job.held <= node.slots


@inline
def call_first(net: Network, more: Extras | None, i: int, now: float) -> int:
    """Take the next job out of node i's lines, count its wait, and return its number.

    Some job must be waiting. The next is the one at the head of the most urgent line. Unless the
    network is plain, with ``more`` as None, any event at which it would give up is dropped.
    """
    level = _first_level(net, i)
    j = take_first(net.jobs, net.lines[i, level])
    job = net.jobs[j]
    count_wait(net, more, job, now - job.due)
    if more is not None:
        stop_timer(net, j)
    return j


@inline
def join(net: Network, more: Extras | None, j: int, i: int, now: float, under_way: bool) -> None:
    """Bring job j to the station's node i, where it starts its service or waits in line.

    At a node that preempts, it may interrupt a job of lower priority. If ``under_way``, a service
    that starts at once began before the run did, so only the rest of it is drawn. ``more`` has the
    state of the optional mechanisms, and is None in a plain network.
    """
    job = net.jobs[j]
    level = net.classes[job.job_class].level
    is_served = enter(net, more, job, i, now)
    if more is not None and net.nodes[i].preempts and not is_served:
        is_served = interrupt_for(net, more, i, level, now)

    if is_served:
        start_service(net, more, j, now, under_way)
    else:
        wait_in_line(net, more, j, level, now)


@inline
def end_service(net: Network, more: Extras | None, j: int, now: float) -> None:
    """End job j's service. The job keeps its slots until it leaves.

    Its slots are the servers that it holds, or its place among the jobs that share them. At a
    shared node, one with processor sharing, j must be the job that is due first, and the next
    departure is planned. ``more`` has the state of the optional mechanisms, and is None in a plain
    network.
    """
    job = net.jobs[j]
    node = net.nodes[job.node]
    time_alone = job.work  # What the service would have taken with no other job there
    if more is not None:
        if node.rates:
            end_sharing(net, job, now)
            time_alone /= more.speedups[node.stop, 0]
        elif node.preempts and job.held:
            level = net.classes[job.job_class].level
            remove(net.jobs, more.serving[job.node, level], j)

    if not node.shared:
        drop_event(net, j)
        return

    delay = now - job.entered - time_alone
    # At a node with no line, the delay from sharing counts as the wait.
    if node.slots == np.inf and delay > _ROUNDING * now:
        count_wait(net, more, job, delay)
    node.active -= 1
    node.first = without_root(net.jobs, j)
    plan_departure(net, more, job.node, job.due, now)


@inline
def count_stay(more: Extras, job: Record, now: float) -> None:
    """Add a visit that ended well, and its time, to the totals of the job's period.

    A visit ends well unless the job gives up. The job's period is the period of the day in which it
    began its trip through the network.
    """
    more.totals[job.period, job.job_class, job.stop, SERVED] += 1
    more.totals[job.period, job.job_class, job.stop, STAYED] += now - job.entered


@inline
def leave(net: Network, more: Extras | None, j: int, now: float) -> None:
    """Count job j's visit, and free its slots. In a plain network, serve the next job in line.

    Its slots are the servers that it holds, or its place among the jobs that share them. A plain
    network has no optional mechanisms, and ``more`` is None. In any other, the caller must list the
    node, so that its free slots are given out.
    """
    job = net.jobs[j]
    node = net.nodes[job.node]
    visit = net.visits[job.job_class, job.stop]
    if more is not None:
        count_stay(more, job, now)
        if not job.held:  # The job was counted out of its node when its servers went off.
            return
        node.holders -= 1
        node.used -= job.held

    visit.count += 1
    visit.time += now - job.entered
    node.present -= 1
    if more is None and node.present >= node.slots:
        next_job = call_first(net, more, job.node, now)
        start_service(net, more, next_job, now, False)  # The service is new, and not under way.
