"""The Markovian queue: m servers, K places, N sources and impatient jobs, each finite or not.

Time is counted in mean service times. The states form two runs: 0…m jobs, where nobody waits,
and l = 1…K - m jobs waiting. Every measure is a ratio of sums over them, because the flow of
arrivals into a state equals the flow of departures out of it.

With a ``speedup``, m is the length of its table: jobs that would add nothing to the rate wait.
Without one it is None, and numba leaves those branches out.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._compiler.fused import fma
from qnumba.kernels._numerics.erlang import MOST_SERVERS, inverse_erlang_b
from qnumba.kernels._numerics.speedups import sum_speedup
from qnumba.kernels._numerics.wide import ONE, logarithm, narrow, normal, over, plus

from .linear_rate_sums import LinearRates, birth, is_geometric, log_ratio, sum_weights

QUEUE_ROWS = 6  # Of a table: arrival rate, service rate, servers, capacity, sources and patience
_MOST_INVERSE = 1e290  # Of Erlang B.


class Queue(NamedTuple):
    """A solved queue. Each run has an anchor: one of its states, and the log probability there."""

    servers: float
    room: float  # The most jobs that can wait
    serving: LinearRates
    serving_anchor: float
    serving_log: float
    waiting: LinearRates  # Its base is the total rate of service while jobs wait.
    waiting_peak: float
    waiting_log: float
    direct: float  # The flow of jobs that find a server free
    backlog: float  # P(some job waits)
    line: float  # The mean number waiting
    in_service: float  # The mean number
    utilization: float
    overloaded: bool  # The line grows without end, or there is no server.


class _Serving(NamedTuple):
    """The run of 0…m jobs, taken alone."""

    anchor: float
    anchor_log: float  # Of its weight, in a unit that keeps the total in range
    full_log: float  # Of the weight of m jobs
    total: float
    flow: float  # The means under those weights: of the rate, of the jobs and of the utilization
    jobs: float
    utilization: float


@inline
def _sum_servers(rates: LinearRates, m: float, plain: bool) -> _Serving:
    """For a ``plain`` queue Erlang's sum does it, which is quicker and takes a fractional m."""
    total = inverse_erlang_b(rates.scale, m) if plain and m <= MOST_SERVERS else np.inf
    if total < _MOST_INVERSE:
        anchor, full_log, mean = m, 0.0, rates.scale * ((total - 1) / total)
    else:  # Then a fraction of a server is never needed.
        anchor, total, mean = sum_weights(rates, 0.0, np.ceil(m))
        full_log = log_ratio(rates, anchor, m) if m < np.inf else -np.inf
    return _Serving(anchor, 0.0, full_log, total, mean, mean, mean / m if m < np.inf else mean)


@inline
def _sum_table(rates: LinearRates, m: float, speedup: Floats) -> _Serving:
    last, busy, jobs, flow = sum_speedup(rates.scale, rates.sources, rates.slope, speedup, int(m))
    total = normal(plus(ONE, busy))
    return _Serving(
        0.0, -logarithm(total), logarithm(over(last, total)), 1.0,
        narrow(over(flow, total)), narrow(over(jobs, total)), narrow(over(busy, total)),
    )  # fmt: skip


