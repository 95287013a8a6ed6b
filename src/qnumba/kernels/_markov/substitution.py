"""Solve with the GTH factors I - P = L·U. Their signs make every step a sum of non-negative terms.

A row vector is divided by U and then by L, and a column by L and then by U. L has ones on its
diagonal. Each division goes a front at a time, and ``multifrontal.py`` tells how the fronts and
their factors are laid out. Vectors are indexed by the states' numbers, in order of elimination.

Each strongly connected component has its own factors. A solve takes the components in turn, and
passes what it finds along the moves between them.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, load, store
from qnumba.kernels._numerics.wide import ONE, ZERO, get, normal, over, plus, put, times, widen

from .multifrontal import Factors, Tree, sizes
from .sparse_rows import Rows

_LEAST_WEIGHT = 1e-250  # Above this, a sum has lost nothing to terms that underflowed.


class Components(NamedTuple):
    """The strongly connected components, in an order in which moves only go on to later ones."""

    front_at: Ints  # Component c has the fronts front_at[c]:front_at[c + 1].
    between: Rows  # The moves from a state of one component to a state of another
    largest_front: int  # The most members that any front has


@kernel
def stationary_weights(tree: Tree, factors: Factors, weights: Floats) -> None:
    """Fill in weights in proportion to the stationary vector, by solving x·L = (0, …, 0, 1).

    L is the lower factor of an irreducible chain. The weights are in the order of elimination. They
    may be of any size, so they are *wide numbers*: (states, 2), a mantissa and an exponent for
    each. Doubles are quicker, so they are tried first.
    """
    x = empty(len(weights))
    for i in range(x.size):
        x[i] = 1.0 if i == x.size - 1 else 0.0
    for j in range(tree.child.size - 1, -1, -1):
        _divide_row_by_lower(tree, factors, j, x)

    in_range = True
    for i in range(x.size):
        weights[i, 0] = x[i]
        weights[i, 1] = 0.0
        in_range &= _LEAST_WEIGHT < x[i] < 1 / _LEAST_WEIGHT
    if not in_range:
        _solve_in_wide_numbers(tree, factors, weights)


@inline
def _solve_in_wide_numbers(tree: Tree, factors: Factors, weights: Floats) -> None:
    """Fill ``weights`` with the solution of x·L = (0, …, 0, 1), working in wide numbers.

    L is the lower of the ``factors``. A wide number is a pair (mantissa, exponent), which can't
    overflow or underflow, so ``weights`` is (states, 2). It is in the order of elimination.
    """
    for i in range(len(weights)):
        put(weights, i, ONE if i == len(weights) - 1 else ZERO)
    for j in range(tree.child.size - 1, -1, -1):
        pivots, size = sizes(tree, j)
        block = weights[tree.block_at[j] :]
        for i in range(size - 1, 0, -1):
            member = tree.members[tree.members_at[j] + i]
            known = normal(get(weights, member))  # A sum is made normal only once it is complete.
            row = factors.lower[factors.lower_at[j] + i * (pivots + 1) :]
            for k in range(min(i, pivots)):
                term = times(known, widen(-row[k]))
                block[k, 0], block[k, 1] = plus(get(block, k), term)


@kernel
def birth_death_weights(birth: Floats, death: Floats, weights: Floats) -> None:
    """Fill in a birth-death chain's weights, x[i + 1] = x[i]·birth[i] / death[i], from x[0] = 1.

    birth[i] is the rate from state i to i + 1, and death[i] the rate back. The weights are in
    proportion to the stationary vector. They are (states, 2), a mantissa and an exponent for each.
    """
    put(weights, 0, ONE)
    for i in range(birth.size):
        ratio = over(widen(birth[i]), widen(death[i]))
        put(weights, i + 1, times(get(weights, i), ratio))


@inline
def _subtract(x: Floats, at: int, factor: float, rows: Floats, start: int, count: int) -> None:
    """Take factor·rows[start:start + count] from x[at:at + count]."""
    tail = count - count % WIDTH  # Where whole vectors end
    for k in range(0, tail, WIDTH):
        difference = load(x, at + k) - factor * load(rows, start + k)
        store(x, at + k, difference)
    for k in range(tail, count):
        x[at + k] -= factor * rows[start + k]


@inline
def _divide_row_by_upper(tree: Tree, factors: Factors, j: int, x: Floats, sums: Floats) -> None:
    """Do front j's part in dividing the row vector x by the upper factor U, in place.

    A front has a block of states that it eliminates, its pivots, and a border of later states. U's
    entries among the pivots are stored in ``factors.lower``. The border's states are scattered, so
    what they get is first gathered in the working space ``sums``.

    x is in the order of elimination, and the fronts must be taken from first to last.
    """
    pivots, size = sizes(tree, j)
    first = tree.block_at[j]
    border = size - pivots
    for k in range(border):
        sums[k] = 0.0
    for i in range(pivots):
        diagonal_at = factors.lower_at[j] + i * (pivots + 2)
        known = x[first + i] / factors.lower[diagonal_at]
        x[first + i] = known
        later_pivots = pivots - i - 1
        _subtract(x, first + i + 1, known, factors.lower, diagonal_at + 1, later_pivots)
        _subtract(sums, 0, known, factors.upper, factors.upper_at[j] + i * border, border)
    for k in range(border):
        member = tree.members[tree.members_at[j] + pivots + k]
        x[member] += sums[k]


@inline
def _divide_row_by_lower(tree: Tree, factors: Factors, j: int, x: Floats) -> None:
    """Do front j's part in dividing the row vector x by the lower factor L, in place.

    Front j holds L's columns for one block of states, its pivots. x is in the order of elimination,
    and the fronts must be taken from last to first.
    """
    pivots, size = sizes(tree, j)
    first = tree.block_at[j]
    for i in range(size - 1, 0, -1):
        known = x[tree.members[tree.members_at[j] + i]]
        row_at = factors.lower_at[j] + i * (pivots + 1)
        _subtract(x, first, known, factors.lower, row_at, min(i, pivots))


@kernel
def solve_left(tree: Tree, factors: Factors, components: Components, x: Floats) -> None:
    """Solve x·(I - P) = b for a row vector, in place, given the ``factors`` of I - P.

    The argument x starts as b. Its entry i is for the state tree.order[i].
    """
    front_at, between, largest_front = components
    room = empty(largest_front)
    count = front_at.size - 1
    for c in range(count):
        first_front = front_at[c]
        end_front = front_at[c + 1]
        for j in range(first_front, end_front):
            _divide_row_by_upper(tree, factors, j, x, room)
        for j in range(end_front - 1, first_front - 1, -1):
            _divide_row_by_lower(tree, factors, j, x)

        if c + 1 < count:  # Pass on what flows into the later components.
            for i in range(tree.block_at[first_front], tree.block_at[end_front]):
                state = tree.order[i]
                for e in range(between.starts[state], between.starts[state + 1]):
                    target = tree.number[between.columns[e]]
                    x[target] += x[i] * between.values[e]


@inline
def _divide_column_by_lower(tree: Tree, factors: Factors, j: int, x: Floats) -> None:
    """Do front j's part in dividing the column vector x by the lower factor L, in place.

    Front j holds L's columns for one block of states, its pivots. x is in the order of elimination,
    and the fronts must be taken from first to last.
    """
    pivots, size = sizes(tree, j)
    first = tree.block_at[j]
    for i in range(1, size):
        row_at = factors.lower_at[j] + i * (pivots + 1)
        total = 0.0
        for k in range(min(i, pivots)):
            total -= factors.lower[row_at + k] * x[first + k]
        x[tree.members[tree.members_at[j] + i]] += total


@inline
def _divide_column_by_upper(tree: Tree, factors: Factors, j: int, x: Floats) -> None:
    """Do front j's part in dividing the column vector x by U, in place.

    A front has a block of states that it eliminates, its pivots, and a border of later states. U's
    entries within the block are stored in ``factors.lower``, and those from the block to the border
    in ``factors.upper``.

    U is the upper factor. x is in the order of elimination, and the fronts must be taken from last
    to first.
    """
    pivots, size = sizes(tree, j)
    first = tree.block_at[j]
    border = tree.members[tree.members_at[j] + pivots :]
    for i in range(pivots - 1, -1, -1):
        block_row_at = factors.lower_at[j] + i * (pivots + 1)
        border_row_at = factors.upper_at[j] + i * (size - pivots)
        total = x[first + i]
        for k in range(size - pivots):
            total -= factors.upper[border_row_at + k] * x[border[k]]
        for k in range(i + 1, pivots):
            total -= factors.lower[block_row_at + k] * x[first + k]
        x[first + i] = total / factors.lower[block_row_at + i]


@kernel
def solve_right(tree: Tree, factors: Factors, components: Components, x: Floats) -> None:
    """Solve (I - P)·x = b for a column vector, in place, given the ``factors`` of I - P.

    The argument x starts as b. Its entry i is for the state tree.order[i].
    """
    front_at, between, _ = components
    for c in range(front_at.size - 2, -1, -1):
        first_front = front_at[c]
        end_front = front_at[c + 1]

        # Take in what is known of the later components.
        for i in range(tree.block_at[first_front], tree.block_at[end_front]):
            state = tree.order[i]
            for e in range(between.starts[state], between.starts[state + 1]):
                target = tree.number[between.columns[e]]
                x[i] += between.values[e] * x[target]

        for j in range(first_front, end_front):
            _divide_column_by_lower(tree, factors, j, x)
        for j in range(end_front - 1, first_front - 1, -1):
            _divide_column_by_upper(tree, factors, j, x)
