"""Follow one distribution step by step."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._markov.iterates import (
    Outputs,
    StepMatrix,
    advance,
    gather_diagonals,
    transpose_step,
)
from qnumba.kernels._markov.sparse_rows import Rows
from qnumba.markov._transitions import Matrix, Transitions, as_rows, divide_rows

COARSE_CUTOFF, FINE_CUTOFF = 1e-25, 1e-305  # Probabilities that may be dropped.

STEP_START_SECONDS = 3e-8  # For one step of any chain; measured.
_DIAGONAL_ROUNDING = 1e-15


class Step(NamedTuple):
    """The matrix of one step."""

    moves: Matrix
    stay: Floats  # Its diagonal


def one_step(chain: Transitions, rate: float) -> Step:
    """A step of the chain, which for a continuous one lasts 1 / rate."""
    scale = np.maximum(chain.leaving, rate)
    stay = (scale - chain.leaving) / scale
    if chain.discrete:  # A diagonal that is right to rounding may know more: it can be 0 or 1e-20.
        stay = np.where(
            abs(stay - chain.diagonal) < _DIAGONAL_ROUNDING, np.maximum(chain.diagonal, 0), stay
        )
    return Step(divide_rows(chain.rates, scale), stay)


def as_step_matrix(step: Step) -> StepMatrix:
    """A step as the kernel takes it."""
    moves, n = as_rows(sparse.csr_array(step.moves)), step.stay.size
    entries, reach = moves.values.size + n, np.empty((2, n), np.int64)
    plain = Rows(np.empty(n + 1, np.int32), np.empty(entries, np.int32), np.empty(entries))
    transpose_step(moves, step.stay, plain, *reach)
    most = entries // 3  # A diagonal costs about three plain entries.
    banded = Rows(
        np.empty(-(-n // WIDTH) + 1, np.int32), np.empty(most, np.int32), np.zeros(most * WIDTH)
    )
    regular = gather_diagonals(plain, banded)
    return StepMatrix(banded if regular else plain, regular, *reach)


def lazier(step_matrix: StepMatrix, idle: float) -> StepMatrix:
    """The same moves, among ``idle`` times as many steps that stay put."""
    if not idle:
        return step_matrix
    starts, sources, values = step_matrix.rows
    values = values.reshape(sources.size, -1)[: starts[-1]] / (1 + idle)
    values[starts[:-1]] += idle / (1 + idle)
    return step_matrix._replace(rows=Rows(starts, sources, values.ravel()))


def in_order(steps: Floats, totals: Floats) -> Outputs:
    """Ask for a row at each of these numbers of steps, which may have any order and shape."""
    order = steps.argsort(None)
    return Outputs(steps.take(order), order, totals.take(order))


class Iterates:
    """A distribution on its way, or if ``average`` its mean over the steps so far."""

    def __init__(self, step_matrix: StepMatrix, start: Floats, average: bool, cut: float) -> None:
        self._step_matrix, self._cut = step_matrix, cut
        self._vectors = np.zeros((2 + average, start.size + 2 * WIDTH))
        self._vectors[::2, WIDTH:-WIDTH] = start
        occupied = np.flatnonzero(start)
        self.position = np.array([0, occupied[0], occupied[-1] + 1], np.int64)

    def visit(self, wanted: Outputs, out: Floats, progress: Ints) -> None:
        """Go on to each wanted step, and write its row."""
        advance(self._step_matrix, self._cut, self._vectors, self.position, wanted, out, progress)
