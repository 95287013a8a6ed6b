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
    """MVABLO, with capacities M: U, R, Q, X. As in Octave, this approximate U can exceed 1."""
    model = check_blocking(vector(S, "S"), vector(M, "M"), matrix(P, "P"), scalar(N, "N"), None, 1)
    if model.jobs >= model.capacity.sum():
        raise ValueError(f"N is {model.jobs}; it must be less than the total capacity")
    return _measures(model, solve_mvablo(model))


def qnmarkov(x: Values, S: Values, C: Values, P: Values, m: Maybe = None) -> Measures:
    """Repetitive service, with capacities C: U, R, Q, X. X includes the repeated services.

    A number x is the population of a closed network, and a vector the arrivals of an open one.
    """
    closed = as_real_array("the first argument", x).size == 1
    jobs, arrivals = (scalar(x, "N"), None) if closed else (None, vector(x, "lambda"))
    model = check_blocking(
        vector(S, "S"), vector(C, "C"), matrix(P, "P"), jobs, arrivals, servers(m)
    )
    return _measures(model, solve_markov(model))


def _measures(model: Blocking, means: Floats) -> Measures:
    busy, Q, _ = means[:, : model.service.size]
    X = busy / model.service
    U = busy / np.where(model.servers < np.inf, model.servers, 1.0)
    return U, np.divide(Q, X, out=np.zeros(Q.size), where=X > 0), Q, X
