"""``discipline="preemptive"``: a job interrupts one of lower priority."""

from typing import ClassVar

from qnumba._support.checks import first
from qnumba.simulation._model.model import PREEMPTIVE, Batch, Model

from .mechanism import Mechanism, Tables


class Preemption(Mechanism):
    """At the nodes that ``preempt``."""

    fields: ClassVar = {"node": ("", "preempts")}

    def check(self, batch: Batch) -> None:
        preempts = batch.numbers.discipline == PREEMPTIVE
        if (wrong := preempts & batch.layout.speedups.any(1)).any():
            raise ValueError(
                f"{batch.describe(first(wrong)[-1])} can't have both a speedup and "
                "discipline='preemptive'; use 'fcfs'"
            )

    def is_used(self, model: Model) -> bool:
        return bool((model.given.discipline == PREEMPTIVE).any())

    def fill(self, model: Model, tables: Tables) -> None:
        tables.nodes["preempts"] = model.given.discipline == PREEMPTIVE
