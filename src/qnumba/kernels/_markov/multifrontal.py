"""Sparse GTH elimination by the multifrontal method.

States are numbered in order of elimination and grouped into blocks. A block's *front* is a small
dense chain on the block and its *border*, the later states that it touches. Eliminating the block
leaves a chain on the border, which waits on a stack until the front of its first state takes it in.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Indices, Ints
from qnumba.kernels._compiler.arrays import empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .gth import eliminate
from .sparse_rows import Rows


class Tree(NamedTuple):
    """The fronts. Each ``…_at`` has one offset for each front, and one for the end."""

    order: Indices  # The state that has each number
    number: Indices  # Its inverse
    block_at: Ints
    members: Indices  # Each front's block and then its border
    members_at: Ints
    child: Ints  # The last front that passes its border chain to this one, or -1
    sibling: Ints  # The front that did so before, or -1
    stack_at: Ints  # Where each border chain waits


class Factors(NamedTuple):
    """For a front with p pivots and f members, the (f, p + 1) and (p, f - p) parts of its LU."""

    lower: Floats  # Has the block's U above its diagonal. Its last column is spare.
    lower_at: Ints
    upper: Floats  # Empty if only a stationary vector is wanted
    upper_at: Ints


@inline
def _add_member(members: Indices, end: int, seen: Ints, front: int, state: int, first: int) -> int:
    """List a state from ``first`` on in this front, unless it is there. Returns the new end."""
    if state < first or seen[state] == front:
        return end
    seen[state], members[end] = front, state
    return end + 1


@kernel
def find_borders(graph: Rows, tree: Tree, progress: Ints) -> int:
    """Fill in the rest of a tree from its order and blocks. Returns the height of the stack, or -1
    if ``members`` is too short.
    """
    n, fronts = tree.order.size, tree.child.size
    seen, owner = empty_ints(n), empty_ints(n)
    parent, waiting = empty_ints(fronts), empty_ints(fronts)
    for j in range(fronts):
        tree.child[j] = -1
        for i in range(tree.block_at[j], tree.block_at[j + 1]):
            seen[i], owner[i] = -1, j
    end = top = height = count = tree.members_at[0] = 0
    for j in range(fronts):
        first, last = tree.block_at[j], tree.block_at[j + 1]
        if end + n - first > tree.members.size or stopped(progress, 1):
            return -1
        for i in range(first, last):
            end = _add_member(tree.members, end, seen, j, i, first)
        border, child = end, tree.child[j]
        while child >= 0:
            for m in range(tree.members_at[child], tree.members_at[child + 1]):
                end = _add_member(tree.members, end, seen, j, tree.members[m], last)
            child = tree.sibling[child]
        for i in range(first, last):
            for e in range(graph.starts[tree.order[i]], graph.starts[tree.order[i] + 1]):
                end = _add_member(tree.members, end, seen, j, tree.number[graph.columns[e]], last)
        tree.members_at[j + 1] = end

        while count and parent[waiting[count - 1]] <= j:
            count -= 1
            top = tree.stack_at[waiting[count]]
        if end > border:
            parent[j] = fronts
            for m in range(border, end):
                parent[j] = min(parent[j], owner[tree.members[m]])
            tree.sibling[j], tree.child[parent[j]] = tree.child[parent[j]], j
            tree.stack_at[j], waiting[count], count = top, j, count + 1
            top += (end - border) * (end - border + 1)
            height = max(height, top)
    return height


@inline
def sizes(tree: Tree, j: int) -> tuple[int, int]:
    """The pivots and members of front j."""
    return tree.block_at[j + 1] - tree.block_at[j], tree.members_at[j + 1] - tree.members_at[j]


@inline
def _assemble(front: Floats, j: int, tree: Tree, rows: Rows, columns: Rows, local: Ints) -> None:
    """Enter the block's own rates, out of it and into it."""
    first, last = tree.block_at[j], tree.block_at[j + 1]
    for i in range(first, last):
        state = tree.order[i]
        for e in range(rows.starts[state], rows.starts[state + 1]):
            other = tree.number[rows.columns[e]]
            if other >= first:
                front[i - first, local[other]] = -rows.values[e]
        for e in range(columns.starts[state], columns.starts[state + 1]):
            other = tree.number[columns.columns[e]]
            if other >= last:
                front[local[other], i - first] = -columns.values[e]


@inline
def _extend_add(
    front: Floats, child: int, tree: Tree, stack: Floats, local: Ints, slots: Ints
) -> None:
    """Add the chain that a child left on its border."""
    pivots, size = sizes(tree, child)
    border = size - pivots
    for i in range(border):
        slots[i] = local[tree.members[tree.members_at[child] + pivots + i]]
    slots[border] = len(front)
    for i in range(border):
        target, source = front[slots[i]], stack[tree.stack_at[child] + i * (border + 1) :]
        for k in range(border + 1):
            target[slots[k]] += source[k]


@inline
def _pack(block: Floats, out: Floats, at: int) -> None:
    """Copy a block into a flat array, from ``at`` on."""
    for i in range(len(block)):
        target = out[at + i * block.shape[1] :]
        for k in range(block.shape[1]):
            target[k] = block[i, k]


@kernel
def factorise(
    rows: Rows,
    columns: Rows,
    exits: Floats,
    tree: Tree,
    factors: Factors,
    room: Floats,
    stack: Floats,
    progress: Ints,
) -> int:
    """Fill in the factors. Returns the number of the first state with no way on, or -1."""
    local, slots = empty_ints(exits.size), empty_ints(exits.size + 1)
    for j in range(tree.child.size):
        pivots, size = sizes(tree, j)
        for i in range(size * (size + 1)):
            room[i] = 0.0
        front = room[: size * (size + 1)].reshape(size, size + 1)
        for i in range(size):
            local[tree.members[tree.members_at[j] + i]] = i
        for i in range(pivots):
            front[i, size] = -exits[tree.order[tree.block_at[j] + i]]
        _assemble(front, j, tree, rows, columns, local)
        child = tree.child[j]
        while child >= 0:
            _extend_add(front, child, tree, stack, local, slots)
            child = tree.sibling[child]

        zero_pivot = eliminate(front, pivots, progress)
        _pack(front[:, : pivots + 1], factors.lower, factors.lower_at[j])
        if zero_pivot >= 0 or stopped(progress, 0):
            return tree.block_at[j] + zero_pivot
        if factors.upper.size:
            _pack(front[:pivots, pivots:size], factors.upper, factors.upper_at[j])
        _pack(front[pivots:, pivots:], stack, tree.stack_at[j])
    return -1
