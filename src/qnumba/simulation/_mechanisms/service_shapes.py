"""``service_distribution``: service times that are drawn from a table."""

from typing import ClassVar

import numpy as np

from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Model
from qnumba.simulation._model.reader import Reader
from qnumba.simulation._model.shapes import check_shapes

from .mechanism import Mechanism, Tables

_DRAW_SECONDS = 1e-8  # The extra seconds for one event, when times are drawn from tables


class ServiceShapes(Mechanism):
    """Service times of any distribution.

    A visit's fields give the start, the size and the kind of its table in ``Layout.shapes``.
    """

    fields: ClassVar = {"visit": ("", "shape_start shape_size shape_kind")}

    def read(self, reader: Reader) -> None:
        """Tabulate ``service_distribution``, and put each table's variation in ``service_cv``."""
        given = reader.given["service_distribution"]
        shapes = check_shapes(given, reader.labels, reader.classes, reader.stops)
        reader.tables["shapes"] = shapes

        service_cv, _ = reader.arrays["service_cv"]
        reader.keep("service_cv", np.where(shapes.sizes > 0, shapes.cvs, service_cv), axes=2)

    def affect(self, model: Model, effects: Effects) -> None:
        """Add the time of a draw from a table to the cost of an event."""
        if self.is_used(model):
            effects.event_seconds += _DRAW_SECONDS

    def is_used(self, model: Model) -> bool:
        """Return whether any service time is drawn from a table."""
        return bool(model.layout.shapes.values.size)

    def fill(self, model: Model, tables: Tables) -> None:
        """Point each visit to its table of service times."""
        shapes = model.layout.shapes
        tables.visits["shape_start"] = shapes.starts
        tables.visits["shape_size"] = shapes.sizes
        tables.visits["shape_kind"] = shapes.kinds
