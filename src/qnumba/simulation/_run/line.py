"""Which networks can take the fast path that needs no events."""

import numpy as np

from qnumba.simulation._mechanisms import Preemption, Room, ServiceShapes
from qnumba.simulation._model.model import SHARING, Model

_SUPPORTED = Room, ServiceShapes, Preemption  # One class interrupts nobody.
_MOST_SERVERS, _MOST_CAPACITY = 32, 4096


def is_line(model: Model) -> bool:
    """Whether one open class passes its stations in order, with no mechanism that the line lacks.

    If it has limited room, each station has one server, and a full one blocks.
    """
    given, room = model.given, model.effects.room
    if model.layout.routing or not all(isinstance(each, _SUPPORTED) for each in model.mechanisms):
        return False
    limited = room < np.inf
    in_order = (given.discipline != SHARING) | (room == given.servers)
    few = given.servers <= (1 if limited.any() else _MOST_SERVERS)
    blocks = np.r_[model.effects.kept_full[:1], model.effects.blocks[1:]] & (room <= _MOST_CAPACITY)
    usual = in_order & few & (given.visits == 1) & (blocks | ~limited)
    return bool(model.is_open.tolist() == [True] and usual.all())
