"""An iterative solver for I - P, for sparse chains whose elimination would fill in too much.

A small residual alone proves nothing about a weakly coupled chain. But (I - P)⁻¹ is non-negative,
so if m bounds the mean number of jumps before an exit, then a residual r leaves an error of at
most m·max|r| in a column solution, and of at most |r|·m in all over a row solution. An answer is
returned only if that bound is within ``ACCURACY`` of its norm.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from qnumba._support.limits import max_seconds
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._markov.incomplete_lu import find_pivots, precondition
from qnumba.markov._transitions import Matrix, as_rows

ACCURACY = 1e-8
_ROUNDS, _STEPS = 8, 400  # Restarts, and BiCGSTAB steps in each.
_ROUNDING = 4e-16  # The error in computing a residual, relative to the solution.

_GOAL = 1e-12  # Refining goes on toward this error while each round at least halves it.
_ROUND_REDUCTION = 1e-8  # Of the residual, in one round.
_STEP_SECONDS = 1e-8  # For one step, for each transition and state; measured.
# The residual of the mean number of jumps, which is only a bound: what is tried for, and allowed.
_JUMPS_GOAL, _JUMPS_LIMIT = 0.1, 0.9
_ROOT_SWEEPS, _ROOT_DAMPING = 60, 0.9  # Of the rough search for a likely state.


class NotConverged(Exception):
    """No answer could be proved accurate."""


class Krylov:
    """Preconditioned BiCGSTAB for (I - P)·x = b."""

    def __init__(self, jumps: Matrix) -> None:
        self._jumps = jumps = sparse.csr_array(jumps)
        self._triangles = as_rows(sparse.tril(jumps)), as_rows(sparse.triu(jumps))
        self._inverse = np.empty(jumps.shape[0])
        find_pivots(as_rows(jumps.multiply(jumps.T)), self._inverse)
        # A stationary vector takes two solves, and a search for a likely state.
        affordable = max_seconds() / 3 / (_ROUNDS * _STEP_SECONDS * (jumps.nnz + jumps.shape[0]))
        self._steps = max(1, int(min(_STEPS, affordable)))

    def smooth(self, residual: Floats) -> Floats:
        """A rough solution."""
        x = np.array(residual, float)
        precondition(*self._triangles, self._inverse, x)
        return x

    def apply(self, x: Floats) -> Floats:
        """(I - P)·x."""
        return x - self._jumps @ x

    def solve(
        self, b: Floats, error: Callable[[Floats, Floats], float], goal: float
    ) -> tuple[Floats, float]:
        """Refine until ``error(x, |residual|)`` meets the goal or stops falling; return both."""
        matrix, smoother = (
            linalg.LinearOperator(self._jumps.shape, f, dtype=float)
            for f in (self.apply, self.smooth)
        )
        best, least = np.zeros(b.size), np.inf
        with np.errstate(all="ignore"):
            x = self.smooth(b)  # Starting from 0, a sparse b soon breaks BiCGSTAB down.
            for _ in range(_ROUNDS):
                residual = b - self.apply(x)
                if scale := abs(residual).max():
                    step = linalg.bicgstab(
                        matrix,
                        residual / scale,
                        rtol=_ROUND_REDUCTION,
                        maxiter=self._steps,
                        M=smoother,
                    )
                    x = x + scale * step[0]
                now = error(x, abs(b - self.apply(x)) + _ROUNDING * abs(x))
                settled = now <= goal or not now < np.inf or ACCURACY > now > least / 2
                best, least = (x, now) if now < least else (best, least)
                if settled:
                    break
        return np.maximum(best, 0.0), least


class Iteration:
    """The same solves as an elimination offers, each with its error bounded."""

    def __init__(self, jumps: Matrix) -> None:
        self._columns, self._rows = Krylov(jumps), Krylov(jumps.T)
        steps, slack = self._columns.solve(
            np.ones(jumps.shape[0]), lambda _, r: r.max(), _JUMPS_GOAL
        )
        if not slack < _JUMPS_LIMIT:
            raise NotConverged
        self._steps = steps / (1 - slack)

    def left(self, b: Floats, stays: Floats) -> Floats:
        """Solve x·(I - P) = b. The bound holds for the times x·stays, and for the flows out."""
        stays = stays / stays.max()  # A visit that is missed may be the longest.

        def error(x: Floats, r: Floats) -> float:
            return max(r @ self._steps / (abs(x) @ stays), r.sum() / b.sum())

        return _solve_within_bound(self._rows, b, error)

    def right(self, b: Floats) -> Floats:
        """Solve (I - P)·x = b, for a vector or a matrix."""
        if b.ndim == 2:
            return np.column_stack([self.right(column) for column in b.T])
        return _solve_within_bound(
            self._columns, b, lambda x, r: r.max() * self._steps.max() / abs(x).max()
        )


def _solve_within_bound(
    krylov: Krylov, b: Floats, error: Callable[[Floats, Floats], float]
) -> Floats:
    """The solution, unless its proven error is over ``ACCURACY``."""
    if not b.any():
        return np.zeros(b.size)
    x, bound = krylov.solve(b, error, _GOAL)
    if not bound <= ACCURACY:
        raise NotConverged
    return x


def stationary_by_iteration(jumps: Matrix, leaving: Floats) -> Floats:
    """The stationary weights of an irreducible jump chain, counted between visits to one state."""
    n = jumps.shape[0]
    # The bound is only tight if that state is a likely one, so look for the likeliest first.
    krylov, x = Krylov(jumps.T), np.full(n, 1 / n)
    for _ in range(_ROOT_SWEEPS):
        x = abs(x - _ROOT_DAMPING * krylov.smooth(krylov.apply(x)))
        x /= x.sum()
    root = int(x.argmax())
    others = np.flatnonzero(np.arange(n) != root)
    first, stays = jumps[[root]].toarray()[0, others], leaving[others].min() / leaving[others]
    visits = Iteration(jumps[others][:, others]).left(first, stays)
    return np.insert(visits, root, 1.0)
