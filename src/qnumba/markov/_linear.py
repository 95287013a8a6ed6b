"""Choose between elimination and iteration, for stationary vectors and for transient states."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._crew import Crew
from .._limits import refusal
from ..kernels._compiler.decorators import Floats
from ..kernels._substitution import birth_death_weights
from ..kernels._wide import normalise
from ._chain import Matrix, count_moves, divide_rows
from ._elimination import DenseElimination, Elimination, SparseElimination
from ._iteration import ACCURACY, Iteration, NotConverged, stationary_by_iteration

PATIENCE = 20.0  # Seconds. If elimination would take longer, iteration is tried first.
OUT_OF_RANGE = "some states are so hard to leave that the answer is beyond floating point's range"


def _by_iteration(plan: SparseElimination, iterate: Callable[[], Floats]) -> Floats | None:
    """Iterate if elimination is dear. None means that elimination is the way."""
    if plan.cost.seconds <= PATIENCE and plan.cost.fits():
        return None
    try:
        return iterate()
    except NotConverged:
        if plan.cost.fits():
            return None
    raise ValueError(
        f"the iteration did not converge to a proven error of {ACCURACY:g}, as happens when parts "
        f"of a chain are weakly coupled, and {refusal(plan.cost, 'eliminating the chain')}"
    )


def stationary_vector(rates: Matrix, leaving: Floats, crew: Crew) -> Floats:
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
        weights = _visit_weights(rates, leaving, crew)
    vector = np.empty(n)
    normalise(weights, divisors, vector)
    if not np.isfinite(vector).all():
        raise ValueError(OUT_OF_RANGE)
    return vector


def _visit_weights(rates: Matrix, leaving: Floats, crew: Crew) -> Floats:
    exits, tried = np.zeros(leaving.size), [-1]
    jumps = divide_rows(rates, leaving) if sparse.issparse(rates) else None
    factors: Elimination
    while len(tried) == len(set(tried)) < 10:
        if jumps is not None:
            factors = plan = SparseElimination(jumps, crew, solves=False, last=tried[-1])
            visits = _by_iteration(plan, lambda: stationary_by_iteration(jumps, leaving))
            if visits is not None:
                return np.column_stack([visits, exits])
            plan.factorise(exits, crew)
        else:
            factors = DenseElimination(rates, exits, crew, leaving, tried[-1])
        if factors.stranded == factors.tree.order[-1]:
            return factors.weights()
        # From this state the later ones are over 1e290 times less likely, so it must go last.
        tried.append(factors.stranded)
    raise ValueError(OUT_OF_RANGE)


class Escape:
    """Solves with I - P, where P holds the jumps among states that are all left in the end."""

    def __init__(self, jumps: Matrix, exits: Floats, crew: Crew) -> None:
        self._jumps, self._exits, self._crew = jumps, exits, crew
        self._iteration: Iteration | None = None
        self._factors: Any = None
        if sparse.issparse(jumps):
            self._plan = SparseElimination(jumps, crew, solves=True)
        else:
            self._factors = DenseElimination(jumps, exits, crew, np.ones(exits.size))

    def visits(self, start: Floats, stays: Floats) -> Floats:
        """The mean visits to each state, from a distribution. Errors are weighed by ``stays``."""
        return self._solve("left", start, stays)

    def collect(self, rewards: Floats) -> Floats:
        """The mean total, from each state, of a reward per visit, or of several in columns."""
        return self._solve("right", rewards)

    def _solve(self, side: str, b: Floats, *weights: Floats) -> Floats:
        def iterate() -> Floats:
            self._iteration = self._iteration or Iteration(self._jumps)
            return getattr(self._iteration, side)(b, *weights)

        if self._factors is None:
            if (x := _by_iteration(self._plan, iterate)) is not None:
                return x
            self._plan.factorise(self._exits, self._crew)
            self._factors = self._plan
        if self._factors.stranded >= 0:
            raise ValueError(OUT_OF_RANGE)
        seconds = (
            1e-10 * b.size * len(b) if b.ndim == 2 and self._factors.tree.child.size == 1 else 0
        )
        return in_range(self._crew.watch(lambda _: getattr(self._factors, side)(b), seconds)) + 0.0


def in_range(array: Floats) -> Floats:
    """Pass on an array whose true values are finite, unless it overflowed."""
    if not np.isfinite(array).all():
        raise ValueError(OUT_OF_RANGE)
    return array
