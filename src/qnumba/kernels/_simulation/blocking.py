"""Limited room. A node that may have some to give is *listed*, until the event is over."""

from qnumba.kernels._compiler.decorators import inline

from .lists import append, take_first
from .records import BLOCKED, HEAD, LISTED, MOVING, NOBODY, OUTSIDE, Extras, Network
from .service import change_blocked, count_wait


@inline
def list_node(net: Network, more: Extras, i: int) -> None:
    """A job has left node i."""
    node = net.nodes[i]
    in_pool_line = not node.slots and node.active < node.present
    awaited = in_pool_line or node.source >= 0 or more.blocked[i, HEAD] != NOBODY
    if awaited and not node.listed:
        node.listed, more.listed[net.counters[LISTED]] = 1, i
        net.counters[LISTED] += 1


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
        change_blocked(net, more, job.node, 1, now)


@inline
def unblock(net: Network, more: Extras, i: int, now: float) -> int:
    """The job that has waited longest for room at node i."""
    j = take_first(net.jobs, more.blocked[i])
    job = net.jobs[j]
    job.state = MOVING
    count_wait(net, more, job, now - job.due)
    if job.node != OUTSIDE:
        change_blocked(net, more, job.node, -1, now)
    return j
