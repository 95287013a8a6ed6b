"""Read off what a network has done so far."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import subroutine

from .records import INTERRUPTED, JOBS, OUTSIDE, SERVING, Extras, Network
from .service import busy_share, shared_clock

# A class at a stop: the visits that ended well, the time of all visits, the work done, the time of
# visits that were given up, the jobs there now, the noise in the services, and the waits.
COUNT, TIME, WORK, WASTED, PRESENT, NOISE, WAITED, TOTALS = range(8)
# One more column is for the class itself. It has the cycles that finished, the clock, the noise in
# its arrivals, their waits, and these.
CYCLE_TIME, LOSSES, ABANDONMENTS = WORK, WASTED, PRESENT


@subroutine
def read_totals(net: Network, more: Extras | None, now: float, out: Floats) -> None:
    """Visits that are under way count for the time and the work that they have had."""
    classes, stops = net.visits.shape
    for c in range(classes):
        own, row = net.classes[c], out[c, stops]
        row[COUNT], row[TIME], row[NOISE] = own.finished, now, own.noise
        if more is not None:
            row[CYCLE_TIME], row[LOSSES], row[ABANDONMENTS] = own.time, own.lost, own.abandoned
            row[WAITED] = own.waited
        for k in range(stops):
            visit, row = net.visits[c, k], out[c, k]
            row[COUNT], row[TIME], row[WORK], row[PRESENT] = visit.count, visit.time, visit.work, 0
            row[NOISE] = visit.noise
            if more is not None:
                row[WASTED], row[WAITED] = visit.wasted, visit.waited
    for i in range(net.nodes.size):
        if not net.nodes[i].slots:
            out[0, net.nodes[i].stop, WORK] += net.nodes[i].active * now
    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.node != OUTSIDE:
            node, row = net.nodes[job.node], out[job.job_class, job.stop]
            left = max(job.due - (shared_clock(node, now) if node.shared else now), 0.0)
            if more is not None:
                if job.state != SERVING:
                    left = job.work if job.state == INTERRUPTED else 0.0
                elif node.rates:
                    left = job.mark - busy_share(node, now)
            row[TIME] += now - job.entered
            row[WORK] -= left
            row[PRESENT] += 1
