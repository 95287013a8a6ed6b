"""The jobs at a shared node, the first that is due at the root. It needs only their own links."""

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import NOBODY, Records


@inline
def merge(jobs: Records, a: int, b: int) -> int:
    """Join two heaps, and return the root."""
    first = b if jobs[b].due < jobs[a].due else a
    other = a + b - first
    jobs[other].next, jobs[first].child = jobs[first].child, other
    return first


@inline
def without_root(jobs: Records, root: int) -> int:
    """Merge its children in pairs, and then the pairs from the last. Returns the new root."""
    child, pairs = jobs[root].child, NOBODY
    while child != NOBODY:
        pair, child = child, jobs[child].next
        if child != NOBODY:
            second, child = child, jobs[child].next
            pair = merge(jobs, pair, second)
        jobs[pair].next, pairs = pairs, pair
    if pairs == NOBODY:
        return NOBODY
    root, pairs = pairs, jobs[pairs].next
    while pairs != NOBODY:
        pair, pairs = pairs, jobs[pairs].next
        root = merge(jobs, root, pair)
    return root
