"""``patience`` and ``patience_cv``: a job gives up if it waits too long in any one line."""

from typing import ClassVar

import numpy as np

from qnumba._support.checks import POSITIVE_OR_INF

from .._mechanism import Effects, Mechanism, Tables
from .._model import Batch, Model
from .._reader import CV, Reader, check_range, gamma_shape


class Patience(Mechanism):
    """A class has the mean and the gamma shape."""

    fields: ClassVar = {"class": ("patience patience_shape", "")}

    def read(self, reader: Reader) -> None:
        reader.per_class("patience", POSITIVE_OR_INF, np.inf)
        reader.per_class("patience_cv", CV, 1)

    def check(self, batch: Batch) -> None:
        if (batch.numbers.patience < np.inf).any() and not batch.numbers.discipline.any():
            raise ValueError(
                "patience has no effect without a line to wait in; give a station discipline='fcfs'"
            )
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
