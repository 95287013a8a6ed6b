"""The fewest servers, or the most arrivals, that meet some targets.

Each search narrows a bracket on the largest ratio of a measure to its target, which is at most 1 if
all are met. Every measure improves with servers and worsens with load, with one exception. If jobs
leave the line sooner than they would be served, waiting shortens their stay. Then a target for the
response time is left out of the search, and only checked at its end.

``table`` has a column for each queue. Its first row is what is known, the arrival rate or the
servers, and the other rows are the ``Targets``.

A ``speedup`` is the total rate of service with 1, 2, 3… jobs present. With one, the servers are
replicas, each a queue with its share of the arrivals. ``general`` is True if any queue's times are
not exponential. Each is otherwise None, and numba leaves out its branches.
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

UNSET = -1.0  # In place of a target that was not given
# The factor by which rounding may take a measure past its target. So 85 erlangs on 100 servers meet
# a target of 85%, however they were rounded.
SLACK = 1 + 1e-12
MOST_SERVER_ROUNDING = 0.01  # Servers. With shrinkage, SLACK forgives no more than this.


class Work(NamedTuple):
    """The limits on a search."""

    seconds: float  # The time that one percentile with a speedup may take
    progress: Ints  # Tells whether the search has been interrupted


class Targets(NamedTuple):
    """A queue and its targets, mostly as ``servers_needed`` names them. A target may be UNSET."""

    service_rate: float
    patience: float  # The mean time after which a waiting job leaves; inf if none does
    wait_probability: float  # The most that it may be, as for the other measures
    mean_wait: float
    service_level: float  # The least share of jobs that must start ``within`` that time
    within: float
    loss_probability: float  # Erlang B if jobs are patient, or else the share that leave the line
    abandon_probability: float
    response_time: float  # The limit on the mean, or on the ``quantile`` if that is set
    quantile: float
    max_utilization: float
    arrival_cv: float  # The coefficients of variation, which are 1 for exponential times
    service_cv: float
    alone: float  # The response time's mean or quantile if no job waits, in mean services
    shrinkage: float  # The share of servers that are away


@inline
def _read_targets(table: Floats, i: int) -> Targets:
    """Return the targets in column i of the table."""
    row = table[1:, i]
    return Targets(
        row[0], row[1], row[2], row[3], row[4],
        row[5], row[6], row[7], row[8], row[9],
        row[10], row[11], row[12], row[13], row[14],
    )  # fmt: skip


@inline
def _ratio(measure: float, limit: float) -> float:
    """Return the ratio of a measure to its limit; 0 if the measure is 0 or the limit is UNSET."""
    return measure / limit if measure > 0 and limit != UNSET else 0.0


@inline
def _ratio_if_binding(measure: float, limit: float, worst_possible: float) -> float:
    """Return the ratio of a measure to its limit, or 0 if even its worst value is within that.

    Such a limit holds under any load, but rounding could make it seem to fail.
    """
    return _ratio(measure, limit if limit < worst_possible else UNSET)


@inline
def _leaves_sooner(targets: Targets) -> bool:
    """Return whether the mean patience is no longer than the mean service."""
    return targets.patience * targets.service_rate <= 1


@inline
def _is_exponential(targets: Targets) -> bool:
    """Return whether both the gaps between arrivals and the services are exponential."""
    return targets.arrival_cv == targets.service_cv == 1


@inline
def _needs_a_line(targets: Targets) -> bool:
    """Return whether there is any target but the loss, which for patient jobs is Erlang B."""
    on_waits = max(
        targets.wait_probability,
        targets.mean_wait,
        targets.service_level,
        targets.abandon_probability,
    )
    return max(on_waits, targets.response_time, targets.max_utilization) != UNSET


@inline
def _overloaded_response(targets: Targets) -> float:
    """Return the response time's mean or quantile if every job waits until its patience ends."""
    in_patiences = 1.0 if targets.quantile == UNSET else -math.log1p(-targets.quantile)
    return targets.patience * in_patiences


