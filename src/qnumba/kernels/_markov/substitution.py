"""Solve with GTH factors. Their signs make every step a sum of non-negative terms."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._numerics.wide import ONE, ZERO, get, normal, over, plus, put, times, widen

from .multifrontal import Factors, Tree, sizes


@kernel
def stationary_weights(tree: Tree, factors: Factors, weights: Floats) -> None:
    """Solve x·L = (0, … 0, 1), in wide numbers, since the weights may be of any size."""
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
def _u(factors: Factors, j: int, pivots: int, size: int, i: int, k: int) -> float:
    """Entry (i, k) of U, in front j."""
    if k < pivots:
        return factors.lower[factors.lower_at[j] + i * (pivots + 1) + k]
    return factors.upper[factors.upper_at[j] + i * (size - pivots) + k - pivots]


@kernel
def solve_left(tree: Tree, factors: Factors, x: Floats) -> None:
    """Overwrite b with the x for which x·L·U = b."""
    for j in range(tree.child.size):
        (pivots, size), members = sizes(tree, j), tree.members[tree.members_at[j] :]
        for i in range(pivots):
            x[members[i]] = known = x[members[i]] / _u(factors, j, pivots, size, i, i)
            for k in range(i + 1, size):
                x[members[k]] -= known * _u(factors, j, pivots, size, i, k)
    for j in range(tree.child.size - 1, -1, -1):
        (pivots, size), members = sizes(tree, j), tree.members[tree.members_at[j] :]
        for i in range(size - 1, 0, -1):
            known, row = x[members[i]], factors.lower_at[j] + i * (pivots + 1)
            for k in range(min(i, pivots)):
                x[members[k]] -= known * factors.lower[row + k]


@kernel
def solve_right(tree: Tree, factors: Factors, x: Floats) -> None:
    """Overwrite b with the x for which L·U·x = b."""
    for j in range(tree.child.size):
        (pivots, size), members = sizes(tree, j), tree.members[tree.members_at[j] :]
        for i in range(1, size):
            total, row = x[members[i]], factors.lower_at[j] + i * (pivots + 1)
            for k in range(min(i, pivots)):
                total -= factors.lower[row + k] * x[members[k]]
            x[members[i]] = total
    for j in range(tree.child.size - 1, -1, -1):
        (pivots, size), members = sizes(tree, j), tree.members[tree.members_at[j] :]
        for i in range(pivots - 1, -1, -1):
            total = x[members[i]]
            for k in range(i + 1, size):
                total -= _u(factors, j, pivots, size, i, k) * x[members[k]]
            x[members[i]] = total / _u(factors, j, pivots, size, i, i)
