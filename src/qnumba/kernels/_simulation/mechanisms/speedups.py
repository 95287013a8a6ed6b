"""A node whose total rate depends on the jobs that share it.

Its utilization is the share of time with any job, so each job is charged its part of that time, in
place of its work.
"""

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import Extras, Network, Record


@inline
def busy_share(node: Record, now: float) -> float:
    """Each active job's part of the time that the node has been busy."""
    return node.share + (now - node.updated) / (node.active + node.blocked) if node.active else 0.0


@inline
def slowdown_of(more: Extras, node: Record) -> float:
    """The time that a unit of work takes each job. A blocked job keeps its part."""
    sharing = node.active + node.blocked
    return sharing / more.speedups[node.stop, min(sharing, node.rates) - 1]


@inline
def start_sharing(net: Network, job: Record, now: float) -> None:
    """Its work has just been counted."""
    node = net.nodes[job.node]
    job.mark = node.share = busy_share(node, now)
    net.visits[job.job_class, job.stop].work -= job.work * (1 - node.is_off)


@inline
def end_sharing(net: Network, job: Record, now: float) -> None:
    """Charge it."""
    node = net.nodes[job.node]
    node.share = busy_share(node, now)
    net.visits[job.job_class, job.stop].work += (node.share - job.mark) * (1 - node.is_off)
