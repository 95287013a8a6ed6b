"""Lists of jobs, linked through their own fields. ``ends`` is a list's first job and its last."""

from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import HEAD, NOBODY, TAIL, Extras, Records


@inline
def append(jobs: Records, more: Extras | None, ends: Ints, j: int) -> None:
    """Put job j last. Only with extras are there links both ways."""
    last = NOBODY if ends[HEAD] == NOBODY else ends[TAIL]
    if last == NOBODY:
        ends[HEAD] = j
    else:
        jobs[last].next = j
    jobs[j].next, ends[TAIL] = NOBODY, j
    if more is not None:
        jobs[j].previous = last


@inline
def prepend(jobs: Records, ends: Ints, j: int) -> None:
    """Put job j first."""
    jobs[j].next = first = ends[HEAD]
    if first == NOBODY:
        ends[TAIL] = j
    else:
        jobs[first].previous = j
    ends[HEAD] = j


@inline
def take_first(jobs: Records, ends: Ints) -> int:
    """The list must have one."""
    j = ends[HEAD]
    ends[HEAD] = jobs[j].next
    return j


@inline
def remove(jobs: Records, ends: Ints, j: int) -> None:
    """Take job j from any place."""
    before, after = jobs[j].previous, jobs[j].next
    if ends[HEAD] == j:
        ends[HEAD] = after
    elif after == NOBODY:
        jobs[before].next, ends[TAIL] = NOBODY, before
    else:
        jobs[before].next, jobs[after].previous = after, before
