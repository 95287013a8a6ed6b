"""``capacity`` and ``blocking``; and an ``arrival_rate`` of inf, which keeps a station full."""

from typing import Any, ClassVar

import numpy as np

from qnumba._support.checks import COUNT_OR_INF, first, number
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Batch, Model, Numbers
from qnumba.simulation._model.reader import Reader

from .mechanism import Mechanism, Tables

_BLOCKING = "reject", "wait"


class Room(Mechanism):
    """If a node is full, a job that ``waits`` is blocked, with that node as its ``gate``.

    A node's ``blocked`` jobs are those that can't leave it. It is kept full of any class
    ``source``. A class or a job ``wraps`` if one cycle leads straight into the next.
    """

    fields: ClassVar = {
        "job": ("", "gate wraps"),
        "node": ("capacity", "waits blocked source"),
        "class": ("", "wraps"),
    }

    def read(self, reader: Reader) -> None:
        reader.per_stop("capacity", COUNT_OR_INF, np.inf, np.inf)
        rule, blocking = reader.number_words("blocking", _BLOCKING), reader.given["blocking"]
        reader.per_stop("blocking", rule, 0, blocking if isinstance(blocking, float) else 0)

    def check(self, batch: Batch) -> None:
        given = batch.numbers
        widest = given.slots.max(-2)
        if (
            wrong := (given.capacity * widest < given.servers - widest + 1)
            & (given.servers < np.inf)
        ).any():
            index = first(wrong)
            raise ValueError(
                f"the capacity of {batch.describe(index[-1], index[:-1])} is "
                f"{number(given.capacity[index])}, below its {number(given.servers[index])} "
                "servers; it counts the jobs in service too"
            )
        for *place, c in np.argwhere(np.isinf(given.arrival_rate)).tolist():
            if problem := _why_not_kept_full(batch, given.entry(tuple(place)), c):
                who = batch.describe_class(c, tuple(place))
                raise ValueError(f"arrival_rate is inf for {who}, so {problem}")

    def affect(self, model: Model, effects: Effects) -> None:
        given = model.given
        effects.blocks = given.blocking > 0
        if self.is_used(model):
            effects.room, effects.turns_away = given.capacity, _turns_away(model)
            effects.has_line &= model.fewest_servers < given.capacity * np.fmax.reduce(
                effects.widths, initial=1
            )
            effects.kept_full[_first_stations(given)[np.isinf(given.arrival_rate)]] = True
            effects.hides_load = effects.timed_whole = effects.starts_outside = True

    def is_used(self, model: Model) -> bool:
        return bool((model.given.capacity < np.inf).any())

    def fill(self, model: Model, tables: Tables) -> None:
        given, nodes, nesting = model.given, tables.nodes, model.layout.nesting
        nodes["capacity"], nodes["waits"], nodes["source"] = given.capacity, given.blocking, -1
        full = np.flatnonzero(np.isinf(given.arrival_rate))
        nodes["source"][_first_stations(given)[full]] = full
        # With no thinking between cycles, a job is blocked where it is, as it would be within one.
        sure = (given.entrances if model.layout.routing else given.visits >= 1).any(1)
        direct = given.blocking.any() and not (nesting.names or nesting.groups)
        tables.classes["wraps"] = ~model.is_open & (given.think_time == 0) & sure & direct


def _entrances(given: Numbers) -> Any:
    """Only with routing has a network any of its own."""
    return given.entrances if given.entrances.any() else given.visits.clip(0, 1)


def _first_stations(given: Numbers) -> Any:
    """Where each class's cycle is likeliest to start, or starts if it makes a whole visit there."""
    return (given.entrances if given.entrances.any() else given.visits > 0).argmax(-1)


def _why_not_kept_full(batch: Batch, given: Numbers, c: int) -> str:
    starts, nesting = _first_stations(given), batch.layout.nesting
    k = starts[c]
    if _entrances(given)[c, k] < 1:
        return "every job must start at one station"
    if given.capacity[k] == np.inf:
        return f"its first station, {batch.describe(k)}, needs a capacity to keep full"
    if nesting.within[k] >= 0 or any(k in group for group in nesting.groups):
        return f"its first station, {batch.describe(k)}, can't be in a pool or be parallel"
    if np.count_nonzero(starts[np.isinf(given.arrival_rate)] == k) > 1:
        return f"no other class can keep {batch.describe(k)} full"
    return "classes can't switch" * batch.layout.switches


def _turns_away(model: Model) -> Any:
    """For each class at each stop. A job from outside is never blocked, nor lost if it fills it."""
    given, layout = model.given, model.layout
    sure = given.visits >= 1
    may_be_first = given.entrances > 0 if layout.routing else sure.cumsum(1) == sure
    may_be_first = may_be_first | bool(layout.nesting.names or layout.nesting.groups)
    from_outside = may_be_first & (model.is_open | (given.think_time > 0))[:, None]
    only_first = may_be_first & (given.visits == 1) & (sure.cumsum(1) == 1)
    fills = np.isinf(given.arrival_rate)[:, None] & only_first
    return (given.capacity < np.inf) & ((given.blocking == 0) | from_outside) & ~fills
