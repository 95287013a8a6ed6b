"""``patience`` and ``patience_cv``: a job gives up if it waits too long in any one line."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from qnumba._support.checks import FINITE, POSITIVE_OR_INF
from qnumba._support.containers import dimensions, map_entries
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Batch, Model
from qnumba.simulation._model.reader import CV, Reader, check_range, gamma_shape
from qnumba.simulation._model.scipy_distributions import is_distribution
from qnumba.simulation._model.shapes import tabulate

from .mechanism import Mechanism, Tables


class Patience(Mechanism):
    """A class has the mean, and the gamma shape or a table among the ``patience_shapes``."""

    fields: ClassVar = {"class": ("patience patience_shape", "shape_start shape_size shape_kind")}

    def read(self, reader: Reader) -> None:
        given, tables = reader.given["patience"], {}

        def mean(entry: Any) -> Any:
            if is_distribution(entry) and id(entry) not in tables:
                tables[id(entry)] = tabulate("patience", entry, needs_variance=False)
            return tables[id(entry)].mean if is_distribution(entry) else entry

        def place(entry: Any) -> float:
            return list(tables).index(id(entry)) if is_distribution(entry) else -1

        reader.given["patience"] = map_entries(mean, given) if _has_distribution(given) else given
        reader.per_class("patience", POSITIVE_OR_INF, np.inf)
        reader.per_class("patience_cv", CV, 1)
        places = map_entries(place, given) if tables else -1
        places = reader.stations.per_class("patience", places, FINITE, shared=True, default=-1)
        if tables:  # A table of results would show these places.
            reader.labels.batched.pop("patience", None)
        sizes = [table.values.size for table in tables.values()]
        rows = np.array(
            [np.cumsum([0, *sizes]), [*sizes, 0], [*(t.kind for t in tables.values()), 0]]
        )
        reader.keep("patience_table", np.moveaxis(rows[:, places.astype(np.int64)], 0, -2), 2)
        reader.tables["patience_shapes"] = np.concatenate(
            [[], *(t.values for t in tables.values())]
        )

    def check(self, batch: Batch) -> None:
        if (batch.numbers.patience < np.inf).any() and not batch.numbers.discipline.any():
            raise ValueError(
                "patience has no effect without a line to wait in; give a station discipline='fcfs'"
            )
        if (batch.numbers.patience_table[..., 1, :] * (batch.numbers.patience_cv != 1)).any():
            raise ValueError("give a distribution for patience, or a patience_cv, not both")
        check_range("patience", batch.numbers.patience)

    def affect(self, model: Model, effects: Effects) -> None:
        may_wait = effects.has_line & (model.given.visits > 0)
        effects.longest_wait = np.where(may_wait, model.given.patience[:, None], np.inf)
        if (effects.longest_wait < np.inf).any():
            effects.hides_load = effects.timed_whole = effects.starts_outside = True
            effects.has_timers = True

    def is_used(self, model: Model) -> bool:
        return bool(model.may_give_up.any())

    def fill(self, model: Model, tables: Tables) -> None:
        given, classes = model.given, tables.classes
        classes["patience"] = given.patience if self.is_used(model) else np.inf
        classes["patience_shape"] = gamma_shape(given.patience_cv)
        classes["shape_start"], classes["shape_size"], classes["shape_kind"] = given.patience_table


def _has_distribution(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_has_distribution, value.values() if isinstance(value, Mapping) else value))
    if dimensions(value):
        return (array := np.asarray(value)).dtype == object and any(
            map(is_distribution, array.flat)
        )
    return is_distribution(value)
