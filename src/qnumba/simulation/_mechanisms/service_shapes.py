"""``service_distribution``: services that are drawn from a table."""

from typing import ClassVar

import numpy as np

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model
from qnumba.simulation._model.reader import Reader
from qnumba.simulation._model.shapes import check_shapes

from .mechanism import Mechanism, Tables

_DRAW_SECONDS = 1e-8  # Measured.


class ServiceShapes(Mechanism):
    """A visit's table is some of the ``shapes``."""

    fields: ClassVar = {"visit": ("", "shape_start shape_size shape_kind")}

    def read(self, reader: Reader) -> None:
        given = reader.given["service_distribution"]
        shapes = check_shapes(given, reader.labels, reader.classes, reader.stops)
        reader.tables["shapes"], cv = shapes, reader.arrays["service_cv"][0]
        reader.keep("service_cv", np.where(shapes.sizes > 0, shapes.cvs, cv), 2)

    def affect(self, model: Model, effects: Effects) -> None:
        effects.event_seconds += _DRAW_SECONDS * self.is_used(model)

    def is_used(self, model: Model) -> bool:
        return bool(model.layout.shapes.values.size)

    def fill(self, model: Model, tables: Tables) -> None:
        shapes, visits = model.layout.shapes, tables.visits
        visits["shape_start"], visits["shape_size"] = shapes.starts, shapes.sizes
        visits["shape_kind"] = shapes.kinds
