"""The rates that give some probabilities over a period, or else come nearest."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg, optimize

from qnumba._support.checks import POSITIVE, checked_scalar
from qnumba._support.limits import Cost, require
from qnumba._support.messages import RoughAnswerWarning, warn
from qnumba.kernels._compiler.array_types import Floats
from qnumba.markov._building.building import build_chain
from qnumba.markov._graph import reachable
from qnumba.markov._states import Chain
from qnumba.markov._transitions import as_dense, check_transitions

_EXACT, _NEAR, _FAR = 1e-12, 1e-3, 0.05  # Errors in a probability
_MOST_RATE = 40.0  # In a period. A state that is left faster is as surely left.
_LOG_SECONDS, _SEARCH_SECONDS = 3e-8, 1e-6  # For a state³; measured


def _generator(rates: Floats) -> Floats:
    rates = np.where(np.eye(len(rates), dtype=bool), 0.0, rates)
    return rates - np.diag(rates.sum(1))


def _logarithm(chances: Floats) -> Floats:
    """Its real part. A singular matrix has none, so it is first given a chance of staying."""
    if abs(linalg.eigvals(chances)).min() < 1e-15:
        chances = chances + 1e-9 * (np.eye(len(chances)) - chances)
    with warnings.catch_warnings(action="ignore"):
        return np.nan_to_num(np.real(linalg.logm(chances)))


def _nearest(chances: Floats, start: Floats, free: Any) -> Floats:
    """By least squares in the probabilities."""

    def rates(values: Floats) -> Floats:
        out = np.zeros(chances.shape)
        out[free] = values
        return _generator(out)

    def loss(values: Floats) -> tuple[float, Floats]:
        generator = rates(values)
        errors = linalg.expm(generator) - chances
        slopes = linalg.expm_frechet(generator.T, errors, compute_expm=False)
        return (errors**2).sum() / 2, (slopes - slopes.diagonal()[:, None])[free]

    bounds, options = optimize.Bounds(0, _MOST_RATE), {"ftol": 1e-24, "gtol": 1e-13, "maxiter": 500}
    first = start[free].clip(0, _MOST_RATE)
    return rates(
        optimize.minimize(
            loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
    )


def embed(matrix: Any, period: Any) -> Chain:
    """See ``ctmc.from_probabilities``."""
    length = checked_scalar("period", period, POSITIVE)
    chain = matrix if isinstance(matrix, Chain) else build_chain(matrix, None, False, True)
    check_transitions(chain, discrete=True)
    size, what = len(chain.states), f"finding the rates of {len(chain.states)} states"
    require(Cost(_LOG_SECONDS * size**3, 200.0 * size**2), what)
    chances = np.array(as_dense(chain.matrix))  # SciPy 1.13's logm needs to write to it.
    free = reachable(chances > 0) & ~np.eye(size, dtype=bool)

    def errors(generator: Floats) -> Floats:
        return np.asarray(abs(linalg.expm(generator) - chances))

    logarithm = _logarithm(chances)
    rates = _generator(logarithm.clip(0, 1e3) * free)
    if errors(rates).max() > _EXACT and free.any():
        require(Cost(_SEARCH_SECONDS * size**3), what)
        tries = [_nearest(chances, start, free) for start in (logarithm, chances)]
        rates = min([rates, *tries], key=lambda each: (errors(each) ** 2).sum())
    if (worst := errors(rates).max()) > _NEAR:
        i, j = np.unravel_index(errors(rates).argmax(), chances.shape)
        verdict = (
            "nothing is near, as happens if a chain is periodic or always moves; keep it discrete"
            if worst > _FAR
            else "these are the nearest"
        )
        warn(
            f"no rates give these probabilities, and {verdict}: the chance from "
            f"{chain.states[i]!r} to {chain.states[j]!r} is {linalg.expm(rates)[i, j]:.4g}, for "
            f"{chances[i, j]:.4g}",
            RoughAnswerWarning,
        )
    with np.errstate(over="ignore"):
        rates = rates / length + 0.0
    if not np.isfinite(rates).all():
        raise ValueError(
            f"period is {length:g}, which makes the rates too large for floating point"
        )
    rates.flags.writeable = False
    return Chain(rates, chain.states)
