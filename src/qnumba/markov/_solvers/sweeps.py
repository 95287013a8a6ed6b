"""Solve with I - P by Gauss-Seidel sweeps, and bound the error of every entry, however tiny.

Each system is x = b + A·x with A ≥ 0. If the residual is within ε·x in every entry, the error is
within ε·(I - A)⁻¹·x. Any y with y ≥ x + A·y is above that product, and a rough solve finds one.
An answer is returned only if ε·y is within ``ACCURACY`` of x.

A stationary vector is bounded as a multiple of its largest entry, at the *root*. Sweeps that held
that entry still would take as long as the chain takes to find the root, so they leave it free.

The work is counted in *rounds*, each of ``SWEEPS_PER_ROUND`` sweeps.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from qnumba._support.limits import Cost, max_seconds
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._markov.gauss_seidel import SWEEPS_PER_ROUND, settle
from qnumba.markov._transitions import Matrix, as_rows

from .elimination import SparseElimination

# The largest error that is accepted, relative to each entry. Scaling a vector to sum to 1 can
# double it, which is still within the 1e-9 that the manual promises.
ACCURACY = 4e-10

_FIRST_GOAL = 1e-13  # The ε that is tried for at first
_AIM = 1e-10  # If the bound would be over this, ε is refined. The error is mostly far smaller.
_LEAST_GOAL = 2e-15  # The least ε that is tried for; rounding leaves about this much.
_ROUGH_GOAL = 0.1  # For the residual of y, over x
_MOST_STEPS = 1e9  # The largest y / x. As a scale, it leaves y's acceleration free from the start.
_ROUNDOFF = 2.0**-53  # Of a double

# A solution is scaled up to _LARGE, and every state gets a source of _TRACE. Then no entry is 0 or
# denormal, and the source is too small to show, unless stays differ by over _WIDEST_STAYS.
_LARGE = 2.0**400
_TRACE = 2.0**-800
_WIDEST_STAYS = 1e30

_ENTRY_SECONDS = 1.2e-9  # For each transition, in one sweep
_STATE_SECONDS = 1.5e-8  # For each state, in one sweep
_STATE_BYTES = 200  # For each state, in all the working vectors

SHARE = 0.5  # Of elimination's time, that sweeps may take. It is lost if they fail.
# Elimination's cost is about this many times its ``least_cost``, in three or more dimensions.
_COST_OVER_LEAST = 12

# Rounds for one vector
_FEWEST_ROUNDS = 25  # With fewer to spend, sweeps are not tried.
_AMPLE_ROUNDS = 100  # With this many to spend, elimination is not planned in the hope of more.
_MOST_ROUNDS = 500  # For one call of the kernel


class Sweeps:
    """Solutions with I - P by sweeps. Each method returns None unless it can bound its error."""

    def __init__(
        self, jumps: Matrix, exits: Floats, plan: SparseElimination, workers: Workers
    ) -> None:
        """Give all the solves together a share of the time that the planned elimination would take.

        ``jumps`` is P, and ``exits`` is what its rows lack of summing to 1. Where the plan's least
        cost shows that the share is ample, the elimination is not planned any further.
        """
        self._jumps = jumps
        self._exits = exits
        self._workers = workers
        sweep_seconds = _ENTRY_SECONDS * jumps.nnz + _STATE_SECONDS * exits.size
        self._round_seconds = SWEEPS_PER_ROUND * sweep_seconds

        seconds = SHARE * _COST_OVER_LEAST * plan.least_cost.seconds
        if seconds < _AMPLE_ROUNDS * self._round_seconds:
            seconds = SHARE * plan.cost.seconds if plan.cost.fits() else np.inf
        self._rounds_left = 0
        if Cost(0.0, _STATE_BYTES * exits.size).fits():
            seconds = min(seconds, max_seconds() / 2)
            self._rounds_left = int(seconds / self._round_seconds)

    @cached_property
    def _transposed(self) -> Matrix:
        """The transpose of P, which is the A of a system x·(I - P) = b."""
        return self._jumps.T.tocsr()

    def stationary(self, likely: int, stays: Floats) -> Floats | None:
        """Return the stationary weights of a chain with no exits, starting from a likely state.

        ``stays`` holds the states' mean stays, or their inverses: only their spread matters.

        The weights are the visits to each state, up to a factor. The result is None if sweeps are
        not worth trying, or can't bound their error.
        """
        if not self._may_try(1, stays):
            return None
        start = np.arange(stays.size) == likely
        return self._balance(self._transposed, start)

    def left(self, b: Floats, stays: Floats) -> Floats | None:
        """Solve x·(I - P) = b, directly or else as the visits of a chain that restarts.

        ``stays`` is the mean length of a visit to each state. If those differ too widely, sweeps
        are not tried, since the tiny source that they add to every state could show in x·stays.

        Returns None if sweeps are not tried, or can't bound their error.
        """
        if not self._may_try(1, stays):
            return None
        x = self._solve(self._transposed, b)
        if x is None and self._may_try(1, stays):  # The first try may have used up the rounds.
            return self._left_by_restarting(b)
        return x

    def _left_by_restarting(self, b: Floats) -> Floats | None:
        """Solve x·(I - P) = b as the stationary vector of a chain that restarts after each exit.

        Exits that are rare make sweeps slow. If each leads, through one more state, to a fresh
        start, then x is the visits between restarts, and only needs the chain to mix quickly.

        Returns None if the error can't be bounded, or if restarts are too rare to divide by.
        """
        total = b.sum()
        starts = sparse.csr_array(b[:, None] / total)
        exits = sparse.csr_array(self._exits[None])
        restarting = sparse.block_array([[self._transposed, starts], [exits, None]], format="csr")
        weights = self._balance(restarting, np.r_[b, 0.0] / total)
        if weights is None:
            return None
        restarts = weights[-1]
        if restarts < weights.max() / _WIDEST_STAYS:
            return None
        return weights[:-1] / restarts * total

    def right(self, b: Floats) -> Floats | None:
        """Solve (I - P)·x = b, for a vector or a matrix.

        Returns None if sweeps are not worth trying, or can't bound their error.
        """
        columns = b.reshape(len(b), -1).T
        solutions = np.empty(columns.shape)
        for done, column in enumerate(columns):
            if not self._may_try(len(columns) - done):
                return None
            x = self._solve(self._jumps, column)
            if x is None:
                return None
            solutions[done] = x
        return solutions.T.reshape(b.shape)

    def _may_try(self, vectors: int, stays: Floats | None = None) -> bool:
        """Return whether sweeps are worth trying for this many right-hand sides.

        The budget must have enough rounds of sweeps left for each. And ``stays``, the states' mean
        stays if they are given, must be within a factor of ``_WIDEST_STAYS`` of one another.
        """
        if self._rounds_left < _FEWEST_ROUNDS * vectors:
            return False
        return stays is None or stays.max() / _WIDEST_STAYS < stays.min()

    def _solve(self, a: Matrix, b: Floats) -> Floats | None:
        """Solve x = b + A·x, with b scaled up so that no entry of x underflows.

        Neither A nor b may have a negative entry. Returns None if the error can't be bounded.
        """
        largest = b.max()
        if not largest:
            return np.zeros(b.size)
        source = b / largest * _LARGE + _TRACE
        x = self._within_bound(a, source, source.copy(), has_root=False)
        if x is None:
            return None
        with np.errstate(over="ignore"):
            return x / _LARGE * largest

    def _balance(self, a: Matrix, start: Floats) -> Floats | None:
        """Solve x = A·x, up to a factor, beginning from the distribution ``start``.

        A is the transposed matrix of jumps of a chain with no exits. A *source* is a constant term
        b, in x = b + A·x. Returns None if the error can't be bounded.
        """
        # One round with a source at the start spreads x over the states.
        source = start * _LARGE + _TRACE
        x = source.copy()
        self._settle(a, source, x, scale=x, goal=0.0, most_rounds=1)
        return self._within_bound(a, np.full(x.size, _TRACE), x, has_root=True)

    def _within_bound(self, a: Matrix, b: Floats, x: Floats, has_root: bool) -> Floats | None:
        """Improve a guess at x = b + A·x in place, and return it if within ``ACCURACY``, or None.

        The relative error is at most the relative residual, ``epsilon``, times ``steps``, a bound
        on (I - A)⁻¹·x as a multiple of x.

        ``has_root`` says that x is a stationary vector, which is fixed only up to a factor. Its
        error is then measured relative to its largest entry, the *root*.
        """
        self._settle(a, b, x, scale=x, goal=_FIRST_GOAL)
        if not _residual(a, b, x, x).max() < ACCURACY:
            return None

        scale = x.copy()  # ``steps`` holds for this x, which more sweeps may change.
        steps = self._bound_steps(a, scale, has_root)
        if steps is None:
            return None
        if steps * _FIRST_GOAL > _AIM:
            self._settle(a, b, x, scale=x, goal=max(_AIM / steps, _LEAST_GOAL))

        epsilon = _residual(a, b, x, scale).max()
        bound = epsilon * steps * (scale / x).max()
        return x if bound <= ACCURACY else None

    def _bound_steps(self, a: Matrix, x: Floats, has_root: bool) -> float | None:
        """Bound (I - A)⁻¹·x as a multiple of x, or return None if a rough solve fails to.

        That multiple bounds the mean steps before an exit. It is also the most by which the
        relative error in x can exceed the relative residual.

        ``has_root`` says that x is a stationary vector, of a chain with no exits. The steps are
        then those before the *root*, the state with the largest entry of x.
        """
        source = x.copy()
        root: list[int] = []  # As an index, an empty list picks no state.
        if has_root:
            root.append(int(x.argmax()))
            source[root] -= x.sum()  # With no exits, there is a solution only if the sum is 0.
        y = source.copy()
        self._settle(a, source, y, scale=_MOST_STEPS * x, goal=_ROUGH_GOAL / _MOST_STEPS)
        if has_root:  # Any multiple of x may be added to y. This one makes y 0 at the root.
            y -= y[root] / x[root] * x

        slack = np.delete(_residual(a, source, y, x), root).max()
        if not slack < 1 / 2:
            return None
        return (y / x).max() / (1 - slack)

    def _settle(
        self,
        a: Matrix,
        b: Floats,
        x: Floats,
        scale: Floats,
        goal: float,
        most_rounds: int = _MOST_ROUNDS,
    ) -> None:
        """Sweep x = b + A·x in place, until no entry changes by over ``goal`` times its ``scale``.

        Changes are measured over a *round* of ``SWEEPS_PER_ROUND`` sweeps. It stops sooner after
        ``most_rounds``, if the budget of rounds runs out, or if the goal looks out of reach. The
        rounds that it takes are charged to the budget.
        """
        rows = as_rows(a)
        rounds = min(self._rounds_left, most_rounds)
        rounds_taken = self._workers.run(
            lambda progress: settle(rows, b, x, scale, goal, rounds, progress),
            self._round_seconds * min(rounds, _FEWEST_ROUNDS),
            at_worst=self._round_seconds * rounds,
        )
        self._rounds_left -= rounds_taken


def _residual(a: Matrix, b: Floats, x: Floats, scale: Floats) -> Floats:
    """Return |b + A·x - x| / scale for each entry, plus an allowance for rounding.

    The allowance covers the rounding in this sum, and that in the entries of A, a CSR matrix.
    """
    with np.errstate(all="ignore"):
        terms_per_row = np.diff(a.indptr)
        rounding = _ROUNDOFF * (2 + np.sqrt(terms_per_row))
        return (abs(b + a @ x - x) + rounding * abs(x)) / scale