@inline
def _is_timed(targets: Targets) -> bool:
    """Return whether there is a target for the response time that too much load would miss."""
    is_binding = 0 <= targets.response_time < _overloaded_response(targets)
    return is_binding and not _leaves_sooner(targets)


@inline
def _is_impossible(targets: Targets, loaded: bool) -> bool:
    """Return whether no number of servers can meet the targets.

    That is so if they allow less time than the service takes, or if they ask for perfection and the
    queue is ``loaded``, which is to say that it has arrivals.
    """
    perfect = (
        targets.wait_probability == 0
        or targets.mean_wait == 0
        or targets.service_level == 1
        or targets.loss_probability == 0
        or targets.abandon_probability == 0
    )
    is_random = targets.arrival_cv + targets.service_cv > 0  # With constant times none need wait.
    unreachable = (perfect and is_random) or targets.max_utilization == 0
    if targets.response_time == UNSET or _leaves_sooner(targets) or targets.quantile == 0:
        return unreachable and loaded

    allowed = targets.response_time * targets.service_rate
    any_wait_counts = targets.service_cv > 0 or targets.quantile == UNSET
    allows_no_wait = allowed == targets.alone and any_wait_counts
    return allowed < targets.alone or (loaded and (unreachable or allows_no_wait))


@routine
def _response_ratio(queue: Queue, targets: Targets, speedup: Floats | None, work: Work) -> float:
    """Return a ratio that is at most 1 if the queue meets its target for the response time.

    That target must be set. ``speedup`` is the list of total service rates that the queue was
    solved with, or None. The ratio is NaN if the quantile can't be worked out.
    """
    if targets.quantile == UNSET:
        mean_response = job_means(queue, speedup).response / targets.service_rate
        return mean_response / targets.response_time

    time = targets.response_time * targets.service_rate
    gone, there = response_parts(queue, speedup, time, work.seconds, work.progress)
    return shortfall(gone, there, targets.quantile)


@inline
def _solve_queue(
    arrival: float, servers: float, capacity: float, targets: Targets, speedup: Floats | None
) -> Queue:
    """Solve the Markovian queue with these servers, or with a speedup one of its replicas.

    A ``speedup`` is the total rate of service with 1, 2, 3… jobs present. With one, each server is
    a replica: a queue of its own, with an equal share of the ``arrival`` rate.
    """
    if speedup is not None:
        arrival = arrival / servers
        servers = 1.0
    service = targets.service_rate
    return solve(arrival, service, servers, capacity, np.inf, targets.patience, speedup)


@routine
def _general_ratio(arrival: float, servers: float, targets: Targets) -> float:
    """Return the largest ratio of a measure to its target, where times are not exponential."""
    service = targets.service_rate
    service_variation = targets.service_cv**2
    wait = general_wait(arrival, service, servers, targets.arrival_cv**2, service_variation)

    level_ratio = 0.0
    if targets.service_level > 0:
        # False: the jobs that still wait. With True, below, it is those that are still present.
        there = still_there(wait, service_variation, targets.within * service, False)
        level_ratio = shortfall(1 - there, there, targets.service_level) if there else 0.0

    if targets.quantile != UNSET:
        there = still_there(wait, service_variation, targets.response_time * service, True)
        response_ratio = shortfall(1 - there, there, targets.quantile)
    else:
        response_ratio = _ratio((wait.mean + 1) / service, targets.response_time)

    utilization = arrival / service / servers
    return max(
        level_ratio,
        response_ratio,
        _ratio(wait.chance, targets.wait_probability),
        _ratio(wait.mean / service, targets.mean_wait),
        _ratio(utilization / SLACK, targets.max_utilization),
        0.0 if wait.mean < np.inf else np.inf,  # An overloaded queue meets no target.
    )


