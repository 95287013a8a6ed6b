"""The matrix of a birth-death chain."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qnumba._support.checks import FINITE, NON_NEGATIVE, ROW_TOLERANCE, as_real_array, sum_tolerance
from qnumba._support.labels import STATE, Labels, is_pandas
from qnumba._support.limits import require_memory

from ._row_sums import Matrix


def birth_death_matrix(
    birth: ArrayLike, death: ArrayLike, as_sparse: bool, discrete: bool
) -> Matrix:
    """The tridiagonal matrix with these rates up and down."""
    labels = Labels()
    of_deaths = Labels() if _are_one_state_apart(birth, death) else labels
    births = as_real_array("birth", labels.take_off("birth", birth, (STATE,)))
    deaths = as_real_array("death", of_deaths.take_off("death", death, (STATE,)))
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


def _are_one_state_apart(birth: Any, death: Any) -> bool:
    """Whether each rate is labelled by the state that it leaves, as is natural."""
    if not (is_pandas(birth) and is_pandas(death) and len(birth)):
        return False
    return birth.index[1:].equals(death.index[:-1]) and birth.index[0] not in death.index
