"""Blocking after service, approximately."""

import math

import numpy as np

from qnumba._support.limits import Cost, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.mvablo import mvablo

from ._model import Blocking

_UPDATE_SECONDS = 5e-9  # For one job and station; measured.
_RETRIES_AT_WORST = 100  # For each job, as a guess at the longest that a call may take.


def solve_mvablo(model: Blocking) -> Floats:
    """Rows of busy servers, jobs and services, for each station."""
    if model.arrivals is not None or (model.servers != 1).any():
        raise ValueError(
            "method 'mvablo' needs a closed network of single servers; use method=\"markov\""
        )
    response = np.empty(model.service.size)
    seconds = _UPDATE_SECONDS * model.jobs * (model.service.size + 2)
    require(Cost(seconds), f"a population of {model.jobs}")
    arguments = model.jobs, model.service, model.visits, model.capacity, model.routing, response
    with Workers() as workers:
        flow = workers.run(
            lambda progress: mvablo(*arguments, progress),
            seconds,
            units=model.jobs,
            at_worst=_RETRIES_AT_WORST * seconds,
        )
    if not 0 <= flow < math.inf:
        raise ValueError(
            'mvablo finds no way to fit the jobs within the capacities; use method="markov"'
        )
    passed = flow * model.visits
    return np.array([passed * model.service, passed * response, passed])
