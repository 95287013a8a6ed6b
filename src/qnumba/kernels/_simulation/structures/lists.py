"""Lists of jobs, linked through the jobs' own fields ``next`` and ``previous``.

A list's ``ends`` are its first job, at HEAD, and its last, at TAIL. In an empty list the head is
NOBODY, and the tail means nothing. Nor does the first job's ``previous``.
"""

from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.records import HEAD, NOBODY, TAIL, Extras, Records


@inline
def append(jobs: Records, more: Extras | None, ends: Ints, j: int) -> None:
    """Put job j last in the linked list whose first and last jobs are in ``ends``.

    Only in a network with extras, where ``more`` is not None, does the job get a backward link.
    """
    last = NOBODY if ends[HEAD] == NOBODY else ends[TAIL]
    if last == NOBODY:
        ends[HEAD] = j
    else:
        jobs[last].next = j
    jobs[j].next = NOBODY
    ends[TAIL] = j
    if more is not None:
        jobs[j].previous = last


@inline
def prepend(jobs: Records, ends: Ints, j: int) -> None:
    """Put job j first in a list that has links both ways.

    ``ends`` has the list's first job and its last, and is changed in place.
    """
    first = ends[HEAD]
    jobs[j].next = first
    if first == NOBODY:
        ends[TAIL] = j
    else:
        jobs[first].previous = j
    ends[HEAD] = j


@inline
def take_first(jobs: Records, ends: Ints) -> int:
    """Take the first job out of a list that is not empty, and return its number.

    ``ends`` has the list's first job and its last. Its HEAD becomes NOBODY if no job is left.
    """
    j = ends[HEAD]
    ends[HEAD] = jobs[j].next
    return j


@inline
def remove(jobs: Records, ends: Ints, j: int) -> None:
    """Take job j out of a list that has links both ways, from any position.

    Job j must be in the list. ``ends`` has the list's first job and its last, and is changed in
    place.
    """
    before = jobs[j].previous
    after = jobs[j].next
    if ends[HEAD] == j:
        ends[HEAD] = after
    elif after == NOBODY:
        jobs[before].next = NOBODY
        ends[TAIL] = before
    else:
        jobs[before].next = after
        jobs[after].previous = before
