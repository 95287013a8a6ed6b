"""Retries can jam a line for good: it is so long that every try is late, and is made again.

A run stops once a line is past saving. If it began calm, the jam is where the network ends up, so
it is run again with that line marked as endless. If only the runs that began jammed stay so, the
calm answer stands. Either way the user is told of both.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import TIME
from qnumba.simulation._estimates.measures import Doubt, Measures
from qnumba.simulation._estimates.steady_state import Estimate
from qnumba.simulation._model.model import SHARING, Batch, Model
from qnumba.simulation._run.blueprint import Blueprint
from qnumba.simulation._run.replication import Outcome

_CURE = (
    "To rule out the jam, limit the line there with a smaller capacity or a patience, or retry less"
)
_MOSTLY, _AT_THE_END = 0.5, 0.95
_FEWEST_ANSWERS = 100  # In all the replications, to speak of a calm state
_DEVIATIONS, _FEWEST_CALLERS = 4, 100


class Calm(NamedTuple):
    """What one class got before its runs jammed."""

    time: float  # Its response time
    failed: float  # The share
    lasts: float  # On average
    answers: float

    @classmethod
    def of(cls, outcomes: list[Outcome], c: int, jams: int) -> "Calm":
        """From replications of which so many jammed."""
        own = np.array([each.classes[c] for each in outcomes], outcomes[0].classes.dtype)
        answers, failed = float(own["calm_answered"].sum()), float(own["calm_failed"].sum())
        time = own["calm_time"].sum() / max(answers, 1)
        return cls(time, failed / max(answers + failed, 1), own["calm_until"].sum() / jams, answers)


def jammed_at(outcomes: list[Outcome]) -> list[tuple[int, int]]:
    """The class and the stop, for each replication that was stopped by a jam."""
    stops = (each.classes["jammed_stop"] for each in outcomes if each.is_jammed)
    return [(int(own.argmax()), int(own.max())) for own in stops]


def held_up_by(model: Model, c: int, k: int) -> Any:
    """(C, K): the visits that take for ever once class c has jammed stop k."""
    given = model.given
    is_level = (given.discipline[k] == SHARING) | (k >= model.layout.stations)
    behind = (given.priority <= given.priority[c]) | is_level
    return (
        behind[:, None]
        & (np.arange(given.servers.size) == k)
        & (given.visits > 0)
        & ~model.may_give_up
    )


def _both(batch: Batch, c: int, k: int, time: float, failed: float) -> str:
    return (
        f"{batch.describe(k)} has a calm state and a jammed one, which retries keep up. While it "
        f"is calm {batch.describe_class(c)} has a response time of {time:.4g}, and "
        f"{failed:.2%} of its jobs fail"
    )


def ends_jammed(batch: Batch, c: int, k: int, calm: Calm, jammed: Estimate) -> str:
    """For a network whose answer is the jammed one."""
    failed = f"{jammed.means.failure_probability[c]:.0%}"
    if calm.answers < _FEWEST_ANSWERS:
        start = f"retries jam {batch.describe(k)} at once, with no calm state to speak of"
    else:
        start = _both(batch, c, k, calm.time, calm.failed)
        start += f". From a calm start it jams after a time of about {calm.lasts:.2g}"
    return (
        f"{start}; then it stays jammed, and {failed} fail. The result is the jammed one. {_CURE}"
    )


def stays_calm(batch: Batch, model: Model, c: int, k: int, calm: Estimate) -> tuple[str, Doubt]:
    """For one that never jammed by itself, and would never recover. Also gives what that adds."""
    means, piles, doubt = calm.means, held_up_by(model, c, k), Measures.zeros(model)
    stopped = piles.any(1)
    doubt.failure_probability[:] = stopped * (1 - means.failure_probability)
    doubt.class_throughput[:] = stopped * means.class_throughput
    doubt.tries[stopped] = (1 + model.given.retries - means.tries)[stopped].clip(0)
    doubt.station_utilization[k] = 1 - means.station_utilization[k]
    reason = (
        f"{_both(batch, c, k, means.class_response_time[c], means.failure_probability[c])}. No run "
        "jammed by itself, but after a long enough burst or outage the line grows for ever, and "
        f"100% of the tries there fail. The result is the calm one. {_CURE}"
    )
    return reason, Doubt(doubt._replace(system_throughput=doubt.class_throughput.sum()), 0.0)


def fell_into_jam(
    plan: Blueprint, sets: list[list[Outcome]], jammed: Estimate
) -> tuple[int, int, Calm] | None:
    """Where room bounds the jam: the class, the stop and what came before, if some calm runs jammed
    and no jammed one recovered.
    """
    effects = plan.model.effects
    failed = jammed.means.failure_probability * (effects.tries_again & effects.times_out)
    c = int(failed.argmax())
    if failed[c] < _MOSTLY:
        return None
    # The share of each run that had passed when it was last calm
    first, second = (
        np.array([each.classes["calm_until"][c] / each.totals[-1, 0, -1, TIME] for each in own])
        for own in sets
    )
    if first.min() > _MOSTLY or second.max() > _MOSTLY:
        return None
    calm = Calm.of(sets[0], c, int((first < _AT_THE_END).sum()))
    is_calm = calm.answers >= _FEWEST_ANSWERS and calm.failed < _MOSTLY * failed[c]
    return (c, int(plan.jams.argmax()), calm) if is_calm else None


def piling_up(pausing: Floats) -> Any:
    """For each class, whether those who pause between tries grew in number in every replication."""
    whole, late = pausing[2] - pausing[0], pausing[2] - pausing[1]
    return (whole.mean(0) > _DEVIATIONS * whole.std(0) + _FEWEST_CALLERS) & (
        late.mean(0) > whole.mean(0) / 5
    )
