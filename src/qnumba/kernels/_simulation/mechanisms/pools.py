"""Pools of places, which jobs hold while they are at some stations.

A pool's node has a slot for each place. Its visit counts the wait. The first class's also counts
the holders' time, and as work that of their places: the clock is taken off those when places are
taken, and added when they are given back.
"""

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import MOVING, NO_POOL, OUTSIDE, Extras, Network, Record
from qnumba.kernels._simulation.service import count_stay, enter, list_node, wait_in_line
from qnumba.kernels._simulation.structures.lists import append


@inline
def _is_within(more: Extras, inner: int, outer: int) -> bool:
    while inner != outer and inner != NO_POOL:
        inner = more.stops[inner].pool
    return inner == outer


@inline
def pool_to_take(more: Extras, held: int, needed: int) -> int:
    """The outermost of the ``needed`` pool and those around it that is not held; or NO_POOL."""
    found = NO_POOL
    while needed != NO_POOL and not _is_within(more, held, needed):
        found, needed = needed, more.stops[needed].pool
    return found


@inline
def _change_holders(net: Network, i: int, holders: int, places: float, now: float) -> None:
    node, visit = net.nodes[i], net.visits[0, net.nodes[i].stop]
    before = min(node.used, node.slots)  # Any more are held over from a larger size.
    node.holders, node.used = node.holders + holders, node.used + holders * places
    visit.time -= holders * now
    visit.work -= (min(node.used, node.slots) - before) * now


@inline
def take_place(net: Network, more: Extras, j: int, now: float) -> None:
    """Job j has waited for the pool that it is at, and goes on."""
    job = net.jobs[j]
    visit = net.visits[job.job_class, job.stop]
    visit.count += 1
    visit.time += now - job.entered
    count_stay(more, job, now)
    _change_holders(net, job.node, 1, job.held, now)
    job.pool, job.node, job.state = job.stop, OUTSIDE, MOVING
    append(net.jobs, more, more.moving, j)


@inline
def ask_for_place(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Bring job j to the pool at node i."""
    if enter(net, more, net.jobs[j], i, now):
        take_place(net, more, j, now)
    else:
        wait_in_line(net, more, j, 0, now)


@inline
def give_back_places(net: Network, more: Extras, job: Record, kept: int, now: float) -> None:
    """Those of all its pools but the one that is ``kept``, and those around that."""
    while job.pool != kept:
        stop = more.stops[job.pool]
        _change_holders(net, stop.node, -1, net.visits[job.job_class, job.pool].slots, now)
        net.nodes[stop.node].present -= 1
        list_node(net, more, stop.node)
        job.pool = stop.pool
