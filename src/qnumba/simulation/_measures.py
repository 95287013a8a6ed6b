"""Estimates and their 95% margins, from a network's replications.

Every measure is one total over another, such as the time spent over the visits made. The estimate
pools the replications, and its margin comes from how far each of them is from that ratio.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from qnumba._support.checks import Index
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.totals import (
    ABANDONMENTS,
    COUNT,
    CYCLE_TIME,
    LOSSES,
    TIME,
    WAITED,
    WASTED,
    WORK,
)

from ._blueprint import Blueprint
from ._model import Model
from ._rough import chain_sums
from ._run_length import REPLICATIONS, Length, Pace

_STUDENT = {16: 2.131449545559776}[REPLICATIONS]  # The 0.975 quantile of t, with one degree fewer
# A queue's mean over T has a squared skewness of about 15·relaxation / T, as reflected Brownian
# motion does. By Edgeworth's series, each unit of that needs 2.1 / REPLICATIONS more than Student.
_SKEWNESS, _MOST_SKEWNESS, _PER_SKEWNESS = 15, 9, 2.1 / REPLICATIONS
# Stopping once the margin is narrow favours runs whose margin is too narrow by chance. That loses
# about 2% of coverage, as measured, and this wins it back.
_STOPPING = 1.08
_ROUNDING = 1e-10  # The least margin, relatively.
# A margin needs this many samples, from this many replications. Their number adds to the skewness.
_FEWEST_SAMPLES, _FEWEST_REPLICATIONS, _SAMPLE_SKEWNESS = 10, 8, 6
MISSED = 3.0  # A run may well see none of an event that it should see this often.
_NEGLIGIBLE = 1e-4  # A part of a sum with a smaller share needn't have been seen.


class Measures(NamedTuple):
    """Those of a NetworkResult, for each stop, and the losses."""

    utilization: Floats
    response_time: Floats
    queue_length: Floats
    throughput: Floats
    class_throughput: Floats
    class_response_time: Floats
    system_throughput: Floats
    station_utilization: Floats
    loss_probability: Floats
    abandon_probability: Floats
    pool_queue_length: Floats
    pool_waiting_time: Floats
    waiting_time: Floats
    class_waiting_time: Floats

    @classmethod
    def zeros(cls, model: Model) -> Self:
        """Of the right shapes."""
        (classes, stops), pools = model.given.service.shape, len(model.layout.nesting.names)
        return cls._make(map(np.zeros, cls.shapes((), (classes,), stops, pools)))

    @staticmethod
    def shapes(batch: Index, classes: Index, stops: int, pools: int) -> list[Index]:
        """Of each field. ``classes`` is empty if there is no class axis."""
        each, visits = batch + classes, (*batch, *classes, stops)
        ends = [each, each, batch, (*batch, stops), each, each]
        return [*[visits] * 4, *ends, (*batch, pools), (*batch, pools), visits, each]


class Doubt(NamedTuple):
    """What rare events could add to a run that happened to miss them."""

    margins: Measures
    share: float  # Of the jobs, that they would hold up


class Spread(NamedTuple):
    """What a run's margins allow for, beyond the spread of its replications."""

    skewness: float  # Squared, of a replication's mean, from the time to forget the past
    stops_early: bool

    @classmethod
    def of(cls, pace: Pace, length: Length, stops_early: bool) -> Self:
        """For runs of this length."""
        return cls(_SKEWNESS * max(pace.relaxation, pace.tied) / length.measured, stops_early)

    def standard_errors(self, more_skewness: Any = 0) -> Any:
        """How many of them make a 95% margin."""
        skewness = np.minimum(self.skewness + more_skewness, _MOST_SKEWNESS)
        return (_STUDENT + _PER_SKEWNESS * skewness) * (_STOPPING if self.stops_early else 1)


def _ratio(top: Floats, bottom: Floats, spread: Spread, samples: Any) -> tuple[Floats, Floats]:
    """Over the first axis; 0 if there is no bottom.

    ``samples`` is how many exponential times each replication's total is worth; inf if the ratio is
    known without any.
    """
    total = bottom.sum(0)
    divisor = np.where(total > 0, total, np.inf)
    value = top.sum(0) / divisor
    error = ((top - value * bottom) / divisor).std(0, ddof=1) * np.sqrt(len(top))
    enough = (samples.sum(0) >= _FEWEST_SAMPLES) & ((samples > 0).sum(0) >= _FEWEST_REPLICATIONS)
    factor = spread.standard_errors(_SAMPLE_SKEWNESS / np.maximum(samples.mean(0), 1e-9))
    return value, np.where(enough, np.maximum(factor * error, _ROUNDING * value), np.inf)


def cycle_times(model: Model, totals: Floats) -> Floats:
    """The time of each class's cycles. Where that is all its time, Little's law gives it."""
    return totals[..., -1, CYCLE_TIME] if _is_timed_whole(model) else totals[..., :-1, TIME].sum(-1)


def _is_timed_whole(model: Model) -> bool:
    return model.is_limited or bool(model.layout.nesting.groups)


def _waits(plan: Blueprint, totals: Floats) -> tuple[Floats, Floats]:
    """Those at each stop, and those of each class's cycles."""
    model = plan.model
    if model.is_plain and not plan.pace.is_line:
        time, work = totals[..., :-1, TIME], totals[..., :-1, WORK]
        waits = time - work
        waits *= (model.given.servers < np.inf) & (abs(waits.sum(0)) > _ROUNDING * abs(time.sum(0)))
        return waits, waits.sum(-1)
    waits = totals[..., :-1, WAITED]
    return waits, totals[..., -1, WAITED] if _is_timed_whole(model) else waits.sum(-1)


