"""Approximate blocking after service by MVABLO, a form of mean value analysis."""

import math

import numpy as np

from qnumba._support.limits import Cost, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.mvablo import mvablo

from ._model import Blocking

_UPDATE_SECONDS = 5e-9  # Measured seconds for one job at one station
_RETRIES_AT_WORST = 100  # For each job. It is a guess, for the longest that a call may take.


def solve_mvablo(model: Blocking) -> Floats:
    """Approximate a closed network with blocking after service, by MVABLO's mean value analysis.

    Return three rows, (3, K): each station's busy servers, jobs and throughput. A server that is
    blocked doesn't count as busy.

    With blocking after service, a job whose next station is full holds its server until there is
    room. The model must be one network of K single-server stations, and not a batch.
    """
    if model.arrivals is not None or (model.servers != 1).any():
        raise ValueError(
            "method 'mvablo' needs a closed network of single servers; use method=\"markov\""
        )
    seconds = _UPDATE_SECONDS * model.jobs * (model.service.size + 2)
    require(Cost(seconds * model.entries), f"a population of {model.jobs}")

    response_time = np.empty(model.service.size)  # The kernel fills this in.
    inputs = model.jobs, model.service, model.visits, model.capacity, model.routing
    with Workers() as workers:
        cycle_rate = workers.run(
            lambda progress: mvablo(*inputs, response_time, progress),
            seconds,
            units=model.jobs,
            at_worst=_RETRIES_AT_WORST * seconds,
        )
    if not 0 <= cycle_rate < math.inf:
        raise ValueError(
            'mvablo finds no way to fit the jobs within the capacities; use method="markov"'
        )
    throughput = cycle_rate * model.visits
    return np.array([throughput * model.service, throughput * response_time, throughput])
