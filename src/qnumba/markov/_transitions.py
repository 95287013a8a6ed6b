"""A checked Markov chain. Discrete or continuous, it is its off-diagonal entries."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qnumba._support.checks import (
    COPY_SECONDS,
    FINITE,
    NON_NEGATIVE,
    ROW_TOLERANCE,
    as_real_array,
    checked,
    first,
    number,
)
from qnumba._support.limits import require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._markov.sparse_rows import Rows
from qnumba.kernels._numerics.arrays import all_within

Matrix = Any  # An array-like or a scipy.sparse matrix; once checked, an ndarray or a csr_array.


class Transitions(NamedTuple):
    """The rates, or probabilities, of moving to other states."""

    rates: Matrix  # Zero on the diagonal; if sparse, with no stored zeros
    leaving: Floats  # Its row sums
    diagonal: Floats  # As given
    discrete: bool

    @property
    def size(self) -> int:
        return len(self.leaving)

    def jumps(self, rows: Ints | None = None, columns: Ints | None = None) -> Matrix:
        """Where the next move goes: a block of the rates, each row divided by its whole sum."""
        block, leaving = self.rates, self.leaving
        if rows is not None and len(rows) < self.size:
            block, leaving = block[rows], leaving[rows]
        if columns is not None and len(columns) < self.size:
            block = block[:, columns]
        return divide_rows(block, np.where(leaving > 0, leaving, 1.0))

    def check_initial(self, initial: ArrayLike) -> Floats:
        """Check a distribution over the states."""
        vector = checked("initial", initial, NON_NEGATIVE)
        if vector.shape != (self.size,):
            raise ValueError(
                f"initial has shape {vector.shape}; it must be {self.size} probabilities"
            )
        total = np.minimum(vector, 1e290).sum()
        if abs(total - 1) > ROW_TOLERANCE:
            raise ValueError(f"initial sums to {total:.10g}, not 1; divide it by its sum")
        return vector / total


def divide_rows(matrix: Matrix, divisors: Floats) -> Matrix:
    """A new matrix of the same kind."""
    if not sparse.issparse(matrix):
        return matrix / divisors[:, None]
    values = matrix.data / divisors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def count_moves(rates: Matrix) -> int:
    """The number of entries that aren't zero."""
    return int(rates.nnz if sparse.issparse(rates) else np.count_nonzero(rates > 0))


def as_rows(matrix: Matrix) -> Rows:
    """A sparse matrix as the kernels take it."""
    matrix = matrix.tocsr()
    indices = (np.ascontiguousarray(a, np.int32) for a in (matrix.indptr, matrix.indices))
    return Rows(next(indices), next(indices), np.ascontiguousarray(matrix.data, np.float64))


def as_dense(matrix: Matrix) -> Floats:
    """For a block that is known to fit."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def check_transitions(matrix: Matrix, discrete: bool) -> Transitions:
    """Check a transition matrix, or a generator."""
    if not sparse.issparse(matrix):
        matrix = as_real_array("matrix", matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(
            f"matrix has shape {matrix.shape}; it must be square, with at least one state"
        )
    split = _split_sparse if sparse.issparse(matrix) else _split_dense
    with np.errstate(over="ignore", invalid="ignore"):
        rates, leaving, diagonal = split(matrix)
        chain = Transitions(rates, leaving, diagonal, discrete)
        _check_rows(chain)
    return chain


def _split_dense(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The rates, their row sums and the diagonal. Rows are checked while they are in cache."""
    n, verdicts = len(matrix), []
    require_memory(8.0 * n * n, "a copy of matrix")
    rates, leaving, diagonal = np.empty((n, n)), np.empty(n), matrix.diagonal().astype(np.float64)

    def copy(rows: slice, _: Ints) -> None:
        rates[rows] = matrix[rows]
        block = rates[rows].ravel()
        block[rows.start :: n + 1] = 0.0
        verdicts.append(all_within(block, *NON_NEGATIVE[:3]))
        with np.errstate(over="ignore", invalid="ignore"):
            leaving[rows] = rates[rows].sum(1)

    Workers().spread(copy, n, COPY_SECONDS * n * n)
    if not (all(verdicts) and np.isfinite(diagonal).all()):
        checked("matrix", matrix, FINITE)
        row, column = first(rates < 0)
        raise ValueError(_bad_entry(row, column, rates[row, column]))
    return rates, leaving, diagonal


