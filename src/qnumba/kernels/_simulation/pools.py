"""Pools of places, which jobs hold while they are at some stations.

A pool's node has no slots. Its visit counts the time in its line, and as work the time that places
are held: the clock is taken off that when a place is taken, and added when it is given back.
"""

from qnumba.kernels._compiler.decorators import inline

from .blocking import list_node
from .lists import append
from .records import MOVING, NO_POOL, OUTSIDE, Extras, Network, Record
from .service import call_first, wait_in_line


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
def _take_place(net: Network, more: Extras, j: int, now: float) -> None:
    job = net.jobs[j]
    visit = net.visits[job.job_class, job.stop]
    visit.count += 1
    visit.time += now - job.entered
    net.visits[0, job.stop].work -= now
    net.nodes[job.node].active += 1
    job.pool, job.node, job.state = job.stop, OUTSIDE, MOVING
    append(net.jobs, more, more.moving, j)


@inline
def ask_for_place(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Bring job j to the pool at node i."""
    job, node = net.jobs[j], net.nodes[i]
    job.node, job.stop, job.entered = i, node.stop, now
    node.present += 1
    if node.active + 1 == node.present <= node.servers:
        _take_place(net, more, j, now)
    else:
        wait_in_line(net, more, j, 0, now)


@inline
def grant_places(net: Network, more: Extras, i: int, now: float) -> None:
    """If node i is a pool, give its free places to the first in line."""
    node = net.nodes[i]
    while not node.slots and node.active < min(node.present, node.servers):
        _take_place(net, more, call_first(net, more, i, now), now)


@inline
def give_back_places(net: Network, more: Extras, job: Record, kept: int, now: float) -> None:
    """Those of all its pools but the one that is ``kept``, and those around that."""
    while job.pool != kept:
        stop = more.stops[job.pool]
        net.visits[0, job.pool].work += now
        net.nodes[stop.node].active -= 1
        net.nodes[stop.node].present -= 1
        list_node(net, more, stop.node)
        job.pool = stop.pool
