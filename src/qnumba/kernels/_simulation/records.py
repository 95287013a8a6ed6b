"""The state of a simulated network.

A *stop* is a station or a pool; the pools come last. A *node* is a place with a line: each replica
of a station, and each pool. A job is *outside* while it thinks, or until it arrives. Only the
next of each class to come in has an event there. A time has a mean and the shape of its gamma
distribution, which is 1 if it is exponential and inf if it is constant.

A *plain* network has only what ``Network`` holds. Its ``Extras`` are None, so the code for those is
never compiled. The others have the ``GENERAL`` records, to which each mechanism adds its own fields
in ``simulation/_mechanisms``.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats, Ints

Record: TypeAlias = Any  # One of the types below
Records: TypeAlias = Any  # An array of them
Streams = NDArray[np.uint64]

OUTSIDE = NOBODY = NO_POOL = -1


def record(floats: str, integers: str, base: Any = None) -> np.dtype[Any]:
    """A type with these fields, and those of a ``base``."""
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    # The base's fields come last, or numba would take the record for a kind of that one.
    return np.dtype((np.record, fields + (base.descr if base else [])))


# It ``started`` its cycle, has ``waited`` so long in that, ``entered`` its stop, and needs this
# much ``work`` there. In service it is ``due`` to end, at a shared node by the node's own clock;
# otherwise that is when it began to wait. ``next`` and ``child`` link it into a list or a heap;
# while it has an event of its own, ``child`` is the place of that.
JOB = record("started waited entered work due", "job_class stop node rounds_done next child")
# It began its cycle in the class ``origin``, in this ``period``. It is bound for the station
# ``target``, in its ``next_class``, and is ``fresh`` until its first stop. It has ``held`` so many
# of its node's slots, or waits for so many.
GENERAL_JOB = record("held", "state fate previous origin period target next_class fresh", JOB)
THINKING, WAITING, INTERRUPTED, SERVING, BLOCKED, MOVING, FORKED, UNUSED = range(8)  # States
PAUSING, UNANSWERED = 8, 9
FINISHED, ABANDONED, LOST, NEVER_SERVED, LATE = range(5)  # Fates

# Up to ``slots`` of the jobs ``present`` are out of the line. If it is ``shared``, its ``clock`` is
# the service that each ``active`` job has had, as it stood at the time ``updated``; and ``first``
# is the job that is due first.
NODE = record("servers slots clock updated slowdown", "stop shared present active first")
# Its ``holders`` have ``used`` so many slots. It is ``listed`` while it may have some to give.
GENERAL_NODE = record("used", "holders listed", NODE)

STOP = record("", "node")  # Its first

# The time outside, the rounds of visits, the place among the priorities, and the cycles so far. Its
# ``thinkers`` are a list from the ``first``. ``noise`` is as in ``simulation/_controls.py``.
CLASS = record("mean_time gamma_shape rounds noise", "is_open level finished thinkers first")

# A class at a stop: its service, its visits in a cycle, and the totals so far.
VISIT = record("mean_time gamma_shape visits time work noise", "count")

# Totals, for a class at a stop. These go by when things happen: the visits that ended well, the
# time of all visits, the work done, the jobs there now, and the noise in the services.
COUNT, TIME, WORK, PRESENT, NOISE = range(5)
# And these by the period in which the job came: the visits that ended well, their time and waits.
SERVED, STAYED, WAITED = range(5, 8)
# One more column is for the class. It has the same for cycles, but that TIME is the clock, NOISE is
# in the arrivals, and those PRESENT pause between tries. It has the fates of all tries too, and
# the cycles that never finished.
TRIES, LOSSES, ABANDONMENTS, FAILURES = range(8, 12)
STRANDED, TOTALS = 12, 13  # The jobs that a day left with no server, in either kind of column
WASTED = ABANDONMENTS  # At a stop, it is the time of the visits that were given up.

# Free places, and the fewest during this event; jobs ever used, and a list of unused ones; the
# histograms' first bin; and tries that have ended.
PLACES, FEWEST_PLACES, JOBS, FREE, LOWEST_BIN, CYCLES = range(6)
# What went wrong; the nodes that are listed; the node whose line varies most; and the period.
FAULT, LISTED, WATCHED, PERIOD, COUNTERS = range(6, 11)
NO_FAULT, STOPPED, NO_ROOM, NO_EVENT, NO_TIME_PASSES, JAMMED = range(6)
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
    histograms: Floats  # (periods · C, 2, rows, BINS): of the response times, and of the waits


class Extras(NamedTuple):
    """What the others have too. Each list of jobs is its first and its last."""

    stops: Records
    totals: Floats  # (periods, C, stops + 1, TOTALS): those that go by when a job came
    moving: Ints  # (2,): the jobs that are yet to take their next step in this event
    listed: Ints  # A stack of nodes
    # The rest are the mechanisms' own.
    blocked: Ints  # (nodes, 2): the jobs that wait for room
    serving: Ints  # (nodes, levels, 2): those that could be interrupted
    ranking: Ints  # (3, nodes): replicas in order of their jobs
    members: Ints  # Of the groups of parallel stations
    next_classes: Ints  # For each choice of the routes; empty if no class switches
    speedups: Floats  # (stops, rates)
    shapes: Floats  # Of the services
    patience_shapes: Floats
