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

# The memory that checking a sparse matrix is allowed: its copy, and the masks and indices beside it
_BYTES_PER_STATE = 64.0
_BYTES_PER_ENTRY = 48.0


class Transitions(NamedTuple):
    """The rates, or probabilities, of moving to other states."""

    rates: Matrix  # Zero on the diagonal; if sparse, with no stored zeros
    leaving: Floats  # The row sums of the rates
    diagonal: Floats  # As the caller gave it
    discrete: bool
    states: States

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.leaving)

    def jumps(self, rows: Ints | None = None, columns: Ints | None = None) -> Matrix:
        """Return the chances that the next move from each of some states goes to each of others.

        ``rows`` and ``columns`` list states in rising order, and None stands for all. Each rate is
        divided by the sum of its whole row, so a row of the block may sum to less than 1.

        A move always goes to another state. A state that is never left has a row of zeros.
        """
        block = self.rates
        leaving = self.leaving
        if rows is not None and len(rows) < self.size:
            block = block[rows]
            leaving = leaving[rows]
        if columns is not None and len(columns) < self.size:
            block = block[:, columns]
        return divide_rows(block, np.where(leaving > 0, leaving, 1.0))

    def until(self, targets: Any) -> "Transitions":
        """Check a caller's ``targets``, if any, and return the chain that stops at them."""
        if targets is None:
            return self
        return self.with_absorbing(self.states.check_targets(targets))

    def with_absorbing(self, targets: Any) -> "Transitions":
        """Return a copy of the chain that never leaves the states in the mask ``targets``."""
        rates = divide_rows(self.rates, np.where(targets, np.inf, 1.0))  # Their rows become 0.
        if sparse.issparse(rates):
            rates = rates.copy()  # It shares its indices with this chain's rates.
            rates.eliminate_zeros()
        leaving = np.where(targets, 0.0, self.leaving)
        absorbing_diagonal = 1.0 if self.discrete else 0.0
        diagonal = np.where(targets, absorbing_diagonal, self.diagonal)
        return self._replace(rates=rates, leaving=leaving, diagonal=diagonal)


def divide_rows(matrix: Matrix, divisors: Floats) -> Matrix:
    """Return a new dense or sparse matrix, with each row divided by its own divisor.

    A sparse result shares its arrays of indices with ``matrix``.

    A sparse ``matrix`` must be in compressed rows (CSR).
    """
    if not sparse.issparse(matrix):
        return matrix / divisors[:, None]
    values = matrix.data / divisors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def keep_entries(matrix: Matrix, kept: Any) -> Matrix:
    """Return a copy of a CSR matrix with only the stored entries that ``kept`` marks.

    ``kept`` is a mask over ``matrix.data``.
    """
    places = np.flatnonzero(kept)
    kept_before = np.concatenate([[0], kept.cumsum(dtype=np.int32)], dtype=np.int32)
    row_bounds = kept_before.take(matrix.indptr)
    values = matrix.data.take(places)
    columns = matrix.indices.take(places)
    return sparse.csr_array((values, columns, row_bounds), shape=matrix.shape)


def count_moves(rates: Matrix) -> int:
    """Return the number of rates that aren't zero."""
    if sparse.issparse(rates):
        return int(rates.nnz)
    return int(np.count_nonzero(rates > 0))


def as_rows(matrix: Matrix) -> Rows:
    """Return a sparse matrix as the kernels take it: compressed rows, with 32-bit indices."""
    matrix = matrix.tocsr()
    starts = np.ascontiguousarray(matrix.indptr, np.int32)
    columns = np.ascontiguousarray(matrix.indices, np.int32)
    values = np.ascontiguousarray(matrix.data, np.float64)
    return Rows(starts, columns, values)


