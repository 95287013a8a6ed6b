"""What a mechanism can say about a network. Each method's default is to say nothing."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from qnumba._support.checks import Index
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import Records
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Batch, Model
from qnumba.simulation._model.reader import Reader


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
