"""What happens before a chain enters a closed class."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnumba._support.limits import require_memory
from qnumba._support.tables import Columns, Tabular
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints

from ._graph import Mask, find_classes, reaching
from ._linear_systems import FundamentalMatrix, in_range
from ._transitions import Transitions, as_dense


def fundamental_matrix(
    chain: Transitions, inside: Mask, workers: Workers
) -> tuple[Ints, FundamentalMatrix]:
    """List the states of a set that is sure to be left, and prepare to solve over them."""
    states = np.flatnonzero(inside)
    exits = (chain.rates @ (1.0 - inside))[states] / chain.leaving[states]
    return states, FundamentalMatrix(chain.jumps(states, states), exits, workers)


def holding_times(chain: Transitions, states: Ints) -> Floats:
    """The mean length of a stay in each of these states."""
    with np.errstate(over="ignore"):
        return in_range(1 / chain.leaving[states])


def time_to_leave(chain: Transitions, inside: Mask) -> Floats:
    """The mean time from each state until the chain is outside a set."""
    times = np.zeros(chain.size)
    if inside.any():
        with Workers() as workers:
            states, fundamental = fundamental_matrix(chain, inside, workers)
            times[states] = fundamental.collect(holding_times(chain, states))
    return times


@dataclass(frozen=True, repr=False, eq=False)
class Absorption(Tabular):
    """The way into the closed classes. With no ``initial``, each field has a row for each start.

    Attributes
    ----------
    mean_time : float or (n,)
        The mean time, or number of steps, until a closed class is entered.
    """

    mean_time: Any
    _chain: Transitions
    _transient: Mask
    _from_initial: tuple[Floats, Floats] | None

    @cached_property
    def sojourn_times(self) -> Floats:
        """(n,) or (n, n): the mean time spent in each state before absorption."""
        if self._from_initial:
            return self._from_initial[0]
        times = self._zero_matrix()
        if self._transient.any():
            with Workers() as workers:
                states, fundamental = fundamental_matrix(self._chain, self._transient, workers)
                times[np.ix_(states, states)] = fundamental.collect(
                    np.diag(holding_times(self._chain, states))
                )
        return times

    @cached_property
    def probabilities(self) -> Floats:
        """(n,) or (n, n): the chance that each state is the first one reached in a closed class."""
        if self._from_initial:
            return self._from_initial[1]
        chances, ends = self._zero_matrix(), np.flatnonzero(~self._transient)
        chances[ends, ends] = 1.0
        if self._transient.any():
            with Workers() as workers:
                states, fundamental = fundamental_matrix(self._chain, self._transient, workers)
                found = fundamental.collect(as_dense(self._chain.jumps(states, ends)))
            chances[np.ix_(states, ends)] = np.minimum(found, 1.0)
        return chances

    def _zero_matrix(self) -> Floats:
        n = self._chain.size
        require_memory(
            32.0 * n * n, f"a dense {n} × {n} result", "give absorption an initial vector"
        )
        return np.zeros((n, n))

    def _title(self) -> str:
        return f"Absorption: mean time {self.mean_time:.6g}" if self._from_initial else "Absorption"

    def _tables(self) -> list[Columns]:
        names = ("sojourn_times", "probabilities") if self._from_initial else ("mean_time",)
        return [Columns(("state",), {name: getattr(self, name) for name in names})]


def absorption(chain: Transitions, initial: ArrayLike | None) -> Absorption:
    """Follow the chain into its closed classes."""
    return absorb(chain, None if initial is None else chain.check_initial(initial))


def absorb(chain: Transitions, initial: Floats | None) -> Absorption:
    """The same, from a distribution that has been checked."""
    labels, closed = find_classes(chain.rates)
    transient = ~closed[labels]
    if initial is None:
        return Absorption(time_to_leave(chain, transient), chain, transient, None)
    times, visited = np.zeros(chain.size), transient & reaching(chain.rates.T, initial > 0)
    if visited.any():
        with Workers() as workers, np.errstate(over="ignore"):
            states, fundamental = fundamental_matrix(chain, visited, workers)
            stays = holding_times(chain, states)
            times[states] = fundamental.visits(initial[states], stays) * stays
            in_range(times.sum(keepdims=True))
    chances = np.where(transient, 0.0, np.minimum(initial + times @ chain.rates, 1.0))
    return Absorption(times.sum(), chain, transient, (times, chances))
