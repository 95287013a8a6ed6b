"""Communicating classes and stationary vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._crew import Crew
from .._limits import require_memory
from .._tables import Columns, Tabular
from ..kernels._compiler.decorators import Floats, Ints
from ._chain import Chain
from ._graph import Mask, find_classes
from ._linear import stationary_vector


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
    _chain: Chain

    @cached_property
    def stationary(self) -> Floats:
        """(closed classes, n): the stationary vector of each closed class, in order."""
        n, closed = self._chain.size, np.flatnonzero(self.closed)
        require_memory(8.0 * n * closed.size, f"a dense result of {closed.size} stationary vectors")
        vectors = np.zeros((closed.size, n))
        by_class, sizes = self.labels.argsort(kind="stable"), np.bincount(self.labels)
        ends = sizes.cumsum()
        with Crew() as crew:
            for vector, label in zip(vectors, closed, strict=True):
                states = by_class[ends[label] - sizes[label] : ends[label]]
                rates = self._chain.rates
                if states.size == 1:
                    vector[states] = 1.0
                else:
                    own = rates if self.irreducible else rates[states][:, states]
                    vector[states] = stationary_vector(own, self._chain.leaving[states], crew)
        return vectors

    def _title(self) -> str:
        return f"CommunicatingClasses: {self.closed.size} in all, {self.closed.sum()} closed"

    def _tables(self) -> list[Columns]:
        return [Columns(("state",), {"label": self.labels, "closed": self.closed[self.labels]})]


def communicating_classes(chain: Chain) -> CommunicatingClasses:
    """Classify the states."""
    labels, closed = find_classes(chain.rates)
    return CommunicatingClasses(labels, closed, closed.size == 1, chain)


def stationary(chain: Chain) -> Floats:
    """The stationary vector, if there is only one."""
    classes = communicating_classes(chain)
    if (count := classes.closed.sum()) > 1:
        raise ValueError(
            f"the chain has {count} closed classes, so its stationary vector is not unique; "
            "communicating_classes(matrix).stationary has one for each"
        )
    return classes.stationary[0]
