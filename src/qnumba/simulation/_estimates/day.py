"""How many days to run, and each period's estimate from them.

For a day, the *cycles* of ``_run_length`` are days.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import FAILURES, SERVED, STRANDED, TRIES
from qnumba.kernels._simulation.structures.histograms import RESPONSE, WAIT
from qnumba.simulation._diagnostics.jams import are_apart
from qnumba.simulation._diagnostics.review import answer
from qnumba.simulation._mechanisms.periods import daily_loads
from qnumba.simulation._model.model import Batch
from qnumba.simulation._run.blueprint import Blueprint
from qnumba.simulation._run.replication import Outcome, stacked
from qnumba.simulation._run.run_length import Length

from .distributions import NEVER, NO_TIME, UNSEEN, Histogram, Pooling, Times
from .measures import Measures, Spread, largest_clumps, measure
from .steady_state import Estimate

_NEGLIGIBLE = 0.01  # A period with this share of the usual jobs, or less, needs no margin.
_UNKNOWN_EXCESS = 2.0  # For a period that needs one and has none yet
_PERIOD_EVENTS, _JOB_EVENTS = 5, 0.05  # What a change of period costs, and more for each job
_RELAXATIONS, _FULLEST = 3, 0.999
_JAMMED_BY = 0.25  # Of a response time. Among so many periods, some differ by less by chance.
_SKEWNESS = 6  # Squared, of one day's mean


def in_days(plan: Blueprint) -> Blueprint:
    """With its pace counted in days."""
    model, pace, given = plan.model, plan.pace, plan.model.given
    assert model.day is not None
    length, settled, relaxation = model.day.lengths.sum(), 0.0, 0.0
    cycles = pace.rate * length
    if model.layout.repeats:
        loads = daily_loads(model).clip(0, _FULLEST)
        services = (given.service * np.maximum(given.service_cv, 1) ** 2).max(0)
        servers = (model.day.lengths @ model.day.servers / length).clip(1e-9)
        forgets = services * (1 + (loads > 0) / servers / (1 - np.sqrt(loads)) ** 2)
        relaxation = float(max(forgets.max(), pace.relaxation / pace.rate) / length)
        settled = np.ceil(max(_RELAXATIONS * relaxation, pace.settled / cycles) + 1e-9)
    changes = model.day.lengths.size * (_PERIOD_EVENTS + _JOB_EVENTS * pace.jobs)
    pace = pace._replace(
        rate=1 / length,
        events=pace.events * cycles + changes,
        relaxation=relaxation,
        tied=0.0,
        settled=settled,
        ample=settled,
        sampled=pace.sampled / cycles,
    )
    return plan._replace(pace=pace)


def days_for(plan: Blueprint, cycles: int) -> int:
    """In all the replications, for about so many cycles."""
    return round(min(cycles * plan.pace.rate / plan.rough.starts.sum(), 2.0**60))


def estimate_periods(
    plan: Blueprint, outcomes: list[Outcome], length: Length, stops_early: bool
) -> list[Estimate]:
    """Their widths allow a period with few jobs a wider margin; see ``_wanted``."""
    model, stages = plan.model, stacked(outcomes)
    assert model.day is not None
    totals, classes = stages[-1] - stages[0], len(model.stuck)  # (R, P, C, K + 1, TOTALS)
    spread = Spread((_SKEWNESS + 15 * plan.pace.relaxation) / length.measured, stops_early)
    answered = totals[..., -1, SERVED].sum(0)
    shares = answered / np.maximum(answered.mean(0), 1e-300)
    found = []
    for p, (servers, replicas) in enumerate(
        zip(model.day.servers, model.day.replicas, strict=True)
    ):
        own = plan._replace(
            model=replace(model, given=model.given.but(servers=servers, replicas=replicas))
        )
        means, margins = measure(own, totals[:, p], spread)
        widths, sizes = _wanted(means, margins, shares[p])
        sums = totals[:, p].sum(0)
        none_ended = _fill_in(own, sums, means, margins)
        clumps = largest_clumps(model, means, margins)
        times = [
            [
                _times(
                    [each.times[p * classes + c][which] for each in outcomes],
                    Pooling(float(spread.standard_errors()), None, float(clumps[c])),
                    plan.rough.starts[c],
                    none_ended[c],
                )
                for which in (RESPONSE, WAIT)
            ]
            for c in range(classes)
        ]
        ended = int(sums[:, -1, [TRIES, STRANDED]].sum())
        found.append(Estimate(means, margins, times, widths, sizes, ended, none_ended))
    return found


def _wanted(means: Measures, margins: Measures, shares: Floats) -> tuple[Floats, Floats]:
    """A period with a quarter of its class's usual jobs may have twice the margin."""
    times = means.class_response_time
    widths = margins.class_response_time * np.sqrt(shares.clip(_NEGLIGIBLE, 1))
    return np.where(shares > _NEGLIGIBLE, widths, 0), np.where(times > 0, times, 1)


def excess(periods: list[Estimate], precision: float) -> float:
    """The worst margin, over the one wanted."""
    ratios = np.array([each.imprecision for each in periods]) / precision
    return float(np.nan_to_num(ratios, posinf=_UNKNOWN_EXCESS).max())


def two_states(
    batch: Batch, plan: Blueprint, calm: list[Estimate], jammed: list[Estimate], precision: float
) -> str:
    """What to tell the user, if a day that repeats stays as it started."""
    for own, other in zip(calm, jammed, strict=True):
        margins = own.margins, other.margins
        apart = are_apart(own.means, other.means, margins, max(precision, _JAMMED_BY))
        if apart.any():
            c = int(apart.argmax())
            return (
                f"{batch.describe(int(plan.jams.argmax()))} has a calm state and a jammed one, and "
                f"stays in either for many days. In one period {batch.describe_class(c)} has a "
                f"response time of {answer(own, c)} from a calm start, and from a jammed start "
                f"{answer(other, c)}. The result is the calm one"
            )
    return ""


def _fill_in(plan: Blueprint, sums: Floats, means: Measures, margins: Measures) -> Any:
    """Put in what the ratios miss. Returns, for each class, whether jobs came and none finished."""
    given, own, stranded = plan.model.given, sums[:, -1], sums[..., STRANDED] > 0
    jobs = own[:, SERVED] + own[:, FAILURES]
    never = own[:, STRANDED] / np.maximum(jobs + own[:, STRANDED], 1)
    means.failure_probability[:] += never * (1 - means.failure_probability)
    margins.failure_probability[stranded[:, -1]] = np.inf
    none_ended = (own[:, SERVED] == 0) & (jobs + own[:, STRANDED] > 0)
    for each in means, margins:
        each.response_time[stranded[:, :-1]] = each.waiting_time[stranded[:, :-1]] = np.inf
        endless = stranded[:, -1] | none_ended
        each.class_response_time[endless] = each.class_waiting_time[endless] = np.inf
    closed, demands = given.servers == 0, (plan.rough.flow[:, None] * given.visits).clip(1e-300)
    means.utilization[:, closed] = (demands / demands.sum(0))[:, closed]
    means.station_utilization[closed] = 1
    margins.utilization[:, closed] = margins.station_utilization[closed] = 0
    return none_ended


def _times(histograms: list[Histogram], pooling: Pooling, has_jobs: Any, none_ended: Any) -> Times:
    is_seen = any(each.bins.size or each.never for each in histograms)
    known = NEVER if none_ended else UNSEEN if has_jobs else NO_TIME
    return Times(known, histograms if is_seen else None, pooling)
