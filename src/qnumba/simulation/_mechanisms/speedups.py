"""``speedup``: a station's total rate depends on the number of jobs that share it."""

from typing import ClassVar

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_speedup
from qnumba.simulation._model.model import Model
from qnumba.simulation._model.reader import Reader

from .mechanism import Mechanism, Tables

_DRAINING_SHARE = 0.95  # A jam soon ends if the load is under this share of the worst rate.
_MORE_JOBS = 20  # Added to a jam, so that it doesn't end by chance as it starts


class Speedups(Mechanism):
    """Stations with a table of rates, for 1, 2, … jobs.

    A node's ``rates`` is the length of its table. Its ``share`` is each active job's part of the
    time that it has been busy. A job's ``mark`` is what that share was as its service began.
    """

    fields: ClassVar = {"job": ("mark", ""), "node": ("share", "rates")}

    def read(self, reader: Reader) -> None:
        """Check ``speedup``, and keep a row of rates for each stop; zeros where it has none."""
        rates = check_speedup(reader.given["speedup"], reader.stations)
        if rates is None:
            rates = np.zeros((reader.station_count, 1))
        pools = reader.stops - reader.station_count
        reader.tables["speedups"] = np.pad(rates, [(0, pools), (0, 0)])

    def is_used(self, model: Model) -> bool:
        """Return whether any station has a speedup."""
        return bool(model.layout.speedups.any())

    def jam_sizes(self, model: Model) -> Floats:
        """Return the jobs that would jam each stop, or 0 where none would.

        A station can jam if, with more jobs, its rate falls to about its load or less.

        Its queue then keeps itself long. The result has a count for each station and then each
        pool, over all its replicas.
        """
        given = model.given
        rates = model.layout.speedups
        room = model.effects.room
        most_jobs = np.minimum(room, model.effects.places)
        is_reached = (rates > 0) & (np.arange(rates.shape[1]) < most_jobs[:, None])
        has_fallen = rates < np.maximum.accumulate(rates, 1)
        worst_rates = rates.min(1, where=is_reached & has_fallen, initial=np.inf)

        may_jam = (_highest_loads(model) > _DRAINING_SHARE * worst_rates) & ~model.endless.any(0)
        jobs = np.minimum(2 * model.most_in_service + _MORE_JOBS, room)
        return np.where(may_jam, jobs * given.replicas, 0)

    def fill(self, model: Model, tables: Tables) -> None:
        """Make each node with a speedup a shared one, with a server for each rate in its table.

        A node is one replica of a station, and the table has its total rate with 1, 2, … jobs. The
        jobs in service at a shared node divide that rate among them. Where jobs are served in
        order, as many are in service at once (``slots``) as the table has rates.
        """
        nodes = tables.nodes
        lengths = np.count_nonzero(model.layout.speedups, axis=1)
        has_speedup = lengths > 0
        nodes["rates"] = lengths
        nodes["servers"][has_speedup] = lengths[has_speedup]
        nodes["shared"][has_speedup] = 1

        serves_in_order = nodes["slots"] < np.inf
        nodes["slots"] = np.where(has_speedup & serves_in_order, lengths, nodes["slots"])


def _highest_loads(model: Model) -> Floats:
    """Return the most work that can come to one replica of each stop in unit time.

    A stop is a station or a pool. The work is inf if closed jobs that never think are served there.
    """
    given = model.given
    with np.errstate(all="ignore"):
        # Closed jobs come at most as fast as they finish thinking.
        populations = model.together @ given.population
        think_times = model.together @ (given.think_time * given.passes)
        offered = np.where(model.is_open, given.open_flow, populations / think_times)
        return np.nansum(offered[:, None] * given.service * given.visits, 0) / given.replicas
