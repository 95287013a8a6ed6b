"""Pool a run's replications into an estimate, and say how far it is from precise enough."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import COUNT, PRESENT, TIME, TRIES
from qnumba.kernels._simulation.structures.histograms import RESPONSE, WAIT
from qnumba.simulation._model.model import Model
from qnumba.simulation._run.blueprint import Blueprint
from qnumba.simulation._run.replication import Outcome, stacked

from .controls import jackknife
from .distributions import NEVER, NO_TIME, Pooling, Times
from .measures import Doubt, Measures, Spread, cycle_times, largest_clumps, measure

_DRIFT_MARGINS = 3  # Two halves of a steady run differ by this many margins once in 160 times.
# A control helps percentiles less than means, so for their sake a run stops only when the margin
# without it is within some times the precision.
_MOST_GAIN = 2.5
_FEWEST_TRIES = 10  # If none of so many jobs finishes, their class's times are infinite.
_REPEATING = 0.01  # Of the replications' spread. Halves that agree this well are going in circles.


class Estimate(NamedTuple):
    """For one network."""

    means: Measures
    margins: Measures
    times: list[list[Times]]  # Each class's response times and waits
    # The margin of each class's response time, or of its throughput if that is endless. It is more
    # if the run was drifting.
    widths: Floats
    sizes: Floats  # What those are margins of
    cycles: int
    unfinished: Any  # For each class, whether its jobs came and none finished
    repeats: bool = (
        False  # Each replication of the worst class has settled on an answer of its own.
    )

    @property
    def imprecision(self) -> float:
        """The worst class's margin over its mean."""
        return float((self.widths / self.sizes).max())

    def widened(self, doubt: Doubt) -> "Estimate":
        """With margins that allow for what the run has not seen."""
        for times in chain(*self.times):
            times.unseen += doubt.share
        finite = np.isfinite(self.means.class_response_time)
        widths = self.widths + np.where(finite, doubt.margins.class_response_time, 0)
        return self._replace(
            margins=Measures(*map(np.add, self.margins, doubt.margins)), widths=widths
        )


def _widths(
    plan: Blueprint, halves: Floats, means: Measures, margins: Measures
) -> tuple[Floats, Floats]:
    """As in ``Estimate``. A class in which no cycle starts has no response time to wait for."""
    model, endless, starting = plan.model, is_endless(plan.model), plan.rough.starts > 0
    early, late = cycle_times(model, halves).sum(1) / np.maximum(halves[..., -1, COUNT].sum(1), 1)
    mean = np.where(endless, means.class_throughput, means.class_response_time)
    margin = np.where(endless, margins.class_throughput, margins.class_response_time)
    unseen = (mean == 0) & (model.given.service * model.given.visits).any(1) & ~endless
    # Replications that still drift from their start, or grow without end, can agree all the same.
    drift = np.where(np.isinf(margin) | endless, 0, abs(late - early))
    width = np.where(endless & np.isinf(margin), 0, np.maximum(margin, drift / _DRIFT_MARGINS))
    return np.where(starting, np.where(unseen, np.inf, width), 0), np.where(mean > 0, mean, 1)


def _unfinished(plan: Blueprint, totals: Floats) -> Any:
    """The jobs that are there at the end count as tries, unless they may still be in service."""
    model, measured = plan.model, (totals[2] - totals[0]).sum(0)
    demands = (model.given.service * model.given.visits).sum(1)
    waiting = totals[2, :, :, :-1, PRESENT].sum((0, 2)) * (measured[0, -1, TIME] > 1e3 * demands)
    tries = measured[:, -1, TRIES] + waiting
    none = (measured[:, -1, COUNT] == 0) & (plan.rough.starts > 0) & ~is_endless(model)
    return none & (tries >= _FEWEST_TRIES)


