"""Direct solvers for I - P, by GTH elimination. Every entry of a result has full relative accuracy.

P is a matrix of jumps with an empty diagonal, and ``exits`` is what its rows lack of summing to 1.
"""

import numpy as np
from scipy import linalg

from qnumba._support.checks import COPY_SECONDS
from qnumba._support.limits import Cost, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._markov import multifrontal, substitution
from qnumba.kernels._markov.gth import eliminate
from qnumba.kernels._markov.multifrontal import Factors, Tree
from qnumba.kernels._markov.nested_dissection import dissect

from ._transitions import Matrix, as_rows

SECONDS_PER_PRODUCT = 8e-11  # One multiplication and addition inside BLAS; measured.

# Seconds for a sparse chain, measured.
_ORDER_EDGE = 1.5e-7  # To order the states, for each edge
_FRONT_ENTRY, _STATE = 5e-9, 2e-7  # To assemble the fronts, for each entry and each state
_SOLVE_ENTRY = 3e-9  # To solve for one vector, for each entry of the factors

_MEMBERS_PER_STATE = 8, 64, 512  # The room for the fronts' members that is tried, in turn.


class Elimination:
    """What the dense and sparse factors have in common."""

    tree: Tree
    factors: Factors
    zero_pivot: int  # The first state found with no way on, or -1

    def weights(self) -> Floats:
        """The stationary weights of a chain with no exits, in wide numbers."""
        weights = np.empty((self.tree.order.size, 2))
        substitution.stationary_weights(self.tree, self.factors, weights)
        return weights[self.tree.number]


class DenseElimination(Elimination):
    """The whole chain as one front. P is the rates with each row divided by ``leaving``."""

    def __init__(
        self, rates: Floats, exits: Floats, workers: Workers, leaving: Floats, last: int = -1
    ) -> None:
        n = len(exits)
        cost = Cost(SECONDS_PER_PRODUCT * n**3 / 3, 24.0 * n * n)
        require(cost, f"a dense chain with {n} states", "pass a scipy.sparse matrix")
        order = np.arange(n, dtype=np.int32)
        if last >= 0:
            order[[last, -1]] = n - 1, last
            rates, exits, leaving = rates[np.ix_(order, order)], exits[order], leaving[order]
        self._front = front = np.empty((n, n + 1))

        def fill(rows: slice, _: Ints) -> None:
            np.divide(rates[rows], -leaving[rows, None], out=front[rows, :n])

        workers.spread(fill, n, COPY_SECONDS * n * n)
        front[:, n] = -exits
        zero_pivot = workers.run(
            lambda progress: eliminate(front, n, progress), cost.seconds, units=n**3 / 3
        )
        self.zero_pivot = int(order[zero_pivot]) if zero_pivot >= 0 else -1
        bounds, none = np.array([0, n]), np.array([-1])
        self.tree = Tree(
            order, order, bounds, np.arange(n, dtype=np.int32), bounds, none, none, none
        )
        self.factors = Factors(front.ravel(), bounds, np.empty(0), bounds)

    def left(self, b: Floats) -> Floats:
        """Solve x·(I - P) = b."""
        return self._solve(b, 1)

    def right(self, b: Floats) -> Floats:
        """Solve (I - P)·x = b, for a vector or a matrix."""
        return self._solve(b, 0)

    def _solve(self, b: Floats, transposed: int) -> Floats:
        factors = self._front[:, :-1], np.arange(len(b), dtype=np.int32)
        return linalg.lu_solve(factors, b, trans=transposed, check_finite=False)


class SparseElimination(Elimination):
    """Fronts in nested-dissection order. Making one only plans the work and finds its cost."""

    def __init__(self, jumps: Matrix, workers: Workers, *, solves: bool, last: int = -1) -> None:
        n = jumps.shape[0]
        self._rows, self._columns = jumps, jumps.T.tocsr()
        graph = as_rows(self._rows + self._columns)
        order, cuts = np.empty(n, np.int32), np.zeros(n + 1, np.int32)
        workers.run(
            lambda progress: dissect(*graph[:2], last, order, cuts, progress),
            _ORDER_EDGE * graph.columns.size,
        )
        number = np.empty(n, np.int32)
        number[order] = np.arange(n)
        block_at = np.flatnonzero(cuts)
        self.cost = Cost(np.inf, np.inf)
        for room in (each * n for each in _MEMBERS_PER_STATE):
            if not Cost(0.0, 12.0 * room).fits() and room > _MEMBERS_PER_STATE[0] * n:
                return
            members_at, links = np.empty_like(block_at), np.zeros((3, block_at.size - 1), np.int64)
            self.tree = Tree(order, number, block_at, np.empty(room, np.int32), members_at, *links)
            self._height = multifrontal.find_borders(graph, self.tree)
            if self._height >= 0:
                break
        else:
            return
        p, f = np.diff(block_at), np.diff(members_at)
        self._lower_at = np.r_[0, np.cumsum(f * (p + 1))]
        self._upper_at = np.r_[0, np.cumsum(p * (f - p) * solves)]
        self._room = int(f.max()) * (int(f.max()) + 1)
        self._products = float((1.0 * p * (f * (f - p) + p * p / 3)).sum())
        seconds = (
            SECONDS_PER_PRODUCT * self._products
            + _FRONT_ENTRY * float((1.0 * f * f).sum())
            + _STATE * n
        )
        self.cost = Cost(
            seconds, 8.0 * (self._lower_at[-1] + self._upper_at[-1] + self._room + self._height)
        )

    def factorise(self, exits: Floats, workers: Workers) -> None:
        """Do the work that was planned."""
        lower, upper = np.empty(self._lower_at[-1]), np.empty(self._upper_at[-1])
        self.factors = Factors(lower, self._lower_at, upper, self._upper_at)
        chain = as_rows(self._rows), as_rows(self._columns), exits
        room, stack = np.empty(self._room), np.empty(self._height)
        zero_pivot = workers.run(
            lambda progress: multifrontal.factorise(
                *chain, self.tree, self.factors, room, stack, progress
            ),
            self.cost.seconds,
            units=self._products,
        )
        self.zero_pivot = int(self.tree.order[zero_pivot]) if zero_pivot >= 0 else -1

    def left(self, b: Floats) -> Floats:
        """Solve x·(I - P) = b."""
        x = b[self.tree.order]
        substitution.solve_left(self.tree, self.factors, x)
        return x[self.tree.number]

    def right(self, b: Floats) -> Floats:
        """Solve (I - P)·x = b, for a vector or a matrix."""
        columns = np.ascontiguousarray(b[self.tree.order].T).reshape(-1, len(b))
        require(
            Cost(_SOLVE_ENTRY * len(columns) * self.factors.lower.size),
            f"solving for {len(columns)} states",
        )
        for x in columns:
            substitution.solve_right(self.tree, self.factors, x)
        return columns.T[self.tree.number].reshape(b.shape)
