"""A ``routing`` in which jobs change class."""

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model

from .mechanism import Mechanism


class ClassSwitching(Mechanism):
    """Jobs that change class. It adds no field, since the next classes come with the routes."""

    def affect(self, model: Model, effects: Effects) -> None:
        """Have closed jobs start a run outside the stations, if classes switch."""
        if self.is_used(model):
            effects.starts_outside = True

    def is_used(self, model: Model) -> bool:
        """Return whether any job changes class."""
        return model.layout.switches
