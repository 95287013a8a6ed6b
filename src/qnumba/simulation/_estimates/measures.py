"""Estimates and their 95% margins, from a network's replications.

Every measure is one total over another, such as the time spent over the visits made. The estimate
pools the replications, and its margin comes from how far each of them is from that ratio.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from qnumba._support.checks import Index
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import (
    ABANDONMENTS,
    COUNT,
    FAILURES,
    LOSSES,
    SERVED,
    STAYED,
    TIME,
    TRIES,
    WAITED,
    WORK,
)
from qnumba.simulation._model.model import Model
from qnumba.simulation._run.blueprint import Blueprint
from qnumba.simulation._run.run_length import REPLICATIONS, Length, Pace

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

_Terms = tuple[Floats, Floats, Any]  # The first arguments of _ratio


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
    failure_probability: Floats
    tries: Floats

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
        return [*[visits] * 4, *ends, (*batch, pools), (*batch, pools), visits, *[each] * 3]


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


def _ratio(top: Floats, bottom: Floats, samples: Any, spread: Spread) -> tuple[Floats, Floats]:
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


def largest_clumps(model: Model, means: Measures, margins: Measures) -> Floats:
    """Return for each class about how many of its jobs one rare spell of waiting may hold up.

    Such a spell lasts about as long as a job stays, so it catches about as many as are present.
    """
    present = np.nan_to_num(means.queue_length.sum(-1), posinf=0)
    burstiness = np.maximum(model.given.arrival_cv, 1) ** 2
    may_wait = margins.class_waiting_time > 0
    return np.where(may_wait, (1 + present) * burstiness, 1.0)


def cycle_times(model: Model, totals: Floats) -> Floats:
    """The time of each class's cycles. Where that is all its time, Little's law gives it."""
    whole = model.effects.timed_whole
    return totals[..., -1, STAYED] if whole else totals[..., :-1, TIME].sum(-1)


def measure(plan: Blueprint, totals: Floats, spread: Spread) -> tuple[Measures, Measures]:
    """The estimates and their margins, from each replication's totals, (R, C, K + 1, TOTALS)."""
    ratios = _Ratios(plan, totals)
    terms = ratios.over_time() | ratios.of_jobs() | ratios.of_fates() | ratios.of_pools()
    pairs = (_ratio(*terms[name], spread) for name in Measures._fields)
    means, margins = (Measures(*column) for column in zip(*pairs, strict=True))
    # A wait is counted when it ends, and a stay as it goes, so a run's ends can part them.
    means.waiting_time.clip(0, means.response_time, out=means.waiting_time)
    means.class_waiting_time.clip(0, means.class_response_time, out=means.class_waiting_time)
    # So can they part a job from its tries, whose mean is then beyond what it can be.
    means.tries.clip(plan.rough.starts > 0, 1 + plan.model.given.retries, out=means.tries)
    queueing = plan.model.given.servers < np.inf
    for share in means.utilization, means.station_utilization:
        np.minimum(share, 1, out=share, where=queueing)
    # The idle time between two returns of a long line is worth up to about √jobs services.
    unseen = np.sqrt(plan.pace.jobs) / np.maximum(totals[:, :, :-1, COUNT].sum((0, 1)), 1)
    more = queueing * _for_rare_idling(
        means.station_utilization, margins.station_utilization, unseen
    )
    margins.station_utilization[:] += more
    margins.utilization[:] += more * means.utilization
    return means, margins


