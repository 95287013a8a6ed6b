"""The state of a simulated network.

A job is *outside* while it thinks, or until it arrives: each open class always has its next arrival
waiting there. A time has a mean and the shape of its gamma distribution, which is 1 if it is
exponential and inf if it is constant.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats, Ints

Record: TypeAlias = Any  # One of the types below
Records: TypeAlias = Any  # An array of them
Streams = NDArray[np.uint64]

OUTSIDE = NOBODY = -1


def _record(floats: str, integers: str) -> np.dtype[Any]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype((np.record, fields))


# ``started`` its cycle, ``entered`` its station, and is ``due`` to end its service. At a shared
# station that is on the station's own clock. ``next`` and ``child`` link it into a list or a heap;
# while it has an event of its own, ``child`` is the place of that.
JOB = _record("started entered due", "job_class station rounds_done next child")

# If it is ``shared``, its ``clock`` is the service that each job has had, as it stood at the time
# ``updated``; and ``first`` is the job that is due first.
STATION = _record("servers clock updated slowdown", "shared present first")

# The time outside, the rounds of visits, the place among the priorities, and the cycles so far.
CLASS = _record("mean_time gamma_shape rounds", "is_open level cycles")

# A class at a station: its service, its visits in a cycle, and the totals so far.
VISIT = _record("mean_time gamma_shape visits time work", "count")

PLACES, JOBS, FREE, COUNTERS = range(4)  # Free places, jobs ever used, and a list of unused ones
HEAD, TAIL = 0, 1


class Routes(NamedTuple):
    """Where a job of class c goes from station k, which is row c·(K + 1) + k + 1 of a table."""

    starts: Ints  # Of each row's choices; empty if jobs go in rounds
    chances: Floats  # Summed along the row
    ends: Ints  # The choices. In rounds, each row has one: the class's next station, or OUTSIDE.


class Network(NamedTuple):
    """All of it."""

    jobs: Records
    stations: Records
    classes: Records
    visits: Records  # (C, K)
    routes: Routes
    lines: Ints  # (K, levels, 2): the first and last job that wait at each priority
    times: Floats  # The tournament of events: the soonest time under each node, and its job
    winners: Ints
    free_places: Ints
    counters: Ints
    streams: Streams  # Random: each station's services, each class's times, and its routes
