"""Change the stations' servers and replicas, and the pools' sizes.

Servers that go off are picked at random, and each first finishes its job. A job whose servers have
all gone holds no slot, and no longer counts as being at its node. Jobs that share servers just
share those that are left. A pool's holders keep their places, and a replica that goes off still
serves its line. None of that overtime counts as work.
"""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._simulation.random_times import uniform
from qnumba.kernels._simulation.records import (
    INTERRUPTED,
    JOBS,
    OUTSIDE,
    SERVING,
    WAITING,
    Extras,
    Network,
    Record,
)
from qnumba.kernels._simulation.routes import choice_stream
from qnumba.kernels._simulation.service import list_node, plan_departure, shared_clock
from qnumba.kernels._simulation.structures.lists import remove
from qnumba.kernels._simulation.totals import work_left

from .replicas import SHORTEST, rank_afresh


@inline
def _is_off(net: Network, more: Extras, i: int, replicas: Floats) -> int:
    """Return 1 if node i is off when each stop has so many ``replicas``, and 0 if it is on.

    A node is one replica of a station. The first ``replicas[k]`` nodes of stop k are on, and the
    rest take no more jobs.
    """
    k = net.nodes[i].stop
    replica = i - more.stops[k].node
    return int(replica >= replicas[k])


@inline
def _recount_work(net: Network, more: Extras, replicas: Floats, now: float) -> None:
    """Stop counting the work that is left at replicas that go off, and count it at those coming on.

    ``replicas`` has each stop's new number of replicas.

    A whole service is counted as work when it starts, but what a replica does while it is off
    doesn't count. Call this before the nodes' ``is_off`` is changed.
    """
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.node != OUTSIDE and job.held:
            # This is 1 if the job's node comes on, and -1 if it goes off.
            change = net.nodes[job.node].is_off - _is_off(net, more, job.node, replicas)
            if change:
                visit = net.visits[job.job_class, job.stop]
                visit.work += change * work_left(net, more, job, now)


@inline
def _set_node(net: Network, more: Extras, i: int, servers: float, now: float) -> bool:
    """Give node i so many servers, and return whether some of its busy servers may have to go.

    In that case ``_send_servers_off`` must then decide which servers do.

    For that, the node's ``undecided`` is set to its old number of servers, or else to 0, and
    ``staying`` to the new number. A pool's servers are its places. A node with a table of speedups,
    whose ``rates`` is not 0, keeps the servers that it has.
    """
    node = net.nodes[i]
    clock = shared_clock(node, now)
    jobs_own_servers = not (node.shared or node.is_pool)
    busy_may_go = servers < node.servers and node.holders > 0 and jobs_own_servers
    node.undecided = node.servers if busy_may_go else 0.0
    node.staying = servers

    if servers != node.servers and not node.rates:
        node.servers = servers
        if node.shared:
            plan_departure(net, more, i, clock, now)
        else:
            if node.is_pool:  # Only the places within a pool's size count as work.
                places_gained = min(node.used, servers) - min(node.used, node.slots)
                net.visits[0, node.stop].work -= places_gained * now
            node.slots = servers
    return busy_may_go


@inline
def _pick_among(net: Network, more: Extras, j: int, node: Record, now: float) -> None:
    """Decide at random, for each server that job j holds at this node, whether it stays or goes.

    The node's ``undecided`` counts its servers, busy or idle, that have not been decided on, and
    ``staying`` counts how many of those are to stay. Each stays with the probability
    ``staying / undecided``, so every choice of the servers that stay is as likely as any other.
    """
    job = net.jobs[j]
    visit = net.visits[job.job_class, job.stop]
    stream = choice_stream(net, job.job_class)
    for _ in range(int(job.held)):
        if uniform(net.streams, stream) * node.undecided < node.staying:
            node.staying -= 1
        else:
            job.held -= 1
            node.used -= 1
            if job.state == SERVING and not node.is_off:
                # The whole service was counted as work when it began, but overtime isn't work.
                overtime = job.due - now
                visit.work -= overtime
        node.undecided -= 1

    if not job.held:  # The job finishes in overtime, and no longer counts as being at the node.
        node.holders -= 1
        node.present -= 1
        visit.time += now - job.entered
        if node.preempts and job.state == SERVING:
            level = net.classes[job.job_class].level
            remove(net.jobs, more.serving[job.node, level], j)


@inline
def _send_servers_off(net: Network, more: Extras, now: float) -> None:
    """Decide which busy servers go off, at each node that has ``undecided`` servers.

    ``undecided`` counts the servers of a node that is losing some, until each is picked at random
    to stay or go. A server that goes still finishes its job, but no longer counts as the node's.
    """
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        is_in_line = (job.state == WAITING) | (job.state == INTERRUPTED)
        if job.node == OUTSIDE or is_in_line or not job.held:
            continue
        node = net.nodes[job.node]
        if node.undecided:
            _pick_among(net, more, j, node, now)


@subroutine
def set_servers(net: Network, more: Extras, servers: Floats, replicas: Floats, now: float) -> None:
    """Set the number of servers and of replicas at every stop.

    ``servers`` and ``replicas`` have a number for each stop. A pool's servers are its places.

    Nodes that can now serve or admit more jobs are put in ``more.listed``, for ``settle`` to
    handle.
    """
    _recount_work(net, more, replicas, now)

    busy_may_go = False
    for i in range(net.nodes.size):
        node = net.nodes[i]
        node.is_off = _is_off(net, more, i, replicas)
        wanted = servers[node.stop]
        if node.is_off:  # A replica that is off keeps its servers, to serve its line.
            wanted = max(wanted, node.servers)
        if _set_node(net, more, i, wanted, now):
            busy_may_go = True
    if busy_may_go:
        _send_servers_off(net, more, now)

    for k in range(more.stops.size):
        stop = more.stops[k]
        stop.replicas = int(replicas[k])
        if stop.balance == SHORTEST:
            rank_afresh(net, more, stop)
    for i in range(net.nodes.size):
        list_node(net, more, i)
