"""A checked Markov chain. Discrete or continuous, it is its off-diagonal entries."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnumba._support.axes import STATE
from qnumba._support.checks import COPY_SECONDS, FINITE, NON_NEGATIVE, first, number, sum_tolerance
from qnumba._support.containers import as_real_array, has_labels
from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._markov.sparse_rows import Rows
from qnumba.kernels._numerics.arrays import all_within

from ._row_sums import Matrix, Sums, how_to_transpose, wrong_sums
from ._states import Chain, States


class Transitions(NamedTuple):
    """The rates, or probabilities, of moving to other states."""

    rates: Matrix  # Zero on the diagonal; if sparse, with no stored zeros
    leaving: Floats  # Its row sums
    diagonal: Floats  # As given
    discrete: bool
    states: States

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

    def until(self, targets: Any) -> "Transitions":
        """The chain that stops at a caller's ``targets``, if there are any."""
        return self if targets is None else self.with_absorbing(self.states.check_targets(targets))

    def with_absorbing(self, targets: Any) -> "Transitions":
        """The same chain, but that these states are never left."""
        rates = divide_rows(self.rates, np.where(targets, np.inf, 1.0))
        if sparse.issparse(rates):
            rates = rates.copy()  # Its indices were shared.
            rates.eliminate_zeros()
        leaving = np.where(targets, 0.0, self.leaving)
        diagonal = np.where(targets, float(self.discrete), self.diagonal)
        return self._replace(rates=rates, leaving=leaving, diagonal=diagonal)


def divide_rows(matrix: Matrix, divisors: Floats) -> Matrix:
    """A new matrix of the same kind."""
    if not sparse.issparse(matrix):
        return matrix / divisors[:, None]
    values = matrix.data / divisors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def keep_entries(matrix: Matrix, kept: Any) -> Matrix:
    """A sparse matrix with only some of its stored entries."""
    places = np.flatnonzero(kept)
    ends = np.concatenate([[0], kept.cumsum(dtype=np.int32)], dtype=np.int32).take(matrix.indptr)
    entries = matrix.data.take(places), matrix.indices.take(places), ends
    return sparse.csr_array(entries, shape=matrix.shape)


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
    """Check a transition matrix, a generator or a ``Chain``."""
    chain, tolerance = split_matrix(matrix, discrete)
    check_rows(chain, tolerance, how_to_transpose(matrix))
    return chain


def split_matrix(matrix: Matrix, discrete: bool) -> tuple[Transitions, float]:
    """Check all but the row sums, and return the tolerance for those too."""
    labels, of_chain = Labels(), isinstance(matrix, Chain)
    if of_chain:
        labels.name_axis(STATE, "matrix", names := matrix.states)
        matrix = matrix.matrix
    if not sparse.issparse(matrix):
        matrix = as_real_array("matrix", _without_labels(matrix, labels, discrete))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(
            f"matrix has shape {matrix.shape}; it must be square, with at least one state"
        )
    if of_chain and len(names) != matrix.shape[0]:
        raise ValueError(
            f"states has {len(names)} names, but the matrix has {matrix.shape[0]} rows"
        )
    split = _split_sparse if sparse.issparse(matrix) else _split_dense
    with np.errstate(over="ignore", invalid="ignore"):
        rates, leaving, diagonal = split(matrix, labels)
    states = States(matrix.shape[0], labels, of_chain)
    return Transitions(rates, leaving, diagonal, discrete, states), sum_tolerance(matrix)


def _without_labels(matrix: Matrix, labels: Labels, discrete: bool) -> Any:
    if not has_labels(matrix):
        return matrix
    kind = "dtmc" if discrete else "ctmc"
    if isinstance(matrix, Mapping):
        raise TypeError(f"matrix is a dict; use qnumba.{kind}.chain(matrix)")
    try:
        return labels.take_off("matrix", matrix, (STATE, STATE))
    except ValueError as error:
        options = ", normalize=True" * discrete
        raise ValueError(
            f"{error}. To take them all as states, use qnumba.{kind}.chain(matrix{options})"
        ) from None


def _split_dense(matrix: Floats, labels: Labels) -> tuple[Floats, Floats, Floats]:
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
        labels.checked("matrix", matrix, FINITE, (STATE, STATE))
        row, column = first(rates < 0)
        raise ValueError(_bad_entry(labels, row, column, rates[row, column]))
    return rates, leaving, diagonal


def _split_sparse(matrix: Matrix, labels: Labels) -> tuple[Matrix, Floats, Floats]:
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
        raise ValueError(_bad_entry(labels, rows[at], rates.indices[at], rates.data[at]))
    diagonal = rates.diagonal()
    rates.data[own] = 0.0
    rates.eliminate_zeros()
    starts, columns, values = as_rows(rates)
    return sparse.csr_array((values, columns, starts), shape=(n, n)), rates.sum(1), diagonal


def _bad_entry(labels: Labels, row: int, column: int, value: float) -> str:
    place = labels.subscript((row, column), (STATE, STATE))
    return f"matrix{place} is {number(value)}; it must be finite and not negative"


def check_rows(chain: Transitions, tolerance: float, transposed: str | None) -> None:
    """Refuse wrong row sums. ``transposed`` is how to turn the caller's table, if it is one."""
    rates, leaving, diagonal, discrete, states = chain
    with np.errstate(all="ignore"):
        if (wrong := wrong_sums(leaving, diagonal, discrete, tolerance)).any():
            row = int(wrong.argmax())
            advice = Sums(rates, diagonal, tolerance).advice(discrete, transposed)
            raise ValueError(
                f"row {states.labels.label(STATE, row)!r} of matrix sums to "
                f"{leaving[row] + diagonal[row]:.10g}, not {int(discrete)}; {advice}"
            )
    if discrete and diagonal.min() < -tolerance:
        row = int(diagonal.argmin())
        raise ValueError(_bad_entry(states.labels, row, row, diagonal[row]))