def _split_sparse(matrix: Matrix) -> tuple[Matrix, Floats, Floats]:
    """The same for a sparse matrix."""
    if matrix.dtype.kind not in "fiub":
        raise TypeError(f"matrix must hold real numbers, but its dtype is {matrix.dtype}")
    n = matrix.shape[0]
    require_memory(64.0 * n + 48.0 * matrix.nnz, f"a sparse chain with {n} states")
    if max(3 * n, 2 * matrix.nnz) >= 2**31:
        raise ValueError("matrix is too large: its indices must fit well within 32 bits")
    rates = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rates.check_format()
    rates.sum_duplicates()
    rows = np.arange(n, dtype=np.int32).repeat(np.diff(rates.indptr))
    own = rates.indices == rows
    if (wrong := ~np.isfinite(rates.data) | ((rates.data < 0) & ~own)).any():
        at = wrong.argmax()
        raise ValueError(_bad_entry(rows[at], rates.indices[at], rates.data[at]))
    diagonal = rates.diagonal()
    rates.data[own] = 0.0
    rates.eliminate_zeros()
    starts, columns, values = as_rows(rates)
    return sparse.csr_array((values, columns, starts), shape=(n, n)), rates.sum(1), diagonal


def _bad_entry(row: int, column: int, value: float) -> str:
    return f"matrix[{row}, {column}] is {number(value)}; it must be finite and not negative"


def _wrong_sums(others: Floats, diagonal: Floats, discrete: bool) -> Any:
    """Which rows miss their sum, given the sums of their entries off the diagonal."""
    scale = 1.0 if discrete else np.minimum(others, abs(diagonal))
    return ~(abs(others + diagonal - discrete) <= ROW_TOLERANCE * scale)


def _check_rows(chain: Transitions) -> None:
    """Refuse wrong row sums, with a guess at the cause."""
    rates, leaving, diagonal, discrete = chain
    if (wrong := _wrong_sums(leaving, diagonal, discrete)).any():
        row = int(wrong.argmax())
        if not _wrong_sums(rates.sum(0), diagonal, discrete).any():
            hint = "its columns do, so it may be transposed: pass matrix.T"
        elif not _wrong_sums(leaving, diagonal, not discrete).any():
            hint = f"this is a matrix for qnumba.{'ctmc' if discrete else 'dtmc'}"
        elif discrete:
            hint = "to normalise, divide each row by its sum: matrix / matrix.sum(1)[:, None]"
        else:
            hint = "set each diagonal entry to minus the sum of the other entries in its row"
        total = leaving[row] + diagonal[row]
        raise ValueError(f"row {row} of matrix sums to {total:.10g}, not {int(discrete)}; {hint}")
    if discrete and diagonal.min() < -ROW_TOLERANCE:
        row = int(diagonal.argmin())
        raise ValueError(_bad_entry(row, row, diagonal[row]))


def birth_death_matrix(
    birth: ArrayLike, death: ArrayLike, as_sparse: bool, discrete: bool
) -> Matrix:
    """The tridiagonal matrix with these rates up and down."""
    up, down = checked("birth", birth, NON_NEGATIVE), checked("death", death, NON_NEGATIVE)
    if up.ndim != 1 or up.shape != down.shape:
        raise ValueError(
            f"birth has shape {up.shape} and death {down.shape}; they must be vectors of one length"
        )
    with np.errstate(over="ignore"):
        leaving = np.r_[up, 0] + np.r_[0, down]
    if (wrong := leaving > (1 + ROW_TOLERANCE if discrete else FINITE.high)).any():
        state = wrong.argmax()
        limit = "1" if discrete else "floating point can hold"
        raise ValueError(
            f"birth and death at state {state} sum to {leaving[state]:g}, more than {limit}"
        )
    if not as_sparse:
        require_memory(
            8.0 * leaving.size**2, f"a dense matrix of {leaving.size} states", "pass sparse=True"
        )
    diagonal = np.maximum(1 - leaving, 0) if discrete else 0.0 - leaving
    shape = leaving.size, leaving.size
    matrix = sparse.diags_array([down, diagonal, up], offsets=[-1, 0, 1], shape=shape, format="csr")
    return matrix if as_sparse else matrix.toarray()
