"""Pick one of a station's replicas.

For the shortest line, the station's part of the ``ranking`` keeps its nodes sorted by their jobs.
A count changes by one at a time, so a node need only change places with the first or the last of
its equals, which bisection finds.
"""

from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._simulation.random_times import uniform
from qnumba.kernels._simulation.records import Extras, Network, Record
from qnumba.kernels._simulation.routes import choice_stream

RANDOM, ROUND_ROBIN, SHORTEST, TWO_CHOICES = range(4)
# The ranking's rows: the node at each place, its jobs, and each node's place
_NODES, _JOBS, _PLACES = range(3)


@inline
def _last_with(counts: Ints, first: int, size: int, most: int) -> int:
    """The last of some places whose count is at most this; or else the one before them all."""
    while size > 1:
        first += (size >> 1) * (counts[first + (size >> 1)] <= most)
        size -= size >> 1
    return first - (counts[first] > most)


@subroutine
def rerank(more: Extras, stop: Record, i: int, jobs: int) -> None:
    """Move node i to where so many jobs put it, unless it is switched off."""
    nodes, counts, places = more.ranking[_NODES], more.ranking[_JOBS], more.ranking[_PLACES]
    while i < stop.node + stop.replicas and counts[places[i]] != jobs:
        place = places[i]
        falls = int(jobs < counts[place])
        other = _last_with(counts, stop.node, stop.replicas, counts[place] - falls) + falls
        counts[other] += 1 - 2 * falls
        nodes[place], places[nodes[other]] = nodes[other], place
        nodes[other], places[i] = i, other


@inline
def rank_afresh(net: Network, more: Extras, stop: Record) -> None:
    """For a station whose replicas may have changed."""
    for i in range(stop.node, stop.node + stop.replicas):
        more.ranking[_NODES, i], more.ranking[_JOBS, i], more.ranking[_PLACES, i] = i, 0, i
    for i in range(stop.node, stop.node + stop.replicas):
        rerank(more, stop, i, net.nodes[i].present)


@inline
def _one_of(net: Network, job: Record, count: int) -> int:
    return min(int(uniform(net.streams, choice_stream(net, job.job_class)) * count), count - 1)


@inline
def _others_at(net: Network, job: Record, i: int) -> int:
    """A job that comes straight back doesn't count itself."""
    return net.nodes[i].present - (i == job.node and job.held > 0)


@inline
def _shortest(net: Network, more: Extras, job: Record, stop: Record) -> int:
    counts, returns = more.ranking[_JOBS], stop.node <= job.node < stop.node + stop.replicas
    if returns:
        rerank(more, stop, job.node, _others_at(net, job, job.node))
    ties = _last_with(counts, stop.node, stop.replicas, counts[stop.node]) + 1 - stop.node
    i = more.ranking[_NODES, stop.node + _one_of(net, job, ties)]
    if returns:
        rerank(more, stop, job.node, net.nodes[job.node].present)
    return i


@inline
def pick_node(net: Network, more: Extras, job: Record) -> int:
    """At the job's target."""
    stop = more.stops[job.target]
    if stop.replicas == 1:
        return stop.node
    if stop.balance == ROUND_ROBIN:
        stop.turn = stop.turn + 1 if stop.turn + 1 < stop.replicas else 0
        return stop.node + stop.turn
    if stop.balance == SHORTEST:
        return _shortest(net, more, job, stop)
    i = stop.node + _one_of(net, job, stop.replicas)
    if stop.balance == RANDOM:
        return i
    other = stop.node + _one_of(net, job, stop.replicas - 1)
    other += other >= i
    return other if _others_at(net, job, other) < _others_at(net, job, i) else i
