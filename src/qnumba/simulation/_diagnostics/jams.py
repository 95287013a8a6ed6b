"""Models that can be calm or jammed, and stay so for longer than any run.

Replications that all start calm then agree with each other, and prove nothing. So a second set
starts jammed. If its jams end, they show what one costs, and the margins allow for a few that the
calm set missed. If they don't, the two sets stay apart, and there is no one answer.
"""

from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import Records
from qnumba.simulation._estimates.measures import MISSED, Doubt, Measures, Spread, measure
from qnumba.simulation._model.model import Model
from qnumba.simulation._run.blueprint import Blueprint

_UNEVEN = 3  # Jams that end by chance differ widely, and a few long ones make most of their cost.
_FAILING_MORE = 0.1  # Of the jobs
_APART = 2.0  # Margins of the difference. Like sets are this far apart once in 10,000 times.


def jammed(plan: Blueprint, jobs: Records, number: int) -> Records:
    """A replication's first jobs, with a jam. Closed jobs take turns at where they make one."""
    model, sizes = plan.model, plan.jams
    visits, together = plan.rough.flow[:, None] * model.given.visits, model.together > 0
    jobs, free = jobs.copy(), ~model.is_open[jobs["job_class"]]
    for k in np.roll(np.flatnonzero(sizes), number):
        shares = visits[:, k].cumsum() / (visits[:, k].sum() or np.inf)
        for c, count in enumerate(np.diff((sizes[k] * shares).round(), prepend=0).astype(np.int64)):
            if model.is_open[c]:
                own = np.arange(jobs.size, jobs.size + count)
                jobs, free = np.append(jobs, np.zeros(count, jobs.dtype)), np.pad(free, (0, count))
            else:
                own = np.flatnonzero(free & together[c, jobs["job_class"]])[:count]
            jobs["job_class"][own], jobs["node"][own], jobs["rounds_done"][own] = (
                c,
                _station(model, c, int(k)),
                0,
            )
            free[own] = False
    return jobs


def _station(model: Model, c: int, k: int) -> int:
    """A job is bound for a station, so one that is to wait for a pool is bound for its first."""
    if k < model.layout.stations:
        return k
    return int((model.layout.nesting.encloses[k] & (model.given.visits[c] > 0)).argmax())


def are_apart(
    calm: Measures, jam: Measures, margins: tuple[Measures, Measures], precision: float
) -> Any:
    """For each class, whether its response time or its failures depend on how the run started."""

    with np.errstate(invalid="ignore"):
        gap = abs(jam.class_response_time - calm.class_response_time)
        noise = _APART * np.hypot(*(each.class_response_time for each in margins))
        slower = gap > np.maximum(noise, precision * calm.class_response_time)
    # A share has no margin if hardly any job failed.
    noise = _APART * np.hypot(*(np.nan_to_num(x.failure_probability, posinf=0) for x in margins))
    return slower | (jam.failure_probability - calm.failure_probability > noise + _FAILING_MORE)


def gaps(calm: Measures, jam: Measures, share: float) -> Doubt:
    """If the system may be jammed for this share of the time."""
    with np.errstate(invalid="ignore"):
        found = (
            np.nan_to_num(share * abs(b - a), posinf=np.inf) for a, b in zip(calm, jam, strict=True)
        )
        return Doubt(Measures(*found), share)


def unseen_jams(plan: Blueprint, calm: Floats, jam: Floats, spread: Spread) -> Doubt:
    """From the sets' totals. With their warm-ups, they differ by one jam in each replication."""
    before, after = (measure(plan, totals[-1], spread)[0] for totals in (calm, jam))
    doubt = gaps(before, after, _UNEVEN * MISSED / calm.shape[1])
    # A jam holds up some jobs by much more than the mean, so at most this share of them.
    late = doubt.margins.class_response_time / np.maximum(before.class_response_time, 1e-300)
    return doubt._replace(share=min(float(late.max()), doubt.share))
