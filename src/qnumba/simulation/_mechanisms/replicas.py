"""``replicas`` and ``balance``: copies of a station, each with its own line."""

from typing import ClassVar

import numpy as np

from qnumba._support.checks import Rule
from qnumba.kernels._simulation.mechanisms.replicas import SHORTEST
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model
from qnumba.simulation._model.reader import Reader

from .mechanism import Mechanism, Tables

_COUNT = Rule(1.0, 1e5, True, "a whole number from 1 to 100,000")
_BALANCE = "random", "round_robin", "shortest", "two_choices"
_LOOK_SECONDS = 6e-9  # More for twice the replicas, to find the shortest line; measured.


class Replicas(Mechanism):
    """A stop's nodes follow its first. ``turn`` is the last that was picked in a round."""

    fields: ClassVar = {"stop": ("", "replicas balance turn")}

    def read(self, reader: Reader) -> None:
        reader.per_station("replicas", _COUNT, 1, 1)
        reader.per_station("balance", reader.number_words("balance", _BALANCE), 0, 0)

    def affect(self, model: Model, effects: Effects) -> None:
        replicas, is_shortest = model.given.replicas, model.given.balance == SHORTEST
        effects.lines = np.where(
            is_shortest, np.minimum(replicas, 2), replicas
        )  # They keep in step.
        effects.event_seconds += _LOOK_SECONDS * np.log2(replicas[is_shortest].max(initial=1))

    def is_used(self, model: Model) -> bool:
        return bool(model.given.replicas.max(initial=1) > 1)

    def fill(self, model: Model, tables: Tables) -> None:
        tables.stops["replicas"], tables.stops["balance"] = (
            model.given.replicas,
            model.given.balance,
        )
