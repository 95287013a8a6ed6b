"""Limited room. A job that finds no room at its next node is lost, or is blocked where it is.

``Extras.blocked[i]`` lists the jobs that wait for room at node i, in the order that they came. A
node's field ``blocked`` counts the jobs that are there and can't leave.
"""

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
    """Add ``change``, which is 1 or -1, to the number of jobs that can't leave node i.

    Those jobs have been served, but their next nodes are full. They keep their servers, so at a
    node with processor sharing the next departure is planned again.
    """
    node = net.nodes[i]
    # Bring the node's clock and share up to date first, since their rates are about to change.
    clock = shared_clock(node, now)
    node.share = busy_share(node, now)
    node.blocked += change
    if node.shared:
        plan_departure(net, more, i, clock, now)


@inline
def has_room(net: Network, more: Extras, i: int) -> bool:
    """Return whether node i has room for a job that has only just come. Blocked jobs go first."""
    node = net.nodes[i]
    return node.present < node.capacity and more.blocked[i, HEAD] == NOBODY


@inline
def block(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Keep job j where it is until there is room at node i.

    The job keeps any servers that it holds, and joins the end of the list ``more.blocked[i]``. Its
    ``gate`` is the node that it waits for, and its ``due`` is when it began to wait.
    """
    job = net.jobs[j]
    job.state = BLOCKED
    job.gate = i
    job.due = now
    append(net.jobs, more, more.blocked[i], j)
    if job.node != OUTSIDE:
        _change_blocked(net, more, job.node, 1, now)


@inline
def unblock(net: Network, more: Extras, i: int, now: float) -> int:
    """Release the job that has waited longest for room at node i, and return its number.

    Some job must be blocked on its way there. Its time blocked counts as a wait, and the caller
    must move it.
    """
    j = take_first(net.jobs, more.blocked[i])
    job = net.jobs[j]
    job.state = MOVING
    count_wait(net, more, job, now - job.due)
    if job.node != OUTSIDE:
        _change_blocked(net, more, job.node, -1, now)
    return j
