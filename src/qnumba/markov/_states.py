"""A chain's states: the arguments that refer to them, and the labels on its answers."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import STATE
from qnumba._support.checks import NON_NEGATIVE, Rule, checked, first, sum_tolerance
from qnumba._support.containers import as_table, dimensions, has_labels, is_table
from qnumba._support.extras import optional
from qnumba._support.labels import NO_LABELS, Labels
from qnumba._support.limits import require_memory
from qnumba._support.matching import counts_from_zero, is_position, same_set
from qnumba._support.messages import brief, listing, warn
from qnumba._support.tables import Tabular
from qnumba.kernels._compiler.array_types import Floats

from ._row_sums import Matrix

Axis = tuple[str | None, Sequence[Any]]  # Its heading and its labels, in an answer


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """A Markov chain with named states, from ``chain`` or ``explore``.

    Every function takes one in place of a matrix, and then answers with pandas objects.

    Attributes
    ----------
    matrix : (n, n)
        The transition matrix or the generator: a read-only array, or a sparse ``csr_array``.
    states : tuple
        The name of each row and column.
    """

    matrix: Matrix
    states: tuple[Hashable, ...]

    def __repr__(self) -> str:
        return f"Chain of {len(self.states)} states: {listing(self.states)}"


class Initial(NamedTuple):
    """One distribution over the states, or several."""

    rows: Floats  # (1 or m, n)
    axes: list[Axis]  # For several, the axis that lists them


class States(NamedTuple):
    """What the caller knows the states by."""

    size: int
    labels: Labels = NO_LABELS
    of_chain: bool = False  # They came in a Chain, so integers are names and answers are pandas.

    def check_initial(self, initial: Any) -> Initial:
        """Check a distribution, several in rows, or the names of the states to start from."""
        labels = Labels(self.labels)
        labels.lengths = {STATE: self.size}
        if self._is_one_state(initial):
            initial = initial[()] if isinstance(initial, np.ndarray) else initial
            return Initial(self._starting_at([self._starting_place(initial)]), [])
        if self._is_list_of_names(initial):
            rows = self._starting_at(self._places("initial", initial))
            return Initial(rows, [("initial", list(initial))])
        self._warn_if_shuffled("initial", initial)
        if isinstance(initial, Mapping) and any(map(has_labels, initial.values())):
            labels.name_axis(-1, "initial", tuple(initial))
            initial = list(initial.values())
        given = labels.take_off("initial", initial, (STATE,), 0)
        rows = labels.checked("initial", given, NON_NEGATIVE, (STATE,))
        if rows.shape[-1:] != (self.size,) or rows.ndim > 2:
            raise ValueError(
                f"initial has shape {rows.shape}; it must be {self.size} probabilities, "
                "or a row of them for each start"
            )
        totals = np.minimum(rows, 1e290).sum(-1)
        if (wrong := abs(totals - 1) > sum_tolerance(given)).any():
            row = first(wrong)
            raise ValueError(
                f"initial{labels.subscript(row)} sums to {totals[row]:.10g}, not 1; "
                "divide it by its sum"
            )
        axes: list[Axis] = [("initial", labels.names(-1) or range(len(rows)))] * (rows.ndim - 1)
        return Initial(np.atleast_2d(rows / totals[..., None]), axes)

    def check_targets(self, targets: Any) -> Any:
        """Turn a state, a collection of states, a mask or a function of the state into a mask."""
        names = self.labels.names(STATE)
        if callable(targets) and not (_is_hashable(targets) and targets in set(names or ())):
            return _where(targets, names or range(self.size))
        if names is not None:
            targets = self._targets_by_position(targets)
        elif is_table(targets) and np.asarray(targets).dtype == bool:
            self._warn_if_shuffled("targets", targets)
            targets = Labels(self.labels).take_off("targets", targets, (STATE,))
        elif isinstance(targets, set | frozenset):
            targets = sorted(targets)
        n = self.size
        places = checked(
            "targets", targets, Rule(0.0, max(n - 1.0, 1.0), True, f"a state from 0 to {n - 1}")
        )
        if np.asarray(targets).dtype == bool:
            if places.shape != (n,):
                raise ValueError(
                    f"targets is a mask of shape {places.shape}, but there are {n} states"
                )
            places = np.flatnonzero(places).astype(float)
        if not places.size or places.max() >= n:
            raise ValueError(f"targets must name at least one state, from 0 to {n - 1}")
        return np.bincount(places.astype(np.int64).ravel(), minlength=n) > 0

    def _targets_by_position(self, targets: Any) -> Any:
        """Line a mask up with the states, or replace names by positions."""
        if self._is_one_state(targets):
            targets = [targets[()] if isinstance(targets, np.ndarray) else targets]
        entries = np.asarray(targets) if is_table(targets) else targets
        values = list(targets.values() if isinstance(targets, Mapping) else entries)
        are_truths = bool(values) and all(isinstance(each, bool | np.bool_) for each in values)
        if isinstance(targets, Mapping) and not are_truths:
            raise TypeError("targets is a dict, so each of its values must be True or False")
        names_are_truths = self.of_chain and isinstance(self.labels.label(STATE, 0), bool)
        if are_truths and (has_labels(targets) or not names_are_truths):
            return Labels(self.labels).take_off("targets", targets, (STATE,), False)
        if (
            not self.of_chain
            and np.asarray(values, object).ndim > 1
            and not isinstance(values[0], tuple)
        ):
            return targets  # Positions in an array of any shape.
        return self._places("targets", values)

    def _warn_if_shuffled(self, argument: str, value: Any) -> None:
        """A matrix with no labels may be in the order of labels 2, 0, 1, or in that of 0, 1, 2."""
        if STATE in self.labels or not (is_table(value) and dimensions(value)):
            return
        names = as_table(value).indexes[-1]
        if names is not None and not counts_from_zero(names) and same_set(names, range(self.size)):
            warn(
                f"{argument} has the labels {listing(names)}, but the matrix has none, so it goes "
                "by position; to go by its labels, sort them first"
            )

    def _is_one_state(self, value: Any) -> bool:
        """Whether this stands for one state of a labelled chain, rightly or not."""
        names = self.labels.names(STATE)
        if names is None:
            return False
        if isinstance(value, tuple | frozenset):
            return _is_hashable(value) and value in set(names)
        return (
            isinstance(value, str | bytes)
            or not isinstance(value, Collection)
            or getattr(value, "ndim", 1) == 0
        )

    def _is_list_of_names(self, value: Any) -> bool:
        """Numbers in a list are probabilities, even where the states are named by numbers."""
        if (
            self.labels.names(STATE) is None
            or has_labels(value)
            or isinstance(value, Set)
            or not len(value)
        ):
            return False
        item = next(iter(value))
        return not isinstance(item, Number | np.bool_) and self._is_one_state(item)

    def _starting_place(self, state: Any) -> int:
        """Outside a Chain an integer is a position, which must not be another state's name."""
        names = self.labels.names(STATE) or ()
        if not self.of_chain and is_position(state) and state in names:
            place = names.index(state)
            if 0 <= state < self.size and state != place:
                raise ValueError(
                    f"initial is {state}, which is both a position and the name of another state; "
                    f"for the name, give {{{state}: 1}}"
                )
            return place
        return self._places("initial", [state])[0]

    def _places(self, argument: str, states: Collection[Any]) -> list[int]:
        """The position of each state."""
        names = self.labels.names(STATE) or ()
        places = {name: i for i, name in enumerate(names)}
        unique, found = len(places) == len(names), []
        for state in states:
            is_name = self.of_chain or not is_position(state)
            if is_name and unique and _is_hashable(state) and state in places:
                found.append(places[state])
            elif self.of_chain:
                raise ValueError(f"{argument} has {state!r}, but the states are {listing(names)}")
            else:
                found.append(self.labels.position(argument, state, STATE, self.size))
        return found

    def _starting_at(self, places: list[int]) -> Floats:
        require_memory(8.0 * len(places) * self.size, f"a list of {len(places)} distributions")
        rows = np.zeros((len(places), self.size))
        rows[np.arange(len(places)), places] = 1.0
        return rows

    @property
    def axis(self) -> Axis:
        """The states, as an axis of an answer."""
        return None, self.labels.names(STATE) or range(self.size)

    def labelled(self, array: Any, *axes: Axis) -> Any:
        """An answer as the caller gets it: for a Chain, with all but its last axis as the rows."""
        if not (self.of_chain and axes):
            return array
        pandas = optional("pandas", "pandas")
        if len(axes) == 1:
            return pandas.Series(array, _index(*axes[0]))
        *leading, last = axes
        rows = _index(*leading[0])
        if len(leading) > 1:
            levels = [_index(*axis).to_flat_index() for axis in leading]
            rows = pandas.MultiIndex.from_product(levels, names=[name for name, _ in leading])
        return pandas.DataFrame(array.reshape(len(rows), array.shape[-1]), rows, _index(*last))


