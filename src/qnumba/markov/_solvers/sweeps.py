"""Solve with I - P by Gauss-Seidel sweeps, and bound the error of every entry, however tiny.

Each system is x = b + A·x with A ≥ 0. If the residual is within ε·x in every entry, the error is
within ε·(I - A)⁻¹·x. Any y with y ≥ x + A·y is above that product, and a rough solve finds one.
An answer is returned only if ε·y is within ``ACCURACY`` of x.

A stationary vector is bounded as a multiple of its largest entry, at the *root*. Sweeps that held
that entry still would take as long as the chain takes to find the root, so they leave it free.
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

ACCURACY = 4e-10  # Scaling a vector to sum to 1 can double it.

_FIRST_GOAL, _LEAST_GOAL = 1e-13, 2e-15  # For ε
_AIM = 1e-10  # For the bound. The error is mostly far smaller.
_ROUGH_GOAL = 0.1  # For the residual of y, over x
_MOST_STEPS = 1e9  # y / x. As a scale, it leaves the acceleration of y free from the start.
_ROUNDOFF = 2.0**-53

# A solution is scaled up to _LARGE, and every state gets a source of _TRACE. Then no entry is 0 or
# denormal, and the source is too small to show, unless stays differ by over _WIDEST_STAYS.
_LARGE, _TRACE, _WIDEST_STAYS = 2.0**400, 2.0**-800, 1e30

_ENTRY_SECONDS, _STATE_SECONDS = 1.2e-9, 1.5e-8  # In a sweep; measured.
SHARE = 0.5  # Of elimination's time
_COST_OVER_LEAST = 12  # About so, in three or more dimensions
_FEWEST_ROUNDS, _AMPLE_ROUNDS, _MOST_ROUNDS = 25, 100, 500  # For one vector
_STATE_BYTES = 200


class Sweeps:
    """The solves that an elimination offers. Each gives None unless it can bound its error."""

    def __init__(
        self, jumps: Matrix, exits: Floats, plan: SparseElimination, workers: Workers
    ) -> None:
        """All the solves together get a share of the time that the planned elimination would take.

        Where its least cost shows that to be ample, it is not planned any further.
        """
        self._jumps, self._exits, self._workers = jumps, exits, workers
        self._round = SWEEPS_PER_ROUND * (_ENTRY_SECONDS * jumps.nnz + _STATE_SECONDS * exits.size)
        seconds = SHARE * _COST_OVER_LEAST * plan.least_cost.seconds
        if seconds < _AMPLE_ROUNDS * self._round:
            seconds = SHARE * plan.cost.seconds if plan.cost.fits() else np.inf
        fits = Cost(0.0, _STATE_BYTES * exits.size).fits()
        self._rounds = int(min(seconds, max_seconds() / 2) / self._round) if fits else 0

    @cached_property
    def _transposed(self) -> Matrix:
        return self._jumps.T.tocsr()

    def stationary(self, likely: int, stays: Floats) -> Floats | None:
        """The stationary weights of a chain with no exits, given a likely state."""
        if not self._may_try(1, stays):
            return None
        return self._balance(self._transposed, np.arange(stays.size) == likely)

    def left(self, b: Floats, stays: Floats) -> Floats | None:
        """Solve x·(I - P) = b."""
        x = self._solve(self._transposed, b) if self._may_try(1, stays) else None
        if x is not None or not self._may_try(1, stays):
            return x
        # Exits that are rare make sweeps slow. If each leads, through one more state, to a fresh
        # start, then x is the visits between restarts, and only needs the chain to mix quickly.
        starts, exits = sparse.csr_array(b[:, None] / b.sum()), sparse.csr_array(self._exits[None])
        restarting = sparse.block_array([[self._transposed, starts], [exits, None]], format="csr")
        x = self._balance(restarting, np.r_[b, 0.0] / b.sum())
        if x is None or x[-1] < x.max() / _WIDEST_STAYS:
            return None
        return x[:-1] / x[-1] * b.sum()

    def right(self, b: Floats) -> Floats | None:
        """Solve (I - P)·x = b, for a vector or a matrix."""
        columns = b.reshape(len(b), -1).T
        x = np.empty(columns.shape)
        for done, column in enumerate(columns):
            found = self._solve(self._jumps, column) if self._may_try(len(x) - done) else None
            if found is None:
                return None
            x[done] = found
        return x.T.reshape(b.shape)

    def _may_try(self, vectors: int, stays: Floats | None = None) -> bool:
        return self._rounds >= _FEWEST_ROUNDS * vectors and (
            stays is None or stays.max() / _WIDEST_STAYS < stays.min()
        )

    def _solve(self, a: Matrix, b: Floats) -> Floats | None:
        if not (top := b.max()):
            return np.zeros(b.size)
        source = b / top * _LARGE + _TRACE
        x = self._within_bound(a, source, source.copy(), has_root=False)
        with np.errstate(over="ignore"):
            return None if x is None else x / _LARGE * top

    def _balance(self, a: Matrix, start: Floats) -> Floats | None:
        """Solve x = A·x. A round with a source at the start spreads x over the states."""
        source = start * _LARGE + _TRACE
        x = source.copy()
        self._settle(a, source, x, x, 0.0, 1)
        return self._within_bound(a, np.full(x.size, _TRACE), x, has_root=True)

    def _within_bound(self, a: Matrix, b: Floats, x: Floats, has_root: bool) -> Floats | None:
        self._settle(a, b, x, x, _FIRST_GOAL)
        if not _residual(a, b, x, x).max() < ACCURACY:
            return None
        scale, source, root = x.copy(), x.copy(), [int(x.argmax())] * has_root
        source[root] -= x.sum()
        y = source.copy()
        self._settle(a, source, y, _MOST_STEPS * scale, _ROUGH_GOAL / _MOST_STEPS)
        if has_root:
            y -= y[root] / x[root] * x
        slack = np.delete(_residual(a, source, y, scale), root).max()
        if not slack < 1 / 2:
            return None
        steps = (y / scale).max() / (1 - slack)  # At most, before the root or an exit
        if steps * _FIRST_GOAL > _AIM:
            self._settle(a, b, x, x, max(_AIM / steps, _LEAST_GOAL))
        bound = _residual(a, b, x, scale).max() * steps * (scale / x).max()
        return x if bound <= ACCURACY else None

    def _settle(
        self, a: Matrix, b: Floats, x: Floats, scale: Floats, goal: float, most: int = _MOST_ROUNDS
    ) -> None:
        rows, rounds = as_rows(a), min(self._rounds, most)
        self._rounds -= self._workers.run(
            lambda progress: settle(rows, b, x, scale, goal, rounds, progress),
            self._round * min(rounds, _FEWEST_ROUNDS),
            at_worst=self._round * rounds,
        )


def _residual(a: Matrix, b: Floats, x: Floats, scale: Floats) -> Floats:
    """|b + A·x - x| over the scale, with an allowance for rounding, in A too."""
    with np.errstate(all="ignore"):
        rounding = _ROUNDOFF * (2 + np.sqrt(np.diff(a.indptr)))
        return (abs(b + a @ x - x) + rounding * abs(x)) / scale
