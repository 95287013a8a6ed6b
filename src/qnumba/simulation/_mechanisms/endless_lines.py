"""``overload="inf"``: a line that grows without end is stood in for by one that is long enough."""

from typing import ClassVar

import numpy as np

from qnumba.simulation._model.model import Model

from .mechanism import Mechanism, Tables

ENDLESS_LINE = 200  # Jobs. That is enough to keep an overloaded node busy.


class EndlessLines(Mechanism):
    """An ``endless`` visit takes for ever. A job that finds more than the ``longest_line`` is left
    out, and never served.
    """

    fields: ClassVar = {"visit": ("longest_line", "endless")}

    def is_used(self, model: Model) -> bool:
        return bool(model.endless.any())

    def fill(self, model: Model, tables: Tables) -> None:
        longest = tables.nodes["servers"] + ENDLESS_LINE
        tables.visits["endless"] = model.endless
        tables.visits["longest_line"] = np.where(model.endless, longest, np.inf)
