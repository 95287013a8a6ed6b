"""A binary heap of jobs, with the least key first.

Entry i has the children 2i + 1 and 2i + 2, and neither child's key is less than its parent's.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import inline, routine, subroutine


class Heap(NamedTuple):
    """The keys and the jobs of a heap. Only the memory that it fills is ever touched."""

    keys: Floats
    jobs: Ints
    size: Ints  # (1,): the number of entries in use


@routine
def new_heap(room: int) -> Heap:
    """Return an empty heap with room for so many jobs."""
    size = empty_ints(1)
    size[0] = 0
    return Heap(empty(room), empty_ints(room), size)


@inline
def first_key(heap: Heap) -> float:
    """Return the least key in a heap, or inf if the heap is empty."""
    return heap.keys[0] if heap.size[0] else np.inf


@subroutine
def push(heap: Heap, key: float, j: int) -> None:
    """Add job j to a heap, with this key. The heap must have room, which is not checked."""
    keys, jobs, size = heap
    hole = size[0]
    size[0] += 1
    while hole:
        parent = (hole - 1) >> 1
        if not key < keys[parent]:
            break
        keys[hole] = keys[parent]
        jobs[hole] = jobs[parent]
        hole = parent
    keys[hole] = key
    jobs[hole] = j


@subroutine
def pop(heap: Heap) -> int:
    """Take the job with the least key out of a heap that is not empty, and return its number."""
    keys, jobs, size = heap
    last = size[0] - 1
    size[0] = last
    first_job = jobs[0]

    # Move the hole at the root down, until the last entry fits in it.
    hole = 0
    while 2 * hole + 1 < last:
        left = 2 * hole + 1
        # Adding a truth value picks the lesser child, with no branch to mispredict.
        child = left + (keys[left + 1] < keys[left])
        if keys[child] >= keys[last]:
            break
        keys[hole] = keys[child]
        jobs[hole] = jobs[child]
        hole = child
    keys[hole] = keys[last]
    jobs[hole] = jobs[last]
    return first_job
