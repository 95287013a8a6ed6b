"""The measures of a closed network that are worked out only when they are asked for."""

import numpy as np

from .._checks import checked_index
from .._crew import Crew
from .._limits import require_memory
from ..kernels._compiler.decorators import Floats
from . import _solvers
from ._closed_model import ClosedModel
from ._solvers.problem import Refusal


def log_constant(model: ClosedModel) -> Floats:
    """log G, with the batch's shape."""
    return _marginals(model, -1, 1)[..., 0][()]


def distribution(model: ClosedModel, station: int) -> Floats:
    """The probabilities of 0…N jobs at a station, for the largest N in the batch."""
    station = checked_index("station", station, model.stations.servers.shape[-1])
    return _marginals(model, station, int(model.population.sum(-1).max(initial=0)) + 1)


def _marginals(model: ClosedModel, station: int, length: int) -> Floats:
    layout = model.layout()
    with Crew() as crew:
        problem = model.problem(layout, crew, keep=station)
        models, each, _, _ = problem.shape
        require_memory(24.0 * models * each * length, "a dense result of that many probabilities")
        out = np.empty((models, each, length))
        try:
            _solvers.marginals(problem, station, out, crew)
        except Refusal as refusal:
            raise refusal.for_caller(layout) from None
    return layout.restore(out)
