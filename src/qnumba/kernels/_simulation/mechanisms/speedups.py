"""A node whose total rate depends on the number of jobs that share it.

Such a node's utilization is the share of time with any job there. So each job is charged its part
of that time, in place of its work. The node's ``share`` adds up 1 / n for each unit of time with n
jobs, and a job is charged what the share has gained during its service.
"""

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import Extras, Network, Record


@inline
def busy_share(node: Record, now: float) -> float:
    """Return each active job's part of the time that a node has been busy, since it was idle.

    That is the sum of 1 / n for each unit of time with n jobs, active or blocked, up to ``now``.
    The node's ``share`` has the sum as of the time ``updated``. Return 0 if no job is being served.
    """
    if node.active:
        sharing = node.active + node.blocked
        return node.share + (now - node.updated) / sharing
    return 0.0


@inline
def slowdown_of(more: Extras, node: Record) -> float:
    """Return the time that a unit of work takes at a node whose rate depends on its jobs.

    The stop's row of ``more.speedups`` has the total rate with 1, 2, … jobs, and ``node.rates`` is
    its length. The jobs share that rate equally. A blocked job, which is done but can't leave,
    keeps its part. There must be at least one job.
    """
    sharing = node.active + node.blocked
    column = min(sharing, node.rates) - 1  # The table's last rate also serves for more jobs.
    return sharing / more.speedups[node.stop, column]


@inline
def start_sharing(net: Network, job: Record, now: float) -> None:
    """Start to charge a job for its part of the busy time of a node that has a speedup.

    The node's ``share`` adds up 1 / n for each unit of time with n jobs. The job's ``mark`` keeps
    its reading now, and ``end_sharing`` charges the job what it has gained since. That charge
    replaces the job's service time, which was counted as work when it was drawn, and so is taken
    back here.
    """
    node = net.nodes[job.node]
    node.share = busy_share(node, now)
    job.mark = node.share
    is_on = 1 - node.is_off
    net.visits[job.job_class, job.stop].work -= job.work * is_on


@inline
def end_sharing(net: Network, job: Record, now: float) -> None:
    """Count a job's part of its node's busy time as its work, as its service ends.

    That part is what the node's ``share`` has gained since the job's ``mark``, its reading at the
    start.
    """
    node = net.nodes[job.node]
    node.share = busy_share(node, now)
    is_on = 1 - node.is_off
    net.visits[job.job_class, job.stop].work += (node.share - job.mark) * is_on
