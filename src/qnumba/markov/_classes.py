"""Communicating classes and stationary vectors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnumba._support.axes import STATE
from qnumba._support.checks import ROW_TOLERANCE, plain_array
from qnumba._support.limits import require_memory
from qnumba._support.tables import Columns
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._markov.small_gth import MOST_STATES, small_stationary

from ._graph import Mask, find_classes
from ._solvers.linear_systems import stationary_vector
from ._states import ChainTables, States
from ._transitions import Matrix, Transitions, check_transitions

_SURE_TOLERANCE = ROW_TOLERANCE / 2  # The full check would pass this, in any order of summing.


@dataclass(frozen=True, repr=False, eq=False)
class CommunicatingClasses(ChainTables):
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

    labels: Any
    closed: Any
    irreducible: bool
    _chain: Transitions
    _states: States

    @cached_property
    def stationary(self) -> Any:
        """(closed classes, n): the stationary vector of each closed class, in order."""
        labels, closed = np.asarray(self.labels), np.asarray(self.closed)
        classes = "class", np.flatnonzero(closed).tolist()
        vectors = _stationary_vectors(self._chain, labels, closed)
        return self._states.labelled(vectors, classes, self._states.axis)

    def _title(self) -> str:
        return f"CommunicatingClasses: {self.closed.size} in all, {self.closed.sum()} closed"

    def _tables(self) -> list[Columns]:
        labels, closed = np.asarray(self.labels), np.asarray(self.closed)
        return [Columns(("state",), {"label": labels, "closed": closed[labels]})]


def communicating_classes(chain: Transitions) -> CommunicatingClasses:
    """Classify the states."""
    (labels, closed), states = find_classes(chain.rates), chain.states
    by_state = states.labelled(labels, states.axis)
    by_class = states.labelled(closed, ("class", range(closed.size)))
    return CommunicatingClasses(by_state, by_class, closed.size == 1, chain, states)


def stationary_of(matrix: Matrix, discrete: bool) -> Any:
    """``stationary`` for an unchecked matrix. One kernel checks and solves a small plain one."""
    if type(matrix) is not np.ndarray or matrix.size <= MOST_STATES**2:
        vector = _small_stationary(plain_array(matrix), float(discrete), _SURE_TOLERANCE)
        if vector is not None:
            return vector
    return stationary(check_transitions(matrix, discrete))


def _small_stationary(rates: Floats | None, total: float, tolerance: float) -> Floats | None:
    if rates is None or rates.ndim != 2 or not 0 < len(rates) == rates.shape[1] <= MOST_STATES:
        return None
    vector = np.empty(len(rates))
    return vector if small_stationary(rates, total, tolerance, vector) else None


def stationary(chain: Transitions) -> Any:
    """The stationary vector, if there is only one."""
    if chain.size <= MOST_STATES:
        vector = _small_stationary(plain_array(chain.rates), 0.0, np.inf)
        if vector is not None:
            return chain.states.labelled(vector, chain.states.axis)
    labels, closed = find_classes(chain.rates)
    if (count := closed.sum()) > 1:
        a, b = (
            chain.states.labels.describe(STATE, int(np.argmax(labels == label)))
            for label in np.flatnonzero(closed)[:2]
        )
        raise ValueError(
            f"the chain has {count} closed classes, so its stationary vector is not unique: {a} "
            f"and {b} never meet; communicating_classes(matrix).stationary has one for each"
        )
    return chain.states.labelled(_stationary_vectors(chain, labels, closed)[0], chain.states.axis)


def _stationary_vectors(chain: Transitions, labels: Ints, is_closed: Mask) -> Floats:
    """A row for each closed class."""
    closed = np.flatnonzero(is_closed)
    size = 8.0 * chain.size * closed.size
    require_memory(size, f"a dense result of {closed.size} stationary vectors")
    vectors = np.zeros((closed.size, chain.size))
    by_class, sizes = labels.argsort(kind="stable"), np.bincount(labels)
    ends = sizes.cumsum()
    with Workers() as workers:
        for vector, label in zip(vectors, closed, strict=True):
            states = by_class[ends[label] - sizes[label] : ends[label]]
            if states.size == 1:
                vector[states] = 1.0
            else:
                own = chain.rates if is_closed.size == 1 else chain.rates[states][:, states]
                vector[states] = stationary_vector(own, chain.leaving[states], workers)
    return vectors
