"""Choose a solver, for stationary vectors and for transient states.

Elimination is exact, and is the way unless it would fill in. Then sweeps get a share of its time,
since they too keep every entry's digits. BiCGSTAB keeps only those of the large entries, so it is
tried only where sweeps have failed and elimination would be slow.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from qnumba._support.limits import Cost, refusal
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Indices
from qnumba.kernels._markov.random_walk import walk
from qnumba.kernels._markov.substitution import birth_death_weights
from qnumba.kernels._numerics.wide import normalise
from qnumba.markov._transitions import Matrix, as_rows, count_moves, divide_rows

from .elimination import DenseElimination, Elimination, SparseElimination
from .iteration import ACCURACY, Iteration, NotConverged, stationary_by_iteration
from .sweeps import Sweeps

ELIMINATION_SECONDS = 20.0  # Seconds. If elimination would take longer, iteration is tried first.
OUT_OF_RANGE = "some states are so hard to leave that the answer is beyond floating point's range"

_STATES_PER_JUMP = 4  # In the search for a likely state
_MOST_ORDERS = 10  # Of elimination, each with another state last, before giving up.
_SOLVE_SECONDS = 1e-10  # For each product in a dense solve for many vectors; measured.


def _is_quick(cost: Cost) -> bool:
    return cost.seconds <= ELIMINATION_SECONDS and cost.fits()


def _by_iteration(plan: SparseElimination, iterate: Callable[[], Floats]) -> Floats | None:
    """Iterate if elimination would be slow. None means that elimination is the way."""
    if _is_quick(plan.least_cost) and _is_quick(plan.cost):
        return None
    try:
        return iterate()
    except NotConverged:
        cost = plan.cost if plan.least_cost.fits() else plan.least_cost
        if cost.fits():
            return None
    raise ValueError(
        f"the iteration did not converge to a proven error of {ACCURACY:g}, as happens when parts "
        f"of a chain are weakly coupled, and {refusal(cost, 'eliminating the chain')}"
    )


def stationary_vector(rates: Matrix, leaving: Floats, workers: Workers) -> Floats:
    """The stationary vector of an irreducible chain, from its rates and their row sums."""
    n = rates.shape[0]
    if n == 1:
        return np.ones(1)
    birth, death = rates.diagonal(1).copy(), rates.diagonal(-1).copy()
    # The corner rules out a full matrix without counting its entries.
    corner = n > 2 and rates[0, 2] > 0
    if not corner and birth.all() and death.all() and count_moves(rates) == 2 * (n - 1):
        weights, divisors = np.empty((n, 2)), np.ones(n)
        birth_death_weights(birth, death, weights)
    else:
        divisors = leaving
        weights = _visit_weights(rates, leaving, workers)
    vector = np.empty(n)
    normalise(weights, divisors, vector)
    if not np.isfinite(vector).all():
        raise ValueError(OUT_OF_RANGE)
    return vector


def _visit_weights(rates: Matrix, leaving: Floats, workers: Workers) -> Floats:
    """The stationary weights of the jump chain, in wide numbers."""
    exits, last = np.zeros(leaving.size), -1
    factors: Elimination
    if is_sparse := sparse.issparse(rates):
        jumps = divide_rows(rates, leaving)
        last = walk(as_rows(jumps), np.random.default_rng(0).random(exits.size // _STATES_PER_JUMP))
        plan = SparseElimination(jumps, workers, solves=False, last=last)
        if (visits := Sweeps(jumps, exits, plan, workers).stationary(last, leaving)) is None:
            visits = _by_iteration(plan, lambda: stationary_by_iteration(jumps, leaving))
        if visits is not None:
            return np.column_stack([visits, exits])
    tried: list[int] = []
    while last not in tried and len(tried) < _MOST_ORDERS:
        if is_sparse:
            plan = SparseElimination(jumps, workers, solves=False, last=last) if tried else plan
            plan.factorise(exits, workers)
        factors = plan if is_sparse else DenseElimination(rates, exits, workers, leaving, last)
        if factors.zero_pivot == factors.tree.order[-1]:
            return factors.weights()
        # From this state the later ones are over 1e290 times less likely, so it must go last.
        tried.append(last)
        last = factors.zero_pivot
    raise ValueError(OUT_OF_RANGE)


class FundamentalMatrix:
    """Solves with I - P, where P holds the jumps among states that are all left in the end."""

    def __init__(
        self, jumps: Matrix, exits: Floats, workers: Workers, ranks: Indices | None = None
    ) -> None:
        """``ranks`` are those of the states' classes, if they are at hand."""
        self._jumps, self._exits, self._workers = jumps, exits, workers
        self._iteration: Iteration | None = None
        self._factors: Any = None
        if sparse.issparse(jumps):
            self._plan = SparseElimination(jumps, workers, solves=True, ranks=ranks)
            self._sweeps = Sweeps(jumps, exits, self._plan, workers)
        else:
            self._factors = DenseElimination(jumps, exits, workers, np.ones(exits.size))

    def visits(self, start: Floats, stays: Floats) -> Floats:
        """The mean visits to each state, from a distribution. Errors are weighed by ``stays``."""
        return self._solve("left", start, stays)

    def collect(self, rewards: Floats) -> Floats:
        """The mean total, from each state, of a reward per visit, or of several in columns."""
        return self._solve("right", rewards)

    def _solve(self, side: str, b: Floats, *weights: Floats) -> Floats:
        """Solve on the "left" or "right", eliminating first if that is due."""

        def iterate() -> Floats:
            self._iteration = self._iteration or Iteration(self._jumps)
            return getattr(self._iteration, side)(b, *weights)

        if self._factors is None:
            if (x := getattr(self._sweeps, side)(b, *weights)) is None:
                x = _by_iteration(self._plan, iterate)
            if x is not None:
                return in_range(x)
            self._plan.factorise(self._exits, self._workers)
            self._factors = self._plan
        if self._factors.zero_pivot >= 0:
            raise ValueError(OUT_OF_RANGE)
        seconds = (
            _SOLVE_SECONDS * b.size * len(b)
            if b.ndim == 2 and isinstance(self._factors, DenseElimination)
            else 0
        )
        return in_range(self._workers.run(lambda _: getattr(self._factors, side)(b), seconds)) + 0.0


def in_range(array: Floats) -> Floats:
    """Pass on an array whose true values are finite, unless it overflowed."""
    if not np.isfinite(array).all():
        raise ValueError(OUT_OF_RANGE)
    return array
