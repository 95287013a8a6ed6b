"""``pools``: places that jobs hold while they are at some stations."""

from typing import ClassVar

import numpy as np

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model

from .mechanism import Mechanism, Tables


class Pools(Mechanism):
    """A stop is directly in this ``pool``. A job holds that one, and those around it."""

    fields: ClassVar = {"job": ("", "pool"), "node": ("", "is_pool"), "stop": ("", "pool")}

    def affect(self, model: Model, effects: Effects) -> None:
        if self.is_used(model):
            sizes = model.given.servers[:, None]
            effects.places = np.where(model.layout.nesting.encloses, sizes, np.inf).min(0)
            effects.hides_load = effects.timed_whole = effects.starts_outside = True

    def is_used(self, model: Model) -> bool:
        return bool(model.layout.nesting.names)

    def fill(self, model: Model, tables: Tables) -> None:
        tables.nodes["is_pool"][model.layout.stations :] = 1
        tables.stops["pool"] = model.layout.nesting.within
