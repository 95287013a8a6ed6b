"""What the mechanisms of a network do to its load, its warm-up and its margins."""

from dataclasses import dataclass
from typing import Any

from qnumba.kernels._compiler.array_types import Floats


@dataclass
class Effects:
    """What a network's mechanisms do to it, in terms that name none of them.

    The rough solution, the length of a run and the margins are worked out from these fields.
    C counts the classes, and K the stops, which are the stations and then the pools.
    """

    has_line: Any  # (K,) of bool: whether a job may have to queue at the stop
    room: Floats  # (K,): the most jobs that one replica can hold
    places: Floats  # (K,): the most jobs that the pools around the stop let in
    lines: Floats  # (K,): the number of queues that wander apart, and so forget their past slowly
    blocks: Any  # (K,) of bool: whether jobs are held up where they are while the stop is full
    kept_full: Any  # (K,) of bool: whether an infinite arrival rate keeps the stop full
    widths: Floats  # (C, K): the servers that a job takes at once; may be NaN where it never goes
    turns_away: Any  # (C, K) of bool: whether a job is lost if it finds the stop full
    longest_wait: Floats  # (C, K): the mean wait after which a job gives up; inf if it never does
    times_out: Any  # (C,) of bool: whether a job may fail, though none of its visits does
    tries_again: Any  # (C,) of bool: whether a job that fails may be tried again
    persists: Any  # (C,) of bool: whether it is tried for ever, so that its work is done in the end
    memory: float = 0.0  # A time that the network takes to forget its past, apart from its queues
    retry_time: float = 0.0  # Another such time, which counts if a run shows that jobs do try again
    event_seconds: float = 0.0  # The extra computing time for each event
    hides_load: bool = False  # A job may be turned away, or held up for anything but a server.
    timed_whole: bool = False  # A cycle's time isn't the sum of its times at the stations.
    starts_outside: bool = False  # A run can't start with closed jobs at just any station.
    has_backlog: bool = False  # Work may come faster than it is done, for a while.
    has_parts: bool = False  # Jobs split, so even a closed network needs records for more jobs.
    has_timers: bool = False  # Any job may have an event of its own.
