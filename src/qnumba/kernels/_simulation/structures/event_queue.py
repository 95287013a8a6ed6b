"""The network's events, in a tournament that finds the first in O(log n).

Each shared node has a place in it, for its next departure. A job takes a free one while it has a
server to itself, is next to come in, or waits for a time to pass. Each *timer* has one too, for the
events that are no job's. Changing a place always takes the same steps, so unlike a heap it has no
branch to mispredict.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import FEWEST_PLACES, NOBODY, PLACES, Network

PERIOD_END, DEADLINES = 0, 1  # The timers. Each class has one of the second.


@inline
def set_event(times: Floats, winners: Ints, place: int, time: float, j: int) -> None:
    """Replay the matches from this place up to the root, which is at 1."""
    i = (times.size >> 1) + place
    times[i], winners[i] = time, j
    while i > 1:
        other = times[i ^ 1]
        winner = winners[i ^ (other < time)]  # LLVM would make a branch of an `if`.
        time, i = min(time, other), i >> 1
        times[i], winners[i] = time, winner


@inline
def add_event(net: Network, j: int, time: float) -> None:
    """Give job j a place."""
    net.counters[PLACES] -= 1
    net.jobs[j].child = place = net.free_places[net.counters[PLACES]]
    net.counters[FEWEST_PLACES] = min(net.counters[FEWEST_PLACES], net.counters[PLACES])
    set_event(net.times, net.winners, place, time, j)


@inline
def drop_event(net: Network, j: int) -> None:
    """Free job j's place. It is the next to be taken, and keeps its time until then."""
    net.free_places[net.counters[PLACES]] = net.jobs[j].child
    net.counters[PLACES] += 1


@inline
def clear_dropped(net: Network) -> None:
    """After an event, empty the places that it freed and that no other job has taken."""
    for i in range(net.counters[FEWEST_PLACES], net.counters[PLACES]):
        set_event(net.times, net.winners, net.free_places[i], np.inf, NOBODY)
    net.counters[FEWEST_PLACES] = net.counters[PLACES]


@inline
def set_timer(net: Network, timer: int, time: float) -> None:
    """Its event is known by a number below NOBODY, in place of a job's."""
    set_event(net.times, net.winners, net.nodes.size + timer, time, NOBODY - 1 - timer)


@inline
def timer_of(winner: int) -> int:
    """The timer whose event this is; negative if it is a job's."""
    return NOBODY - 1 - winner
