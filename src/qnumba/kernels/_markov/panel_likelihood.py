"""The likelihood of a continuous chain that is seen now and then, and its gradient.

Entry to an *exact* state is always seen, so between two sightings the chain moves by Q with
those entries left out. With Λ its highest rate out of a state, R = I + Q/Λ, and N a Poisson count
of mean Λt, going from i to j in the time t has the likelihood

    Σn P(N = n)·A[n, i, j]        A[n] = Rⁿ, or where j is entered exactly, Rⁿ·(the rates into j)

The gradient gathers each sighting's weights on the A[n], and takes them back through the powers.
No term is negative, and repeated eigenvalues and rates of 0 are nothing special.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
from qnumba.kernels._numerics.poisson import poisson_weights

_NEGLIGIBLE, _LEAST = 1e-16, 1e-290
_FIRST_CUT = 1e-20  # Of the Poisson weights. It will do for any likelihood over 1e-4.


class Sightings(NamedTuple):
    """Pairs of consecutive observations, with any that are alike counted together."""

    starts: Ints
    ends: Ints
    times: Floats
    counts: Floats


@routine
def _zeros(size: int, terms: int) -> Floats:
    out = empty((size, size, terms))
    for i in range(size):
        for j in range(size):
            for n in range(terms):
                out[i, j, n] = 0.0
    return out


@inline
def _is_entry(exact: Ints, i: int, j: int) -> bool:
    return exact[j] != 0 and i != j


@subroutine
def _fill_powers(rates: Floats, exact: Ints, step: Floats, powers: Floats, table: Floats) -> None:
    size, terms = len(rates), powers.shape[2]
    for i in range(size):
        powers[i, i, 0] = 1.0
        for n in range(terms):
            for j in range(size):
                following = entering = 0.0
                for k in range(size):
                    following += powers[i, k, n] * step[k, j]
                    entering += powers[i, k, n] * rates[k, j]
                table[i, j, n] = entering if _is_entry(exact, i, j) else powers[i, j, n]
                if n + 1 < terms:
                    powers[i, j, n + 1] = following if following > _LEAST else 0.0


@inline
def _weigh(mean: float, row: Floats, bound: float, weights: Floats) -> tuple[float, int, int]:
    """Fill in the Poisson weights that matter. Returns the likelihood, and their range."""
    cut, needed, total, low, high = np.inf, _FIRST_CUT, 0.0, 0, 0
    while needed < cut:
        cut, total = needed, 0.0
        low, high = poisson_weights(mean, cut, 0, weights)
        for n in range(low, high):
            total += weights[n] * row[n]
        needed = max(_NEGLIGIBLE * total / bound, _LEAST)
    return max(total, _LEAST), low, high


@subroutine
def _take_back(
    rates: Floats,
    exact: Ints,
    step: Floats,
    fastest: float,
    powers: Floats,
    pulls: Floats,
    later: Floats,
    out: Floats,
) -> None:
    """From the slopes by the table, ``pulls``, to those by each rate."""
    size = len(rates)
    for i in range(size):
        for k in range(size):
            later[0, k] = 0.0
        for n in range(powers.shape[2] - 1, -1, -1):
            for k in range(size):
                own = 0.0 if _is_entry(exact, i, k) else pulls[i, k, n]
                for j in range(size):
                    entering = pulls[i, j, n] if _is_entry(exact, i, j) else 0.0
                    own += step[k, j] * later[0, j] + rates[k, j] * entering
                    moved = 0.0 if exact[j] else later[0, j]
                    out[k, j] += powers[i, k, n] * (entering + (moved - later[0, k]) / fastest)
                later[1, k] = own
            for k in range(size):
                later[0, k] = later[1, k]


@kernel
def log_likelihood(
    rates: Floats, exact: Ints, seen: Sightings, longest: float, gradient: Floats, progress: Ints
) -> float:
    """``rates`` has a diagonal of 0, and ``longest`` is the longest time. Adds to the gradient."""
    size, fastest, step = len(rates), 1 / longest, empty(rates.shape)
    for i in range(size):
        step[i, i] = 0.0
        for j in range(size):
            step[i, i] += rates[i, j]
        fastest = max(fastest, step[i, i])
    for i in range(size):
        for j in range(size):
            step[i, j] = (
                1 - step[i, i] / fastest if i == j else 0.0 if exact[j] else rates[i, j] / fastest
            )
    terms = int(fastest * longest + 10 * math.sqrt(fastest * longest)) + size + 25
    powers, table, pulls = _zeros(size, terms), _zeros(size, terms), _zeros(size, terms)
    _fill_powers(rates, exact, step, powers, table)
    weights, found = empty(terms), 0.0
    for s in range(seen.times.size):
        i, j = seen.starts[s], seen.ends[s]
        bound = fastest if _is_entry(exact, i, j) else 1.0
        chance, low, high = _weigh(fastest * seen.times[s], table[i, j], bound, weights)
        found = found + seen.counts[s] * math.log(chance)
        share = seen.counts[s] / chance
        own = pulls[i, j]
        for n in range(low, high):
            own[n] += share * weights[n]
        if s % 1024 == 0 and stopped(progress, 0):
            return np.nan
    _take_back(rates, exact, step, fastest, powers, pulls, empty((2, size)), gradient)
    return found
