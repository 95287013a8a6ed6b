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
    """The tridiagonal matrix with these rates up and down."""
    labels = Labels()
    apart = _one_state_apart(birth, death)
    of_deaths, (birth, death) = Labels() if apart else labels, apart or (birth, death)
    births = labels.take_off("birth", birth, (STATE,))
    deaths = of_deaths.take_off("death", death, (STATE,))
    up = labels.checked("birth", births, NON_NEGATIVE, (STATE,))
    down = of_deaths.checked("death", deaths, NON_NEGATIVE, (STATE,))
    tolerance = max(sum_tolerance(births), sum_tolerance(deaths))
    if up.ndim != 1 or up.shape != down.shape:
        raise ValueError(
            f"birth has shape {up.shape} and death {down.shape}; they must be vectors of one length"
        )
    with np.errstate(over="ignore"):
        leaving = np.r_[up, 0] + np.r_[0, down]
    if (wrong := leaving > (1 + tolerance if discrete else FINITE.high)).any():
        state = int(wrong.argmax())
        limit = "1" if discrete else "floating point can hold"
        raise ValueError(
            f"birth and death at {labels.describe(STATE, state)} sum to {leaving[state]:g}, "
            f"more than {limit}"
        )
    if not as_sparse:
        require_memory(
            8.0 * leaving.size**2, f"a dense matrix of {leaving.size} states", "pass sparse=True"
        )
    if discrete and tolerance > ROW_TOLERANCE:  # The matrix will be judged as doubles are.
        excess = np.maximum(leaving, 1.0)
        up, down = up / excess[:-1], down / excess[1:]
    diagonal = np.maximum(1 - leaving, 0) if discrete else 0.0 - leaving
    shape = leaving.size, leaving.size
    matrix = sparse.diags_array([down, diagonal, up], offsets=[-1, 0, 1], shape=shape, format="csr")
    return matrix if as_sparse else matrix.toarray()


def _one_state_apart(birth: Any, death: Any) -> list[Any]:
    """Both in order, if each rate is labelled by the state that it leaves, as is natural."""
    tables = [as_table(each) for each in (birth, death) if is_table(each)]
    sides = [list(t.indexes[0]) for t in tables if t.ndim == 1 and t.indexes[0] is not None]
    if len(sides) < 2 or not sides[0]:
        return []
    up, down = sides
    if up[1:] == down[:-1] and up[0] not in down:
        return tables
    if all(map(is_position, up + down)) and [n + 1 for n in sorted(up)] == sorted(down):
        return [
            LabelledArray(np.asarray(table.values)[np.argsort(side)], (tuple(sorted(side)),))
            for table, side in zip(tables, sides, strict=True)
        ]
    return []