@routine
def _worst_ratio(
    arrival: float, servers: float, targets: Targets,
    speedup: Floats | None, general: bool | None, work: Work,
) -> float:  # fmt: skip
    """Return the largest ratio of a measure to its target, at this arrival rate and these servers.

    It is at most 1 if all the targets are met, inf if a line grows without end, and NaN if it is
    unknown. A target for the response time is left out if jobs leave the line sooner than a service
    ends.

    With a ``speedup``, each server is a queue of its own with those total service rates.
    ``general`` is None if all the batch's times are exponential, and otherwise True.
    """
    if general is not None and not _is_exponential(targets):
        return _general_ratio(arrival, servers, targets)

    # For patient jobs, the loss is that of a queue with no room to wait.
    worst = 0.0
    if targets.patience == np.inf:
        if targets.loss_probability != UNSET:
            lost = erlang_one(arrival / targets.service_rate, servers, False)  # Erlang B
            if speedup is not None:
                no_room = _solve_queue(arrival, servers, float(speedup.size), targets, speedup)
                lost = loss(no_room, speedup)
            worst = _ratio(lost, targets.loss_probability)
        if not _needs_a_line(targets):
            return worst

    queue = _solve_queue(arrival, servers, np.inf, targets, speedup)
    if queue.overloaded or np.isnan(queue.direct):
        return np.inf if queue.overloaded else np.nan
    means = job_means(queue, speedup)
    worst = max(
        worst,
        _ratio_if_binding(means.waiting, targets.wait_probability, 1.0),
        _ratio_if_binding(means.wait / targets.service_rate, targets.mean_wait, targets.patience),
        _ratio_if_binding(means.leaving, targets.loss_probability, 1.0),
        _ratio_if_binding(means.leaving, targets.abandon_probability, 1.0),
        _ratio(queue.utilization / SLACK, targets.max_utilization),
    )

    level_ratio = response_ratio = 0.0
    if targets.service_level > 0:
        level = service_level(queue, targets.within * targets.service_rate)
        level_ratio = shortfall(level, 1 - level, targets.service_level) if level != 1 else 0.0
    if _is_timed(targets):
        response_ratio = _response_ratio(queue, targets, speedup, work)
    if np.isnan(level_ratio + response_ratio):
        return np.nan
    return max(worst, level_ratio, response_ratio)


@routine
def _is_quick_enough(
    arrival: float, servers: float, targets: Targets, speedup: Floats | None, work: Work
) -> bool:
    """Return whether a target for the response time is met, if the search left one out.

    The search leaves it out if jobs leave the line sooner than a service ends. In any other case
    the result is True. The ``arrival`` rate may be inf.
    """
    if targets.response_time == UNSET or not _leaves_sooner(targets):
        return True
    if arrival == np.inf:
        return _overloaded_response(targets) <= targets.response_time * SLACK
    queue = _solve_queue(arrival, servers, np.inf, targets, speedup)
    return _response_ratio(queue, targets, speedup, work) <= SLACK


@inline
def _full_rate(targets: Targets, speedup: Floats | None) -> float:
    """Return the rate of service of one server, or of one replica while jobs wait for it.

    A replica is a queue of its own, whose relative rates with 1, 2, 3… jobs are in ``speedup``.
    """
    if speedup is not None:
        return targets.service_rate * speedup[-1]
    return targets.service_rate


