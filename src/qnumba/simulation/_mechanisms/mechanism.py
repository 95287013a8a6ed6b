"""What a mechanism can say about a network. Each method's default is to say nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from qnumba._support.checks import Index
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import Records

if TYPE_CHECKING:
    from qnumba.simulation._model.model import Batch, Model
    from qnumba.simulation._model.reader import Reader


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


class Tables(NamedTuple):
    """The kernels' records for one network. Its nodes are yet to be repeated for the replicas."""

    nodes: Records
    classes: Records
    visits: Records
    stops: Records


class Mechanism:
    """Its code in the event loop is a file of ``kernels/_simulation``."""

    # The floats and the integers that it adds to the records of a job, node, class, visit or stop
    fields: ClassVar[Mapping[str, tuple[str, str]]] = {}

    def read(self, reader: Reader) -> None:
        """Check its own arguments, and have the reader keep them."""

    def check(self, batch: Batch) -> None:
        """Refuse what has no effect, or no meaning beside the other arguments."""

    def check_load(self, model: Model, batch: Batch, index: Index) -> None:
        """Refuse an overload of its own kind, in a steady state that uses it and allows none."""

    def affect(self, model: Model, effects: Effects) -> None:
        """Change them, if the network uses it."""

    def is_used(self, model: Model) -> bool:
        """If so, the network goes by no fast path that doesn't list it."""
        raise NotImplementedError

    def crowding(self, model: Model) -> Floats | float:
        """The least servers that each class's visit to each stop keeps from other jobs."""
        return 1.0

    def jam_sizes(self, model: Model) -> Floats | float:
        """If it can make a long line feed itself, the jobs that would jam each stop."""
        return 0.0

    def fill(self, model: Model, tables: Tables) -> None:
        """Set its fields, which are 0 so far, in any network that isn't plain."""
