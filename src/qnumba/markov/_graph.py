"""What can reach what. A transition counts however small its rate."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from qnumba.kernels._compiler.array_types import Indices, Ints

from ._transitions import Matrix, keep_entries

Mask = NDArray[np.bool_]


def rank_classes(rates: Matrix) -> tuple[Indices, Mask]:
    """Number each state's communicating class, mostly so that moves raise it; mark the closed."""
    edges = rates if sparse.issparse(rates) else rates > 0
    if not sparse.issparse(edges) and _all_are_near(edges) and _all_are_near(edges.T):
        return np.zeros(len(edges), np.int32), np.ones(1, bool)
    graph = sparse.csr_array(edges)
    count, labels = csgraph.connected_components(graph, connection="strong")
    ranks = count - 1 - labels  # A depth-first search finishes a class after all that it leads to.
    closed = np.ones(count, bool)
    if count > 1:
        sources = ranks.repeat(np.diff(graph.indptr))
        closed[sources[sources != ranks.take(graph.indices)]] = False
    return ranks, closed


def find_classes(rates: Matrix) -> tuple[Ints, Mask]:
    """Label each state with its communicating class, in order of appearance; mark the closed."""
    labels, closed = rank_classes(rates)
    if closed.size == 1:
        return labels.astype(np.int64), closed
    order = np.argsort(np.unique(labels, return_index=True)[1])
    return order.argsort()[labels], closed[order]


def transient_states(rates: Matrix) -> tuple[Mask, Indices]:
    """The states outside the closed classes, and the ranks of all, to save finding them again."""
    ranks, closed = rank_classes(rates)
    return ~closed.take(ranks), ranks


def split_by_rank(jumps: Matrix, ranks: Indices | None) -> tuple[Indices, Matrix, Matrix]:
    """Ranks that moves only raise, the moves within a rank, and those that raise it."""
    ranks = rank_classes(jumps)[0] if ranks is None else ranks
    rises = ranks.take(jumps.indices) - ranks.repeat(np.diff(jumps.indptr))
    if rises.min(initial=0) < 0:  # SciPy doesn't promise its order.
        ranks, rises = 0 * ranks, 0 * rises
    return ranks, keep_entries(jumps, rises == 0), keep_entries(jumps, rises > 0)


def reached(rates: Matrix, starts: Mask) -> Mask:
    """The states that a path from a start leads to."""
    edges = rates.tocsr() if sparse.issparse(rates) else sparse.csr_array(rates > 0)
    # Search from an extra state that leads to every start.
    heads = np.concatenate([edges.indices, np.flatnonzero(starts)], dtype=np.int32)
    ends, n = np.append(edges.indptr, heads.size).astype(np.int32), len(starts)
    graph = sparse.csr_array((np.ones(heads.size), heads, ends), shape=(n + 1, n + 1))
    found = np.zeros(n + 1, bool)
    found[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return found[:n]


def reaching(rates: Matrix, goals: Mask) -> Mask:
    """The states with a path to a goal."""
    return reached(rates.T, goals)


def _all_are_near(edges: Mask) -> bool:
    """Whether state 0 reaches all within three moves: a quick test for a well-filled matrix."""
    seen = edges[0] | (np.arange(len(edges)) == 0)
    for _ in range(2):
        seen = seen if seen.all() else seen | edges[seen].any(0)
    return bool(seen.all())


def reachable(edges: Mask) -> Mask:
    """Whether each state of a small, dense graph leads to each other, or is that one."""
    reach = edges | np.eye(len(edges), dtype=bool)
    for _ in range(len(edges).bit_length()):
        reach = reach.astype(np.float32) @ reach > 0
    return reach
