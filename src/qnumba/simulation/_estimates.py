"""Estimates and their 95% margins, from a network's replications.

Every measure is one total over another, such as the time spent over the visits made. The estimate
pools the replications, and its margin comes from how far each of them is from that ratio.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.event_loop import BIN_SHIFT, COUNT, TIME, WORK

from ._model import Model
from ._replication import Outcome
from ._run_length import REPLICATIONS

_STUDENT = {16: 2.131449545559776}[REPLICATIONS]  # The 0.975 quantile of t, with one degree fewer
# A queue's mean over T has a squared skewness of about 15·relaxation / T, as reflected Brownian
# motion does. By Edgeworth's series, each unit of that needs 2.1 / REPLICATIONS more than Student.
_SKEWNESS, _MOST_SKEWNESS, _PER_SKEWNESS = 15, 9, 2.1 / REPLICATIONS
# Stopping once the margin is narrow favours runs whose margin is too narrow by chance. That loses
# about 2% of coverage, as measured, and this wins it back.
_STOPPING = 1.08
_ROUNDING = 1e-10  # The least margin, relatively.
_DRIFT_MARGINS = 3  # Two halves of a steady run differ by this many margins once in 160 times.
_FEWEST_BEYOND = 10  # Samples on each side of a quantile, for it to have a margin.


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


class Distribution(NamedTuple):
    """One class's response times, spread evenly within each bin."""

    bins: Ints
    shares: Floats  # Up to each bin's end
    margins: Floats
    samples: int

    def _edges(self) -> Floats:
        edges = np.column_stack([self.bins, self.bins + (self.bins > 0)])
        return (edges.ravel() << BIN_SHIFT).view(np.float64)

    def _at_edges(self, values: Floats) -> Floats:
        return np.r_[0, values].repeat(2)[1:-1]

    def cdf(self, t: Floats, margin: bool) -> Floats:
        """The share up to these times, or its margin."""
        return np.interp(t, self._edges(), self._at_edges(self.margins if margin else self.shares))

    def quantile(self, q: Floats, margin: bool) -> Floats:
        """The times with these shares. Their margins are those of the shares, mapped to times."""
        i = np.searchsorted(self.shares, q)
        (low, high), below = self._edges().reshape(-1, 2)[i].T, np.r_[0, self.shares][i]
        times = low + (high - low) * (q - below) / (self.shares[i] - below)
        if not margin:
            return times
        width = self.cdf(times, True)
        ends = [self.quantile(np.clip(q + sign * width, 0, 1), False) for sign in (-1, 1)]
        known = np.minimum(q, 1 - q) * self.samples >= _FEWEST_BEYOND
        return np.where(known, np.maximum(ends[1] - ends[0], high - low) / 2, np.inf)


NO_TIME = Distribution(np.zeros(1, np.int64), np.ones(1), np.zeros(1), 2**62)


class Estimate(NamedTuple):
    """For one network."""

    means: Measures
    margins: Measures
    distributions: list[Distribution | None]  # None if the run was too short to show it
    excess: float  # The worst class's margin over the one wanted; more if the run was drifting
    cycles: int


def standard_errors(relaxation: float, measured: int, stops_early: bool) -> float:
    """How many of them make a 95% margin, for runs of this many cycles."""
    skewness = min(_SKEWNESS * relaxation / measured, _MOST_SKEWNESS)
    return (_STUDENT + _PER_SKEWNESS * skewness) * (_STOPPING if stops_early else 1)


def _ratio(
    top: Floats, bottom: Floats, factor: float, expected: Any = True
) -> tuple[Floats, Floats]:
    """Over the first axis. With no bottom it is 0, and unknown if some was ``expected``."""
    total = bottom.sum(0)
    divisor = np.where(total > 0, total, np.inf)
    value = top.sum(0) / divisor
    spread = ((top - value * bottom) / divisor).std(0, ddof=1) * np.sqrt(len(top))
    unknown = expected & (total == 0)
    return value, np.where(unknown, np.inf, np.maximum(factor * spread, _ROUNDING * value))


