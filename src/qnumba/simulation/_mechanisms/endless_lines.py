"""``overload="inf"``: a long but finite queue stands in for one that grows without end."""

from typing import ClassVar

import numpy as np

from qnumba.simulation._model.model import Model

from .mechanism import Mechanism, Tables

ENDLESS_LINE = 200  # The jobs in such a queue. They are enough to keep an overloaded node busy.


class EndlessLines(Mechanism):
    """Queues that are known to grow without end.

    A visit that is ``endless`` counts as taking for ever. A job that finds more jobs there than the
    visit's ``longest_line`` is left out, and is never served.
    """

    fields: ClassVar = {"visit": ("longest_line", "endless")}

    def is_used(self, model: Model) -> bool:
        """Return whether any class is known to pile up for ever."""
        return bool(model.endless.any())

    def fill(self, model: Model, tables: Tables) -> None:
        """Mark the endless visits, and limit the jobs that are kept at their nodes.

        A visit, which is one class at one station or pool, is endless if its jobs pile up for ever.
        A job that finds more jobs there than ``longest_line`` is left out of the simulation.
        """
        longest = tables.nodes["servers"] + ENDLESS_LINE
        tables.visits["endless"] = model.endless
        tables.visits["longest_line"] = np.where(model.endless, longest, np.inf)
