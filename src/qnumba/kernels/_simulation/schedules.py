"""Two ways to find the job that is due first, each in O(log n).

- The network's events are a tournament. Each shared node has a place in it, for its next departure.
  A job takes a free one while it has a server to itself, is next to come in, or may give up.
  Changing a place always takes the same steps, so unlike a heap it has no branch to mispredict.
- The jobs at a shared node are a pairing heap, which needs no room but their own links.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline

from .records import FEWEST_PLACES, NOBODY, PLACES, Network, Records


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
def merge(jobs: Records, a: int, b: int) -> int:
    """Join two heaps, and return the root."""
    first = b if jobs[b].due < jobs[a].due else a
    other = a + b - first
    jobs[other].next, jobs[first].child = jobs[first].child, other
    return first


@inline
def without_root(jobs: Records, root: int) -> int:
    """Merge its children in pairs, and then the pairs from the last. Returns the new root."""
    child, pairs = jobs[root].child, NOBODY
    while child != NOBODY:
        pair, child = child, jobs[child].next
        if child != NOBODY:
            second, child = child, jobs[child].next
            pair = merge(jobs, pair, second)
        jobs[pair].next, pairs = pairs, pair
    if pairs == NOBODY:
        return NOBODY
    root, pairs = pairs, jobs[pairs].next
    while pairs != NOBODY:
        pair, pairs = pairs, jobs[pairs].next
        root = merge(jobs, root, pair)
    return root
