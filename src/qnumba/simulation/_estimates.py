"""Estimates and their 95% margins, from a network's replications.

Every measure is one total over another, such as the time spent over the visits made. The estimate
pools the replications, and its margin comes from how far each of them is from that ratio.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.event_loop import COUNT, TIME, WORK

from ._distributions import NO_TIME, Distribution, pool
from ._model import Model
from ._replication import Outcome
from ._run_length import REPLICATIONS, Length, Pace

_STUDENT = {16: 2.131449545559776}[REPLICATIONS]  # The 0.975 quantile of t, with one degree fewer
# A queue's mean over T has a squared skewness of about 15·relaxation / T, as reflected Brownian
# motion does. By Edgeworth's series, each unit of that needs 2.1 / REPLICATIONS more than Student.
_SKEWNESS, _MOST_SKEWNESS, _PER_SKEWNESS = 15, 9, 2.1 / REPLICATIONS
# Stopping once the margin is narrow favours runs whose margin is too narrow by chance. That loses
# about 2% of coverage, as measured, and this wins it back.
_STOPPING = 1.08
_ROUNDING = 1e-10  # The least margin, relatively.
_DRIFT_MARGINS = 3  # Two halves of a steady run differ by this many margins once in 160 times.
# A margin needs this many samples, from this many replications. Their number adds to the skewness.
_FEWEST_SAMPLES, _FEWEST_REPLICATIONS, _SAMPLE_SKEWNESS = 10, 8, 6
_NEGLIGIBLE = 1e-4  # A part of a sum with a smaller share needn't have been seen.
_REPEATING = 0.01  # Of the replications' spread. Halves that agree this well are going in circles.


class Measures(NamedTuple):
    """Those of a NetworkResult."""

    utilization: Floats
    response_time: Floats
    queue_length: Floats
    throughput: Floats
    class_throughput: Floats
    class_response_time: Floats
    system_throughput: Floats
    station_utilization: Floats


class Estimate(NamedTuple):
    """For one network."""

    means: Measures
    margins: Measures
    distributions: list[Distribution | None]  # None if the run was too short to show it
    excess: float  # The worst class's margin over the one wanted; more if the run was drifting
    cycles: int
    repeats: bool = False  # Each replication of that class has settled on an answer of its own.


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


def _measures(model: Model, totals: Floats, spread: Spread) -> tuple[Measures, Measures]:
    """From the totals of each replication, (R, C, K + 1, TOTALS)."""
    count, time, work = np.moveaxis(np.maximum(totals[:, :, :-1], 0), -1, 0)[[COUNT, TIME, WORK]]
    cycles, elapsed = totals[:, :, -1, COUNT], totals[:, 0, -1, TIME]
    active, queueing = model.throughput > 0, model.servers < np.inf
    each, servers = elapsed[:, None, None], np.where(queueing, model.servers, 1)
    visits = np.where(active[:, None] & (model.visits > 0), count, np.inf)
    services = visits / np.maximum(model.service_cv, 1) ** 2
    turns, demands = np.where(active, cycles, np.inf), model.service * model.visits
    pairs = [
        _ratio(work, each * servers, spread, services),
        _ratio(time, count, spread, services),
        _ratio(time, each, spread, services),
        _ratio(count, each, spread, visits),
        _ratio(cycles, elapsed[:, None], spread, turns),
        _ratio(time.sum(2), cycles, spread, np.minimum(turns, _worth(services, demands, 2))),
        _ratio(cycles.sum(1), elapsed, spread, cycles.sum(1)),
        _ratio(
            work.sum(1),
            elapsed[:, None] * servers,
            spread,
            _worth(services, model.throughput[:, None] * demands, 1),
        ),
    ]
    means, margins = (Measures(*column) for column in zip(*pairs, strict=True))
    for busy in means.utilization, means.station_utilization:
        np.minimum(busy, 1, out=busy, where=queueing)
    return means, margins


def _worth(samples: Floats, means: Floats, axis: int) -> Floats:
    """The samples that a sum is worth: those of its least known part, over that part's share."""
    total = means.sum(axis - 1, keepdims=True)
    shares = means / np.where(total > 0, total, 1)
    weighed = np.where(shares > _NEGLIGIBLE, samples / np.maximum(shares, _NEGLIGIBLE), np.inf)
    return weighed.min(axis, initial=np.inf)


def estimate(
    model: Model, outcomes: list[Outcome], precision: float, spread: Spread, settled: bool
) -> Estimate:
    """Pool the replications. Unless ``settled``, many cycles began before the run did."""
    halves = np.stack([outcome.totals for outcome in outcomes], 1)
    means, margins = _measures(model, halves.sum(0), spread)
    mean, margin = means.class_response_time, margins.class_response_time
    times, cycles = halves[..., :-1, TIME].sum(-1), halves[..., -1, COUNT]
    early, late = times.sum(1) / np.maximum(cycles.sum(1), 1)
    unseen = (mean == 0) & (model.throughput > 0) & (model.service * model.visits).any(1)
    # Replications that still drift from their start, or grow without end, can agree all the same.
    width = np.maximum(margin, np.where(np.isinf(margin), 0, abs(late - early)) / _DRIFT_MARGINS)
    with np.errstate(over="ignore"):
        excess = np.where(unseen, np.inf, width / np.where(mean > 0, mean, 1) / precision)
    factor = float(spread.standard_errors())
    distributions = [
        NO_TIME
        if not flow
        else pool([o.response_times[c] for o in outcomes], factor)
        if settled
        else None
        for c, flow in enumerate(model.throughput)
    ]
    first, second = (times / np.maximum(cycles, 1))[..., excess.argmax()]
    repeats = bool(abs(second - first).max() < _REPEATING * first.std())
    return Estimate(means, margins, distributions, float(excess.max()), int(cycles.sum()), repeats)


def of_no_jobs(model: Model) -> Estimate:
    """All zeros."""
    stations, classes = np.zeros(model.service.shape), np.zeros(len(model.service))
    zeros = Measures._make([*[stations] * 4, classes, classes, np.zeros(()), stations[0]])
    return Estimate(zeros, zeros, [NO_TIME] * classes.size, 0.0, 0)
