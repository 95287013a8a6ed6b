"""Discounting as a chance of being stopped: the weight at time t is that of not having been."""

import math

import numpy as np
from scipy import sparse

from qnumba.markov._states import States
from qnumba.markov._transitions import Transitions

_LEAST_LOG_WEIGHT = -750.0  # Later times have weights that a double can't hold.


def with_stopping(chain: Transitions, discount: float) -> Transitions:
    """The chain with one more state, "stopped", which takes the weight that is discounted."""
    kept = 1 / (1 + discount) if chain.discrete else 1.0
    stopping = np.full((chain.size, 1), discount * kept)
    if sparse.issparse(chain.rates):
        rates = sparse.csr_array(sparse.hstack([chain.rates * kept, sparse.csr_array(stopping)]))
        rates.resize((chain.size + 1,) * 2)
    else:
        rates = np.pad(np.hstack([chain.rates * kept, stopping]), ((0, 1), (0, 0)))
    with np.errstate(over="ignore"):
        leaving = np.r_[(chain.leaving + discount) * kept, 0.0]
    if not np.isfinite(leaving).all():
        raise ValueError("discount and the rates add up to more than floating point holds")
    diagonal = np.r_[chain.diagonal * kept, 1.0] if chain.discrete else -leaving
    return Transitions(rates, leaving, diagonal, chain.discrete, States(chain.size + 1))


def horizon(discount: float, discrete: bool) -> float:
    """The time after which nothing counts."""
    return float(np.ceil(-_LEAST_LOG_WEIGHT / (math.log1p(discount) if discrete else discount)))
