"""What happens before a chain enters a closed class."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba._support.messages import warn
from qnumba._support.tables import Columns
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Indices, Ints

from ._graph import Mask, reached, transient_states
from ._solvers.linear_systems import FundamentalMatrix, in_range
from ._states import Axis, ChainTables, States
from ._transitions import Transitions, as_dense

_BYTES_PER_PAIR = 32.0  # Room for four (n, n) arrays of doubles: a result, and the work on it


def fundamental_matrix(
    chain: Transitions, inside: Mask, workers: Workers, ranks: Indices | None = None
) -> tuple[Ints, FundamentalMatrix]:
    """List the states of a set that is sure to be left, and prepare to solve over them.

    ``inside`` marks the set. The solver's vectors have an entry for each listed state. ``ranks``,
    if known, numbers every state's communicating class so that no move lowers the number.
    """
    states = np.flatnonzero(inside)
    rates_out = chain.rates @ (1.0 - inside)
    exits = rates_out[states] / chain.leaving[states]
    if ranks is not None:
        ranks = ranks[states]
    return states, FundamentalMatrix(chain.jumps(states, states), exits, workers, ranks)


def holding_times(chain: Transitions, states: Ints) -> Floats:
    """Return the mean length of one stay in each listed state; raise ValueError if one is inf."""
    with np.errstate(over="ignore"):
        return in_range(1 / chain.leaving[states])


def time_to_leave(chain: Transitions, inside: Mask, ranks: Indices | None = None) -> Floats:
    """Return the mean time from each state until the chain is outside the set ``inside``.

    ``inside`` is a mask of states that are sure to be left in the end. The other states get 0.
    ``ranks``, if known, numbers every state's communicating class so that no move lowers the
    number.
    """
    times = np.zeros(chain.size)
    if inside.any():
        with Workers() as workers:
            states, fundamental = fundamental_matrix(chain, inside, workers, ranks)
            times[states] = fundamental.collect(holding_times(chain, states))
    return times


def time_inside(
    chain: Transitions, inside: Mask, starts: Floats, ranks: Indices | None = None
) -> Floats:
    """Return the mean time in each state until the chain is outside the set ``inside``.

    ``starts`` has an initial distribution in each row, and the result has a row for each.

    ``inside`` is a mask of states that are sure to be left in the end. ``ranks``, if known, numbers
    every state's communicating class so that no move lowers the number.
    """
    times = np.zeros(starts.shape)
    may_start = starts.sum(0) > 0
    visited = inside & reached(chain.rates, may_start)
    if visited.any():
        with Workers() as workers, np.errstate(over="ignore"):
            states, fundamental = fundamental_matrix(chain, visited, workers, ranks)
            stays = holding_times(chain, states)
            for row, start in zip(times, starts, strict=True):
                row[states] = fundamental.visits(start[states], stays) * stays
            in_range(times.sum(1))  # A total may overflow though none of its terms does.
    return times


def warn_of_no_absorption(advice: str) -> None:
    """Warn that the time to absorption is 0, which is right but seldom what the caller meant."""
    warn(f"every state is in a closed class, so the time to absorption is 0; {advice}")


@dataclass(frozen=True, repr=False, eq=False)
class Absorption(ChainTables):
    """When and where a chain enters its closed classes.

    With several ``initial`` distributions each field has a row for each, and with none it has a row
    for each state.

    Attributes
    ----------
    mean_time : float or (starts,)
        The mean time, or number of steps, until a closed class is entered.
    """

    mean_time: Any
    _chain: Transitions
    _states: States
    _transient: Mask
    _starts: list[Axis]  # The axis that lists the starts, if there are several
    # The sojourn times and the probabilities, if an ``initial`` was given
    _from_initial: tuple[Floats, Floats] | None

    @cached_property
    def sojourn_times(self) -> Any:
        """(n,) or (starts, n): the mean time spent in each state before absorption."""
        if self._from_initial:
            times, _ = self._from_initial
            return self._labelled(times)
        times = self._zero_matrix()
        if self._transient.any():
            with Workers() as workers:
                states, fundamental = fundamental_matrix(self._chain, self._transient, workers)
                stays = holding_times(self._chain, states)
                times[np.ix_(states, states)] = fundamental.collect(np.diag(stays))
        return self._labelled(times)

    @cached_property
    def probabilities(self) -> Any:
        """(n,) or (starts, n): the chance that a closed class is first entered at each state."""
        if self._from_initial:
            _, chances = self._from_initial
            return self._labelled(chances)
        chances = self._zero_matrix()
        ends = np.flatnonzero(~self._transient)
        chances[ends, ends] = 1.0
        if self._transient.any():
            with Workers() as workers:
                states, fundamental = fundamental_matrix(self._chain, self._transient, workers)
                # Over all visits to transient states, add up the chance of jumping to each end.
                absorbed = fundamental.collect(as_dense(self._chain.jumps(states, ends)))
            chances[np.ix_(states, ends)] = np.minimum(absorbed, 1.0)
        return self._labelled(chances)

    def _labelled(self, array: Floats) -> Any:
        """Return an (n,) or (starts, n) array as the caller gets it: in pandas for a Chain."""
        return self._states.labelled(array, *self._starts, self._states.axis)

    def _zero_matrix(self) -> Floats:
        """Return (n, n) zeros, unless a result of that size would pass the memory limit."""
        n = self._chain.size
        require_memory(
            _BYTES_PER_PAIR * n * n,
            f"a dense {n} × {n} result",
            "give absorption an initial vector",
        )
        return np.zeros((n, n))

    def _names(self) -> Labels:
        """Return the labels of the states and of the starts."""
        labels = Labels(self._states.labels)
        for _, names in self._starts:
            labels.name_axis(-1, "initial", names)
        return labels

    def _title(self) -> str:
        """Return the heading of the printed result, with the mean time if there is only one."""
        if self._starts:  # There are several starts, each with its own mean time.
            return "Absorption"
        return f"Absorption: mean time {self.mean_time:.6g}"

    def _tables(self) -> list[Columns]:
        """Return one table by state. It leaves out the (n, n) arrays, which are found on demand."""
        names = ("sojourn_times", "probabilities") if self._from_initial else ("mean_time",)
        columns: dict[str, Any] = {name: np.asarray(getattr(self, name)) for name in names}
        return [Columns(("state",), columns)]


def absorption(chain: Transitions, initial: Any, targets: Any) -> Absorption:
    """Follow a chain into its closed classes, after making any ``targets`` absorbing.

    If ``initial`` is None, the chain is followed from every state.
    """
    states = chain.states
    starts = None if initial is None else states.check_initial(initial)
    chain = chain.until(targets)
    transient, ranks = transient_states(chain.rates)
    if targets is None and not transient.any():
        warn_of_no_absorption("for the time to reach some states, pass them as targets=")

    if starts is None:
        mean_time = states.labelled(time_to_leave(chain, transient, ranks), states.axis)
        return Absorption(mean_time, chain, states, transient, [states.axis], None)

    times = time_inside(chain, transient, starts.rows, ranks)
    # The chain is absorbed at a state by starting there, or by a move from a transient state.
    chances = np.minimum(starts.rows + times @ chain.rates, 1.0)
    chances = np.where(transient, 0.0, chances)
    if not starts.axes:
        times = times[0]
        chances = chances[0]
    mean_time = states.labelled(times.sum(-1), *starts.axes)
    return Absorption(mean_time, chain, states, transient, starts.axes, (times, chances))
