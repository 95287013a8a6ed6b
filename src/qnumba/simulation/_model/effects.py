"""What the mechanisms of a network do to its load, its warm-up and its margins."""

from dataclasses import dataclass
from typing import Any

from qnumba.kernels._compiler.array_types import Floats


@dataclass
class Effects:
    """What a network's mechanisms do to it, in terms that name none of them.

    The rough solution, the length of a run and the margins go by these. K counts the stops.
    """

    has_line: Any  # (K,) of bool: a job may have to wait its turn there
    room: Floats  # (K,): the most jobs at one replica
    places: Floats  # (K,): the most that can get to it
    lines: Floats  # (K,): those that wander apart, and so are slow to forget their past
    blocks: Any  # (K,) of bool: when it is full, jobs are held up where they are
    kept_full: Any  # (K,) of bool
    widths: Floats  # (C, K): the servers that a job takes; NaN where it never goes
    turns_away: Any  # (C, K) of bool
    longest_wait: Floats  # (C, K): the mean time after which a job gives up
    times_out: Any  # (C,) of bool: a job may fail, though none of its visits does
    tries_again: Any  # (C,) of bool
    persists: Any  # (C,) of bool: it does so for ever, so all its work is done in the end
    memory: float = 0.0  # A time that the network takes to forget its past, beside its lines'
    retry_time: float = 0.0  # The same, if a run shows that jobs do try again
    event_seconds: float = 0.0  # That an event takes more
    hides_load: bool = False  # A job may be turned away or held up, for anything but a server.
    timed_whole: bool = False  # A cycle's time isn't the sum of its stays.
    starts_outside: bool = False  # Closed jobs can't be put just anywhere.
    has_backlog: bool = False  # Work may come faster than it is done, for a while.
    has_parts: bool = False  # Even a closed network needs records for more jobs.
    has_timers: bool = False  # Any job may have an event of its own.
