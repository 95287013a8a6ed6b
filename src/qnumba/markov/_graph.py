"""Which states of a chain can reach which. A transition counts however small its rate.

A *communicating class* is a largest set of states that can all reach one another. It is *closed* if
no move leaves it. Its *rank* is a number for it, chosen so that moves go to higher ranks.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from qnumba.kernels._compiler.array_types import Indices, Ints

from ._transitions import Matrix, keep_entries

Mask = NDArray[np.bool_]


def rank_classes(rates: Matrix) -> tuple[Indices, Mask]:
    """Return the rank of each state's communicating class, and whether each class is closed.

    The ranks number the classes from 0, so that a move between classes goes to a higher rank. That
    holds in practice, but SciPy doesn't promise it, so ``split_by_rank`` checks it.
    """
    if sparse.issparse(rates):
        edges = rates
    else:
        edges = rates > 0
        if _all_are_near(edges) and _all_are_near(edges.T):  # Then there is only one class.
            return np.zeros(len(edges), np.int32), np.ones(1, bool)

    graph = sparse.csr_array(edges)
    count, labels = csgraph.connected_components(graph, connection="strong")
    ranks = count - 1 - labels  # A depth-first search finishes a class after all that it leads to.
    closed = np.ones(count, bool)
    if count > 1:
        source_ranks = ranks.repeat(np.diff(graph.indptr))
        leaves_its_class = source_ranks != ranks.take(graph.indices)
        closed[source_ranks[leaves_its_class]] = False
    return ranks, closed


def find_classes(rates: Matrix) -> tuple[Ints, Mask]:
    """Return the label of each state's communicating class, and whether each class is closed.

    The classes are numbered in the order of their first states.
    """
    ranks, closed = rank_classes(rates)
    if closed.size == 1:
        return ranks.astype(np.int64), closed
    _, first_states = np.unique(ranks, return_index=True)
    rank_of_label = np.argsort(first_states)
    label_of_rank = rank_of_label.argsort()
    return label_of_rank[ranks], closed[rank_of_label]


def transient_states(rates: Matrix) -> tuple[Mask, Indices]:
    """Return a mask of the states outside the closed classes, and the rank of every state.

    A rank is a number for the state's communicating class, chosen so that moves between classes go
    to higher ranks. The ranks save a solver from finding the classes again.
    """
    ranks, closed = rank_classes(rates)
    return ~closed.take(ranks), ranks


def split_by_rank(jumps: Matrix, ranks: Indices | None) -> tuple[Indices, Matrix, Matrix]:
    """Split a sparse matrix into the moves within a rank and the moves that raise the rank.

    A state's rank is a number for its communicating class. Pass ``ranks`` if they are known, or
    None to have them found.

    Returns ranks that no move lowers, and then the two matrices. If some move lowers the given
    ranks, every state gets the rank 0.
    """
    if ranks is None:
        ranks, _ = rank_classes(jumps)
    rises = ranks.take(jumps.indices) - ranks.repeat(np.diff(jumps.indptr))
    if rises.min(initial=0) < 0:  # SciPy doesn't promise its order. One rank for all is safe.
        ranks = np.zeros_like(ranks)
        rises = np.zeros_like(rises)
    within = keep_entries(jumps, rises == 0)
    between = keep_entries(jumps, rises > 0)
    return ranks, within, between


def reached(rates: Matrix, starts: Mask) -> Mask:
    """Return a mask of the starting states, and of all the states that a path leads to from one."""
    edges = rates.tocsr() if sparse.issparse(rates) else sparse.csr_array(rates > 0)
    n = len(starts)

    # Search from an extra state, number n, that leads to every start.
    targets = np.concatenate([edges.indices, np.flatnonzero(starts)], dtype=np.int32)
    row_bounds = np.append(edges.indptr, targets.size).astype(np.int32)
    weights = np.ones(targets.size)
    graph = sparse.csr_array((weights, targets, row_bounds), shape=(n + 1, n + 1))
    found = np.zeros(n + 1, bool)
    found[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return found[:n]


def reaching(rates: Matrix, goals: Mask) -> Mask:
    """Return a mask of the goals, and of all the states that have a path to one."""
    return reached(rates.T, goals)


def _all_are_near(edges: Mask) -> bool:
    """Return whether state 0 reaches every state within three moves.

    ``edges[i, j]`` says whether state i moves to state j. For a well-filled matrix this test is
    quicker than a search for the classes.
    """
    is_state_0 = np.arange(len(edges)) == 0
    seen = edges[0] | is_state_0
    for _ in range(2):
        if seen.all():
            return True
        seen = seen | edges[seen].any(0)
    return bool(seen.all())


def reachable(edges: Mask) -> Mask:
    """Return an (n, n) mask of whether the row's state has a path to the column's.

    ``edges`` is the small, dense mask of the direct moves. Each state counts as reaching itself.
    """
    reach = edges | np.eye(len(edges), dtype=bool)
    for _ in range(len(edges).bit_length()):  # Each squaring doubles the length of the paths.
        reach = reach.astype(np.float32) @ reach > 0
    return reach
