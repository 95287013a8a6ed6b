"""Networks with finite capacities."""

from __future__ import annotations

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.containers import as_real_array
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks.blocking._model import Blocking, check_blocking
from qnumba.networks.blocking._mvablo import solve_mvablo
from qnumba.networks.blocking._repetitive_service import solve_markov

from ._conventions import Maybe, Measures, matrix, scalar, servers, vector


def qncsmvablo(N: Values, S: Values, M: Values, P: Values) -> Measures:
    """Approximate a closed network with the capacities M by MVABLO, and return U, R, Q, X.

    As in Octave, this approximate U can exceed 1.

    MVABLO is a mean value analysis for blocking after service. N is the population, S the service
    times and P the routing. The outputs are the utilization, response time, mean number of jobs and
    throughput at each station.
    """
    service_times = vector(S, "S")
    capacities = vector(M, "M")
    routing = matrix(P, "P")
    model = check_blocking(service_times, capacities, routing, scalar(N, "N"), None, 1)
    if model.jobs >= model.capacity.sum():
        raise ValueError(f"N is {model.jobs}; it must be less than the total capacity")
    return _measures(model, solve_mvablo(model))


def qnmarkov(x: Values, S: Values, C: Values, P: Values, m: Maybe = None) -> Measures:
    """Solve a network with the capacities C and repetitive service, and return U, R, Q, X.

    With repetitive service, a job that picks a full station is served again, and then picks afresh.
    The throughput X includes those repeated services.

    A number x is the population of a closed network, and a vector x the arrival rates of an open
    one. S is the service times, P the routing and m the servers.

    The outputs are the utilization, response time, mean number of jobs and throughput at each
    station.
    """
    jobs = None
    arrivals = None
    if as_real_array("the first argument", x).size == 1:
        jobs = scalar(x, "N")
    else:
        arrivals = vector(x, "lambda")
    service_times = vector(S, "S")
    capacities = vector(C, "C")
    routing = matrix(P, "P")
    model = check_blocking(service_times, capacities, routing, jobs, arrivals, servers(m))
    return _measures(model, solve_markov(model))


def _measures(model: Blocking, means: Floats) -> Measures:
    """Return U, R, Q, X from a solver's means, whose first rows are the busy servers and jobs.

    These are each station's utilization, response time, mean number of jobs and throughput. The
    throughput is found from the busy servers, so it includes any repeated services.
    """
    busy, jobs, _ = means[:, : model.service.size]
    throughput = busy / model.service
    utilization = busy / np.where(model.servers < np.inf, model.servers, 1.0)
    response_time = np.divide(jobs, throughput, out=np.zeros(jobs.size), where=throughput > 0)
    return utilization, response_time, jobs, throughput
