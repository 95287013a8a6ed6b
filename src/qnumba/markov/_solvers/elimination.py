"""Direct solvers for I - P, by GTH elimination. Every entry of a result has full relative accuracy.

P is a matrix of jumps with an empty diagonal, and ``exits`` is what its rows lack of summing to 1.
"""

import functools

import numpy as np
from scipy import linalg

from qnumba._support.checks import COPY_SECONDS
from qnumba._support.limits import Cost, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Indices, Ints
from qnumba.kernels._markov import multifrontal, substitution
from qnumba.kernels._markov.gth import eliminate
from qnumba.kernels._markov.multifrontal import Factors, Tree
from qnumba.kernels._markov.nested_dissection import dissect
from qnumba.kernels._markov.substitution import Components
from qnumba.markov._graph import split_by_rank
from qnumba.markov._transitions import Matrix, as_rows

SECONDS_PER_PRODUCT = 8e-11  # One multiplication and addition inside BLAS; measured.

# Seconds for a sparse chain, measured.
_ORDER_EDGE = 1.5e-7  # To order the states, for each edge
_FRONT_ENTRY, _STATE = 5e-9, 2e-7  # To assemble the fronts, for each entry and each state
_SOLVE_ENTRY = 1.5e-9  # To solve for one vector, for each entry of the factors

_LEAF = 16  # A piece this small is eliminated as one dense block.
_FEW_STATES = 500  # Components no larger are quick to eliminate, whatever their shape.
_ORDER_BYTES = 100  # For each state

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
    """Fronts in nested-dissection order, for one strongly connected component after another.

    Making one does little. Asking for its ``cost`` plans the work, and ``factorise`` does it.
    """

    def __init__(
        self,
        jumps: Matrix,
        workers: Workers,
        *,
        solves: bool,
        last: int = -1,
        ranks: Indices | None = None,
    ) -> None:
        """Unless it is for ``solves``, the chain is irreducible, and only weights are wanted."""
        self._size, self._workers, self._solves, self._last = jumps.shape[0], workers, solves, last
        self._rows, self._ranks = jumps, np.zeros(self._size, np.int32)
        if solves:
            self._ranks, self._rows, self._between = split_by_rank(jumps, ranks)
        self._columns = self._rows.T.tocsr()
        self._graph = as_rows(self._rows + self._columns)

    @functools.cached_property
    def least_cost(self) -> Cost:
        """What the first cuts of the largest components would take. This is quick to find."""
        if (largest := int(np.bincount(self._ranks).max())) <= _FEW_STATES:
            return Cost(0.0)
        cubes = self._dissect(largest - largest // 4, _ORDER_EDGE / 10)[2]
        return Cost(SECONDS_PER_PRODUCT * cubes / 3)

    def _dissect(self, leaf: int, edge_seconds: float) -> tuple[Indices, Indices, float]:
        order, cuts = np.empty(self._size, np.int32), np.zeros(self._size + 1, np.int32)
        cubes = self._workers.run(
            functools.partial(dissect, self._graph, self._last, leaf, order, cuts),
            edge_seconds * self._graph.columns.size,
        )
        return order, cuts, cubes

    @functools.cached_property
    def cost(self) -> Cost:
        """That of ``factorise``; or of planning it, if even that is past the limits."""
        n = self._size
        planning = Cost(_ORDER_EDGE * self._graph.columns.size, _ORDER_BYTES * n)
        if not planning.fits():
            return planning
        order, block_at = self._order()
        number = np.empty(n, np.int32)
        number[order] = np.arange(n)
        for room in (each * n for each in _MEMBERS_PER_STATE):
            if not (listing := Cost(0.0, 12.0 * room)).fits():
                return listing
            members_at, links = np.empty_like(block_at), np.zeros((3, block_at.size - 1), np.int64)
            self.tree = Tree(order, number, block_at, np.empty(room, np.int32), members_at, *links)
            self._height = self._workers.run(
                functools.partial(multifrontal.find_borders, self._graph, self.tree),
                planning.seconds / 10,
                at_worst=_FRONT_ENTRY * room,
            )
            if self._height >= 0:
                return self._size_fronts()
        return Cost(np.inf, np.inf)

    def _order(self) -> tuple[Indices, Ints]:
        """The states by component, and where each block begins."""
        order, cuts, _ = self._dissect(_LEAF, _ORDER_EDGE)
        if self._ranks.any():
            places = self._ranks[order].argsort(kind="stable")
            order, blocks = order[places], cuts[:-1].cumsum()[places]
            cuts[1:-1] = np.diff(blocks) | np.diff(self._ranks[order])
        return order, np.flatnonzero(cuts)

    def _size_fronts(self) -> Cost:
        """Lay out the factors, and count the work."""
        p, f = np.diff(self.tree.block_at), np.diff(self.tree.members_at)
        self._lower_at = np.r_[0, np.cumsum(f * (p + 1))]
        self._upper_at = np.r_[0, np.cumsum(p * (f - p) * self._solves)]
        self._room = int(f.max()) * (int(f.max()) + 1)
        self._products = float((1.0 * p * (f * (f - p) + p * p / 3)).sum())
        entries = int(self._lower_at[-1] + self._upper_at[-1])
        if self._solves:
            ranks = self._ranks[self.tree.order[self.tree.block_at[:-1]]]
            front_at = np.flatnonzero(np.diff(ranks, prepend=-1, append=-1))
            self._components = Components(front_at, as_rows(self._between), int(f.max()))
            self.solve_seconds = _SOLVE_ENTRY * (entries + self._between.nnz)
        seconds = (
            SECONDS_PER_PRODUCT * self._products
            + _FRONT_ENTRY * float((1.0 * f * f).sum())
            + _STATE * self._size
        )
        return Cost(seconds, 8.0 * (entries + self._room + self._height))

    def factorise(self, exits: Floats, workers: Workers) -> None:
        """Do the work, again if the exits have changed."""
        require(self.cost, "eliminating the chain")
        lower, upper = np.empty(self._lower_at[-1]), np.empty(self._upper_at[-1])
        self.factors = Factors(lower, self._lower_at, upper, self._upper_at)
        if self._solves:
            exits = exits + self._between.sum(1)
        chain = as_rows(self._rows), as_rows(self._columns), exits
        room, stack = np.empty(self._room), np.empty(self._height)
        zero_pivot = workers.run(
            functools.partial(multifrontal.factorise, *chain, self.tree, self.factors, room, stack),
            self.cost.seconds,
            units=self._products,
        )
        self.zero_pivot = int(self.tree.order[zero_pivot]) if zero_pivot >= 0 else -1

    def left(self, b: Floats) -> Floats:
        """Solve x·(I - P) = b."""
        x = b.take(self.tree.order)
        substitution.solve_left(self.tree, self.factors, self._components, x)
        return x.take(self.tree.number)

    def right(self, b: Floats) -> Floats:
        """Solve (I - P)·x = b, for a vector or a matrix."""
        columns = np.ascontiguousarray(b[self.tree.order].T).reshape(-1, len(b))
        require(Cost(len(columns) * self.solve_seconds), f"solving for {len(columns)} states")
        for x in columns:
            substitution.solve_right(self.tree, self.factors, self._components, x)
        return columns.T[self.tree.number].reshape(b.shape)
