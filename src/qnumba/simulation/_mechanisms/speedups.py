"""``speedup``: a station's total rate depends on the jobs that share it."""

from typing import ClassVar

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_speedup
from qnumba.simulation._model.model import Model
from qnumba.simulation._model.reader import Reader

from .mechanism import Mechanism, Tables

_DRAINS = 0.95  # With less than this share of its worst rate as its load, a jam soon ends.
_MORE_JOBS = 20  # Past the last rate, so that a jam doesn't end by chance as it starts


class Speedups(Mechanism):
    """With so many ``rates``, a node's ``share`` is each active job's part of the time that it was
    busy. A job's ``mark`` is that share as its service began.
    """

    fields: ClassVar = {"job": ("mark", ""), "node": ("share", "rates")}

    def read(self, reader: Reader) -> None:
        rates = check_speedup(reader.given["speedup"], reader.stations)
        rates = np.zeros((reader.width, 1)) if rates is None else rates
        reader.tables["speedups"] = np.pad(rates, [(0, reader.stops - reader.width), (0, 0)])

    def is_used(self, model: Model) -> bool:
        return bool(model.layout.speedups.any())

    def jam_sizes(self, model: Model) -> Floats:
        """Where the rate falls to about the load, or less."""
        given, rates, room = model.given, model.layout.speedups, model.effects.room
        most_jobs = np.minimum(room, model.effects.places)
        reached = (rates > 0) & (np.arange(rates.shape[1]) < most_jobs[:, None])
        worst = rates.min(
            1, where=reached & (rates < np.maximum.accumulate(rates, 1)), initial=np.inf
        )
        with np.errstate(all="ignore"):  # Closed jobs come at most as fast as they think.
            closed = model.together @ given.population
            closed /= model.together @ (given.think_time * given.passes)
            offered = np.where(model.is_open, given.open_flow, closed)
            loads = np.nansum(offered[:, None] * given.service * given.visits, 0) / given.replicas
        may_jam = (loads > _DRAINS * worst) & ~model.endless.any(0)
        jobs = np.minimum(2 * model.most_in_service + _MORE_JOBS, room)
        return np.where(may_jam, jobs * given.replicas, 0)

    def fill(self, model: Model, tables: Tables) -> None:
        nodes = tables.nodes
        nodes["rates"] = rates = np.count_nonzero(model.layout.speedups, axis=1)
        own = rates > 0
        nodes["servers"][own], nodes["shared"][own] = rates[own], 1
        nodes["slots"] = np.where(own & (nodes["slots"] < np.inf), rates, nodes["slots"])
