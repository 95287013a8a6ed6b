"""A ``routing`` in which jobs change class."""

from .._mechanism import Effects, Mechanism
from .._model import Model


class ClassSwitching(Mechanism):
    """Its table comes with the routes."""

    def affect(self, model: Model, effects: Effects) -> None:
        effects.starts_outside |= self.is_used(model)

    def is_used(self, model: Model) -> bool:
        return model.layout.switches
