"""Change the stations' servers and replicas, and the pools' sizes.

Servers that go off are picked at random, and each first finishes its job. A job whose servers have
all gone holds no slot, and no longer counts as at its node. Jobs that share servers just share
those that are left. A pool's holders keep their places, and a replica that goes off still serves
its line. None of that overtime counts as work.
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
def _set_node(net: Network, more: Extras, i: int, servers: float, now: float) -> bool:
    """Returns whether some busy servers may have to go."""
    node, clock = net.nodes[i], shared_clock(net.nodes[i], now)
    falls = servers < node.servers and node.holders > 0 and not (node.shared or node.is_pool)
    node.undecided, node.staying = node.servers if falls else 0.0, servers
    if servers != node.servers and not node.rates:
        node.servers = servers
        if node.shared:
            plan_departure(net, more, i, clock, now)
        else:
            if node.is_pool:
                gained = min(node.used, servers) - min(node.used, node.slots)
                net.visits[0, node.stop].work -= gained * now
            node.slots = servers
    return falls


@inline
def _pick_among(net: Network, more: Extras, j: int, node: Record, now: float) -> None:
    """Decide for each of job j's servers whether it stays."""
    job = net.jobs[j]
    visit, stream = net.visits[job.job_class, job.stop], choice_stream(net, job.job_class)
    for _ in range(int(job.held)):
        if uniform(net.streams, stream) * node.undecided < node.staying:
            node.staying -= 1
        else:
            job.held, node.used = job.held - 1, node.used - 1
            visit.work -= job.due - now if job.state == SERVING and not node.is_off else 0.0
        node.undecided -= 1
    if not job.held:
        node.holders, node.present = node.holders - 1, node.present - 1
        visit.time += now - job.entered
        if node.preempts and job.state == SERVING:
            remove(net.jobs, more.serving[job.node, net.classes[job.job_class].level], j)


@inline
def _is_off(net: Network, more: Extras, i: int, replicas: Floats) -> int:
    k = net.nodes[i].stop
    return int(i - more.stops[k].node >= replicas[k])


@subroutine
def set_servers(net: Network, more: Extras, servers: Floats, replicas: Floats, now: float) -> None:
    """For each stop. The nodes are listed, to give out what they have gained."""
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.node != OUTSIDE and job.held:
            change = net.nodes[job.node].is_off - _is_off(net, more, job.node, replicas)
            if change:
                net.visits[job.job_class, job.stop].work += change * work_left(net, more, job, now)
    some_go = False
    for i in range(net.nodes.size):
        node = net.nodes[i]
        node.is_off = _is_off(net, more, i, replicas)
        wanted = max(servers[node.stop], node.servers) if node.is_off else servers[node.stop]
        some_go |= _set_node(net, more, i, wanted, now)
    for j in range(net.counters[JOBS] if some_go else 0):
        job = net.jobs[j]
        is_out_of_line = (job.node != OUTSIDE) & (job.state != WAITING) & (job.state != INTERRUPTED)
        if is_out_of_line and job.held and net.nodes[job.node].undecided:
            _pick_among(net, more, j, net.nodes[job.node], now)
    for k in range(more.stops.size):
        more.stops[k].replicas = int(replicas[k])
        if more.stops[k].balance == SHORTEST:
            rank_afresh(net, more, more.stops[k])
    for i in range(net.nodes.size):
        list_node(net, more, i)
