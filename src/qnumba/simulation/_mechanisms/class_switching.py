"""A ``routing`` in which jobs change class."""

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model

from .mechanism import Mechanism


class ClassSwitching(Mechanism):
    """Its table comes with the routes."""

    def affect(self, model: Model, effects: Effects) -> None:
        effects.starts_outside |= self.is_used(model)

    def is_used(self, model: Model) -> bool:
        return model.layout.switches
