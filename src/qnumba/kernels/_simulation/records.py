"""The state of a simulated network.

A *stop* is a station or a pool; the pools come last. A *node* is a place with a line: each replica
of a station, and each pool. A job is *outside* while it thinks, or until it arrives. Only the
next of each class to come in has an event there. A time has a mean and the shape of its gamma
distribution, which is 1 if it is exponential and inf if it is constant.

A *plain* network has only what ``Network`` holds. Its ``Extras`` are None, so the code for those is
never compiled, and its records lack their fields.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats, Ints

Record: TypeAlias = Any  # One of the types below
Records: TypeAlias = Any  # An array of them
Streams = NDArray[np.uint64]

OUTSIDE = NOBODY = NO_POOL = -1


def _record(floats: str, integers: str, plain: Any = None) -> np.dtype[Any]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    # The plain fields come last, or numba would take the record for a kind of the plain one.
    return np.dtype((np.record, fields + (plain.descr if plain else [])))


# It ``started`` its cycle, has ``waited`` so long in that, ``entered`` its stop, and needs this
# much ``work`` there. In service it is ``due`` to end, at a shared node by the node's own clock;
# otherwise that is when it began to wait. ``next`` and ``child`` link it into a list or a heap;
# while it has an event of its own, ``child`` is the place of that.
JOB = _record("started waited entered work due", "job_class stop node rounds_done next child")
# It began its cycle in the class ``origin``, and holds this ``pool`` and those around it. It is
# bound for the station ``target``, in its ``next_class``, and ``wraps`` if its cycle ends on the
# way. It is ``fresh`` until its first stop, and while blocked waits for the node ``gate``. It may
# be part of a ``parent``, or have ``parts`` out. ``mark`` is its node's ``share`` as service began.
FULL_JOB = _record(
    "mark", "state fate previous origin pool target next_class wraps fresh gate parent parts", JOB
)
THINKING, WAITING, INTERRUPTED, SERVING, BLOCKED, MOVING, FORKED, UNUSED = range(8)  # States
FINISHED, ABANDONED, LOST, NEVER_SERVED = range(4)  # Fates

# Up to ``slots`` of the jobs ``present`` are out of the line. If it is ``shared``, its ``clock`` is
# the service that each ``active`` job has had, as it stood at the time ``updated``; and ``first``
# is the job that is due first. A pool's holders are ``active``.
NODE = _record("servers slots clock updated slowdown", "stop shared present active first")
# If it is full, a job that ``waits`` is blocked. ``blocked`` jobs are those that can't leave it. It
# is kept full of the class ``source``, if any, and is ``listed`` while it may have room to give.
# With a speedup of so many ``rates``, ``share`` is each active job's part of the time it was busy.
FULL_NODE = _record("capacity share", "waits preempts blocked source listed rates", NODE)

# Its first ``node``, its replicas, how they are picked, and whose ``turn`` it is. It is directly in
# this ``pool``. If it is one of some parallel stations, they are these of the ``members``, and are
# all in the pool ``around``.
STOP = _record("", "node replicas balance turn pool first_member last_member around")
RANDOM, ROUND_ROBIN, SHORTEST = range(3)

# The time outside, the rounds of visits, the place among the priorities, and the cycles so far. Its
# ``thinkers`` are a list from the ``first``. ``noise`` is as in ``simulation/_controls.py``.
CLASS = _record("mean_time gamma_shape rounds noise", "is_open level finished thinkers first")
# If it ``wraps``, one cycle leads straight into the next. ``time`` and ``waited`` are of those that
# finished.
FULL_CLASS = _record("patience patience_shape time waited", "wraps lost abandoned", CLASS)

# A class at a stop: its service, its visits in a cycle, and the totals so far.
VISIT = _record("mean_time gamma_shape visits time work noise", "count")
# The time of visits that were given up is ``wasted``, and the others have ``waited``. A service's
# shape may be some of the ``shapes``. It ``takes_part`` if a parallel job sends it one, and is
# ``endless`` if it is known to be overloaded.
FULL_VISIT = _record("wasted waited", "shape_start shape_size shape_kind takes_part endless", VISIT)

# Free places, and the fewest during this event; jobs ever used, and a list of unused ones; the
# histograms' first bin; cycles that have ended; what went wrong; the nodes that are listed; and the
# node whose line varies most.
PLACES, FEWEST_PLACES, JOBS, FREE, LOWEST_BIN, CYCLES, FAULT, LISTED, WATCHED, COUNTERS = range(10)
NO_FAULT, STOPPED, NO_ROOM, NO_EVENT, NO_TIME_PASSES = range(5)
HEAD, TAIL = 0, 1


class Routes(NamedTuple):
    """Where a job of class c goes from station k, which is row c·(stops + 1) + k + 1 of a table."""

    starts: Ints  # Of each row's choices; empty if jobs go in rounds
    chances: Floats  # Summed along the row
    ends: Ints  # The choices. In rounds, each row has one: the class's next station, or OUTSIDE.


class Network(NamedTuple):
    """What every network has."""

    jobs: Records
    nodes: Records
    classes: Records
    visits: Records  # (C, stops)
    routes: Routes
    lines: Ints  # (nodes, levels, 2): the first and last job that wait at each priority
    times: Floats  # The tournament of events: the soonest time under each match, and its job
    winners: Ints
    free_places: Ints
    counters: Ints
    streams: Streams  # Random: each stop's services, each class's times, and its choices
    histograms: Floats  # (C, 2, rows, BINS): of the response times, and of the waits


class Extras(NamedTuple):
    """What the others have too. Each list of jobs is its first and its last."""

    stops: Records
    members: Ints
    next_classes: Ints  # For each choice of the routes; empty if no class switches
    speedups: Floats  # (stops, rates)
    shapes: Floats
    serving: Ints  # (nodes, levels, 2): the jobs that could be interrupted
    blocked: Ints  # (nodes, 2): those that wait for room
    moving: Ints  # (2,): those that are yet to take their next step in this event
    listed: Ints  # A stack of nodes
