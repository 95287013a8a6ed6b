"""Check a matrix's row sums. If they are wrong, say what it looks like and which call takes it."""

from typing import Any

import numpy as np
from scipy import sparse

from qnumba._support.checks import ROW_TOLERANCE
from qnumba.kernels._compiler.array_types import Floats

Matrix = Any  # An array-like or a scipy.sparse matrix; once checked, an ndarray or a csr_array.

_MOST_DECIMALS = 8  # A table that needs more was not rounded for print.
_MOST_ROUNDING = (
    0.05  # Of a sum. A larger miss is not put down to rounding, however few the digits.
)
# In a table rounded to significant digits, the columns may miss by this much and still be the sums
# that were meant, if the rows miss by this many times as much.
_NEARLY, _MUCH_WORSE = 2e-3, 10
_NORMALIZE = "qnumba.dtmc.chain({}, normalize=True)"


def wrong_sums(others: Floats, diagonal: Floats, discrete: bool, tolerance: float) -> Any:
    """Which rows miss their sum, given the sums of their entries off the diagonal."""
    scale = 1.0 if discrete else np.minimum(others, abs(diagonal))
    return ~(abs(others + diagonal - discrete) <= tolerance * scale)


class Sums:
    """The sums of a square matrix, and how much rounding its entries show."""

    def __init__(self, rates: Matrix, diagonal: Floats, tolerance: float) -> None:
        """``rates`` are the entries off the diagonal, and ``tolerance`` suits their precision."""
        self._leaving, self._entering = rates.sum(1), rates.sum(0)
        self._diagonal, self._tolerance = diagonal, tolerance
        self._rows, self._columns = self._leaving + diagonal, self._entering + diagonal
        entries = np.r_[rates.data if sparse.issparse(rates) else rates[rates > 0], diagonal]
        self._unit = _last_digit(entries, tolerance)
        # Each entry is off by up to half a unit. Many such errors mostly cancel.
        self._rounding = self._unit / 2 * min(diagonal.size, 4 * np.sqrt(diagonal.size))

    def _miss(self, sums: Floats, total: float) -> tuple[float, bool]:
        """The worst relative miss of a total, and whether rounding explains it."""
        scale = np.full(sums.shape, total) if total else abs(self._diagonal)
        used = (sums != 0) | (self._unit == 1 == total)  # A table may leave a state's line blank.
        misses, scale = abs(sums - total)[used], scale[used]
        allowed = np.minimum(self._rounding, _MOST_ROUNDING * scale) + self._tolerance * scale
        worst = np.divide(misses, scale, out=np.full(misses.shape, np.inf), where=scale > 0)
        return worst.max(initial=0.0), bool((misses <= allowed).all())

    def rows_sum_to(self, total: float) -> bool:
        """Whether they do within rounding, leaving out rows of zeros."""
        return self._miss(np.where(self._rows == 0, total, self._rows), total)[1]

    def is_transposed(self, total: float) -> bool:
        """Whether the columns, but not the rows, have this sum within rounding."""
        by_rows, _ = self._miss(self._rows, total)
        by_columns, explained = self._miss(self._columns, total)
        nearly = by_columns < min(_NEARLY, by_rows / _MUCH_WORSE)
        return (explained or nearly) and not self.rows_sum_to(total)

    def transposition(self, discrete: bool, transposed: str) -> str | None:
        """The advice, if the matrix is on its side. ``transposed`` is how to turn it."""
        wrong_columns = wrong_sums(self._entering, self._diagonal, discrete, self._tolerance).any()
        call = _NORMALIZE if discrete else "qnumba.ctmc.chain({})"
        for total in (1, 100) if discrete else (0,):
            if self.is_transposed(total):
                remedy = call.format(transposed) if wrong_columns else transposed
                return f"its columns sum to {total}, so it looks transposed: use {remedy}"
        return None

    def advice(self, discrete: bool, transposed: str | None) -> str:
        """What a matrix with wrong row sums looks like, and what to do about it."""
        if not wrong_sums(self._leaving, self._diagonal, not discrete, self._tolerance).any():
            return f"this is a matrix for qnumba.{'ctmc' if discrete else 'dtmc'}"
        if transposed and (advice := self.transposition(discrete, transposed)):
            return advice
        if not discrete:
            return "to fill in the diagonal from the other entries, use qnumba.ctmc.chain(matrix)"
        if self._diagonal.min() < -ROW_TOLERANCE:
            return "it looks like rates, for a continuous chain: use qnumba.ctmc.chain(matrix)"
        return f"to normalise {self._kind()}, use {_NORMALIZE.format('matrix')}"

    def _kind(self) -> str:
        if self.rows_sum_to(100):
            return "what look like percentages"
        if self.rows_sum_to(1):
            exact = abs(self._rows[self._rows != 0] - 1) <= self._tolerance
            return (
                "it, making each row of zeros absorbing"
                if exact.all()
                else "what look like rounded rows"
            )
        return "what look like counts" if self._unit == 1 else "it, if its entries are weights"


def _last_digit(entries: Floats, tolerance: float) -> float:
    """The unit of the last decimal that the entries use, or 0 if they use too many."""
    precision = tolerance / 8 if tolerance > ROW_TOLERANCE else 4 * np.finfo(float).eps
    for decimals in range(_MOST_DECIMALS + 1):
        if (abs(entries.round(decimals) - entries) <= precision * abs(entries)).all():
            return 10.0**-decimals
    return 0.0


def how_to_transpose(matrix: Matrix) -> str:
    """The expression that works for this kind of matrix."""
    return "matrix.T" if hasattr(matrix, "T") else "numpy.transpose(matrix)"
