"""Communicating classes and stationary vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnumba._support.limits import require_memory
from qnumba._support.tables import Columns, Tabular
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints

from ._graph import Mask, find_classes
from ._linear_systems import stationary_vector
from ._transitions import Transitions


@dataclass(frozen=True, repr=False, eq=False)
class CommunicatingClasses(Tabular):
    """The classes of states that can all reach one another.

    Attributes
    ----------
    labels : (n,) of int
        Each state's class. Classes are numbered in order of their first states.
    closed : (classes,) of bool
        Whether each class is never left.
    irreducible : bool
        Whether there is only one class.
    """

    labels: Ints
    closed: Mask
    irreducible: bool
    _chain: Transitions

    @cached_property
    def stationary(self) -> Floats:
        """(closed classes, n): the stationary vector of each closed class, in order."""
        n, closed = self._chain.size, np.flatnonzero(self.closed)
        require_memory(8.0 * n * closed.size, f"a dense result of {closed.size} stationary vectors")
        vectors = np.zeros((closed.size, n))
        by_class, sizes = self.labels.argsort(kind="stable"), np.bincount(self.labels)
        ends = sizes.cumsum()
        with Workers() as workers:
            for vector, label in zip(vectors, closed, strict=True):
                states = by_class[ends[label] - sizes[label] : ends[label]]
                rates = self._chain.rates
                if states.size == 1:
                    vector[states] = 1.0
                else:
                    own = rates if self.irreducible else rates[states][:, states]
                    vector[states] = stationary_vector(own, self._chain.leaving[states], workers)
        return vectors

    def _title(self) -> str:
        return f"CommunicatingClasses: {self.closed.size} in all, {self.closed.sum()} closed"

    def _tables(self) -> list[Columns]:
        return [Columns(("state",), {"label": self.labels, "closed": self.closed[self.labels]})]


def communicating_classes(chain: Transitions) -> CommunicatingClasses:
    """Classify the states."""
    labels, closed = find_classes(chain.rates)
    return CommunicatingClasses(labels, closed, closed.size == 1, chain)


def stationary(chain: Transitions) -> Floats:
    """The stationary vector, if there is only one."""
    classes = communicating_classes(chain)
    if (count := classes.closed.sum()) > 1:
        raise ValueError(
            f"the chain has {count} closed classes, so its stationary vector is not unique; "
            "communicating_classes(matrix).stationary has one for each"
        )
    return classes.stationary[0]