def estimate(plan: Blueprint, outcomes: list[Outcome], spread: Spread, settled: bool) -> Estimate:
    """Pool the replications. Unless ``settled``, many cycles began before the run did."""
    model, halves = plan.model, np.diff(stages := stacked(outcomes), axis=0)
    means, margins = measure(plan, totals := halves.sum(0), spread)
    widths, sizes = _widths(plan, halves, means, margins)
    # Using a control only where it seems to help would keep the margins that are narrow by chance.
    if (mixture := jackknife(plan, totals) if settled else None) is not None:
        plain = margins.class_response_time
        means, margins = measure(plan, np.tensordot(mixture, totals, 1), spread)
        with np.errstate(all="ignore"):
            gain = np.nan_to_num(plain / margins.class_response_time, nan=1)
        widths = widths / gain.clip(1e-9, _MOST_GAIN)
        sizes = np.where(means.class_response_time > 0, means.class_response_time, sizes)
    times, cycles = cycle_times(model, halves), halves[..., -1, COUNT]
    factor = float(spread.standard_errors())
    clumps = largest_clumps(model, means, margins)
    distributions = [
        [
            Times(
                None if starts else NO_TIME,
                [each.times[c][which] for each in outcomes] if settled and starts else None,
                Pooling(factor, mixture, float(clumps[c])),
            )
            for which in (RESPONSE, WAIT)
        ]
        for c, starts in enumerate((plan.rough.starts > 0).tolist())
    ]
    first, second = (times / np.maximum(cycles, 1))[..., (widths / sizes).argmax()]
    repeats = bool(abs(second - first).max() < _REPEATING * first.std())
    ended = int(halves[..., -1, TRIES].sum())
    unfinished = _unfinished(plan, stages) & (
        settled | model.effects.times_out & model.endless.any(1)
    )
    widths = np.where(unfinished, 0, widths)
    found = Estimate(means, margins, distributions, widths, sizes, ended, unfinished, repeats)
    return with_infinities(model, found)


def is_endless(model: Model) -> Any:
    """For each class, whether its mean response time is infinite."""
    piles = model.endless.any(1) | model.stuck.any(1)
    piles |= model.effects.hides_load & (model.together @ piles > 0)
    return piles & ~model.effects.times_out  # Those who get an answer get it in time.


def with_infinities(model: Model, found: Estimate) -> Estimate:
    """Put in what is known of overloaded stops, in place of what their stand-ins gave."""
    piles, stops = model.endless | (model.stuck > 0), model.layout.stations
    if not (piles.any() or found.unfinished.any()):
        return found
    means, margins, overloaded = found.means, found.margins, piles.any(0)
    passed = overloaded & np.isinf(model.given.servers)
    busy = np.where(passed & (means.station_utilization > 0), means.station_utilization, 1)
    for each in means, margins:
        each.utilization[:] /= busy
    known: list[tuple[str, Any, Any]] = [
        ("response_time", piles, np.inf),
        ("waiting_time", piles, np.inf),
        ("queue_length", model.endless, model.effects.places),
        ("queue_length", model.stuck > 0, model.stuck),
        ("class_response_time", is_endless(model), np.inf),
        ("class_waiting_time", is_endless(model), np.inf),
        ("station_utilization", passed, 1),
        ("pool_queue_length", overloaded[stops:], np.inf),
        ("pool_waiting_time", overloaded[stops:], np.inf),
    ]
    for name, mask, value in known:
        np.copyto(getattr(means, name), value, where=mask)
        np.copyto(getattr(margins, name), 0, where=mask)
    never = found.unfinished[:, None] & (model.given.visits > 0) & (means.throughput == 0)
    for each in means, margins:
        each.response_time[never] = each.waiting_time[never] = np.inf
        each.class_response_time[found.unfinished] = each.class_waiting_time[found.unfinished] = (
            np.inf
        )
    means.tries[model.effects.persists & model.endless.any(1) & found.unfinished] = np.inf
    for c in np.flatnonzero(model.stuck.any(1) | found.unfinished):
        found.times[c] = [Times(NEVER)] * 2
    return found


def of_no_jobs(model: Model) -> Estimate:
    """All zeros."""
    classes, (means, margins) = len(model.stuck), (Measures.zeros(model) for _ in range(2))
    times = [[Times(NO_TIME)] * 2 for _ in range(classes)]
    none = np.zeros(classes)
    return with_infinities(model, Estimate(means, margins, times, none, 1 + none, 0, none > 0))
