"""A pairing heap of the jobs at a shared node, whose root is the job that is due first.

The heap needs only the jobs' own links. A job's ``child`` is the first of its children, and each
child's ``next`` is the child after it. A heap is known by the number of its root.
"""

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import NOBODY, Records


@inline
def merge(jobs: Records, a: int, b: int) -> int:
    """Join the heaps whose roots are the jobs a and b, and return the new root.

    These are pairing heaps, neither of them empty. The root that is ``due`` later becomes the first
    ``child`` of the other, and its ``next`` leads to the other children.
    """
    root = b if jobs[b].due < jobs[a].due else a
    other = a + b - root  # Whichever of the two is not the root, with no branch
    jobs[other].next = jobs[root].child
    jobs[root].child = other
    return root


@inline
def without_root(jobs: Records, root: int) -> int:
    """Take the root out of a heap, and return the new root, or NOBODY if no job is left.

    This is a pairing heap, whose root is the job that is ``due`` first. A job's ``child`` is the
    first of its children, and each child's ``next`` is the child after it.
    """
    # Merge the root's children two by two, and push each pair onto a stack.
    stack = NOBODY
    child = jobs[root].child
    while child != NOBODY:
        pair = child
        child = jobs[child].next
        if child != NOBODY:
            second = child
            child = jobs[child].next
            pair = merge(jobs, pair, second)
        jobs[pair].next = stack
        stack = pair
    if stack == NOBODY:
        return NOBODY

    # Merge the pairs into one heap, from the last pair to the first.
    new_root = stack
    stack = jobs[stack].next
    while stack != NOBODY:
        pair = stack
        stack = jobs[stack].next
        new_root = merge(jobs, new_root, pair)
    return new_root
