"""Pool a run's replications into an estimate, and say how far it is from precise enough."""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.histograms import RESPONSE, WAIT
from qnumba.kernels._simulation.totals import (
    ABANDONMENTS,
    COUNT,
    LOSSES,
)

from ._blueprint import Blueprint
from ._controls import jackknife
from ._distributions import NEVER, NO_TIME, Times
from ._measures import Measures, Spread, cycle_times, measure
from ._model import Model
from ._replication import Outcome
from ._rough import chain_sums

_DRIFT_MARGINS = 3  # Two halves of a steady run differ by this many margins once in 160 times.
# A control is used if it narrows the worst margin this much. It helps percentiles less than means,
# so for their sake a run stops only when the margin without it is within some times the precision.
_LEAST_GAIN, _MOST_GAIN = 1.4, 2.5
_REPEATING = 0.01  # Of the replications' spread. Halves that agree this well are going in circles.


class Estimate(NamedTuple):
    """For one network."""

    means: Measures
    margins: Measures
    times: list[list[Times]]  # Each class's response times and waits
    excess: float  # The worst class's margin over the one wanted; more if the run was drifting
    cycles: int
    repeats: bool = False  # Each replication of that class has settled on an answer of its own.


def _excess(plan: Blueprint, halves: Floats, means: Measures, margins: Measures) -> Floats:
    """Each class's margin over its mean; more if the run was drifting."""
    model, endless, starting = plan.model, is_endless(plan.model), plan.rough.starts > 0
    early, late = cycle_times(model, halves).sum(1) / np.maximum(halves[..., -1, COUNT].sum(1), 1)
    mean = np.where(endless, means.class_throughput, means.class_response_time)
    margin = np.where(endless, margins.class_throughput, margins.class_response_time)
    unseen = (mean == 0) & starting & (model.given.service * model.given.visits).any(1) & ~endless
    # Replications that still drift from their start, or grow without end, can agree all the same.
    drift = np.where(np.isinf(margin) | endless, 0, abs(late - early))
    width = np.where(endless & np.isinf(margin), 0, np.maximum(margin, drift / _DRIFT_MARGINS))
    return np.where(unseen, np.inf, width / np.where(mean > 0, mean, 1))


def estimate(
    plan: Blueprint, outcomes: list[Outcome], precision: float, spread: Spread, settled: bool
) -> Estimate:
    """Pool the replications. Unless ``settled``, many cycles began before the run did."""
    model, halves = plan.model, np.stack([outcome.totals for outcome in outcomes], 1)
    means, margins = measure(plan, totals := halves.sum(0), spread)
    excess = _excess(plan, halves, means, margins)
    mixture = jackknife(plan, totals) if settled else None
    if mixture is not None:
        better = measure(plan, np.tensordot(mixture, totals, 1), spread)
        with np.errstate(all="ignore"):
            gain = np.nan_to_num(margins.class_response_time / better[1].class_response_time, nan=1)
        if gain[excess.argmax()] > _LEAST_GAIN:
            (means, margins), excess = better, excess / gain.clip(1e-9, _MOST_GAIN)
        else:
            mixture = None
    times, cycles = cycle_times(model, halves), halves[..., -1, COUNT]
    factor = float(spread.standard_errors())
    distributions = [
        [
            Times(
                [o.times[c][which] for o in outcomes] * (settled and starts),
                factor,
                mixture,
                None if starts else NO_TIME,
            )
            for which in (RESPONSE, WAIT)
        ]
        for c, starts in enumerate((plan.rough.starts > 0).tolist())
    ]
    first, second = (times / np.maximum(cycles, 1))[..., excess.argmax()]
    repeats = bool(abs(second - first).max() < _REPEATING * first.std())
    ended = cycles.sum() + halves[..., -1, [LOSSES, ABANDONMENTS]].sum()
    found = Estimate(
        means, margins, distributions, float(excess.max()) / precision, int(ended), repeats
    )
    return with_infinities(model, found)


def is_endless(model: Model) -> Any:
    """For each class, whether its mean response time is infinite."""
    piles = model.endless.any(1) | model.stuck.any(1)
    return piles | (model.is_limited & (chain_sums(model) @ piles > 0))


def with_infinities(model: Model, found: Estimate) -> Estimate:
    """Put in what is known of overloaded stops, in place of what their stand-ins gave."""
    piles, stops = model.endless | (model.stuck > 0), model.layout.stations
    if not piles.any():
        return found
    means, margins, overloaded = found.means, found.margins, piles.any(0)
    passed = overloaded & np.isinf(model.given.servers)
    busy = np.where(passed & (means.station_utilization > 0), means.station_utilization, 1)
    for each in means, margins:
        each.utilization[:] /= busy
    known: list[tuple[str, Any, Any]] = [
        ("response_time", piles, np.inf),
        ("queue_length", model.endless, np.inf),
        ("queue_length", model.stuck > 0, model.stuck),
        ("class_response_time", is_endless(model), np.inf),
        ("station_utilization", passed, 1),
        ("pool_queue_length", overloaded[stops:], np.inf),
        ("pool_waiting_time", overloaded[stops:], np.inf),
    ]
    for name, mask, value in known:
        np.copyto(getattr(means, name), value, where=mask)
        np.copyto(getattr(margins, name), 0, where=mask)
    for c in np.flatnonzero(model.stuck.any(1)):
        found.times[c] = [Times([], 0, None, NEVER)] * 2
    return found


def of_no_jobs(model: Model) -> Estimate:
    """All zeros."""
    (classes, stops), pools = model.given.service.shape, len(model.layout.nesting.names)
    shapes = [(classes, stops)] * 4 + [classes] * 2 + [(), stops, classes, classes, pools, pools]
    means, margins = (Measures._make(np.zeros(shape) for shape in shapes) for _ in range(2))
    times = [[Times([], 0, None, NO_TIME)] * 2 for _ in range(classes)]
    return with_infinities(model, Estimate(means, margins, times, 0.0, 0))
