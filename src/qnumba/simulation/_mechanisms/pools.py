"""``pools``: places, such as threads, that jobs hold while they are at some stations."""

from typing import ClassVar

import numpy as np

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model

from .mechanism import Mechanism, Tables


class Pools(Mechanism):
    """Pools of places, each of which is a node that ``is_pool``.

    A stop's ``pool`` is the innermost one around it. A job holds a place in its own ``pool``, and
    in every pool around that one.
    """

    fields: ClassVar = {"job": ("", "pool"), "node": ("", "is_pool"), "stop": ("", "pool")}

    def affect(self, model: Model, effects: Effects) -> None:
        """Limit the jobs at each stop to the size of the smallest pool around it."""
        if self.is_used(model):
            sizes = model.given.servers[:, None]
            effects.places = np.where(model.layout.nesting.encloses, sizes, np.inf).min(0)
            effects.hides_load = True
            effects.timed_whole = True
            effects.starts_outside = True

    def is_used(self, model: Model) -> bool:
        """Return whether the network has any pool."""
        return bool(model.layout.nesting.names)

    def fill(self, model: Model, tables: Tables) -> None:
        """Mark the nodes that are pools, and set the innermost pool around each stop."""
        tables.nodes["is_pool"][model.layout.stations :] = 1
        tables.stops["pool"] = model.layout.nesting.within
