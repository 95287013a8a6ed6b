"""Order the states of a sparse chain so that eliminating them makes little fill.

States at loose ends go first, since they make none, and hubs go last. The rest is ordered by
nested dissection (George and Liu's automatic form): a middle level of a breadth-first search cuts
the graph in two, each half is ordered likewise, and the cut follows both.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Indices, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .sparse_rows import Rows

_PLACED = -1

_HUB_DEGREE, _HUB_RATIO = 40, 8  # A hub has this many neighbours more than that times the mean.


class _Work(NamedTuple):
    starts: Indices  # The undirected graph, in compressed rows
    neighbours: Indices
    order: Indices
    cuts: Indices  # 1 where a block begins in the order
    tag: Indices  # The piece that each state is in, or its level during a search
    queue: Indices
    levels: Indices  # Where each level begins in the queue
    pieces: Indices  # A stack of the pieces that are left: their bounds in the order
    leaf: int  # A piece this small is left whole.


@inline
def _search(work: _Work, root: int, old: int, new: int, at: int) -> int:
    """Retag and queue, from ``at`` on, all that the root reaches. Returns the number of levels."""
    work.queue[at], work.tag[root] = root, new
    depth, end = 0, at + 1
    while at < end:
        work.levels[depth], depth, level_end = at, depth + 1, end
        for i in range(at, level_end):
            v = work.queue[i]
            for e in range(work.starts[v], work.starts[v + 1]):
                w = work.neighbours[e]
                if work.tag[w] == old:
                    work.tag[w], work.queue[end] = new, w
                    end += 1
        at = level_end
    work.levels[depth] = end
    return depth


@inline
def _place_hubs_and_leaves(work: _Work, last: int) -> tuple[int, int]:
    """Place the hubs and the loose ends. Returns the bounds of what lies between them."""
    n, degree = work.order.size, work.queue
    low, high, hub = 0, n, _HUB_DEGREE + _HUB_RATIO * work.neighbours.size / n
    if last >= 0:
        high -= 1
        work.order[high], work.tag[last], work.cuts[high] = last, _PLACED, 1
    for v in range(n):
        degree[v] = work.starts[v + 1] - work.starts[v]
        if v != last and degree[v] > hub:
            high -= 1
            work.order[high], work.tag[v] = v, _PLACED
        elif v != last and degree[v] <= 1:
            work.order[low], work.tag[v] = v, _PLACED
            low += 1
    done = 0
    while done < low:
        v, work.cuts[done], done = work.order[done], 1, done + 1
        for e in range(work.starts[v], work.starts[v + 1]):
            w = work.neighbours[e]
            degree[w] -= 1
            if degree[w] <= 1 and work.tag[w] != _PLACED:
                work.order[low], work.tag[w] = w, _PLACED
                low += 1
    for v in range(n):
        if work.tag[v] != _PLACED:
            work.order[done], done = v, done + 1
    work.cuts[high] = 1
    return low, high


@inline
def _best_level(levels: Indices, depth: int) -> int:
    """The level that is smallest for the size of the sides that it leaves."""
    best, least = 1, np.inf
    for d in range(1, depth - 1):
        before, after = float(levels[d] - levels[0]), float(levels[depth] - levels[d + 1])
        score = (levels[d + 1] - levels[d]) / (before * after)
        if score < least:
            best, least = d, score
    return best


@inline
def _cut(work: _Work, low: int, high: int, level: int, tag: int) -> tuple[int, int]:
    """Arrange a searched piece as near side, far side, cut. Returns where the last two begin."""
    begin, end = work.levels[level], work.levels[level + 1]
    for i in range(low, begin):
        work.order[i] = work.queue[i]
    for i in range(end, high):
        work.tag[work.queue[i]] = tag
    far, cut = begin, high
    for i in range(begin, end):
        v, needed = work.queue[i], False
        for e in range(work.starts[v], work.starts[v + 1]):
            needed |= work.tag[work.neighbours[e]] == tag
        if needed:
            cut -= 1
            work.order[cut], work.tag[v] = v, _PLACED
        else:
            work.order[far] = v
            far += 1
    for i in range(high - end):  # Backward, so that each side begins with an outlying state.
        work.order[far + i] = work.queue[high - 1 - i]
    return far, cut


@inline
def _push(work: _Work, height: int, low: int, high: int) -> int:
    """Stack a piece unless it is small enough to leave whole. Returns the new height."""
    work.cuts[low] = 1
    if high - low <= work.leaf:
        return height
    work.pieces[height], work.pieces[height + 1] = low, high
    return height + 2


@inline
def _dissect(work: _Work, last: int, progress: Ints) -> float:
    """Split each piece into its connected parts, or else cut it, until none is left."""
    low, high = _place_hubs_and_leaves(work, last)
    height, tag, cubes = _push(work, 0, low, high), 0, 0.0
    while height and not stopped(progress, 0):
        height, tag = height - 2, tag + 3
        low, high = work.pieces[height], work.pieces[height + 1]
        old, at, whole = work.tag[work.order[low]], low, True
        for i in range(low, high):
            if work.tag[work.order[i]] == old:
                end = work.levels[_search(work, work.order[i], old, tag, at)]
                if end - at < high - low:
                    height, whole = _push(work, height, at, end), False
                at = end
        if not whole:
            for i in range(low, high):
                work.order[i] = work.queue[i]
            continue
        depth = _search(work, work.queue[high - 1], tag, tag + 1, low)
        cut = low
        if depth >= 3:
            far, cut = _cut(work, low, high, _best_level(work.levels, depth), tag + 2)
            height = _push(work, _push(work, height, low, far), far, cut)
            work.cuts[cut] = 1
        cubes += float(high - cut) ** 3
    return cubes


@kernel
def dissect(
    graph: Rows, last: int, leaf: int, order: Indices, cuts: Indices, progress: Ints
) -> float:
    """Fill in the order of elimination, and mark where its blocks begin in ``cuts``, n + 1 zeros.

    State ``last``, unless it is -1, ends the order. Pieces of up to ``leaf`` states stay whole.
    Returns the sum of the cubes of the cuts' sizes, with the pieces that have no cut.
    """
    n = order.size
    tag = np.empty(n, np.int32)
    for v in range(n):
        tag[v] = 0
    queue = np.empty(n, np.int32)
    levels = np.empty(n + 1, np.int32)
    pieces = np.empty(n + 2, np.int32)
    work = _Work(graph.starts, graph.columns, order, cuts, tag, queue, levels, pieces, leaf)
    cuts[n] = 1
    return _dissect(work, last, progress)