@subroutine
def solve(
    arrival: float, service: float, servers: float, capacity: float, sources: float,
    patience: float, speedup: Floats | None,
) -> Queue:  # fmt: skip
    """Solve one queue. ``direct`` is NaN if it is out of range."""
    places, load, impatience = min(capacity, sources), arrival / service, 1 / (patience * service)
    rate = m = min(servers, places)
    if speedup is not None:
        m = min(float(speedup.size), places)
        rate = speedup[int(m) - 1]
    room = places - m if m < np.inf else 0.0
    idle, slope = (sources, -1.0) if sources < np.inf else (1.0, 0.0)
    spare = fma(rate, service, -arrival) / (rate * service) if room else 1.0
    decay = -math.log1p(-spare) if abs(spare) < 0.5 else -np.log(load / rate)
    serving = LinearRates(load, idle, slope, 0.0, 1.0, 0.0)
    waiting = LinearRates(load, idle + slope * m if room else 0.0, slope, rate, impatience, decay)
    plain = room == patience == np.inf
    if (plain and spare <= 0) or (m == 0 and patience == np.inf):
        return Queue(m, room, serving, 0.0, 0.0, waiting, room, 0.0, 0.0, 1.0, room, m, 1.0, True)

    run = _sum_servers(serving, m, plain) if speedup is None else _sum_table(serving, m, speedup)
    peak, high_total, high_mean, gap = 1.0, 0.0, 0.0, -np.inf
    if room:
        peak, high_total, high_mean = sum_weights(waiting, 1.0, room)
        gap = run.full_log + log_ratio(waiting, 0.0, peak)
    low_log, high_log = min(0.0, -gap), min(0.0, gap)
    low, high = run.total * np.exp(low_log), high_total * np.exp(high_log)
    total = low + high if gap == gap and peak < np.inf else np.nan
    shift, clear, backlog = np.log(total), low / total, high / total
    jobs = run.jobs * clear + (m * backlog if room else 0.0)
    busy = run.utilization * clear + backlog
    if speedup is None:
        busy = (jobs / servers if m else 1.0) if servers < np.inf else jobs
    return Queue(
        m, room, serving, run.anchor, run.anchor_log + low_log - shift,
        waiting, peak, high_log - shift,
        run.flow * clear, backlog, high_mean * backlog, jobs, busy, m == 0,
    )  # fmt: skip


@inline
def solve_entry(table: Floats, i: int, speedup: Floats | None) -> Queue:
    """Solve column i of a table that starts with the QUEUE_ROWS."""
    row = table[:, i]
    return solve(row[0], row[1], row[2], row[3], row[4], row[5], speedup)


@inline
def is_plain(queue: Queue) -> bool:
    """Whether the line has no limit, and nobody leaves it. Then a wait is exponential."""
    return is_geometric(queue.waiting) and queue.room == np.inf


@inline
def drain_rate(queue: Queue) -> float:
    """The rate of a plain queue's exponential wait: m - load, without cancelling."""
    return -queue.waiting.base * np.expm1(-queue.waiting.decay)


@inline
def log_waiting(queue: Queue, jobs: float) -> float:
    """The log probability that this many jobs wait, from 1 to the room."""
    return queue.waiting_log + log_ratio(queue.waiting, queue.waiting_peak, jobs)


@subroutine
def probability(queue: Queue, jobs: float, speedup: Floats | None) -> float:
    """The probability that this many jobs are present."""
    if queue.overloaded and queue.waiting.each == 0:
        return 1.0 if jobs == queue.room else 0.0
    if jobs > queue.servers + queue.room:
        return 0.0
    if jobs > queue.servers:
        return min(np.exp(log_waiting(queue, jobs - queue.servers)), 1.0)
    rates = queue.serving
    if speedup is None:
        weight = log_ratio(rates, queue.serving_anchor, jobs)
    else:
        weight = logarithm(
            sum_speedup(rates.scale, rates.sources, rates.slope, speedup, int(jobs))[0]
        )
    return min(np.exp(queue.serving_log + weight), 1.0)


@inline
def flows(queue: Queue) -> tuple[float, float, float]:
    """The flows of jobs that are served after waiting, that leave unserved, and that are let in."""
    delayed = queue.waiting.base * queue.backlog if queue.room else 0.0
    leaving = queue.waiting.each * queue.line if queue.waiting.each else 0.0
    return delayed, leaving, queue.direct + delayed + leaving


@inline
def loss(queue: Queue, speedup: Floats | None) -> float:
    """The share of arrivals that find no place."""
    places, lost = queue.servers + queue.room, 0.0
    if places < np.inf:
        lost = birth(queue.serving, places) * probability(queue, places, speedup)
    return lost / (lost + flows(queue)[2]) if lost else 0.0
