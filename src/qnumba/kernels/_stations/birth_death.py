"""The Markovian queue: m servers, K places, N sources and impatient jobs, each finite or not.

Time is counted in mean service times. The number of jobs present is a birth-death chain, whose
states form two *runs*: 0…m jobs, where nobody waits, and l = 1…K - m jobs waiting in the line.
A state's *weight* is proportional to its probability. Every measure is a ratio of sums of weights,
because the flow of arrivals into a state equals the flow of departures out of it.

A queue is *plain* if its line has no limit and nobody leaves the line.

A ``speedup`` is the total rate of service with 1, 2, 3… jobs present. With one, m is its length:
jobs that would add nothing to the rate wait. Without one it is None, and numba leaves those
branches out.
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
from .rows import ARRIVAL, CAPACITY, PATIENCE, SERVERS, SERVICE, SOURCES

_MOST_INVERSE = 1e290  # The largest 1 / Erlang B that is used. A larger one is near overflow.


class Queue(NamedTuple):
    """A solved queue.

    Each run has an anchor: one of its states, with the log probability there. The probability of
    any other state in the run follows from the run's rates.
    """

    servers: float  # m
    room: float  # The most jobs that can wait
    serving: LinearRates  # The rates of the run of 0…m jobs
    serving_anchor: float  # That run's anchor, as a number of jobs
    serving_log: float  # The log probability of that anchor
    waiting: LinearRates  # The line's rates. Their base is the total rate of service.
    waiting_peak: float  # The line's anchor, which is its likeliest length
    waiting_log: float  # The log probability of that length
    direct: float  # The flow of jobs that find a server free
    backlog: float  # The probability that some job is waiting
    line: float  # The mean number of jobs waiting
    in_service: float  # The mean number of jobs in service
    utilization: float  # As in StationResult
    overloaded: bool  # The line grows without end, or there is no server.


class _Serving(NamedTuple):
    """The sums over the run of 0…m jobs, with weights in a unit that keeps them in range."""

    anchor: float  # A state of the run
    anchor_log: float  # The log of the anchor's weight
    full_log: float  # The log of the weight of m jobs
    total: float  # The sum of the weights
    flow: float  # The mean rate of service, given that nobody waits
    jobs: float  # The mean number of jobs, given that nobody waits
    utilization: float  # The utilization, given that nobody waits


@inline
def _sum_servers(rates: LinearRates, m: float, plain: bool) -> _Serving:
    """Sum the weights of the states with 0…m jobs, at m equal servers.

    A weight is proportional to a state's probability. ``plain`` says that the line has no limit and
    nobody leaves it. Then the total is 1 / Erlang B, which is quicker and allows a fractional m.
    """
    total = inverse_erlang_b(rates.scale, m) if plain and m <= MOST_SERVERS else np.inf
    if total < _MOST_INVERSE:
        anchor = m
        full_log = 0.0
        busy = rates.scale * ((total - 1) / total)
    else:  # Here m is whole, or the servers are so seldom all busy that its fraction has no effect.
        anchor, total, busy = sum_weights(rates, 0.0, np.ceil(m))
        full_log = log_ratio(rates, anchor, m) if m < np.inf else -np.inf

    utilization = busy / m if m < np.inf else busy
    return _Serving(anchor, 0.0, full_log, total, busy, busy, utilization)


@inline
def _sum_table(rates: LinearRates, m: float, speedup: Floats) -> _Serving:
    """Sum the weights of the states with 0…m jobs, whose rates of service are in ``speedup``.

    speedup[n - 1] is the total rate with n jobs present, and ``rates`` gives only the arrivals. The
    weights are scaled to a total of 1. The anchor, from which other states are found, is 0 jobs.
    """
    last, busy, jobs, flow = sum_speedup(rates.scale, rates.sources, rates.slope, speedup, int(m))
    total = normal(plus(ONE, busy))

    empty_log = -logarithm(total)
    full_log = logarithm(over(last, total))
    mean_flow = narrow(over(flow, total))
    mean_jobs = narrow(over(jobs, total))
    utilization = narrow(over(busy, total))
    return _Serving(0.0, empty_log, full_log, 1.0, mean_flow, mean_jobs, utilization)


@inline
def _join_runs(
    run: _Serving, serving: LinearRates, waiting: LinearRates, m: float, room: float,
    servers: float, speedup: Floats | None,
) -> Queue:  # fmt: skip
    """Sum the line's weights, and join them with those of 0…m jobs into one distribution.

    ``run`` has the sums over 0…m jobs, where nobody waits. ``serving`` has the rates of those
    states, and ``waiting`` the line's. ``room`` is the most jobs that can wait. ``servers`` is the
    number that was given, which is more than m if there are few sources. It gives the utilization,
    unless there is a ``speedup``.
    """
    peak = 1.0
    line_total = line_mean = 0.0
    gap = -np.inf  # The log weight of the line's peak, in the unit of ``run``
    if room:
        peak, line_total, line_mean = sum_weights(waiting, 1.0, room)
        gap = run.full_log + log_ratio(waiting, 0.0, peak)

    # The run with the smaller unit is scaled down, so that neither overflows.
    serving_scale_log = min(0.0, -gap)
    line_scale_log = min(0.0, gap)
    serving_weight = run.total * np.exp(serving_scale_log)
    line_weight = line_total * np.exp(line_scale_log)
    in_range = not np.isnan(gap) and peak < np.inf
    total = serving_weight + line_weight if in_range else np.nan

    total_log = np.log(total)
    no_backlog = serving_weight / total
    backlog = line_weight / total
    in_service = run.jobs * no_backlog + (m * backlog if room else 0.0)
    utilization = run.utilization * no_backlog + backlog
    if speedup is None:
        if not servers < np.inf:
            utilization = in_service
        elif m:
            utilization = in_service / servers
        else:
            utilization = 1.0

    serving_log = run.anchor_log + serving_scale_log - total_log
    waiting_log = line_scale_log - total_log
    direct = run.flow * no_backlog
    line = line_mean * backlog
    return Queue(
        m, room, serving, run.anchor, serving_log, waiting, peak, waiting_log,
        direct, backlog, line, in_service, utilization, m == 0,
    )  # fmt: skip


@subroutine
def solve(
    arrival: float, service: float, servers: float, capacity: float, sources: float,
    patience: float, speedup: Floats | None,
) -> Queue:  # fmt: skip
    """Find the steady state of one queue, from the arguments of ``mmc``.

    The result's ``direct`` is NaN if the queue is beyond the range of floating point.

    The result's rates are for each mean service time. A ``speedup`` is the total rate of service
    with 1, 2, 3… jobs present, in place of ``servers``; or else None.
    """
    places = min(capacity, sources)
    load = arrival / service
    impatience = 1 / (patience * service)
    full_rate = m = min(servers, places)
    if speedup is not None:
        m = min(float(speedup.size), places)
        full_rate = speedup[int(m) - 1]
    room = places - m if m < np.inf else 0.0

    # With k jobs present, the arrival rate is load·(callers + slope·k).
    callers, slope = (sources, -1.0) if sources < np.inf else (1.0, 0.0)
    # spare is 1 - load / full_rate, and decay is -log(load / full_rate). Neither cancels near 0.
    spare = fma(full_rate, service, -arrival) / (full_rate * service) if room else 1.0
    decay = -math.log1p(-spare) if abs(spare) < 0.5 else -np.log(load / full_rate)
    serving = LinearRates(load, callers, slope, 0.0, 1.0, 0.0)
    callers_when_full = callers + slope * m if room else 0.0
    waiting = LinearRates(load, callers_when_full, slope, full_rate, impatience, decay)

    plain = room == patience == np.inf
    if (plain and spare <= 0) or (m == 0 and patience == np.inf):  # The line fills all its room.
        return Queue(m, room, serving, 0.0, 0.0, waiting, room, 0.0, 0.0, 1.0, room, m, 1.0, True)

    run = _sum_servers(serving, m, plain) if speedup is None else _sum_table(serving, m, speedup)
    return _join_runs(run, serving, waiting, m, room, servers, speedup)


@inline
def solve_entry(table: Floats, i: int, speedup: Floats | None) -> Queue:
    """Solve the queue in column i of a table whose first rows are the arguments of ``mmc``."""
    entry = table[:, i]
    return solve(
        entry[ARRIVAL], entry[SERVICE], entry[SERVERS],
        entry[CAPACITY], entry[SOURCES], entry[PATIENCE], speedup,
    )  # fmt: skip


@inline
def is_plain(queue: Queue) -> bool:
    """Return whether the line has no limit, and nobody leaves it. Then a wait is exponential."""
    return is_geometric(queue.waiting) and queue.room == np.inf


@inline
def drain_rate(queue: Queue) -> float:
    """Return the rate of the exponential wait in a line that has no limit and no impatience.

    It is the total rate of service less the load, for each mean service, found without cancelling.
    """
    return -queue.waiting.base * np.expm1(-queue.waiting.decay)


@inline
def log_waiting(queue: Queue, jobs: float) -> float:
    """Return the log probability that this many jobs wait, for ``jobs`` from 1 to the room."""
    return queue.waiting_log + log_ratio(queue.waiting, queue.waiting_peak, jobs)


@subroutine
def probability(queue: Queue, jobs: float, speedup: Floats | None) -> float:
    """Return the probability that this many jobs are present.

    ``speedup`` is the list of total service rates that the queue was solved with, or None.
    """
    if queue.overloaded and queue.waiting.each == 0:  # The line is always full.
        return 1.0 if jobs == queue.room else 0.0
    if jobs > queue.servers + queue.room:
        return 0.0
    if jobs > queue.servers:
        return min(np.exp(log_waiting(queue, jobs - queue.servers)), 1.0)

    rates = queue.serving
    if speedup is None:
        log_over_anchor = log_ratio(rates, queue.serving_anchor, jobs)
    else:
        sums = sum_speedup(rates.scale, rates.sources, rates.slope, speedup, int(jobs))
        log_over_anchor = logarithm(sums[0])
    return min(np.exp(queue.serving_log + log_over_anchor), 1.0)


@inline
def flows(queue: Queue) -> tuple[float, float, float]:
    """Return the flows of jobs that are served after waiting, leave unserved, and are admitted.

    A flow is a number of jobs for each mean service time.
    """
    delayed = queue.waiting.base * queue.backlog if queue.room else 0.0
    leaving = queue.waiting.each * queue.line if queue.waiting.each else 0.0
    return delayed, leaving, queue.direct + delayed + leaving


@inline
def loss(queue: Queue, speedup: Floats | None) -> float:
    """Return the share of arrivals that find no place."""
    places = queue.servers + queue.room
    lost = 0.0
    if places < np.inf:
        lost = birth(queue.serving, places) * probability(queue, places, speedup)
    if not lost:
        return 0.0

    _, _, admitted = flows(queue)
    return lost / (lost + admitted)
