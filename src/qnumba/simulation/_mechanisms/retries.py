"""``deadline``, ``retries`` and ``retry_delay``: callers who stop waiting, and try again."""

from typing import Any, ClassVar

import numpy as np

from qnumba._support.checks import (
    COUNT_FROM_0_OR_INF,
    NON_NEGATIVE,
    POSITIVE_OR_INF,
    first,
)
from qnumba.kernels._compiler.array_types import Floats
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import SHARING, Batch, Model, Numbers
from qnumba.simulation._model.reader import Reader, check_range

from .mechanism import Mechanism, Tables

_DRAINS = 0.95  # A jam soon ends if its load is under this, even when every try fails.
# A jam is so many times the line whose wait is the deadline. Under "ps" short jobs beat that.
_JAM, _SHARED_JAM, _MORE_JOBS = 2, 10, 20
_FOR_GOOD, _JOBS_FOR_GOOD = 1.5, 200  # Once it has grown by this factor and these jobs
_LARGEST_JAM = 1e6  # Jobs. A larger one isn't looked for.
_ENDLESS_RETRIES = 10  # They stand in for more, where a line is known to be endless.
_USUAL_TRIES, _FULLEST = 10, 0.999  # For the time that a run takes to forget its past


class Retries(Mechanism):
    """A job has when it first ``called``, its ``tries`` so far, and when this one ``expires``.

    A class counts its tries that are ``in_time`` and ``late``, and its callers who are ``pausing``
    and have ``failed``. The ``calm`` fields are for ``_retry_storms.py``. A line over a visit's
    ``jammed_line`` will never clear.
    """

    fields: ClassVar = {
        "job": ("called expires", "tries is_late older newer"),
        "class": (
            "deadline retries retry_delay answers_time calm_until calm_time",
            "has_caller oldest newest in_time is_timing late pausing failed calm_answered "
            "calm_failed jammed_stop",
        ),
        "visit": ("jammed_line", ""),
    }

    def read(self, reader: Reader) -> None:
        reader.per_class("deadline", POSITIVE_OR_INF, np.inf)
        reader.per_class("retries", COUNT_FROM_0_OR_INF, 0)
        reader.per_class("retry_delay", NON_NEGATIVE, 0)

    def check(self, batch: Batch) -> None:
        given = batch.numbers
        check_range("deadline", given.deadline)
        check_range("retry_delay", given.retry_delay)
        has_room_limit, is_timed = (
            (given.capacity < np.inf).any(-1, keepdims=True),
            given.deadline < np.inf,
        )
        is_closed, is_fed = given.population > 0, np.isinf(given.arrival_rate)
        problems = {
            "deadline and retries are for open classes, but {} has a population; give them in a "
            "dict or a list, for the others alone": _has_caller(given) & is_closed,
            "{} has an arrival_rate of inf, so it can have no deadline or retries": _has_caller(
                given
            )
            & is_fed,
            "with retries=inf, {} needs a retry_delay above 0, or a try that finds no room would "
            "be made again for ever at one instant": np.isinf(given.retries)
            & (given.retry_delay == 0)
            & has_room_limit,
        }
        for text, wrong in problems.items():
            if wrong.any():
                *entry, c = first(wrong)
                raise ValueError(text.format(batch.describe_class(c, tuple(entry))))
        if (
            given.retries.any()
            and not (is_timed | has_room_limit | (given.patience < np.inf)).any()
        ):
            raise ValueError("retries has no effect without a deadline, a capacity or a patience")
        never_starts = ~np.any((given.arrival_rate > 0) & _has_caller(given))
        if batch.layout.switches and _has_caller(given).any() and never_starts:
            raise ValueError(
                "deadline and retries have no effect on a class that jobs only switch into; give "
                "them to the class that jobs arrive in"
            )
        if given.retry_delay.any() and not given.retries.any():
            raise ValueError("retry_delay has no effect without retries")

    def affect(self, model: Model, effects: Effects) -> None:
        if not self.is_used(model):
            return
        given, effects.hides_load, effects.timed_whole = model.given, True, True
        effects.times_out, effects.tries_again = given.deadline < np.inf, given.retries > 0
        effects.persists, effects.has_timers = (
            np.isinf(given.retries),
            effects.has_timers or bool(given.retries.any()),
        )
        each_try = given.retry_delay + np.where(effects.times_out, given.deadline, 0)
        effects.retry_time = float((each_try * np.minimum(given.retries, _USUAL_TRIES)).max())
        if model.endless.any():
            effects.memory = effects.retry_time + given.deadline.max(
                where=effects.times_out, initial=0
            )
        elif effects.persists.any():  # Those who pause are one more line, with no bound.
            loads = _loads(model, np.where(effects.persists, 1.0, 0)[:, None]).clip(0, _FULLEST)
            pause = given.retry_delay.max() * (
                effects.turns_away.any() or (effects.longest_wait < np.inf).any()
            )
            gaps = (given.service * (given.visits > 0) / given.servers.clip(1)).max(0)
            effects.memory = float((gaps / (1 - np.sqrt(loads)) ** 2 + pause / (1 - loads)).max())

    def is_used(self, model: Model) -> bool:
        return bool((_has_caller(model.given) & model.is_open).any())

    def jam_sizes(self, model: Model) -> Floats:
        """Where tries that are served to no purpose could keep a line full."""
        given, effects = model.given, model.effects
        visited = (given.visits > 0) & effects.tries_again[:, None]
        fails_later = ((effects.turns_away | model.may_give_up) & visited).sum(1, keepdims=True)
        fails_later = fails_later > (effects.turns_away | model.may_give_up)
        wastes = (visited & (effects.times_out[:, None] | fails_later)).any(0)
        jobs = np.minimum(_jam_sizes(model), np.minimum(effects.room, effects.places))
        may_jam = wastes & (_storm_loads(model) > _DRAINS) & (jobs * given.replicas < _LARGEST_JAM)
        return np.where(may_jam & ~model.endless.any(), np.ceil(jobs) * given.replicas, 0)

    def fill(self, model: Model, tables: Tables) -> None:
        given, classes = model.given, tables.classes
        classes["has_caller"], classes["jammed_stop"] = _has_caller(given) & model.is_open, -1
        classes["deadline"], classes["retry_delay"] = given.deadline, given.retry_delay
        is_hopeless = model.effects.persists & model.endless.any(1)
        classes["retries"] = np.where(is_hopeless, _ENDLESS_RETRIES, given.retries)
        is_steady = self.is_used(model) and model.day is None  # A day may get more servers later.
        tables.visits["jammed_line"] = jammed_lines(model) if is_steady else np.inf


