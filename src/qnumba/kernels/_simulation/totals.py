"""Read off what a network has done so far.

An array of totals is (C, stops + 1, TOTALS), and ``records.py`` says what each total is.
"""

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
    """Add ``sign`` times an array of totals to another such array, ``sums``, in place.

    Both arrays are (classes, stops + 1, TOTALS). A ``sign`` of 1 adds, and one of -1 subtracts.
    """
    for c in range(len(sums)):
        for k in range(sums.shape[1]):
            for column in range(sums.shape[2]):
                sums[c, k, column] += sign * totals[c, k, column]


@inline
def work_left(net: Network, more: Extras | None, job: Record, now: float) -> float:
    """Return the work that has been counted for a job at a node, but is not yet done.

    A whole service is counted as work when it starts, once for each server that the job holds. But
    at a node with speedups, work is counted only when a service ends, so the result is negative.

    In a plain network, where ``more`` is None, the result is also 0 for a job in line, since its
    ``due`` is in the past.
    """
    node = net.nodes[job.node]
    clock = shared_clock(node, now) if node.shared else now
    service_left = max(job.due - clock, 0.0)
    if more is None:
        return service_left
    if job.state != SERVING:
        return job.work if job.state == INTERRUPTED else 0.0
    if node.rates:
        return job.mark - busy_share(node, now)
    return service_left * job.held


@inline
def _copy_totals(net: Network, more: Extras | None, now: float, out: Floats) -> None:
    """Copy the totals that the records of the classes and the visits keep into ``out``.

    ``out`` is (classes, stops + 1, TOTALS), with each class's own totals after those of its stops.
    A stop's PRESENT is set to 0, for the caller to count. ``more`` has the state of the optional
    mechanisms, and is None in a plain network.
    """
    classes, stops = net.visits.shape
    for c in range(classes):
        class_state = net.classes[c]
        of_class = out[c, stops]
        of_class[COUNT] = class_state.finished
        of_class[TIME] = now
        of_class[NOISE] = class_state.noise
        if more is not None:
            of_class[PRESENT] = class_state.pausing

        for k in range(stops):
            visit = net.visits[c, k]
            at_stop = out[c, k]
            at_stop[COUNT] = visit.count
            at_stop[TIME] = visit.time
            at_stop[WORK] = visit.work
            at_stop[PRESENT] = 0
            at_stop[NOISE] = visit.noise


@subroutine
def read_totals(net: Network, more: Extras | None, now: float, out: Floats) -> None:
    """Fill ``out`` with the totals that are counted when things happen, from COUNT to NOISE.

    A visit that is under way counts for the time and the work that it has had so far.

    ``out`` is (classes, stops + 1, TOTALS), with each class's own totals after those of its stops.
    The totals run up to ``now``, and the columns after NOISE are left alone. ``more`` has the state
    of the optional mechanisms, and is None in a plain network.
    """
    _copy_totals(net, more, now, out)

    if more is not None:
        # Count the places that are still held in pools as if they were given back now.
        for i in range(net.nodes.size):
            node = net.nodes[i]
            if node.is_pool:
                places_in_use = min(node.used, node.slots)
                out[0, node.stop, TIME] += node.holders * now
                out[0, node.stop, WORK] += places_in_use * now

    for j in range(net.counters[JOBS]):
        job = net.jobs[j]
        if job.node != OUTSIDE and (more is None or job.held):
            at_stop = out[job.job_class, job.stop]
            at_stop[TIME] += now - job.entered
            if more is None or not net.nodes[job.node].is_off:
                at_stop[WORK] -= work_left(net, more, job, now)
            at_stop[PRESENT] += 1