def as_dense(matrix: Matrix) -> Floats:
    """Return a matrix as a dense array. The caller must know that it fits in memory."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def check_transitions(matrix: Matrix, discrete: bool) -> Transitions:
    """Check a transition matrix, a generator or a ``Chain``, and return its transitions.

    The rows must sum to 1 if ``discrete``, and otherwise to 0.
    """
    chain, tolerance = split_matrix(matrix, discrete)
    check_rows(chain, tolerance, how_to_transpose(matrix))
    return chain


def split_matrix(matrix: Matrix, discrete: bool) -> tuple[Transitions, float]:
    """Check a matrix's shape and entries, and split it into its diagonal and the rest.

    The row sums are not checked. The second result is the tolerance with which to check them.
    """
    labels = Labels()
    of_chain = isinstance(matrix, Chain)
    if of_chain:
        names = matrix.states
        labels.name_axis(STATE, "matrix", names)
        matrix = matrix.matrix
    if not sparse.issparse(matrix):
        matrix = as_real_array("matrix", _without_labels(matrix, labels, discrete))

    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not is_square or matrix.shape[0] == 0:
        raise ValueError(
            f"matrix has shape {matrix.shape}; it must be square, with at least one state"
        )
    n = matrix.shape[0]
    if of_chain and len(names) != n:
        raise ValueError(f"states has {len(names)} names, but the matrix has {n} rows")

    split = _split_sparse if sparse.issparse(matrix) else _split_dense
    with np.errstate(over="ignore", invalid="ignore"):
        rates, leaving, diagonal = split(matrix, labels)
    states = States(n, labels, of_chain)
    return Transitions(rates, leaving, diagonal, discrete, states), sum_tolerance(matrix)


def _without_labels(matrix: Matrix, labels: Labels, discrete: bool) -> Any:
    """Return the values of a matrix, and put its names for the states, if any, in ``labels``.

    A dict is refused. ``discrete`` only chooses which function an error recommends.
    """
    if not has_labels(matrix):
        return matrix
    kind = "dtmc" if discrete else "ctmc"
    if isinstance(matrix, Mapping):
        raise TypeError(f"matrix is a dict; use qnumba.{kind}.chain(matrix)")
    try:
        return labels.take_off("matrix", matrix, (STATE, STATE))
    except ValueError as error:
        options = ", normalize=True" if discrete else ""
        raise ValueError(
            f"{error}. To take them all as states, use qnumba.{kind}.chain(matrix{options})"
        ) from None


def _split_dense(matrix: Floats, labels: Labels) -> tuple[Floats, Floats, Floats]:
    """Check a dense matrix's entries, and return its rates, their row sums and its diagonal.

    The rates are a copy of the matrix with 0 on the diagonal. ``labels`` names the states in
    errors.
    """
    n = len(matrix)
    require_memory(8.0 * n * n, "a copy of matrix")
    rates = np.empty((n, n))
    leaving = np.empty(n)
    diagonal = matrix.diagonal().astype(np.float64)
    blocks_are_valid: list[bool] = []

    def copy_rows(rows: slice, _: Ints) -> None:
        """Copy some rows without their diagonal, and check and sum them while they are in cache."""
        rates[rows] = matrix[rows]
        block = rates[rows].ravel()
        block[rows.start :: n + 1] = 0.0
        is_valid = all_within(block, NON_NEGATIVE.low, NON_NEGATIVE.high, NON_NEGATIVE.whole)
        blocks_are_valid.append(is_valid)
        with np.errstate(over="ignore", invalid="ignore"):  # Each thread has its own settings.
            leaving[rows] = rates[rows].sum(1)

    Workers().spread(copy_rows, n, COPY_SECONDS * n * n)
    if not (all(blocks_are_valid) and np.isfinite(diagonal).all()):
        labels.checked("matrix", matrix, FINITE, (STATE, STATE))
        row, column = first(rates < 0)  # All are finite, so one must be negative.
        raise ValueError(_bad_entry(labels, row, column, rates[row, column]))
    return rates, leaving, diagonal


def _split_sparse(matrix: Matrix, labels: Labels) -> tuple[Matrix, Floats, Floats]:
    """Check a sparse matrix's entries, and return its rates, their row sums and its diagonal.

    The rates are a CSR copy of the matrix, with no diagonal and no stored zeros. ``labels`` names
    the states in errors.
    """
    if matrix.dtype.kind not in "fiub":
        raise TypeError(f"matrix must hold real numbers, but its dtype is {matrix.dtype}")
    n = matrix.shape[0]
    needed_bytes = _BYTES_PER_STATE * n + _BYTES_PER_ENTRY * matrix.nnz
    require_memory(needed_bytes, f"a sparse chain with {n} states")
    if max(3 * n, 2 * matrix.nnz) >= 2**31:
        raise ValueError("matrix is too large: its indices must fit well within 32 bits")

    rates = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rates.check_format()
    rates.sum_duplicates()
    rows = np.arange(n, dtype=np.int32).repeat(np.diff(rates.indptr))  # Of each stored entry
    on_diagonal = rates.indices == rows
    wrong = ~np.isfinite(rates.data) | ((rates.data < 0) & ~on_diagonal)
    if wrong.any():
        at = wrong.argmax()
        raise ValueError(_bad_entry(labels, rows[at], rates.indices[at], rates.data[at]))

    diagonal = rates.diagonal()
    rates.data[on_diagonal] = 0.0
    rates.eliminate_zeros()
    starts, columns, values = as_rows(rates)
    with_short_indices = sparse.csr_array((values, columns, starts), shape=(n, n))
    return with_short_indices, rates.sum(1), diagonal


def _bad_entry(labels: Labels, row: int, column: int, value: float) -> str:
    """Return the message for an entry of the matrix that is negative or not finite."""
    place = labels.subscript((row, column), (STATE, STATE))
    return f"matrix{place} is {number(value)}; it must be finite and not negative"


def check_rows(chain: Transitions, tolerance: float, transposed: str | None) -> None:
    """Refuse a chain that has a wrong row sum, or a negative chance of staying.

    ``tolerance`` is the error allowed in a sum; for a continuous chain it is relative to the row's
    rates. ``transposed`` is text for the error's advice: the expression that transposes the
    caller's table, or None if the transitions came as a list.
    """
    rates, leaving, diagonal, discrete, states = chain
    with np.errstate(all="ignore"):
        wrong = wrong_sums(leaving, diagonal, discrete, tolerance)
        if wrong.any():
            row = int(wrong.argmax())
            advice = Sums(rates, diagonal, tolerance).advice(discrete, transposed)
            right_sum = 1 if discrete else 0
            raise ValueError(
                f"row {states.labels.label(STATE, row)!r} of matrix sums to "
                f"{leaving[row] + diagonal[row]:.10g}, not {right_sum}; {advice}"
            )
    if discrete and diagonal.min() < -tolerance:
        row = int(diagonal.argmin())
        raise ValueError(_bad_entry(states.labels, row, row, diagonal[row]))