class _Ratios:
    """Each measure's top and bottom in each replication, and the samples that those are worth."""

    def __init__(self, plan: Blueprint, totals: Floats) -> None:
        self._plan, self._totals, self._model, given = plan, totals, plan.model, plan.model.given
        # These are indexed by the kind of total first.
        self._stops = np.moveaxis(np.maximum(totals[:, :, :-1], 0), -1, 0)
        self._classes = np.moveaxis(totals[:, :, -1], -1, 0)
        self._visited = (plan.rough.flow > 0)[:, None] & (given.visits > 0)
        self._starting, self._demands = plan.rough.starts > 0, given.service * given.visits
        # What never happens needs no samples.
        self._visits = np.where(self._visited, self._stops[[COUNT, SERVED]].max(0), np.inf)
        self._services = self._visits / np.maximum(given.service_cv, 1) ** 2
        self._cycles = np.where(self._starting, self._classes[SERVED], np.inf)

    def over_time(self) -> dict[str, _Terms]:
        """The averages over time."""
        given, (count, time, work) = self._model.given, self._stops[[COUNT, TIME, WORK]]
        finished, elapsed = self._classes[COUNT], self._classes[TIME, :, :1]
        servers = np.where(given.servers < np.inf, given.servers * given.replicas, 1)
        busy = _worth(self._services, self._plan.rough.flow[:, None] * self._demands, 1)
        return {
            "utilization": (work, elapsed[:, None] * servers, self._services),
            "station_utilization": (work.sum(1), elapsed * servers, busy),
            "queue_length": (time, elapsed[:, None], self._services),
            "throughput": (count, elapsed[:, None], self._visits),
            "class_throughput": (finished, elapsed, np.where(self._starting, finished, np.inf)),
            "system_throughput": (finished.sum(1), elapsed[:, 0], finished.sum(1)),
        }

    def of_jobs(self) -> dict[str, _Terms]:
        """The times of the visits and the cycles that ended well."""
        effects = self._model.effects
        served, cycles, (waits, class_waits) = (
            self._stops[SERVED],
            self._classes[SERVED],
            self._waits(),
        )
        may_wait = self._visited & (
            (self._model.fewest_servers < effects.room) | effects.has_line | effects.blocks.any()
        )
        services = np.where(self._visited, np.minimum(self._services, served), np.inf)
        samples = np.minimum(self._cycles, _worth(services, self._demands, 2))
        class_samples = _clumps(class_waits, may_wait.any(1) & self._starting, samples)
        return {
            "response_time": (self._stops[STAYED], served, services),
            "waiting_time": (waits, served, _clumps(waits, may_wait, services)),
            "class_response_time": (
                cycle_times(self._model, self._totals).clip(0),
                cycles,
                samples,
            ),
            "class_waiting_time": (class_waits, cycles, class_samples),
        }

    def _waits(self) -> tuple[Floats, Floats]:
        """Those at each stop, and those of each class's cycles."""
        model, stops = self._model, self._totals[..., :-1, :]
        waits = stops[..., WAITED]
        if model.is_plain and not self._plan.pace.is_line:
            waits = stops[..., TIME] - stops[..., WORK]
            is_real = abs(waits.sum(0)) > _ROUNDING * abs(stops[..., TIME].sum(0))
            waits *= is_real & (model.given.servers < np.inf)
        return waits, self._classes[WAITED] if model.effects.timed_whole else waits.sum(-1)

    def of_fates(self) -> dict[str, _Terms]:
        """What becomes of the tries, and of the jobs."""
        model, (tries, lost, left, failed) = (
            self._model,
            self._classes[[TRIES, LOSSES, ABANDONMENTS, FAILURES]],
        )
        may_lose, may_leave = (
            model.together @ where.any(1) * self._starting > 0
            for where in (model.effects.turns_away & self._visited, model.may_give_up)
        )
        jobs = self._classes[SERVED] + failed
        may_fail = may_lose | may_leave | model.effects.times_out & self._starting
        return {
            "loss_probability": (lost, tries, _clumps(lost, may_lose)),
            "abandon_probability": (left, tries - lost, _clumps(left, may_leave)),
            "failure_probability": (
                failed,
                jobs,
                _clumps(failed, may_fail & ~model.effects.persists),
            ),
            "tries": (tries, jobs, _clumps(tries - jobs, may_fail & model.effects.tries_again)),
        }

    def of_pools(self) -> dict[str, _Terms]:
        """Over all the classes."""
        pools = np.s_[..., self._model.layout.stations :]
        time, takers, waits = self._stops[[TIME, SERVED, STAYED]].sum(2)[pools]
        is_used = self._visited.any(0)[pools]
        samples = np.where(is_used, takers, np.inf)
        return {
            "pool_queue_length": (time, self._classes[TIME, :, :1], samples),
            "pool_waiting_time": (waits, takers, _clumps(waits, is_used, samples)),
        }


def _for_rare_idling(busy: Floats, margin: Floats, unseen: Floats) -> Floats:
    """What a nearly saturated stop's margin needs more, as in Wilson's interval."""
    margin = np.where(margin < np.inf, margin, 0)
    pull = margin**2 / (2 * np.maximum(1 - busy, margin / _STUDENT) + 1e-300)
    return (
        pull + np.hypot(margin, pull) - margin + np.where(1 - busy < unseen, unseen, 0) * (busy > 0)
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
