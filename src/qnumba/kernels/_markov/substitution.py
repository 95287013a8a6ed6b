"""Solve with GTH factors. Their signs make every step a sum of non-negative terms.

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
    """The components, in an order in which moves only go on to later ones."""

    front_at: Ints  # The first front of each, and the end
    between: Rows  # The moves from one to another
    largest_front: int


@kernel
def stationary_weights(tree: Tree, factors: Factors, weights: Floats) -> None:
    """Solve x·L = (0, … 0, 1). The weights are wide numbers, since they may be of any size."""
    x, in_range = empty(len(weights)), True
    for i in range(x.size):
        x[i] = i == x.size - 1
    for j in range(tree.child.size - 1, -1, -1):
        _left_of_lower(tree, factors, j, x)
    for i in range(x.size):
        weights[i, 0], weights[i, 1] = x[i], 0.0
        in_range &= _LEAST_WEIGHT < x[i] < 1 / _LEAST_WEIGHT
    if not in_range:
        _in_wide_numbers(tree, factors, weights)


@inline
def _in_wide_numbers(tree: Tree, factors: Factors, weights: Floats) -> None:
    for i in range(len(weights)):
        put(weights, i, ONE if i == len(weights) - 1 else ZERO)
    for j in range(tree.child.size - 1, -1, -1):
        (pivots, size), first = sizes(tree, j), tree.block_at[j]
        for i in range(size - 1, 0, -1):
            known = normal(get(weights, tree.members[tree.members_at[j] + i]))
            row, sums = factors.lower[factors.lower_at[j] + i * (pivots + 1) :], weights[first:]
            for k in range(min(i, pivots)):  # A sum is made normal only once it is complete.
                sums[k, 0], sums[k, 1] = plus(get(sums, k), times(known, widen(-row[k])))


@kernel
def birth_death_weights(birth: Floats, death: Floats, weights: Floats) -> None:
    """x[i + 1] = x[i]·birth[i] / death[i], in wide numbers."""
    put(weights, 0, ONE)
    for i in range(birth.size):
        put(weights, i + 1, times(get(weights, i), over(widen(birth[i]), widen(death[i]))))


@inline
def _subtract(x: Floats, at: int, factor: float, rows: Floats, start: int, count: int) -> None:
    """Take a multiple of rows[start:] from ``count`` entries of x[at:]."""
    body = count - count % WIDTH
    for k in range(0, body, WIDTH):
        store(x, at + k, load(x, at + k) - factor * load(rows, start + k))
    for k in range(body, count):
        x[at + k] -= factor * rows[start + k]


@inline
def _left_of_upper(tree: Tree, factors: Factors, j: int, x: Floats, sums: Floats) -> None:
    """Front j's part in dividing a row by U. What its border gets is first gathered in ``sums``."""
    (pivots, size), first = sizes(tree, j), tree.block_at[j]
    border = size - pivots
    for k in range(border):
        sums[k] = 0.0
    for i in range(pivots):
        pivot = factors.lower_at[j] + i * (pivots + 2)
        x[first + i] = known = x[first + i] / factors.lower[pivot]
        _subtract(x, first + i + 1, known, factors.lower, pivot + 1, pivots - i - 1)
        _subtract(sums, 0, known, factors.upper, factors.upper_at[j] + i * border, border)
    for k in range(border):
        x[tree.members[tree.members_at[j] + pivots + k]] += sums[k]


@inline
def _left_of_lower(tree: Tree, factors: Factors, j: int, x: Floats) -> None:
    """And by L."""
    (pivots, size), first = sizes(tree, j), tree.block_at[j]
    for i in range(size - 1, 0, -1):
        known, row = x[tree.members[tree.members_at[j] + i]], factors.lower_at[j] + i * (pivots + 1)
        _subtract(x, first, known, factors.lower, row, min(i, pivots))


@kernel
def solve_left(tree: Tree, factors: Factors, components: Components, x: Floats) -> None:
    """Overwrite b with the x for which x·(I - P) = b."""
    front_at, between, largest_front = components
    room = empty(largest_front)
    for c in range(front_at.size - 1):
        for j in range(front_at[c], front_at[c + 1]):
            _left_of_upper(tree, factors, j, x, room)
        for j in range(front_at[c + 1] - 1, front_at[c] - 1, -1):
            _left_of_lower(tree, factors, j, x)
        if c + 2 < front_at.size:
            for i in range(tree.block_at[front_at[c]], tree.block_at[front_at[c + 1]]):
                for e in range(between.starts[tree.order[i]], between.starts[tree.order[i] + 1]):
                    x[tree.number[between.columns[e]]] += x[i] * between.values[e]


@inline
def _right_of_lower(tree: Tree, factors: Factors, j: int, x: Floats) -> None:
    """Front j's part in dividing a column by L."""
    (pivots, size), first = sizes(tree, j), tree.block_at[j]
    for i in range(1, size):
        total, row = 0.0, factors.lower_at[j] + i * (pivots + 1)
        for k in range(min(i, pivots)):
            total -= factors.lower[row + k] * x[first + k]
        x[tree.members[tree.members_at[j] + i]] += total


@inline
def _right_of_upper(tree: Tree, factors: Factors, j: int, x: Floats) -> None:
    """And by U."""
    (pivots, size), first = sizes(tree, j), tree.block_at[j]
    border = tree.members[tree.members_at[j] + pivots :]
    for i in range(pivots - 1, -1, -1):
        row, rest = (
            factors.lower_at[j] + i * (pivots + 1),
            factors.upper_at[j] + i * (size - pivots),
        )
        total = x[first + i]
        for k in range(size - pivots):
            total -= factors.upper[rest + k] * x[border[k]]
        for k in range(i + 1, pivots):
            total -= factors.lower[row + k] * x[first + k]
        x[first + i] = total / factors.lower[row + i]


@kernel
def solve_right(tree: Tree, factors: Factors, components: Components, x: Floats) -> None:
    """Overwrite b with the x for which (I - P)·x = b."""
    front_at, between, _ = components
    for c in range(front_at.size - 2, -1, -1):
        for i in range(tree.block_at[front_at[c]], tree.block_at[front_at[c + 1]]):
            for e in range(between.starts[tree.order[i]], between.starts[tree.order[i] + 1]):
                x[i] += between.values[e] * x[tree.number[between.columns[e]]]
        for j in range(front_at[c], front_at[c + 1]):
            _right_of_lower(tree, factors, j, x)
        for j in range(front_at[c + 1] - 1, front_at[c] - 1, -1):
            _right_of_upper(tree, factors, j, x)
