"""``replicas`` and ``balance``: copies of a station, each with its own queue."""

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
# The extra seconds for one event to find the shortest queue, for each doubling of the replicas
_LOOK_SECONDS = 6e-9


class Replicas(Mechanism):
    """Copies of a station, which are consecutive nodes.

    A stop's fields hold its number of ``replicas``, the rule to ``balance`` them by, and the
    replica whose ``turn`` came last in a round robin.
    """

    fields: ClassVar = {"stop": ("", "replicas balance turn")}

    def read(self, reader: Reader) -> None:
        """Check and keep each station's ``replicas`` and ``balance``."""
        reader.per_station("replicas", _COUNT, default=1, at_pools=1)
        rule = reader.number_words("balance", _BALANCE)
        reader.per_station("balance", rule, default=0, at_pools=0)

    def affect(self, model: Model, effects: Effects) -> None:
        """Record how many queues wander apart at each stop, and the cost of choosing among them.

        A stop is a station or a pool. Each replica has a queue, whose length varies by itself
        unless jobs join the shortest. The cost is computing time, in seconds for each event.
        """
        replicas = model.given.replicas
        joins_shortest = model.given.balance == SHORTEST
        # Queues keep in step if each job joins the shortest, so they count as two at most.
        effects.lines = np.where(joins_shortest, np.minimum(replicas, 2), replicas)

        most_to_search = replicas[joins_shortest].max(initial=1)
        effects.event_seconds += _LOOK_SECONDS * np.log2(most_to_search)

    def is_used(self, model: Model) -> bool:
        """Return whether any station has more than one replica."""
        return bool(model.given.replicas.max(initial=1) > 1)

    def fill(self, model: Model, tables: Tables) -> None:
        """Set each stop's number of replicas, and the rule that picks one."""
        tables.stops["replicas"] = model.given.replicas
        tables.stops["balance"] = model.given.balance
