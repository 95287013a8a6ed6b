"""The Markovian queue: m servers, K places, N sources and impatient jobs, each finite or not.

Time is counted in mean service times. The states form two runs: 0…m jobs, where nobody waits,
and l = 1…K - m jobs waiting. Every measure is a ratio of sums over them, because the flow of
arrivals into a state equals the flow of departures out of it.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.fused import fma

from .linear_rate_sums import LinearRates, birth, log_ratio, sum_weights


class Queue(NamedTuple):
    """A solved queue. Each run has an anchor: its peak, and the log probability there."""

    servers: float
    room: float  # The most jobs that can wait
    serving: LinearRates
    serving_peak: float
    serving_log: float
    waiting: LinearRates
    waiting_peak: float
    waiting_log: float
    direct: float  # The flow of jobs that find a server free
    backlog: float  # P(some job waits)
    line: float  # The mean number waiting


@routine
def solve(
    arrival: float, service: float, servers: float, capacity: float, sources: float, patience: float
) -> Queue:
    """Solve one queue. ``direct`` is NaN if it is unstable or out of range."""
    places, load = min(capacity, sources), arrival / service
    m, impatience = min(servers, places), 1 / (patience * service)
    room = places - m if m < np.inf else 0.0
    idle, slope = (sources, -1.0) if sources < np.inf else (1.0, 0.0)
    spare = fma(m, service, -arrival) / (m * service) if room else 1.0
    decay = -math.log1p(-spare) if abs(spare) < 0.5 else -np.log(load / m)
    serving = LinearRates(load, idle, slope, 0.0, 1.0, 0.0)
    waiting = LinearRates(load, idle + slope * m if room else 0.0, slope, m, impatience, decay)

    low_peak, low_total, low_mean = sum_weights(serving, 0.0, m)
    high_peak, high_total, high_mean, gap = 1.0, 0.0, 0.0, -np.inf
    if room:
        high_peak, high_total, high_mean = sum_weights(waiting, 1.0, room)
        gap = log_ratio(serving, low_peak, m) + log_ratio(waiting, 0.0, high_peak)
    low_log, high_log = min(0.0, -gap), min(0.0, gap)
    low, high = low_total * np.exp(low_log), high_total * np.exp(high_log)
    total = low + high if gap == gap and high_peak < np.inf else np.nan
    shift, backlog = np.log(total), high / total
    return Queue(
        m, room, serving, low_peak, low_log - shift, waiting, high_peak, high_log - shift,
        low_mean * low / total, backlog, high_mean * backlog,
    )  # fmt: skip


@inline
def solve_entry(table: Floats, i: int) -> Queue:
    """Rows of ``table``: arrival rate, service rate, servers, capacity, sources, patience."""
    return solve(table[0, i], table[1, i], table[2, i], table[3, i], table[4, i], table[5, i])


@inline
def log_waiting(queue: Queue, jobs: float) -> float:
    """The log probability that this many jobs wait, from 1 to the room."""
    return queue.waiting_log + log_ratio(queue.waiting, queue.waiting_peak, jobs)


@routine
def probability(queue: Queue, jobs: float) -> float:
    """The probability that this many jobs are present."""
    if jobs > queue.servers + queue.room:
        return 0.0
    if jobs > queue.servers:
        return min(np.exp(log_waiting(queue, jobs - queue.servers)), 1.0)
    return min(np.exp(queue.serving_log + log_ratio(queue.serving, queue.serving_peak, jobs)), 1.0)


@inline
def flows(queue: Queue) -> tuple[float, float, float]:
    """The flows of jobs that are served after waiting, that leave unserved, and that are let in."""
    delayed = queue.servers * queue.backlog if queue.room else 0.0
    leaving = queue.waiting.each * queue.line
    return delayed, leaving, queue.direct + delayed + leaving


@inline
def loss(queue: Queue) -> float:
    """The share of arrivals that find no place."""
    places = queue.servers + queue.room
    lost = birth(queue.serving, places) * probability(queue, places) if places < np.inf else 0.0
    return lost / (lost + flows(queue)[2]) if lost else 0.0


@kernel
def measures_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Fill the rows of ``out`` with the fields of a StationResult. Returns a bad entry, or -1."""
    for i in range(start, stop):
        service, servers = table[1, i], table[2, i]
        if table[3, i] < servers:
            return i
        queue = solve_entry(table, i)
        delayed, leaving, admitted = flows(queue)
        busy = queue.direct + delayed
        out[0, i] = min(busy / servers, 1.0) if servers < np.inf else busy
        out[1, i] = ((busy + queue.line) / admitted if admitted else 1.0) / service
        out[2, i] = busy + queue.line
        out[3, i] = busy * service
        out[4, i] = queue.line / admitted / service if admitted else 0.0
        out[5, i] = probability(queue, 0.0)
        out[6, i] = min((delayed + leaving) / admitted, 1.0) if admitted else 0.0
        out[7, i] = loss(queue)
        out[8, i] = leaving / admitted if admitted else 0.0
        for field in range(len(out)):
            if not out[field, i] < np.inf:
                return i
        if stopped(progress, 0):
            break
    return -1


@kernel
def probability_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Row 6 of ``table`` is the number of jobs. Neighbours with one queue share its solve."""
    queue = solve_entry(table, start)
    for i in range(start, stop):
        for row in range(6):
            if i > start and table[row, i] != table[row, i - 1]:
                queue = solve_entry(table, i)
                break
        out[0, i] = probability(queue, table[6, i])
        if not out[0, i] <= 1:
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
