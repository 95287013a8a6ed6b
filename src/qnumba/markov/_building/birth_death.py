"""The matrix of a birth-death chain."""

from typing import Any

import numpy as np
from scipy import sparse

from qnumba._support.annotations import Values
from qnumba._support.axes import STATE
from qnumba._support.checks import FINITE, NON_NEGATIVE, ROW_TOLERANCE, sum_tolerance
from qnumba._support.containers import LabelledArray, as_table, is_table
from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba._support.matching import is_position
from qnumba.markov._row_sums import Matrix


def birth_death_matrix(birth: Values, death: Values, as_sparse: bool, discrete: bool) -> Matrix:
    """Return the tridiagonal matrix that has these rates, or chances, of moving up and down.

    birth[i] is for the move from state i to i + 1, and death[i] for the move back, so there is one
    more state than births. The rows sum to 1 if ``discrete``, and otherwise to 0.
    """
    labels = Labels()
    death_labels = labels
    shifted = _one_state_apart(birth, death)
    if shifted:  # Then the two are not to be lined up by their labels.
        birth, death = shifted
        death_labels = Labels()
    births = labels.take_off("birth", birth, (STATE,))
    deaths = death_labels.take_off("death", death, (STATE,))
    up = labels.checked("birth", births, NON_NEGATIVE, (STATE,))
    down = death_labels.checked("death", deaths, NON_NEGATIVE, (STATE,))
    tolerance = max(sum_tolerance(births), sum_tolerance(deaths))
    if up.ndim != 1 or up.shape != down.shape:
        raise ValueError(
            f"birth has shape {up.shape} and death {down.shape}; they must be vectors of one length"
        )

    with np.errstate(over="ignore"):
        leaving = np.r_[up, 0] + np.r_[0, down]
    most_leaving = 1 + tolerance if discrete else FINITE.high
    wrong = leaving > most_leaving
    if wrong.any():
        state = int(wrong.argmax())
        limit = "1" if discrete else "floating point can hold"
        raise ValueError(
            f"birth and death at {labels.describe(STATE, state)} sum to {leaving[state]:g}, "
            f"more than {limit}"
        )
    n = leaving.size
    if not as_sparse:
        require_memory(8.0 * n**2, f"a dense matrix of {n} states", "pass sparse=True")

    if discrete and tolerance > ROW_TOLERANCE:
        # Short floats may sum to a little over 1, but the matrix will be checked as doubles are.
        excess = np.maximum(leaving, 1.0)
        up = up / excess[:-1]
        down = down / excess[1:]
    diagonal = np.maximum(1 - leaving, 0) if discrete else 0.0 - leaving  # Never -0.0
    matrix = sparse.diags_array(
        [down, diagonal, up], offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )
    return matrix if as_sparse else matrix.toarray()


def _one_state_apart(birth: Any, death: Any) -> list[Any]:
    """Return births and deaths in the states' order, if each is labelled by the state it leaves.

    The births then have the labels of all states but the last, and the deaths of all but the first.
    If they are not labelled so, the list is empty.
    """
    tables = [as_table(each) for each in (birth, death) if is_table(each)]
    indexes = [table.indexes[0] for table in tables if table.ndim == 1]
    sides = [list(index) for index in indexes if index is not None]
    if len(sides) < 2 or not sides[0]:
        return []
    up, down = sides
    if up[1:] == down[:-1] and up[0] not in down:
        return tables

    # States that are integers may come in any order.
    if not all(map(is_position, up + down)):
        return []
    if [state + 1 for state in sorted(up)] != sorted(down):
        return []
    in_order = []
    for table, side in zip(tables, sides, strict=True):
        values = np.asarray(table.values)[np.argsort(side)]
        in_order.append(LabelledArray(values, (tuple(sorted(side)),)))
    return in_order
