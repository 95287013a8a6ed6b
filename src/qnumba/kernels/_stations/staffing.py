"""The fewest servers, or the most arrivals, that meet some targets.

Every measure improves with servers and worsens with load, with one exception. If jobs leave the
line sooner than they would be served, waiting shortens their stay. Then a target for the response
time is left out of the search, and only checked at its end.

With a speedup the servers are replicas, each a queue with its share of the arrivals.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed
from qnumba.kernels._numerics.erlang import MOST_SERVERS, erlang_one

from .birth_death import Queue, loss, solve
from .measures import job_means
from .response_times import response_parts, shortfall
from .two_moments import general_wait, still_there
from .waiting_times import service_level

UNSET = -1.0
SLACK = 1 + 1e-12  # 85 erlangs on 100 servers are 85% however they were rounded.


class Work(NamedTuple):
    """The limits on a search."""

    seconds: float  # That one percentile with a speedup may take
    progress: Ints


class Targets(NamedTuple):
    """The rows of a table, after the arrival rate or the servers. Any target may be UNSET."""

    service_rate: float
    patience: float
    wait_probability: float
    mean_wait: float
    service_level: float
    within: float
    loss_probability: float
    abandon_probability: float
    response_time: float
    quantile: float
    max_utilization: float
    arrival_cv: float
    service_cv: float
    alone: float  # The response time of the target for a job that never waits, in mean services
    shrinkage: float


@inline
def _read(table: Floats, i: int) -> Targets:
    t = table[1:, i]
    return Targets(
        t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7],
        t[8], t[9], t[10], t[11], t[12], t[13], t[14],
    )  # fmt: skip


@inline
def _ratio(measure: float, limit: float) -> float:
    return measure / limit if measure > 0 and limit != UNSET else 0.0


@inline
def _leaves_sooner(t: Targets) -> bool:
    return t.patience * t.service_rate <= 1


@inline
def _needs_a_line(t: Targets) -> bool:
    """Whether there is any target but the loss, which for patient jobs is that of Erlang B."""
    waits = max(t.wait_probability, t.mean_wait, t.service_level, t.abandon_probability)
    return max(waits, t.response_time, t.max_utilization) != UNSET


@inline
def _in_means(t: Targets) -> float:
    """The response time of the target, for an exponential time with mean 1."""
    return 1.0 if t.quantile == UNSET else -math.log1p(-t.quantile)


@inline
def _is_timed(t: Targets) -> bool:
    """Whether there is a target for the response time that too much load would miss."""
    return 0 <= t.response_time < t.patience * _in_means(t) and not _leaves_sooner(t)


@inline
def _is_impossible(t: Targets, loaded: bool) -> bool:
    """Whether it asks for less than the service takes, or for perfection under some load."""
    perfect = t.wait_probability == 0 or t.mean_wait == 0 or t.service_level == 1
    perfect |= t.loss_probability == 0 or t.abandon_probability == 0 or t.max_utilization == 0
    perfect &= t.arrival_cv + t.service_cv > 0 or t.max_utilization == 0
    if t.response_time == UNSET or _leaves_sooner(t) or t.quantile == 0:
        return perfect and loaded
    allowed = t.response_time * t.service_rate
    exactly = allowed == t.alone and (t.service_cv > 0 or t.quantile == UNSET)
    return allowed < t.alone or (loaded and (perfect or exactly))


@routine
def _response_ratio(queue: Queue, t: Targets, speedup: Floats | None, work: Work) -> float:
    if t.quantile == UNSET:
        return job_means(queue, speedup).response / t.service_rate / t.response_time
    time = t.response_time * t.service_rate
    gone, there = response_parts(queue, speedup, time, work.seconds, work.progress)
    return shortfall(gone, there, t.quantile)


@inline
def _queue(
    arrival: float, servers: float, room: float, t: Targets, speedup: Floats | None
) -> Queue:
    if speedup is not None:
        arrival, servers = arrival / servers, 1.0
    return solve(arrival, t.service_rate, servers, room, np.inf, t.patience, speedup)


@routine
def _general_ratio(arrival: float, servers: float, t: Targets) -> float:
    rate, s = t.service_rate, t.service_cv**2
    wait = general_wait(arrival, rate, servers, t.arrival_cv**2, s)
    late = slow = 0.0
    if t.service_level > 0:
        there = still_there(wait, s, t.within * rate, False)
        late = shortfall(1 - there, there, t.service_level) if there else 0.0
    if t.quantile != UNSET:
        there = still_there(wait, s, t.response_time * rate, True)
        slow = shortfall(1 - there, there, t.quantile)
    return max(
        late,
        slow if t.quantile != UNSET else _ratio((wait.mean + 1) / rate, t.response_time),
        _ratio(wait.chance, t.wait_probability),
        _ratio(wait.mean / rate, t.mean_wait),
        _ratio(arrival / rate / servers / SLACK, t.max_utilization),
        0.0 if wait.mean < np.inf else np.inf,
    )


@routine
def _worst_ratio(
    arrival: float, servers: float, t: Targets,
    speedup: Floats | None, general: bool | None, work: Work,
) -> float:  # fmt: skip
    """Of a measure to its limit: at most 1 if the targets are met, and NaN if that is unknown.

    A target that holds under any load is left out, lest rounding make it fail.
    """
    if general is not None and not t.arrival_cv == t.service_cv == 1:
        return _general_ratio(arrival, servers, t)
    worst, level = 0.0, t.service_level
    if t.patience == np.inf:
        if t.loss_probability != UNSET:
            lost = erlang_one(arrival / t.service_rate, servers, False)
            if speedup is not None:
                lost = loss(_queue(arrival, servers, float(speedup.size), t, speedup), speedup)
            worst = _ratio(lost, t.loss_probability)
        if not _needs_a_line(t):
            return worst
    queue = _queue(arrival, servers, np.inf, t, speedup)
    if queue.overloaded or np.isnan(queue.direct):
        return np.inf if queue.overloaded else np.nan
    means = job_means(queue, speedup)
    worst = max(
        worst,
        _ratio(means.waiting, t.wait_probability if t.wait_probability < 1 else UNSET),
        _ratio(means.wait / t.service_rate, t.mean_wait if t.mean_wait < t.patience else UNSET),
        _ratio(means.leaving, t.loss_probability if t.loss_probability < 1 else UNSET),
        _ratio(means.leaving, t.abandon_probability if t.abandon_probability < 1 else UNSET),
        _ratio(queue.utilization / SLACK, t.max_utilization),
    )
    late = slow = 0.0
    if level > 0:
        reached = service_level(queue, t.within * t.service_rate)
        late = shortfall(reached, 1 - reached, level) if reached != 1 else 0.0
    if _is_timed(t):
        slow = _response_ratio(queue, t, speedup, work)
    return np.nan if np.isnan(late + slow) else max(worst, late, slow)


@routine
def _is_quick_enough(
    arrival: float, servers: float, t: Targets, speedup: Floats | None, work: Work
) -> bool:
    """Check the target that the search left out."""
    if t.response_time == UNSET or not _leaves_sooner(t):
        return True
    if arrival == np.inf:
        return t.patience * _in_means(t) <= t.response_time * SLACK
    return _response_ratio(_queue(arrival, servers, np.inf, t, speedup), t, speedup, work) <= SLACK


@inline
def _full_rate(t: Targets, speedup: Floats | None) -> float:
    """Of one server or replica."""
    if speedup is not None:
        return t.service_rate * speedup[-1]
    return t.service_rate


@kernel
def servers_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, general: bool | None, seconds: float,
) -> int:  # fmt: skip
    """Rows of ``table``: the arrival rate, and the ``Targets``. Returns a failed entry, or -1.

    ``general`` is None if all times are exponential.
    """
    work = Work(seconds, progress)
    for i in range(start, stop):
        arrival, t = table[0, i], _read(table, i)
        load = arrival / _full_rate(t, speedup)
        if not load <= MOST_SERVERS / 2 or _is_impossible(t, arrival > 0):
            return i
        few, enough, stride = 0.0, np.inf if arrival else 1.0, np.floor(np.sqrt(load)) + 1
        while enough - few > 1:
            servers = np.floor((few + enough) / 2 if enough < np.inf else load + stride)
            ratio = _worst_ratio(arrival, servers, t, speedup, general, work)
            if np.isnan(ratio) or servers > MOST_SERVERS:
                return i
            if stopped(progress, 0):
                return -1
            few, enough = (few, servers) if ratio <= 1 else (servers, enough)
            stride *= 2
        if not _is_quick_enough(arrival, enough, t, speedup, work):
            return i
        out[0, i] = enough
    return -1


@inline
def _is_unlimited(t: Targets) -> bool:
    """Whether the targets hold under any load."""
    if t.patience == np.inf:
        return t.loss_probability == 1 and not _needs_a_line(t)
    shares = t.wait_probability, t.loss_probability, t.abandon_probability, t.max_utilization
    for share in shares:
        if 0 <= share < 1:
            return False
    return not (_is_timed(t) or t.service_level > 0 or 0 <= t.mean_wait < t.patience)


@routine
def _most_arrivals(
    servers: float, t: Targets, speedup: Floats | None, general: bool | None, work: Work
) -> float:
    capacity = servers * _full_rate(t, speedup)
    most = np.inf
    if t.patience == np.inf and _needs_a_line(t):
        most = capacity * (
            t.max_utilization if t.max_utilization != UNSET and speedup is None else 1.0
        )
        if most < capacity and _worst_ratio(most, servers, t, speedup, general, work) <= 1:
            return most
    bracket = first_trial(
        min(capacity * (servers / (servers + math.sqrt(servers))), 0.9999 * most), most
    )
    while is_open(bracket) and not stopped(work.progress, 0):
        ratio = _worst_ratio(bracket.trial, servers, t, speedup, general, work)
        bracket = narrowed(bracket, np.log(ratio))
    return bracket.low if bracket.high < np.inf else np.nan


@kernel
def arrivals_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, general: bool | None, seconds: float,
) -> int:  # fmt: skip
    """Rows of ``table``: the servers, and the ``Targets``. Returns a failed entry, or -1."""
    work = Work(seconds, progress)
    for i in range(start, stop):
        servers, t = table[0, i], _read(table, i)
        if t.shrinkage:
            present = servers * (1 - t.shrinkage)
            servers = np.floor(min(present * SLACK, present + 0.01))
        if not servers or _is_impossible(t, True):
            return i
        if np.floor(servers) < servers and not (
            t.patience == np.inf and t.arrival_cv == t.service_cv == 1
        ):
            return i
        out[0, i] = (
            np.inf if _is_unlimited(t) else _most_arrivals(servers, t, speedup, general, work)
        )
        if stopped(progress, 0):
            break
        if not (out[0, i] > 0 and _is_quick_enough(out[0, i], servers, t, speedup, work)):
            return i
    return -1
