"""Pools of places, which jobs hold while they are at some stations. Pools can be nested.

A pool's node has a slot for each place. Each class's visit to the pool counts the wait for a place.
The first class's visit also counts, for all classes, the time of the holders, and as its work the
time of their places. To keep those two totals, the clock is subtracted from them when places are
taken, and added when places are given back.
"""

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import MOVING, NO_POOL, OUTSIDE, Extras, Network, Record
from qnumba.kernels._simulation.service import count_stay, enter, list_node, wait_in_line
from qnumba.kernels._simulation.structures.lists import append


@inline
def _is_within(more: Extras, inner: int, outer: int) -> bool:
    """Return whether the pool ``inner`` is the pool ``outer``, or is nested anywhere inside it.

    Pools are given by their numbers as stops. NO_POOL stands for the whole network, so every pool
    is within it.
    """
    while inner != outer and inner != NO_POOL:
        inner = more.stops[inner].pool
    return inner == outer


@inline
def pool_to_take(more: Extras, held: int, needed: int) -> int:
    """Return the outermost pool that a job must still take to be in ``needed``, or else NO_POOL.

    The job has a place in the pool ``held``, and in each pool around that one.

    Pools can be nested, and are given by their numbers as stops. ``held`` is NO_POOL if the job has
    no place, and ``needed`` is NO_POOL if it needs none.
    """
    outermost = NO_POOL
    while needed != NO_POOL and not _is_within(more, held, needed):
        outermost = needed
        needed = more.stops[needed].pool
    return outermost


@inline
def _change_holders(net: Network, i: int, holders: int, places: float, now: float) -> None:
    """Add ``holders``, which is 1 or -1, to the pool at node i, each with so many ``places``.

    A holder is a job that has places in the pool. Class 0's visit to the pool sums, for all
    classes, the holders' time, and as its work the time of their places. To keep those sums, the
    clock is subtracted when places are taken, and added when they are given back.
    """
    node = net.nodes[i]
    # Places in use beyond the pool's size are held over from a larger size, and aren't counted.
    counted_before = min(node.used, node.slots)
    node.holders += holders
    node.used += holders * places
    counted_after = min(node.used, node.slots)

    visit = net.visits[0, node.stop]
    visit.time -= holders * now
    visit.work -= (counted_after - counted_before) * now


@inline
def take_place(net: Network, more: Extras, j: int, now: float) -> None:
    """Give job j its places in the pool that it is at, count its wait, and set it moving again.

    The job's ``held`` is the number of places, which must be free. The pool becomes the job's
    innermost ``pool``, and the job joins ``more.moving`` to take its next step.
    """
    job = net.jobs[j]
    visit = net.visits[job.job_class, job.stop]
    visit.count += 1
    visit.time += now - job.entered
    count_stay(more, job, now)
    _change_holders(net, job.node, 1, job.held, now)

    job.pool = job.stop
    job.node = OUTSIDE
    job.state = MOVING
    append(net.jobs, more, more.moving, j)


@inline
def ask_for_place(net: Network, more: Extras, j: int, i: int, now: float) -> None:
    """Bring job j to the pool at node i, where it takes its places or waits in line for them."""
    fits = enter(net, more, net.jobs[j], i, now)
    if fits:
        take_place(net, more, j, now)
    else:
        wait_in_line(net, more, j, 0, now)  # A pool has no priorities, so the level is 0.


@inline
def give_back_places(net: Network, more: Extras, job: Record, kept: int, now: float) -> None:
    """Give back a job's places in all its pools, except the pool ``kept`` and the pools around it.

    ``kept`` is a pool in which the job has a place, or NO_POOL to give back every place. A pool for
    which jobs wait is put in ``more.listed``, so that ``settle`` gives them the places.
    """
    while job.pool != kept:
        stop = more.stops[job.pool]
        places = net.visits[job.job_class, job.pool].slots
        _change_holders(net, stop.node, -1, places, now)
        net.nodes[stop.node].present -= 1
        list_node(net, more, stop.node)
        job.pool = stop.pool