def jammed_lines(model: Model) -> Floats:
    """(C, K): the jobs at a replica beyond which retries keep its line growing; else inf."""
    feeds = (model.effects.times_out & model.effects.tries_again)[:, None] & ~model.may_give_up
    grows = (_storm_loads(model) > 1) & model.is_unbounded & ~model.endless.any(0)
    return np.where(feeds & grows, _FOR_GOOD * _jam_sizes(model) + _JOBS_FOR_GOOD, np.inf)


def _has_caller(given: Numbers) -> Any:
    return (given.deadline < np.inf) | (given.retries > 0)


def _service(model: Model) -> Floats:
    """(C, K): the least time that a class's visits keep one of a stop's servers or places."""
    given = model.given
    demands = given.service * given.visits
    return (demands + demands @ model.layout.nesting.encloses.T) * given.slots


def _loads(model: Model, tries: Floats) -> Floats:
    """On each server, with so many tries for each job. A pool's is at least any inside it."""
    given, rates = model.given, model.layout.speedups
    last = rates[np.arange(len(rates)), np.count_nonzero(rates, axis=1) - 1]
    with np.errstate(all="ignore"):
        work = np.nan_to_num(given.open_flow[:, None] * _service(model) * tries).sum(0)
        loads = np.nan_to_num(work / (np.where(last > 0, last, given.servers) * given.replicas))
    return np.maximum(loads, (model.layout.nesting.encloses * loads).max(1))


def _storm_loads(model: Model) -> Floats:
    """If every try that meets that stop fails."""
    meets, most = np.minimum(model.given.visits, 1), 1 + model.given.retries[:, None].clip(max=1e6)
    with np.errstate(all="ignore"):
        return _loads(model, np.where(meets < 1, (1 - meets**most) / (1 - meets), most))


def _jam_sizes(model: Model) -> Floats:
    """At one replica, well past the jobs with which a try would just be in time."""
    given, effects = model.given, model.effects
    timed = (effects.times_out & effects.tries_again)[:, None] & (given.visits > 0)
    deadline = np.broadcast_to(given.deadline[:, None], timed.shape).max(0, where=timed, initial=0)
    with np.errstate(all="ignore"):
        flows = given.open_flow.clip(max=1e100) @ given.visits / given.replicas
        rates = np.nan_to_num(flows / _loads(model, np.ones(1)), posinf=0)
    times = np.where(given.discipline == SHARING, _SHARED_JAM, _JAM)
    return (
        times * deadline * rates
        + np.where(model.most_in_service > 0, model.most_in_service, given.servers)
        + _MORE_JOBS
    )