def _where(test: Callable[[Any], Any], states: Sequence[Any]) -> Any:
    """The mask of the states that a function picks as targets."""
    picked = []
    for state in states:
        try:
            answer = test(state)
        except Exception as error:
            raise ValueError(
                f"targets failed in state {state!r}, with {type(error).__name__}: {error}"
            ) from error
        if not isinstance(answer, int | np.bool_ | np.integer):
            raise TypeError(f"targets gave {brief(answer)} in state {state!r}, not True or False")
        picked.append(bool(answer))
    if not any(picked):
        raise ValueError(f"targets is true of no state; the states are {listing(states)}")
    return np.array(picked)


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _index(heading: str | None, labels: Sequence[Any]) -> Any:
    """Tuples of one length make a MultiIndex, as in any Series that is keyed by them.

    A namedtuple's fields name its levels.
    """
    pandas = optional("pandas", "pandas")
    fields = getattr(labels[0], "_fields", None) if len(labels) else None
    if len(labels) and all(
        isinstance(each, tuple) and (not fields) < len(each) == len(labels[0]) for each in labels
    ):
        return pandas.MultiIndex.from_tuples(labels, names=fields)
    return pandas.Index(labels, name=heading, tupleize_cols=False)


class ChainTables(Tabular):
    """The base of the results that have states."""

    _states: States

    @property
    def states(self) -> tuple[Hashable, ...] | None:
        """The names of the states, or None if the matrix had none."""
        return self._states.labels.names(STATE)

    def _names(self) -> Labels:
        return self._states.labels

    def to_frame(self, names: bool = False) -> Any:
        """Return a tidy pandas frame, with a row for each state.

        The column ``state`` holds names if the matrix was a ``Chain``, or with ``names=True``.
        """
        return super().to_frame(names or self._states.of_chain)
