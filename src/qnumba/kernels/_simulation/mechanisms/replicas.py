"""Pick one of a station's replicas, which are consecutive nodes.

To find the shortest line, ``Extras.ranking`` keeps each station's nodes sorted by their numbers of
jobs. A station's places in the ranking have the same numbers as its nodes. A count changes by one
at a time, so a node need only change places with the first or the last of its equals, which
bisection finds.
"""

from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._simulation.random_times import uniform
from qnumba.kernels._simulation.records import Extras, Network, Record
from qnumba.kernels._simulation.routes import choice_stream

RANDOM, ROUND_ROBIN, SHORTEST, TWO_CHOICES = range(4)  # The rules by which a replica is picked

# The rows of the ranking: the node at each place, its number of jobs, and the place of each node
_NODES, _JOBS, _PLACES = range(3)


@inline
def _last_with_at_most(counts: Ints, first: int, size: int, most: int) -> int:
    """Return the last of ``size`` sorted places from ``first`` whose count is at most ``most``.

    If there is no such place, return ``first - 1``.

    The places are the indices of ``counts[first : first + size]``, which must be in rising order
    and not empty.
    """
    # Truth values serve as numbers here, so the bisection has no branch to mispredict.
    while size > 1:
        half = size >> 1
        first += half * (counts[first + half] <= most)
        size -= half
    return first - (counts[first] > most)


@subroutine
def rerank(more: Extras, stop: Record, i: int, jobs: int) -> None:
    """Move node i to its place in its station's ranking, now that it has so many ``jobs``.

    ``stop`` is the station's record, and ``more.ranking`` keeps its replicas sorted by their
    numbers of jobs, with the fewest first. A node beyond the station's current number of replicas
    is off, and is not ranked.
    """
    if i >= stop.node + stop.replicas:
        return
    nodes = more.ranking[_NODES]
    counts = more.ranking[_JOBS]
    places = more.ranking[_PLACES]
    while counts[places[i]] != jobs:
        # To lose a job, the node moves to the first place with its count. To gain one, it moves to
        # the last. ``falls`` is 1 or 0, which saves a branch that couldn't be predicted.
        place = places[i]
        falls = int(jobs < counts[place])
        most = counts[place] - falls
        new_place = _last_with_at_most(counts, stop.node, stop.replicas, most) + falls
        counts[new_place] += 1 - 2 * falls

        displaced = nodes[new_place]
        nodes[place] = displaced
        places[displaced] = place
        nodes[new_place] = i
        places[i] = new_place


@inline
def rank_afresh(net: Network, more: Extras, stop: Record) -> None:
    """Build a station's ranking from nothing, since its number of replicas may have changed.

    ``stop`` is the station's record. The ranking, in ``more.ranking``, sorts the replicas that are
    on by their numbers of jobs.
    """
    end = stop.node + stop.replicas
    for i in range(stop.node, end):
        more.ranking[_NODES, i] = i
        more.ranking[_JOBS, i] = 0
        more.ranking[_PLACES, i] = i
    for i in range(stop.node, end):
        rerank(more, stop, i, net.nodes[i].present)


@inline
def _random_below(net: Network, job: Record, count: int) -> int:
    """Draw a whole number from 0 to ``count - 1``, from the stream of the job's class."""
    fraction = uniform(net.streams, choice_stream(net, job.job_class))
    return min(int(fraction * count), count - 1)


@inline
def _others_at(net: Network, job: Record, i: int) -> int:
    """Return the number of jobs at node i, without this job if it is counted among them.

    A job that is choosing its next node is still counted at its last, unless its servers have all
    gone off, which leaves its ``held`` at 0.
    """
    present = net.nodes[i].present
    if i == job.node and job.held > 0:
        return present - 1
    return present


@inline
def _shortest(net: Network, more: Extras, job: Record, stop: Record) -> int:
    """Return the station's node that has the fewest other jobs. A tie is broken at random.

    ``stop`` is the station's record, and its nodes are its replicas. ``job`` is the one that is
    choosing, which may still be at one of them. ``more.ranking`` has them sorted by their jobs.
    """
    comes_back = stop.node <= job.node < stop.node + stop.replicas
    if comes_back:  # For this one choice, rank the job's node as if the job had left.
        rerank(more, stop, job.node, _others_at(net, job, job.node))

    counts = more.ranking[_JOBS]
    fewest = counts[stop.node]
    last_tied = _last_with_at_most(counts, stop.node, stop.replicas, fewest)
    ties = last_tied + 1 - stop.node
    place = stop.node + _random_below(net, job, ties)
    i = more.ranking[_NODES, place]

    if comes_back:
        rerank(more, stop, job.node, net.nodes[job.node].present)
    return i


@inline
def pick_node(net: Network, more: Extras, job: Record) -> int:
    """Return the node that a job joins at its target station, by that station's rule.

    The nodes are the station's replicas, and the rule is its ``balance``. ROUND_ROBIN takes them in
    turn, and moves the station's ``turn`` on. SHORTEST takes the one with the fewest jobs, and
    RANDOM takes any. TWO_CHOICES draws two different ones, and takes the one with fewer jobs.
    """
    stop = more.stops[job.target]
    if stop.replicas == 1:
        return stop.node
    if stop.balance == ROUND_ROBIN:
        next_turn = stop.turn + 1
        stop.turn = next_turn if next_turn < stop.replicas else 0
        return stop.node + stop.turn
    if stop.balance == SHORTEST:
        return _shortest(net, more, job, stop)

    first_choice = stop.node + _random_below(net, job, stop.replicas)
    if stop.balance == RANDOM:
        return first_choice

    second_choice = stop.node + _random_below(net, job, stop.replicas - 1)
    second_choice += second_choice >= first_choice  # Skip the first choice, with no branch.
    second_is_shorter = _others_at(net, job, second_choice) < _others_at(net, job, first_choice)
    return second_choice if second_is_shorter else first_choice
