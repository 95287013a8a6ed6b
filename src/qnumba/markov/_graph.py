"""What can reach what. A transition counts however small its rate."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from qnumba.kernels._compiler.array_types import Ints

from ._transitions import Matrix

Mask = NDArray[np.bool_]


def find_classes(rates: Matrix) -> tuple[Ints, Mask]:
    """Label each state with its communicating class, in order of appearance; mark the closed."""
    n = rates.shape[0]
    edges = rates if sparse.issparse(rates) else rates > 0
    if not sparse.issparse(edges) and _all_are_near(edges) and _all_are_near(edges.T):
        return np.zeros(n, np.int64), np.ones(1, bool)
    graph = sparse.csr_array(edges)
    count, labels = csgraph.connected_components(graph, connection="strong")
    closed = np.ones(count, bool)
    if count > 1:
        labels = np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[labels]
        sources = labels.repeat(np.diff(graph.indptr))
        closed[sources[sources != labels[graph.indices]]] = False
    return labels.astype(np.int64), closed


def reaching(rates: Matrix, goals: Mask, avoiding: Mask | None = None) -> Mask:
    """The states with a path to a goal that doesn't go on from an avoided state."""
    edges = sparse.coo_array(rates > 0)
    keep = slice(None) if avoiding is None else ~avoiding[edges.row]
    n, seeds = len(goals), np.flatnonzero(goals)
    # Search backward, from an extra state that leads to every goal.
    tails = np.r_[edges.col[keep], np.full(seeds.size, n)].astype(np.int32)
    heads = np.r_[edges.row[keep], seeds].astype(np.int32)
    graph = sparse.csr_array((np.ones(tails.size), (tails, heads)), shape=(n + 1, n + 1))
    found = np.zeros(n + 1, bool)
    found[csgraph.breadth_first_order(graph, n, return_predecessors=False)] = True
    return found[:n]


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
