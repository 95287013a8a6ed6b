"""The means and the probabilities of Markovian queues, from the steady states of ``birth_death``.

``table`` has a column for each queue. Its first rows are the arguments of ``mmc`` (see ``rows``),
except in ``engset_each``. A kernel fills in the columns of ``out`` from ``start`` up to ``stop``.
A ``speedup`` is the total rate of service with 1, 2, 3… jobs present, or None for equal servers.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .birth_death import Queue, flows, loss, probability, solve_entry
from .linear_rate_sums import LinearRates, log_ratio, sum_weights
from .rows import (
    ABANDON,
    CAPACITY,
    IDLE,
    LENGTH,
    LOSS,
    PATIENCE,
    QUEUE_ROWS,
    RESPONSE,
    SERVERS,
    SERVICE,
    SOURCES,
    THROUGHPUT,
    UTILIZATION,
    WAIT,
    WAITING,
)


class JobMeans(NamedTuple):
    """Means over the admitted jobs. Times are in mean service times."""

    response: float  # The time that a job is present
    wait: float  # The time that a job spends in the line
    waiting: float  # The share of jobs that wait
    leaving: float  # The share of jobs that leave the line unserved


@inline
def job_means(queue: Queue, speedup: Floats | None) -> JobMeans:
    """Return the means over a queue's admitted jobs, by Little's law.

    With no jobs, or no service, they are the limits as those go to 0.

    Times are in mean services. ``speedup`` is the list of total service rates that the queue was
    solved with, or None.
    """
    delayed, leaving, admitted = flows(queue)
    if queue.overloaded:  # Every job waits for as long as its patience lasts.
        patience = 1 / queue.waiting.each
        return JobMeans(patience, patience, 1.0, 1.0 if queue.waiting.each else 0.0)
    if admitted == 0:
        time_alone = 1.0 if speedup is None else 1 / speedup[0]
        return JobMeans(time_alone, 0.0, 0.0, 0.0)

    response = (queue.in_service + queue.line) / admitted
    wait = queue.line / admitted
    waiting = min((delayed + leaving) / admitted, 1.0)
    return JobMeans(response, wait, waiting, leaving / admitted)


@inline
def write_measures(queue: Queue, speedup: Floats | None, service: float, out: Floats) -> None:
    """Fill in ``out`` with the fields of a StationResult, for a queue with this service rate."""
    means = job_means(queue, speedup)
    out[UTILIZATION] = min(queue.utilization, 1.0) if queue.servers < np.inf else queue.utilization
    out[RESPONSE] = means.response / service
    out[LENGTH] = queue.in_service + queue.line
    delayed, _, _ = flows(queue)
    out[THROUGHPUT] = (queue.direct + delayed) * service
    out[WAIT] = means.wait / service
    out[IDLE] = probability(queue, 0.0, speedup)
    out[WAITING] = means.waiting
    out[LOSS] = loss(queue, speedup)
    out[ABANDON] = means.leaving


@inline
def is_acceptable(measures: Floats, overloaded: bool, may_overload: bool) -> bool:
    """Return whether a queue's measures may be given to the user.

    None may be NaN. They may be infinite only for a queue that is ``overloaded``, and such a queue
    is accepted only if it ``may_overload``.
    """
    if overloaded and not may_overload:
        return False
    for field in range(measures.size):
        if not (measures[field] < np.inf or (overloaded and measures[field] == np.inf)):
            return False
    return True


@kernel
def measures_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, may_overload: bool,
) -> int:  # fmt: skip
    """Fill in a column of ``out`` with the fields of a StationResult, for each queue.

    Returns the first queue that is invalid, out of range, or overloaded when it may not be; or -1.

    ``table`` has the six arguments of ``mmc`` as rows, and the queues from ``start`` up to ``stop``
    are solved. A ``speedup`` is the total rate of service with 1, 2, 3… jobs present, or None.
    """
    for i in range(start, stop):
        servers = table[SERVERS, i]
        capacity = table[CAPACITY, i]
        needs_whole_servers = min(capacity, table[SOURCES, i], table[PATIENCE, i]) < np.inf
        if capacity < servers or (needs_whole_servers and np.floor(servers) < servers):
            return i

        queue = solve_entry(table, i, speedup)
        write_measures(queue, speedup, table[SERVICE, i], out[:, i])
        if not is_acceptable(out[:, i], queue.overloaded, may_overload):
            return i
        if stopped(progress, 0):
            break
    return -1


@kernel
def probability_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints, speedup: Floats | None
) -> int:
    """Fill in out[0] with the probability of the number of jobs in the table's last row.

    Neighbouring columns with the same queue share one solve. Returns the first queue that is out of
    range or has a fractional number of servers, or -1.

    The rows before the last are the six arguments of ``mmc``. ``start`` must be a valid column.
    """
    queue = solve_entry(table, start, speedup)
    for i in range(start, stop):
        for row in range(QUEUE_ROWS):
            if i > start and table[row, i] != table[row, i - 1]:
                queue = solve_entry(table, i, speedup)
                break

        out[0, i] = probability(queue, table[QUEUE_ROWS, i], speedup)
        if not out[0, i] <= 1 or np.floor(queue.servers) < queue.servers:
            return i
        if stopped(progress, 0):
            break
    return -1


@kernel
def engset_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Fill in out[0] with the share of calls that are lost, by Engset's formula.

    The rows of ``table`` are the load per source, the servers and the sources. A caller finds the
    servers as the other sources alone would leave them. Returns the first queue that is out of
    range, or -1.
    """
    for i in range(start, stop):
        servers = table[1, i]
        other_sources = table[2, i] - 1
        out[0, i] = 0.0
        if servers <= other_sources:
            # With k servers busy, calls come at load·(other_sources - k), and end at the rate k.
            rates = LinearRates(table[0, i], other_sources, -1.0, 0.0, 1.0, 0.0)
            likeliest, total, _ = sum_weights(rates, 0.0, servers)
            all_busy = np.exp(log_ratio(rates, likeliest, servers))
            out[0, i] = min(all_busy / total, 1.0)

        if not out[0, i] <= 1:
            return i
        if stopped(progress, 0):
            break
    return -1