@kernel
def servers_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, general: bool | None, seconds: float,
) -> int:  # fmt: skip
    """Fill in out[0] with the fewest servers that meet each queue's targets.

    The table's first row is the arrival rate, and the others are the fields of ``Targets``. With a
    ``speedup``, each server is a queue of its own with those total service rates, and one
    percentile may take ``seconds`` to compute. ``general`` is None if all times are exponential,
    and otherwise True. Returns the first queue that has no answer, or -1.
    """
    work = Work(seconds, progress)
    for i in range(start, stop):
        arrival = table[0, i]
        targets = _read_targets(table, i)
        load = arrival / _full_rate(targets, speedup)
        if not load <= MOST_SERVERS / 2 or _is_impossible(targets, arrival > 0):
            return i

        # Try ever further above the load until there are enough servers, and then bisect.
        too_few = 0.0
        enough = np.inf if arrival else 1.0
        stride = np.floor(np.sqrt(load)) + 1
        while enough - too_few > 1:
            servers = np.floor((too_few + enough) / 2 if enough < np.inf else load + stride)
            ratio = _worst_ratio(arrival, servers, targets, speedup, general, work)
            if np.isnan(ratio) or servers > MOST_SERVERS:
                return i
            if stopped(progress, 0):
                return -1
            if ratio <= 1:
                enough = servers
            else:
                too_few = servers
            stride *= 2

        if not _is_quick_enough(arrival, enough, targets, speedup, work):
            return i
        out[0, i] = enough
    return -1


@inline
def _is_unlimited(targets: Targets) -> bool:
    """Return whether the targets hold under any load."""
    if targets.patience == np.inf:
        return targets.loss_probability == 1 and not _needs_a_line(targets)

    shares = (
        targets.wait_probability,
        targets.loss_probability,
        targets.abandon_probability,
        targets.max_utilization,
    )
    for share in shares:
        if 0 <= share < 1:
            return False
    limits_the_wait = targets.service_level > 0 or 0 <= targets.mean_wait < targets.patience
    return not (_is_timed(targets) or limits_the_wait)


@routine
def _most_arrivals(
    servers: float, targets: Targets, speedup: Floats | None, general: bool | None, work: Work
) -> float:
    """Return the highest arrival rate at which these servers meet the targets, or else NaN.

    The targets must fail under some load. With a ``speedup``, each server is a queue of its own.
    ``general`` is None if all the batch's times are exponential, and otherwise True.
    """
    full_rate = servers * _full_rate(targets, speedup)
    most = np.inf
    if targets.patience == np.inf and _needs_a_line(targets):  # Then the queue must be stable.
        most_busy = (
            targets.max_utilization if targets.max_utilization != UNSET and speedup is None else 1.0
        )
        most = full_rate * most_busy
        if most < full_rate and _worst_ratio(most, servers, targets, speedup, general, work) <= 1:
            return most

    guess = full_rate * (servers / (servers + math.sqrt(servers)))  # By square-root staffing
    bracket = first_trial(min(guess, 0.9999 * most), most)
    while is_open(bracket) and not stopped(work.progress, 0):
        ratio = _worst_ratio(bracket.trial, servers, targets, speedup, general, work)
        bracket = narrowed(bracket, np.log(ratio))
    return bracket.low if bracket.high < np.inf else np.nan


@kernel
def arrivals_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, general: bool | None, seconds: float,
) -> int:  # fmt: skip
    """Fill in out[0] with the highest arrival rate that meets each queue's targets; it may be inf.

    The table's first row is the servers, and the others are the fields of ``Targets``. With a
    ``speedup``, each server is a queue of its own with those total service rates, and one
    percentile may take ``seconds`` to compute. ``general`` is None if all times are exponential,
    and otherwise True. Returns the first queue that has no answer, or -1.
    """
    work = Work(seconds, progress)
    for i in range(start, stop):
        servers = table[0, i]
        targets = _read_targets(table, i)
        if targets.shrinkage:
            present = servers * (1 - targets.shrinkage)
            servers = np.floor(min(present * SLACK, present + MOST_SERVER_ROUNDING))
        if not servers or _is_impossible(targets, True):
            return i
        allows_a_fraction = targets.patience == np.inf and _is_exponential(targets)
        if np.floor(servers) < servers and not allows_a_fraction:
            return i

        if _is_unlimited(targets):
            out[0, i] = np.inf
        else:
            out[0, i] = _most_arrivals(servers, targets, speedup, general, work)
        if stopped(progress, 0):
            break
        arrival = out[0, i]
        if not (arrival > 0 and _is_quick_enough(arrival, servers, targets, speedup, work)):
            return i
    return -1
