"""The network's events, in a tournament that finds the soonest in O(log n).

The tournament is a binary tree in two arrays, ``times`` and ``winners``. Entry 1 is the root, and
entry i holds the sooner of the events in entries 2i and 2i + 1: its time, and its job. The second
half of the entries are the leaves, which are called *places*.

The first places are the nodes', where each shared node has its next departure. Then each *timer*
has a place, for an event that is no job's. A job takes one of the remaining places while it has a
server to itself, is next to come in, or waits for a time to pass.

Changing a place always takes the same steps, so unlike a heap, the tournament has no branch to
mispredict.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import FEWEST_PLACES, NOBODY, PLACES, Network

ROOT = 1  # The entry that holds the soonest event of all

# The timers. One ends the period, and class c has the timer DEADLINES + c.
PERIOD_END, DEADLINES = 0, 1


@inline
def set_event(times: Floats, winners: Ints, place: int, time: float, j: int) -> None:
    """Put job j's event at a place in a tournament, and replay the matches up to the root.

    The tournament is a binary tree in the arrays ``times`` and ``winners``. Entry e has the time
    and the job of the sooner of entries 2e and 2e + 1, so the root, entry 1, has the soonest of
    all. ``place`` numbers the leaves from 0. The place's old event is replaced, and a time of inf
    is never.
    """
    first_leaf = times.size >> 1
    entry = first_leaf + place
    times[entry] = time
    winners[entry] = j
    while entry > ROOT:
        rival_time = times[entry ^ 1]  # Two rivals differ only in their last bit.
        # Flip that bit if the rival is sooner. LLVM would make a branch of an `if`.
        winner = winners[entry ^ (rival_time < time)]
        time = min(time, rival_time)
        entry = entry >> 1
        times[entry] = time
        winners[entry] = winner


@inline
def add_event(net: Network, j: int, time: float) -> None:
    """Give job j a free place in the event queue, with an event at this time.

    The place comes off the stack ``free_places``, whose height is the counter PLACES. The job keeps
    the place's number in its field ``child``.
    """
    net.counters[PLACES] -= 1
    place = net.free_places[net.counters[PLACES]]
    net.jobs[j].child = place
    # The stack's lowest height tells ``clear_dropped`` which free places may hold old events.
    net.counters[FEWEST_PLACES] = min(net.counters[FEWEST_PLACES], net.counters[PLACES])
    set_event(net.times, net.winners, place, time, j)


@inline
def drop_event(net: Network, j: int) -> None:
    """Free job j's place in the event queue, whose number is in the job's field ``child``.

    The place goes on top of the stack ``free_places``, so it is the next to be taken. The old event
    stays in it until then, or until ``clear_dropped`` empties it.
    """
    net.free_places[net.counters[PLACES]] = net.jobs[j].child
    net.counters[PLACES] += 1


@inline
def clear_dropped(net: Network) -> None:
    """Empty the places that the last event freed, and that no other job has taken.

    A freed place of the event queue keeps its old event until now. Those places are in the stack
    ``free_places``, between its lowest height since the last call, FEWEST_PLACES, and its height
    now, PLACES.
    """
    for position in range(net.counters[FEWEST_PLACES], net.counters[PLACES]):
        set_event(net.times, net.winners, net.free_places[position], np.inf, NOBODY)
    net.counters[FEWEST_PLACES] = net.counters[PLACES]


@inline
def set_timer(net: Network, timer: int, time: float) -> None:
    """Set a timer to go off at this time, or never if the time is inf.

    A timer is an event that is no job's. ``timer`` is PERIOD_END, or DEADLINES + c for class c. In
    place of a job, its event has the negative number NOBODY - 1 - timer.
    """
    place = net.nodes.size + timer
    set_event(net.times, net.winners, place, time, NOBODY - 1 - timer)


@inline
def timer_of(winner: int) -> int:
    """Return the timer that an entry of ``winners`` stands for, or a negative number for a job.

    A timer is an event that is no job's: PERIOD_END, or DEADLINES + c for class c. ``set_timer``
    stores it in the event queue's ``winners`` as NOBODY - 1 - timer, which this undoes.
    """
    return NOBODY - 1 - winner
