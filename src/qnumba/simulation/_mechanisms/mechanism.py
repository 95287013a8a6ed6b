"""The base class of the mechanisms, such as patience or pools, that a network can use."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from qnumba._support.checks import Index
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import Records
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import Batch, Model
from qnumba.simulation._model.reader import Reader


class Tables(NamedTuple):
    """The kernels' records for one network, with C classes and K stops (stations and pools)."""

    nodes: Records  # (K,) while the mechanisms fill them in; afterwards one for each replica
    classes: Records  # (C,)
    visits: Records  # (C, K)
    stops: Records  # (K,)


class Mechanism:
    """One optional feature of a network: its arguments, its checks and its effects.

    By default each method does nothing. The mechanism's steps in the event loop are in
    ``kernels/_simulation``.
    """

    # The fields that the mechanism adds to the record of a "job", "node", "class", "visit" or
    # "stop": the names of the floats, and the names of the integers, each separated by spaces
    fields: ClassVar[Mapping[str, tuple[str, str]]] = {}

    def read(self, reader: Reader) -> None:
        """Check this mechanism's own arguments, and have the reader keep them."""

    def check(self, batch: Batch) -> None:
        """Refuse its arguments if they have no effect, or no meaning, beside the others."""

    def check_load(self, model: Model, batch: Batch, index: Index) -> None:
        """Refuse an overload that this mechanism causes in ``model``, the batch's entry ``index``.

        It is called only for a steady state that uses the mechanism, and that allows no overload.
        """

    def affect(self, model: Model, effects: Effects) -> None:
        """Change a network's ``effects`` in place. It is called even if the mechanism is unused."""

    def is_used(self, model: Model) -> bool:
        """Return whether a network uses this mechanism.

        If it does, the network takes no fast path that doesn't list the mechanism.

        A fast path is a simpler kernel, such as the one for stations in series.
        """
        raise NotImplementedError

    def crowding(self, model: Model) -> Floats | float:
        """Return the fewest servers that a visit keeps from other jobs.

        The result is (classes, stops), or one number for all. The stops are the stations and the
        pools.
        """
        return 1.0

    def jam_sizes(self, model: Model) -> Floats | float:
        """Return the jobs that would jam each stop, (K,) or one for all; 0 where it can't jam.

        A *jam* is a queue so long that this mechanism makes it keep itself long.
        """
        return 0.0

    def fill(self, model: Model, tables: Tables) -> None:
        """Set this mechanism's fields of the records, which are 0 so far.

        It is called for every network that uses any mechanism, even if not this one.
        """