def measure(plan: Blueprint, totals: Floats, spread: Spread) -> tuple[Measures, Measures]:
    """From the totals of each replication, (R, C, K + 1, TOTALS)."""
    model, given, flow = plan.model, plan.model.given, plan.rough.flow
    fields = np.moveaxis(np.maximum(totals[:, :, :-1], 0), -1, 0)
    count, time, work, wasted = fields[[COUNT, TIME, WORK, WASTED]]
    cycles, lost, left = np.moveaxis(totals[:, :, -1], -1, 0)[[COUNT, LOSSES, ABANDONMENTS]]
    elapsed, queueing = totals[:, 0, -1, TIME], given.servers < np.inf
    each, servers = elapsed[:, None, None], np.where(queueing, given.servers * given.replicas, 1)
    visited, starting = (flow > 0)[:, None] & (given.visits > 0), plan.rough.starts > 0
    visits = np.where(visited, count, np.inf)
    services = visits / np.maximum(given.service_cv, 1) ** 2
    turns, demands = np.where(starting, cycles, np.inf), given.service * given.visits
    limits = _may_turn_away(model) & visited
    may_lose, may_leave = (
        chain_sums(model) @ x.any(1) * starting > 0 for x in (limits, model.may_give_up)
    )
    pools = np.s_[..., model.layout.stations :]
    takers = np.where(visited.any(0), count.sum(1), np.inf)[pools]
    busy = _worth(services, flow[:, None] * demands, 1)
    pool_waits, (waits, class_waits) = (time - wasted).clip(0).sum(1)[pools], _waits(plan, totals)
    may_wait = visited & ((given.servers < given.capacity) | given.waits.any())
    class_services = np.minimum(turns, _worth(services, demands, 2))
    pairs = [
        _ratio(work, each * servers, spread, services),
        _ratio(np.maximum(time - wasted, 0), count, spread, services),
        _ratio(time, each, spread, services),
        _ratio(count, each, spread, visits),
        _ratio(cycles, elapsed[:, None], spread, turns),
        _ratio(cycle_times(model, totals).clip(0), cycles, spread, class_services),
        _ratio(cycles.sum(1), elapsed, spread, cycles.sum(1)),
        _ratio(work.sum(1), elapsed[:, None] * servers, spread, busy),
        _ratio(lost, cycles + lost + left, spread, _clumps(lost, may_lose)),
        _ratio(left, cycles + left, spread, _clumps(left, may_leave)),
        _ratio((time + work).sum(1)[pools], elapsed[:, None], spread, takers),
        _ratio(
            pool_waits, count.sum(1)[pools], spread, _clumps(pool_waits, takers[0] < np.inf, takers)
        ),
        _ratio(waits, count, spread, _clumps(waits, may_wait, services)),
        _ratio(
            class_waits,
            cycles,
            spread,
            _clumps(class_waits, may_wait.any(1) & starting, class_services),
        ),
    ]
    means, margins = (Measures(*column) for column in zip(*pairs, strict=True))
    # A wait is counted when it ends, and a stay as it goes, so a run's ends can part them.
    means.waiting_time.clip(0, means.response_time, out=means.waiting_time)
    means.class_waiting_time.clip(0, means.class_response_time, out=means.class_waiting_time)
    for share in means.utilization, means.station_utilization:
        np.minimum(share, 1, out=share, where=queueing)
    # The idle time between two returns of a long line is worth up to about √jobs services.
    unseen = np.sqrt(plan.pace.jobs) / np.maximum(count.sum((0, 1)), 1)
    more = queueing * _for_rare_idling(
        means.station_utilization, margins.station_utilization, unseen
    )
    margins.station_utilization[:] += more
    margins.utilization[:] += more * means.utilization
    return means, margins


def _for_rare_idling(busy: Floats, margin: Floats, unseen: Floats) -> Floats:
    """What a nearly saturated stop's margin needs more, as in Wilson's interval."""
    margin = np.where(margin < np.inf, margin, 0)
    pull = margin**2 / (2 * np.maximum(1 - busy, margin / _STUDENT) + 1e-300)
    return (
        pull + np.hypot(margin, pull) - margin + np.where(1 - busy < unseen, unseen, 0) * (busy > 0)
    )


def _may_turn_away(model: Model) -> Any:
    """For each class at each stop."""
    given, layout = model.given, model.layout
    sure = given.visits >= 1
    first = given.entrances > 0 if layout.routing else sure.cumsum(1) == sure
    first = first | bool(layout.nesting.names or layout.nesting.groups)
    full, outside = np.isinf(given.arrival_rate), model.is_open | (given.think > 0)
    turns_away = (given.waits == 0) | first & outside[:, None]
    return (
        (given.capacity < np.inf)
        & turns_away
        & ~(first & full[:, None] & (given.visits == 1) & (sure.cumsum(1) == 1))
    )


def _clumps(amounts: Floats, possible: Any, most: Any = np.inf) -> Floats:
    """Rare things come in clumps. Their spread over the replications shows how many there were."""
    with np.errstate(all="ignore"):
        each = np.nan_to_num(2 * amounts.mean(0) ** 2 / amounts.var(0, ddof=1), posinf=1e9)
    return np.where(possible, np.minimum((amounts > 0) * each, most), np.inf)


def _worth(samples: Floats, means: Floats, axis: int) -> Floats:
    """The samples that a sum is worth: those of its least known part, over that part's share."""
    total = means.sum(axis - 1, keepdims=True)
    shares = means / np.where(total > 0, total, 1)
    weighed = np.where(shares > _NEGLIGIBLE, samples / np.maximum(shares, _NEGLIGIBLE), np.inf)
    return weighed.min(axis, initial=np.inf)
