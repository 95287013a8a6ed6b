"""An iterative solver for I - P, for sparse chains whose elimination would fill in too much.

P holds the chances of the next jump. A *column solution* solves (I - P)·x = b, and a *row solution*
solves x·(I - P) = b.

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

# Given a solution and the size of each entry of its residual, this bounds the solution's error.
ErrorBound = Callable[[Floats, Floats], float]

ACCURACY = 1e-8  # The largest error that is accepted, relative to the norm; the manual promises it.
_GOAL = 1e-12  # Refining goes on toward this error while each round at least halves the error.
_ROUNDING = 4e-16  # The error in computing a residual, relative to the solution: about two ulps

# A round is one run of BiCGSTAB. More rounds or steps would solve more chains, but fail later.
_MOST_ROUNDS = 8
_MOST_STEPS = 400  # In one round
_ROUND_REDUCTION = 1e-8  # A round ends when it has cut the residual to this share.
_STEP_SECONDS = 1e-8  # For each transition and each state, in one step

# The mean number of jumps before an exit is needed only as a bound, so it may be rough. These are
# the residual that is tried for, and the largest that is allowed. At 1 there would be no bound.
_JUMPS_GOAL = 0.1
_JUMPS_LIMIT = 0.9

# The search for a likely state takes this many sweeps, each by this share of a full correction.
# It only has to be roughly right.
_ROOT_SWEEPS = 60
_ROOT_DAMPING = 0.9


class NotConverged(Exception):
    """No answer could be proved accurate."""


class Krylov:
    """Preconditioned BiCGSTAB for (I - P)·x = b."""

    def __init__(self, jumps: Matrix) -> None:
        """Set up the preconditioner for P = ``jumps``, and fit the steps to the time limit."""
        jumps = sparse.csr_array(jumps)
        n = jumps.shape[0]
        self._jumps = jumps
        self._lower = as_rows(sparse.tril(jumps))
        self._upper = as_rows(sparse.triu(jumps))
        self._inverse_pivots = np.empty(n)
        round_trips = as_rows(jumps.multiply(jumps.T))
        find_pivots(round_trips, self._inverse_pivots)

        # A stationary vector takes two solves, and a search for a likely state.
        seconds = max_seconds() / 3
        affordable_steps = seconds / (_MOST_ROUNDS * _STEP_SECONDS * (jumps.nnz + n))
        self._steps_per_round = max(1, int(min(_MOST_STEPS, affordable_steps)))

    def smooth(self, residual: Floats) -> Floats:
        """Return a rough solution of (I - P)·x = residual, by the preconditioner alone."""
        x = np.array(residual, float)
        precondition(self._lower, self._upper, self._inverse_pivots, x)
        return x

    def apply(self, x: Floats) -> Floats:
        """Return the product (I - P)·x."""
        return x - self._jumps @ x

    def solve(self, b: Floats, error_bound: ErrorBound, goal: float) -> tuple[Floats, float]:
        """Solve (I - P)·x = b, refining x by runs of BiCGSTAB until its error meets the goal.

        ``error_bound(x, residual_sizes)`` bounds the error. Refining also ends if that bound is
        within ``ACCURACY`` and no longer halves, if it is not finite, or after ``_MOST_ROUNDS``
        runs.

        Returns the best solution that was found, with no negative entries, and its error's bound.
        If no run had a finite bound, those are zeros and inf.
        """
        shape = self._jumps.shape
        matrix = linalg.LinearOperator(shape, self.apply, dtype=float)
        smoother = linalg.LinearOperator(shape, self.smooth, dtype=float)
        best = np.zeros(b.size)
        least_error = np.inf
        with np.errstate(all="ignore"):
            x = self.smooth(b)  # Starting from 0, a sparse b soon breaks BiCGSTAB down.
            for _ in range(_MOST_ROUNDS):
                residual = b - self.apply(x)
                scale = abs(residual).max()
                if scale:
                    correction, _ = linalg.bicgstab(
                        matrix,
                        residual / scale,
                        rtol=_ROUND_REDUCTION,
                        maxiter=self._steps_per_round,
                        M=smoother,
                    )
                    x = x + scale * correction

                residual_sizes = abs(b - self.apply(x)) + _ROUNDING * abs(x)
                error = error_bound(x, residual_sizes)
                has_broken_down = not error < np.inf
                has_levelled_off = least_error / 2 < error < ACCURACY
                if error < least_error:
                    best = x
                    least_error = error
                if error <= goal or has_broken_down or has_levelled_off:
                    break
        return np.maximum(best, 0.0), least_error


class Iteration:
    """Row and column solutions with I - P. Each raises NotConverged unless its error is bounded."""

    def __init__(self, jumps: Matrix) -> None:
        """Set up the solvers, and bound the mean number of jumps from each state before an exit.

        Every later bound on an error uses those means, m, which solve (I - P)·m = 1. If a rough
        solution has residuals of at most r < 1, then m is at most that solution over 1 - r.

        P is ``jumps``, the chances of the next move, and an exit is what its rows lack of summing
        to 1. Raises NotConverged if the means can't be bounded.
        """
        self._for_columns = Krylov(jumps)
        self._for_rows = Krylov(jumps.T)
        ones = np.ones(jumps.shape[0])
        mean_jumps, largest_residual = self._for_columns.solve(
            ones, lambda _, residual: residual.max(), _JUMPS_GOAL
        )
        if not largest_residual < _JUMPS_LIMIT:
            raise NotConverged
        self._most_jumps = mean_jumps / (1 - largest_residual)

    def left(self, b: Floats, stays: Floats) -> Floats:
        """Solve x·(I - P) = b, for the mean visits x to each state from the starting weights b.

        ``stays`` is the mean length of a visit to each state, in any unit. Raises NotConverged
        unless the times x·stays, and the flows through the exits, are proved accurate relative to
        their totals.
        """
        stays = stays / stays.max()  # A visit that is missed may be the longest.

        def error_bound(x: Floats, residual: Floats) -> float:
            """Bound the relative errors in the total time and the flow out; return the larger."""
            time_error = residual @ self._most_jumps / (abs(x) @ stays)
            flow_error = residual.sum() / b.sum()
            return max(time_error, flow_error)

        return _solve_within_bound(self._for_rows, b, error_bound)

    def right(self, b: Floats) -> Floats:
        """Solve (I - P)·x = b, for a vector or a matrix.

        Raises NotConverged unless each column is proved accurate relative to its largest entry.
        """
        if b.ndim == 2:
            return np.column_stack([self.right(column) for column in b.T])

        def error_bound(x: Floats, residual: Floats) -> float:
            """Bound the error in any entry of x, relative to the largest entry."""
            return residual.max() * self._most_jumps.max() / abs(x).max()

        return _solve_within_bound(self._for_columns, b, error_bound)


def _solve_within_bound(krylov: Krylov, b: Floats, error_bound: ErrorBound) -> Floats:
    """Solve ``krylov``'s system for b, or raise NotConverged if the error may be over ``ACCURACY``.

    ``error_bound(x, residual_sizes)`` bounds the relative error of a solution x.
    """
    if not b.any():
        return np.zeros(b.size)
    x, error = krylov.solve(b, error_bound, _GOAL)
    if not error <= ACCURACY:
        raise NotConverged
    return x


def stationary_by_iteration(jumps: Matrix, leaving: Floats) -> Floats:
    """Return the stationary weights of an irreducible jump chain.

    They are the mean visits to each state between two visits to one state, the *root*.
    ``leaving`` is each state's rate of leaving, by which the errors are weighed.
    """
    root = _likely_state(jumps)  # The bound on the error is only tight if the root is likely.
    others = np.flatnonzero(np.arange(jumps.shape[0]) != root)
    first_jump = jumps[[root]].toarray()[0, others]
    stays = leaving[others].min() / leaving[others]
    visits = Iteration(jumps[others][:, others]).left(first_jump, stays)
    return np.insert(visits, root, 1.0)


def _likely_state(jumps: Matrix) -> int:
    """Return the likeliest state in a rough stationary vector of an irreducible jump chain."""
    n = jumps.shape[0]
    krylov = Krylov(jumps.T)
    x = np.full(n, 1 / n)
    for _ in range(_ROOT_SWEEPS):
        imbalance = krylov.apply(x)
        x = abs(x - _ROOT_DAMPING * krylov.smooth(imbalance))
        x /= x.sum()
    return int(x.argmax())
