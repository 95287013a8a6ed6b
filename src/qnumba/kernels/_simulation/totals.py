"""Read off what a network has done so far."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine

from .mechanisms.speedups import busy_share
from .records import (
    COUNT,
    INTERRUPTED,
    JOBS,
    NOISE,
    OUTSIDE,
    PRESENT,
    SERVING,
    TIME,
    WORK,
    Extras,
    Network,
    Record,
)
from .service import shared_clock


@subroutine
def add_to(sums: Floats, totals: Floats, sign: float) -> None:
    """Both are (C, stops + 1, TOTALS)."""
    for c in range(len(sums)):
        for k in range(sums.shape[1]):
            for column in range(sums.shape[2]):
                sums[c, k, column] += sign * totals[c, k, column]


@inline
def work_left(net: Network, more: Extras | None, job: Record, now: float) -> float:
    """What has been counted of the work of a job at a node, and is not yet done."""
    node = net.nodes[job.node]
    left = max(job.due - (shared_clock(node, now) if node.shared else now), 0.0)
    if more is None:
        return left
    if job.state != SERVING:
        return job.work if job.state == INTERRUPTED else 0.0
    return job.mark - busy_share(node, now) if node.rates else left * job.held


@subroutine
def read_totals(net: Network, more: Extras | None, now: float, out: Floats) -> None:
    """Those that go by when things happen. Visits under way count for what they have had."""
    classes, stops = net.visits.shape
    for c in range(classes):
        own, row = net.classes[c], out[c, stops]
        row[COUNT], row[TIME], row[NOISE] = own.finished, now, own.noise
        if more is not None:
            row[PRESENT] = own.pausing
        for k in range(stops):
            visit, row = net.visits[c, k], out[c, k]
            row[COUNT], row[TIME], row[WORK], row[PRESENT] = visit.count, visit.time, visit.work, 0
            row[NOISE] = visit.noise
    if more is not None:
        for i in range(net.nodes.size):
            node = net.nodes[i]
            if node.is_pool:
                out[0, node.stop, TIME] += node.holders * now
                out[0, node.stop, WORK] += min(node.used, node.slots) * now
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.node != OUTSIDE and (more is None or job.held):
            row = out[job.job_class, job.stop]
            row[TIME] += now - job.entered
            if more is None or not net.nodes[job.node].is_off:
                row[WORK] -= work_left(net, more, job, now)
            row[PRESENT] += 1
