"""Pick one of a station's replicas."""

from qnumba.kernels._compiler.decorators import inline

from .random_times import uniform
from .records import Extras, Network, Record
from .routes import choice_stream

RANDOM, ROUND_ROBIN, SHORTEST = range(3)


@inline
def pick_node(net: Network, more: Extras, job: Record) -> int:
    """At the job's target. A job that comes straight back doesn't count itself."""
    stop, stream = more.stops[job.target], choice_stream(net, job.job_class)
    if stop.replicas == 1:
        return stop.node
    if stop.balance == ROUND_ROBIN:
        stop.turn = stop.turn + 1 if stop.turn + 1 < stop.replicas else 0
        return stop.node + stop.turn
    chance = uniform(net.streams, stream)
    if stop.balance == RANDOM:
        return stop.node + min(int(chance * stop.replicas), stop.replicas - 1)
    fewest, ties = net.jobs.size, 0
    for i in range(stop.node, stop.node + stop.replicas):
        present = net.nodes[i].present - (i == job.node)
        ties = 1 if present < fewest else ties + (present == fewest)
        fewest = min(fewest, present)
    i, skipped = stop.node - 1, min(int(chance * ties), ties - 1)
    while skipped >= 0:
        i += 1
        skipped -= net.nodes[i].present - (i == job.node) == fewest
    return i
