"""What happens before a chain enters a closed class."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._crew import Crew
from .._limits import require_memory
from .._tables import Columns, Tabular
from ..kernels._compiler.decorators import Floats, Ints
from ._chain import Chain, as_dense
from ._graph import Mask, find_classes, reaching
from ._linear import Escape, in_range


def escape_from(chain: Chain, inside: Mask, crew: Crew) -> tuple[Ints, Escape]:
    """List the states of a set that is sure to be left, and prepare to solve over them."""
    states = np.flatnonzero(inside)
    exits = (chain.rates @ (1.0 - inside))[states] / chain.leaving[states]
    return states, Escape(chain.jumps(states, states), exits, crew)


def holding_times(chain: Chain, states: Ints) -> Floats:
    """The mean length of a stay in each of these states."""
    with np.errstate(over="ignore"):
        return in_range(1 / chain.leaving[states])


def time_to_leave(chain: Chain, inside: Mask) -> Floats:
    """The mean time from each state until the chain is outside a set."""
    times = np.zeros(chain.size)
    if inside.any():
        with Crew() as crew:
            states, escape = escape_from(chain, inside, crew)
            times[states] = escape.collect(holding_times(chain, states))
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
    _chain: Chain
    _transient: Mask
    _from_initial: tuple[Floats, Floats] | None

    @cached_property
    def sojourn_times(self) -> Floats:
        """(n,) or (n, n): the mean time spent in each state before absorption."""
        if self._from_initial:
            return self._from_initial[0]
        times = self._blank()
        if self._transient.any():
            with Crew() as crew:
                states, escape = escape_from(self._chain, self._transient, crew)
                times[np.ix_(states, states)] = escape.collect(
                    np.diag(holding_times(self._chain, states))
                )
        return times

    @cached_property
    def probabilities(self) -> Floats:
        """(n,) or (n, n): the chance that each state is the first one reached in a closed class."""
        if self._from_initial:
            return self._from_initial[1]
        chances, ends = self._blank(), np.flatnonzero(~self._transient)
        chances[ends, ends] = 1.0
        if self._transient.any():
            with Crew() as crew:
                states, escape = escape_from(self._chain, self._transient, crew)
                found = escape.collect(as_dense(self._chain.jumps(states, ends)))
            chances[np.ix_(states, ends)] = np.minimum(found, 1.0)
        return chances

    def _blank(self) -> Floats:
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


def absorption(chain: Chain, initial: Floats | None) -> Absorption:
    """Follow the chain into its closed classes."""
    labels, closed = find_classes(chain.rates)
    transient = ~closed[labels]
    if initial is None:
        return Absorption(time_to_leave(chain, transient), chain, transient, None)
    times, visited = np.zeros(chain.size), transient & reaching(chain.rates.T, initial > 0)
    if visited.any():
        with Crew() as crew, np.errstate(over="ignore"):
            states, escape = escape_from(chain, visited, crew)
            stays = holding_times(chain, states)
            times[states] = escape.visits(initial[states], stays) * stays
            in_range(times.sum(keepdims=True))
    chances = np.where(transient, 0.0, np.minimum(initial + times @ chain.rates, 1.0))
    return Absorption(times.sum(), chain, transient, (times, chances))
