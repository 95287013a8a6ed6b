"""A binary heap of jobs, the least key first."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import inline, routine, subroutine


class Heap(NamedTuple):
    """Only the memory that it fills is ever touched."""

    keys: Floats
    jobs: Ints
    size: Ints  # (1,)


@routine
def new_heap(room: int) -> Heap:
    """An empty one."""
    size = empty_ints(1)
    size[0] = 0
    return Heap(empty(room), empty_ints(room), size)


@inline
def first_key(heap: Heap) -> float:
    """inf if it is empty."""
    return heap.keys[0] if heap.size[0] else np.inf


@subroutine
def push(heap: Heap, key: float, j: int) -> None:
    """Add job j."""
    keys, jobs, size = heap
    i = size[0]
    size[0] += 1
    while i and key < keys[(i - 1) >> 1]:
        parent = (i - 1) >> 1
        keys[i], jobs[i], i = keys[parent], jobs[parent], parent
    keys[i], jobs[i] = key, j


@subroutine
def pop(heap: Heap) -> int:
    """Take the first job."""
    keys, jobs, size = heap
    size[0] = last = size[0] - 1
    first, i = jobs[0], 0
    while 2 * i + 1 < last:
        child = 2 * i + 1 + (keys[2 * i + 2] < keys[2 * i + 1])
        if keys[child] >= keys[last]:
            break
        keys[i], jobs[i], i = keys[child], jobs[child], child
    keys[i], jobs[i] = keys[last], jobs[last]
    return first