def _measures(model: Model, totals: Floats, factor: float) -> tuple[Measures, Measures]:
    """From the totals of each replication, (R, C, K + 1, TOTALS)."""
    count, time, work = np.moveaxis(np.maximum(totals[:, :, :-1], 0), -1, 0)[[COUNT, TIME, WORK]]
    cycles, elapsed = totals[:, :, -1, COUNT], totals[:, 0, -1, TIME]
    active, queueing = model.throughput > 0, model.servers < np.inf
    each = elapsed[:, None, None]
    pairs = [
        _ratio(work, each * np.where(queueing, model.servers, 1), factor),
        _ratio(time, count, factor, active[:, None] & (model.visits > 0)),
        _ratio(time, each, factor),
        _ratio(count, each, factor),
        _ratio(cycles, elapsed[:, None], factor),
        _ratio(time.sum(2), cycles, factor, active),
        _ratio(cycles.sum(1), elapsed, factor),
        _ratio(work.sum(1), elapsed[:, None] * np.where(queueing, model.servers, 1), factor),
    ]
    means, margins = (Measures(*column) for column in zip(*pairs, strict=True))
    for busy in means.utilization, means.station_utilization:
        np.minimum(busy, 1, out=busy, where=queueing)
    # What was never seen is not thereby known to be 0.
    for margin in margins.utilization, margins.queue_length, margins.throughput:
        margin[np.isinf(margins.response_time)] = np.inf
    margins.station_utilization[np.isinf(margins.utilization).any(0)] = np.inf
    for margin in margins.class_throughput, margins.class_response_time:
        margin[active & (cycles.sum(0) == 0)] = np.inf
    return means, margins


def _distribution(outcomes: list[Outcome], c: int, factor: float) -> Distribution | None:
    bins = np.unique(np.concatenate([outcome.bins[c] for outcome in outcomes]))
    counts = np.zeros((len(outcomes), bins.size))
    for row, outcome in zip(counts, outcomes, strict=True):
        row[np.searchsorted(bins, outcome.bins[c])] = outcome.counts[c]
    below = counts.cumsum(1)
    return (
        Distribution(bins, *_ratio(below, below[:, -1:], factor), int(counts.sum()))
        if bins.size
        else None
    )


def estimate(
    model: Model, outcomes: list[Outcome], precision: float, factor: float, settled: bool
) -> Estimate:
    """Pool the replications. Unless ``settled``, many cycles began before the run did."""
    halves = np.stack([outcome.totals for outcome in outcomes], 1)
    means, margins = _measures(model, halves.sum(0), factor)
    mean, margin = means.class_response_time, margins.class_response_time
    early, late = (_measures(model, half, factor)[0].class_response_time for half in halves)
    unseen = (mean == 0) & (model.throughput > 0) & (model.service * model.visits).any(1)
    # Replications that still drift from their start, or grow without end, can agree all the same.
    width = np.maximum(margin, np.where(np.isinf(margin), 0, abs(late - early)) / _DRIFT_MARGINS)
    with np.errstate(over="ignore"):
        excess = np.where(unseen, np.inf, width / np.where(mean > 0, mean, 1) / precision)
    distributions = [
        NO_TIME if not flow else _distribution(outcomes, c, factor) if settled else None
        for c, flow in enumerate(model.throughput)
    ]
    cycles = int(halves[..., -1, COUNT].sum())
    return Estimate(means, margins, distributions, float(excess.max()), cycles)


def of_no_jobs(model: Model) -> Estimate:
    """All zeros."""
    stations, classes = np.zeros(model.service.shape), np.zeros(len(model.service))
    zeros = Measures._make([*[stations] * 4, classes, classes, np.zeros(()), stations[0]])
    return Estimate(zeros, zeros, [NO_TIME] * classes.size, 0.0, 0)
