"""Limited room. A job that finds none is lost, or is blocked where it is."""

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._simulation.records import (
    BLOCKED,
    HEAD,
    MOVING,
    NOBODY,
    OUTSIDE,
    Extras,
    Network,
)
from qnumba.kernels._simulation.service import count_wait, plan_departure, shared_clock
from qnumba.kernels._simulation.structures.lists import append, take_first

from .speedups import busy_share


@subroutine
def _change_blocked(net: Network, more: Extras, i: int, change: int, now: float) -> None:
    """Count one more, or one fewer, of the jobs that can't leave node i."""
    node = net.nodes[i]
    clock, node.share = shared_clock(node, now), busy_share(node, now)
    node.blocked += change
    if node.shared:
        plan_departure(net, more, i, clock, now)


@inline
def has_room(net: Network, more: Extras, i: int) -> bool:
    """For a job that has only just come: those that are blocked go first."""
    return net.nodes[i].present < net.nodes[i].capacity and more.blocked[i, HEAD] == NOBODY


@inline
def block(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Job j stays where it is until there is room at node i."""
    job = net.jobs[j]
    job.state, job.gate, job.due = BLOCKED, i, now
    append(net.jobs, more, more.blocked[i], j)
    if job.node != OUTSIDE:
        _change_blocked(net, more, job.node, 1, now)


@inline
def unblock(net: Network, more: Extras, i: int, now: float) -> int:
    """The job that has waited longest for room at node i."""
    j = take_first(net.jobs, more.blocked[i])
    job = net.jobs[j]
    job.state = MOVING
    count_wait(net, more, job, now - job.due)
    if job.node != OUTSIDE:
        _change_blocked(net, more, job.node, -1, now)
    return j
