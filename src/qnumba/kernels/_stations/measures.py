"""The means and the probabilities of Markovian queues, for each column of a table."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .birth_death import QUEUE_ROWS, Queue, flows, loss, probability, solve_entry
from .linear_rate_sums import LinearRates, log_ratio, sum_weights


class JobMeans(NamedTuple):
    """Over the admitted jobs. Times are in mean service times."""

    response: float
    wait: float
    waiting: float  # The share that wait
    leaving: float  # The share that leave the line


@inline
def job_means(queue: Queue, speedup: Floats | None) -> JobMeans:
    """By Little's law; with no jobs, or no service, their limits."""
    delayed, leaving, admitted = flows(queue)
    if queue.overloaded:
        return JobMeans(
            1 / queue.waiting.each, 1 / queue.waiting.each, 1.0, 1.0 if queue.waiting.each else 0.0
        )
    if admitted == 0:
        return JobMeans(1.0 if speedup is None else 1 / speedup[0], 0.0, 0.0, 0.0)
    return JobMeans(
        (queue.in_service + queue.line) / admitted,
        queue.line / admitted,
        min((delayed + leaving) / admitted, 1.0),
        leaving / admitted,
    )


@inline
def write_measures(queue: Queue, speedup: Floats | None, service: float, out: Floats) -> None:
    """Fill in the fields of a StationResult."""
    means = job_means(queue, speedup)
    out[0] = min(queue.utilization, 1.0) if queue.servers < np.inf else queue.utilization
    out[1], out[2] = means.response / service, queue.in_service + queue.line
    out[3], out[4] = (queue.direct + flows(queue)[0]) * service, means.wait / service
    out[5], out[6] = probability(queue, 0.0, speedup), means.waiting
    out[7], out[8] = loss(queue, speedup), means.leaving


@inline
def is_sound(measures: Floats, overloaded: bool) -> bool:
    """Whether none is NaN, nor infinite for a mere lack of range."""
    for field in range(measures.size):
        if not (measures[field] < np.inf or (overloaded and measures[field] == np.inf)):
            return False
    return True


@kernel
def measures_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, may_overload: bool,
) -> int:  # fmt: skip
    """Fill the rows of ``out`` with the fields of a StationResult. Returns a bad entry, or -1."""
    for i in range(start, stop):
        servers, limited = table[2, i], min(table[3, i], table[4, i], table[5, i]) < np.inf
        if table[3, i] < servers or (limited and np.floor(servers) < servers):
            return i
        queue = solve_entry(table, i, speedup)
        write_measures(queue, speedup, table[1, i], out[:, i])
        if (queue.overloaded and not may_overload) or not is_sound(out[:, i], queue.overloaded):
            return i
        if stopped(progress, 0):
            break
    return -1


@kernel
def probability_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints, speedup: Floats | None
) -> int:
    """The last row of ``table`` is the number of jobs. Neighbours with one queue share a solve."""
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
    """Rows of ``table``: load per source, servers, sources. A caller sees the other sources."""
    for i in range(start, stop):
        servers, others = table[1, i], table[2, i] - 1
        out[0, i] = 0.0
        if servers <= others:
            rates = LinearRates(table[0, i], others, -1.0, 0.0, 1.0, 0.0)
            top, total, _ = sum_weights(rates, 0.0, servers)
            out[0, i] = min(np.exp(log_ratio(rates, top, servers)) / total, 1.0)
        if not out[0, i] <= 1:
            return i
        if stopped(progress, 0):
            break
    return -1
