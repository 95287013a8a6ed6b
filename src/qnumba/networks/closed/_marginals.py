"""The measures of a closed network that are worked out only when they are asked for."""

from collections.abc import Hashable

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.limits import require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from . import _methods
from ._model import ClosedModel
from ._problem import EntryRefused


def log_constant(model: ClosedModel) -> Floats:
    """log G, with the batch's shape."""
    return _solve(model, -1, 1)[..., 0][()]


def distribution(model: ClosedModel, station: Hashable) -> Floats:
    """The probabilities of 0…N jobs at a station, for the largest N in the batch."""
    k = model.stations.labels.position(
        "station", station, STATION, model.stations.servers.shape[-1]
    )
    return _solve(model, k, int(model.population.sum(-1).max(initial=0)) + 1)


def _solve(model: ClosedModel, station: int, length: int) -> Floats:
    """The distribution at a station, or if that is -1 log G, along a last axis of this length."""
    layout = model.layout()
    with Workers() as workers:
        problem = model.problem(layout, workers, keep=station)
        models, each, _, _ = problem.shape
        require_memory(24.0 * models * each * length, "a dense result of that many probabilities")
        out = np.empty((models, each, length))
        try:
            _methods.marginals(problem, station, out, workers)
        except EntryRefused as refusal:
            raise refusal.for_caller(layout.index, model.stations.labels) from None
    return layout.restore(out)
