"""``parallel``: a job sends a part to each of some stations."""

from typing import ClassVar

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model

from .mechanism import Mechanism, Tables


class Parallel(Mechanism):
    """A job may be part of a ``parent``, or have ``parts`` out. A station's group are these of the
    ``members``, and are all in the pool ``around``. A visit ``takes_part`` if it is sent one.
    """

    fields: ClassVar = {
        "job": ("", "parent parts"),
        "visit": ("", "takes_part"),
        "stop": ("", "first_member last_member around"),
    }

    def affect(self, model: Model, effects: Effects) -> None:
        if self.is_used(model):
            effects.timed_whole = effects.starts_outside = effects.has_parts = True

    def is_used(self, model: Model) -> bool:
        return bool(model.layout.nesting.groups)

    def fill(self, model: Model, tables: Tables) -> None:
        nesting, stops, start = model.layout.nesting, tables.stops, 0
        tables.visits["takes_part"] = visited = model.given.visits > 0
        for group, around in zip(nesting.groups, nesting.around, strict=True):
            # A job goes to the first, which sends it to all.
            tables.visits["visits"][:, group] *= visited[:, group].cumsum(1) == 1
            stops["first_member"][group], stops["last_member"][group] = (
                start,
                start + len(group) - 1,
            )
            stops["around"][group], start = around, start + len(group)
