"""Tables that pass for a chain's matrix, but are something else.

They may hold totals, list a move in each row, or have probabilities where rates belong. What can't
be a matrix is refused or mended. What might be one is taken as one, with a warning.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from qnumba._support.axes import STATE
from qnumba._support.checks import number
from qnumba._support.containers import is_pandas, is_table
from qnumba._support.matching import counts_from_zero, folded
from qnumba._support.messages import listing, warn
from qnumba.markov._row_sums import Sums
from qnumba.markov._transitions import Transitions

Names = tuple[Hashable, ...]

_ROUNDING = 5e-3  # Relative, of a total in a printed table
_STALE = 0.05  # A generator's diagonal that is off by more than this share was not just rounded.
_TOTALS = {"all", "total", "totals", "sum"}  # Such a name leaves no doubt, if the values fit too.
_HEADINGS = {"from", "to", "source", "target"}


def as_moves(given: Any) -> str:
    """The advice for a table that has a move in each row."""
    if is_pandas(given):
        tuples = "transitions.itertuples(index=False)"
    elif is_table(given):
        tuples = "map(tuple, transitions.to_numpy())"
    else:
        tuples = "map(tuple, transitions)"
    return (
        "if its rows are observations of subjects over time, use qnumba.ctmc.fit; "
        f"if each of its rows is one transition, give {tuples}"
    )


def _may_be_moves(array: Any) -> bool:
    """Whether its first two columns could be states."""
    with np.errstate(invalid="ignore"):
        return array.ndim == 2 and array.shape[1] in (2, 3) and not (array[:, :2] % 1).any()


def check_array(given: Any, array: Any, states: Names | None) -> None:
    """An array has no labels to show what it is, so its values must."""
    if array.ndim == 2 and len(array) != array.shape[1] and _may_be_moves(array):
        raise ValueError(
            f"transitions has shape {array.shape}; it must be square, or {as_moves(given)}"
        )
    if array.ndim == 2 and len(array) == array.shape[1]:
        positions = tuple(range(len(array)))
        without_totals(array, positions, positions, states)  # This only warns.


def warn_of_headings(given: Any, columns: Names) -> None:
    """Two or three moves make a square table."""
    if len(_HEADINGS.intersection(map(folded, columns))) > 1:
        warn(f"transitions is read as a matrix of the states {listing(columns)}; {as_moves(given)}")


def check_is_matrix(given: Any, array: Any, rows: Names, columns: Names, discrete: bool) -> None:
    """In a matrix, the states that are entered are mostly those that are left."""
    apart, numbered = set(rows).isdisjoint(columns), counts_from_zero(rows)
    tall = numbered and counts_from_zero(columns) and len(rows) > len(columns)
    one_step = discrete and not numbered and np.allclose(array.sum(1), 1)
    if not array.size or not ((apart and not one_step) or (tall and _may_be_moves(array))):
        return
    message = (
        f"transitions has the rows {listing(rows)} and the columns {listing(columns)}, which "
        f"would make {len({*rows, *columns})} states. A matrix has the same states on both sides; "
        f"{as_moves(given)}, with only its columns (from, to{', value' * (not discrete)})"
    )
    if apart and numbered and not (array[:, :2] % 1).any():
        raise ValueError(message)
    warn(message)


def _totals(array: Any, columns: Names) -> list[int]:
    """The columns that are the sum of all the others, unless they may be chances of a half."""
    if min(array.shape) < 2 or array.shape[1] < 3:
        return []
    with np.errstate(all="ignore"):
        sums = array.sum(1, dtype=float)
        # The first rows settle it for nearly every table.
        near = abs(2.0 * array[:3] - sums[:3, None]) <= _ROUNDING * sums[:3, None]
        if not near.all(0).any() or array.min() < 0:
            return []
        slack = _ROUNDING * sums * bool((array % 1).any())
        chances = any(np.allclose(sums[sums > 0], whole, _ROUNDING) for whole in (1, 100))
        return [
            int(j)
            for j in np.flatnonzero(near.all(0))
            if (abs(2.0 * array[:, j] - sums) <= slack).all()
            and np.count_nonzero(array.any(0)) > 2
            and (not chances or folded(columns[j]) in _TOTALS)
        ]


def without_totals(
    array: Any, rows: Names, columns: Names, states: Names | None
) -> tuple[Any, Names, Names]:
    """Leave out a row and a column of totals. They are known by their values."""
    listed = set(states or ())
    row, column = (
        next((i for i in _totals(table, names) if names[i] not in listed), None)
        for table, names in ((array.T, rows), (array, columns))
    )
    both = row is not None and column is not None
    # One line of totals is no state of the other side. Two are one state, or both are none.
    if not (both and rows[row or 0] == columns[column or 0]):
        row = None if row is None or rows[row] in columns else row
        column = None if column is None or columns[column] in rows else column
    lines = {
        side: names[i]
        for side, names, i in (("row", rows, row), ("column", columns, column))
        if i is not None
    }
    if not lines:
        return array, rows, columns
    sure = all(folded(name) in _TOTALS for name in lines.values())
    dropped = sure or (len(lines) == 2 and not counts_from_zero(rows))
    if not sure:
        where = " and ".join(f"the {side} {name!r}" for side, name in lines.items())
        remedy = "it is left out" if dropped else "if it is no state, leave it out"
        warn(
            f"in transitions, {where} hold{'s' * (len(lines) < 2)} the totals of the others, so "
            f"{remedy}; to say that it is a state, list them all in states="
        )
    if not dropped:
        return array, rows, columns
    kept_rows = [i for i in range(len(rows)) if i != row]
    kept_columns = [j for j in range(len(columns)) if j != column]
    return (
        array[np.ix_(kept_rows, kept_columns)],
        tuple(rows[i] for i in kept_rows),
        tuple(columns[j] for j in kept_columns),
    )


def warn_of_diagonal(given: Any, chain: Transitions, tolerance: float) -> None:
    """Among rates, the diagonal is 0 or minus the rest of its row. ``given`` is None for a list."""
    rates, leaving, diagonal = chain[:3]
    with np.errstate(all="ignore"):
        odd = (diagonal != 0) & ~(abs(diagonal + leaving) <= _STALE * leaving)
        if not odd.any():
            return
        sums = Sums(rates, diagonal, tolerance)
        are_chances = diagonal.min() >= 0 and (sums.rows_sum_to(1) or sums.rows_sum_to(100))
    if are_chances:
        advice = (
            "Its rows add up as probabilities do, and those are not rates; for a chain that moves "
            "in steps, use qnumba.dtmc.chain(transitions, normalize=True)"
        )
    elif given is None:  # A list may well have moves that change nothing.
        return
    else:
        advice = "If the rest are rates, put 0 on the diagonal"
        if chain.size == 3 and isinstance(rates, np.ndarray):
            advice += f"; {as_moves(given)}" * _may_be_moves(rates + np.diag(diagonal))
    state = chain.states.labels.label(STATE, i := int(odd.argmax()))
    warn(
        f"transitions[{state!r}, {state!r}] is {number(diagonal[i])}, which is neither 0 nor minus "
        f"the rest of its row, and is ignored. {advice}"
    )
