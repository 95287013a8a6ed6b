"""``parallel``: a job sends a part to each station of a group, and goes on when all are back."""

from typing import ClassVar

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model

from .mechanism import Mechanism, Tables


class Parallel(Mechanism):
    """Fork and join.

    A job may be a part of a ``parent`` job, or have so many ``parts`` out. A visit ``takes_part``
    if its class sends a part to its station. A stop's group runs from ``first_member`` to
    ``last_member`` of ``Extras.members``, and the whole group lies in the pool ``around``.
    """

    fields: ClassVar = {
        "job": ("", "parent parts"),
        "visit": ("", "takes_part"),
        "stop": ("", "first_member last_member around"),
    }

    def affect(self, model: Model, effects: Effects) -> None:
        """Record that jobs split into parts, whose times at the stations overlap."""
        if self.is_used(model):
            effects.timed_whole = True
            effects.starts_outside = True
            effects.has_parts = True

    def is_used(self, model: Model) -> bool:
        """Return whether any stations are parallel."""
        return bool(model.layout.nesting.groups)

    def fill(self, model: Model, tables: Tables) -> None:
        """Set each station's group, and send each class to just one station of the group.

        A group is the stations that serve the parts of a job at once. With all the groups listed
        end to end, a station's runs from ``first_member`` to ``last_member``. ``around`` is the
        innermost pool around the whole group.
        """
        nesting = model.layout.nesting
        visited = model.given.visits > 0
        tables.visits["takes_part"] = visited

        start = 0
        for group, around in zip(nesting.groups, nesting.around, strict=True):
            # A job goes only to the first station that it visits, which sends parts to them all.
            keeps_visits = visited[:, group].cumsum(1) == 1
            tables.visits["visits"][:, group] *= keeps_visits

            tables.stops["first_member"][group] = start
            tables.stops["last_member"][group] = start + len(group) - 1
            tables.stops["around"][group] = around
            start += len(group)
