"""Order the states of a sparse chain so that eliminating them makes little fill.

*Fill* is the rates that elimination adds between states that had none. States at loose ends go
first, since they make no fill, and *hubs*, which have very many neighbours, go last. The rest is
ordered by nested dissection (George and Liu's automatic form): a middle level of a breadth-first
search cuts the graph in two, each half is ordered likewise, and the cut follows both.

A *piece* is a set of states that is still to be ordered. It takes up a range low:high of the order,
and a search of it takes up the same range of the queue. All the states of a connected part of a
piece have the same *tag*. A search gives them a new tag, and so knows where it has been.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Indices, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .sparse_rows import Rows

_PLACED = -1  # The tag of a state that has its final place in the order

# A hub has more neighbours than _HUB_DEGREE plus _HUB_RATIO times the mean. A hub that is left in
# the graph spoils its cuts, and one that is taken out makes every front that it touches larger.
_HUB_DEGREE = 40
_HUB_RATIO = 8

_TAGS_PER_PIECE = 3  # One for each of a piece's two searches, and one for the far side of its cut
_FEWEST_LEVELS = 3  # A cut needs a level on each side of it.


class _Work(NamedTuple):
    """The graph, the order that is being made, and the working space."""

    starts: Indices  # With ``neighbours``, the undirected graph in compressed rows
    neighbours: Indices
    order: Indices
    cuts: Indices  # 1 where a block begins in the order
    tag: Indices  # Of each state
    queue: Indices  # The states in the order in which a search reached them
    levels: Indices  # Where each level of the last search begins in the queue
    pieces: Indices  # A stack of the pieces that are left, each as its low and its high
    leaf: int  # A piece of up to this many states is left whole.


@inline
def _search(work: _Work, root: int, old_tag: int, new_tag: int, at: int) -> int:
    """Search breadth-first from ``root`` through the states with ``old_tag``, and retag them.

    They get ``new_tag``, and are put in ``work.queue`` from the index ``at`` on. A *level* is the
    states at one distance from the root. Returns the number of levels, and ``work.levels`` has
    their starts in the queue and then the end of the last.
    """
    work.queue[at] = root
    work.tag[root] = new_tag
    depth = 0
    end = at + 1
    while at < end:
        work.levels[depth] = at
        depth += 1
        level_end = end
        for i in range(at, level_end):
            state = work.queue[i]
            for e in range(work.starts[state], work.starts[state + 1]):
                neighbour = work.neighbours[e]
                if work.tag[neighbour] == old_tag:
                    work.tag[neighbour] = new_tag
                    work.queue[end] = neighbour
                    end += 1
        at = level_end
    work.levels[depth] = end
    return depth


@inline
def _place(work: _Work, state: int, at: int) -> None:
    """Give a state its final place in the order."""
    work.order[at] = state
    work.tag[state] = _PLACED


@inline
def _peel_loose_ends(work: _Work, degree: Indices, count: int) -> int:
    """Place every state that becomes a loose end as the loose ends before it are taken away.

    A *loose end* has at most one neighbour left. ``work.order`` begins with ``count`` of them, and
    the new ones follow. ``degree`` counts the neighbours that each state has left, and is kept up
    to date. Each loose end is marked as a block, to be eliminated on its own. Returns how many
    there are in all.
    """
    done = 0
    while done < count:
        state = work.order[done]
        work.cuts[done] = 1
        done += 1
        for e in range(work.starts[state], work.starts[state + 1]):
            neighbour = work.neighbours[e]
            degree[neighbour] -= 1
            if degree[neighbour] <= 1 and work.tag[neighbour] != _PLACED:
                _place(work, neighbour, count)
                count += 1
    return count


@inline
def _place_hubs_and_loose_ends(work: _Work, last: int) -> tuple[int, int]:
    """Begin the order with the loose ends, and end it with the hubs and then the state ``last``.

    A *loose end* has at most one neighbour, once earlier loose ends are taken away. A *hub* has far
    more neighbours than the mean. ``last`` is -1 if no state must end the order.

    The other states go between those, and are still to be ordered. Returns their bounds in
    ``work.order``.
    """
    n = work.order.size
    degree = work.queue  # No search needs the queue yet.
    hub_degree = _HUB_DEGREE + _HUB_RATIO * work.neighbours.size / n
    low = 0
    high = n
    if last >= 0:
        high -= 1
        _place(work, last, high)
        work.cuts[high] = 1
    for state in range(n):
        degree[state] = work.starts[state + 1] - work.starts[state]
        if state != last and degree[state] > hub_degree:
            high -= 1
            _place(work, state, high)
        elif state != last and degree[state] <= 1:
            _place(work, state, low)
            low += 1
    low = _peel_loose_ends(work, degree, low)

    at = low
    for state in range(n):
        if work.tag[state] != _PLACED:
            work.order[at] = state
            at += 1
    work.cuts[high] = 1
    return low, high


@inline
def _best_level(levels: Indices, depth: int) -> int:
    """Return the level of a breadth-first search at which to cut the graph in two.

    It is the one with the least size over the product of the sizes of the two sides. The search has
    ``depth`` levels, at least 3, and level k has the states levels[k]:levels[k + 1] of its queue.
    """
    best = 1
    least_score = np.inf
    for level in range(1, depth - 1):
        before = float(levels[level] - levels[0])
        after = float(levels[depth] - levels[level + 1])
        score = (levels[level + 1] - levels[level]) / (before * after)
        if score < least_score:
            best = level
            least_score = score
    return best


@inline
def _cut(work: _Work, low: int, high: int, level: int, far_tag: int) -> tuple[int, int]:
    """Cut a piece at one level of its search, and order it as near side, far side, cut.

    The piece is the states work.order[low:high], and work.queue[low:high] has them in the order of
    a breadth-first search. The cut is the states of the level that touch a later level. The later
    levels are the far side, which gets the tag ``far_tag``.

    Returns where the far side and the cut begin in the order.
    """
    begin = work.levels[level]
    end = work.levels[level + 1]
    for i in range(low, begin):
        work.order[i] = work.queue[i]
    for i in range(end, high):
        work.tag[work.queue[i]] = far_tag

    # A state of the level joins the near side, unless it has a neighbour on the far side.
    far = begin
    cut = high
    for i in range(begin, end):
        state = work.queue[i]
        touches_far_side = False
        for e in range(work.starts[state], work.starts[state + 1]):
            touches_far_side |= work.tag[work.neighbours[e]] == far_tag
        if touches_far_side:
            cut -= 1
            _place(work, state, cut)
        else:
            work.order[far] = state
            far += 1

    for i in range(high - end):  # Backward, so that each side begins with an outlying state
        work.order[far + i] = work.queue[high - 1 - i]
    return far, cut


@inline
def _push(work: _Work, height: int, low: int, high: int) -> int:
    """Mark the start of a block at ``low``, and stack the states low:high of the order to be split.

    A block is a run of states that are eliminated together. Up to ``work.leaf`` states are left
    whole, and not stacked. ``height`` counts the entries in use in the stack ``work.pieces``, two
    for each range. Returns the new height.
    """
    work.cuts[low] = 1
    if high - low <= work.leaf:
        return height
    work.pieces[height] = low
    work.pieces[height + 1] = high
    return height + 2


@inline
def _split_into_parts(work: _Work, height: int, low: int, high: int, tag: int) -> tuple[int, bool]:
    """Search a piece, and if it is not connected, make each connected part a piece of its own.

    The piece is the states work.order[low:high], and each of them gets this ``tag``. Parts that are
    large enough to split again go on the stack ``work.pieces``, which has ``height`` entries in
    use.

    Returns the stack's new height, and whether the piece is connected. If it is, the queue has its
    states in the order of the search.
    """
    old_tag = work.tag[work.order[low]]
    is_connected = True
    at = low
    for i in range(low, high):
        if work.tag[work.order[i]] == old_tag:
            depth = _search(work, work.order[i], old_tag, tag, at)
            end = work.levels[depth]
            if end - at < high - low:
                height = _push(work, height, at, end)
                is_connected = False
            at = end
    if not is_connected:
        for i in range(low, high):
            work.order[i] = work.queue[i]
    return height, is_connected


@inline
def _order_pieces(work: _Work, last: int, progress: Ints) -> float:
    """Fill in ``work.order``, by splitting the graph into ever smaller pieces.

    A piece is split into its connected parts, or else by a *cut*: a set of states that separates
    two sides, and is ordered after both. The state ``last``, unless it is -1, ends the order.

    Returns the sum of the cubes of the cuts' sizes. A piece that can't be cut counts as a cut.
    """
    low, high = _place_hubs_and_loose_ends(work, last)
    height = _push(work, 0, low, high)
    tag = 0
    cubes = 0.0
    while height and not stopped(progress, 0):
        height -= 2
        low = work.pieces[height]
        high = work.pieces[height + 1]
        tag += _TAGS_PER_PIECE
        height, is_connected = _split_into_parts(work, height, low, high, tag)
        if not is_connected:
            continue

        # The state that was reached last is an outlying one, so a search from it has many levels.
        outlier = work.queue[high - 1]
        depth = _search(work, outlier, tag, tag + 1, low)
        cut = low
        if depth >= _FEWEST_LEVELS:
            level = _best_level(work.levels, depth)
            far, cut = _cut(work, low, high, level, tag + 2)
            height = _push(work, height, low, far)
            height = _push(work, height, far, cut)
            work.cuts[cut] = 1
        cubes += float(high - cut) ** 3
    return cubes


@kernel
def dissect(
    graph: Rows, last: int, leaf: int, order: Indices, cuts: Indices, progress: Ints
) -> float:
    """Fill in the order in which to eliminate the states of an undirected graph.

    A *cut* is a set of states that splits a piece of the graph in two, and is ordered after both
    sides. Pieces of up to ``leaf`` states stay whole. State ``last``, unless it is -1, ends the
    order.

    A *block* is a run of states that are eliminated together, such as a cut or a whole piece. The
    array ``cuts`` starts as n + 1 zeros, and gets a 1 where each block begins in the order, and at
    n.

    Returns the sum of the cubes of the cuts' sizes, which measures the work of elimination. A piece
    above ``leaf`` states that can't be cut counts as a cut.
    """
    n = order.size
    tag = np.empty(n, np.int32)
    for state in range(n):
        tag[state] = 0
    queue = np.empty(n, np.int32)
    levels = np.empty(n + 1, np.int32)
    pieces = np.empty(n + 2, np.int32)
    work = _Work(graph.starts, graph.columns, order, cuts, tag, queue, levels, pieces, leaf)
    cuts[n] = 1
    return _order_pieces(work, last, progress)
