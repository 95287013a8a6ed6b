"""Read off what a network has done so far."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import subroutine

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
)
from .service import shared_clock
from .speedups import busy_share


@subroutine
def add_to(sums: Floats, totals: Floats, sign: float) -> None:
    """Both are (C, stops + 1, TOTALS)."""
    for c in range(len(sums)):
        for k in range(sums.shape[1]):
            for column in range(sums.shape[2]):
                sums[c, k, column] += sign * totals[c, k, column]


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
                out[0, node.stop, WORK] += node.used * now
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.node != OUTSIDE and (more is None or job.held):
            node, row = net.nodes[job.node], out[job.job_class, job.stop]
            left = max(job.due - (shared_clock(node, now) if node.shared else now), 0.0)
            if more is not None:
                if job.state != SERVING:
                    left = job.work if job.state == INTERRUPTED else 0.0
                elif node.rates:
                    left = job.mark - busy_share(node, now)
                left *= job.held
            row[TIME] += now - job.entered
            row[WORK] -= left
            row[PRESENT] += 1
