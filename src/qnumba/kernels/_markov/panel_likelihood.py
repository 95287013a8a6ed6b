"""The likelihood of a continuous chain that is seen now and then, and its gradient.

Entry to an *exact* state is always seen, so between two sightings the chain moves by Q with
those entries left out. With Λ its highest rate out of a state, R = I + Q/Λ, and N a Poisson count
of mean Λt, going from i to j in the time t has the likelihood

    Σn P(N = n)·A[n, i, j]        A[n] = Rⁿ, or where j is entered exactly, Rⁿ·(the rates into j)

The gradient gathers each sighting's weights on the A[n], and takes them back through the powers.
No term is negative, and repeated eigenvalues and rates of 0 are nothing special.

In the code Λ is ``fastest``, R is ``step``, Rⁿ is ``powers`` and A is ``table``. The last two are
indexed [i, j, n], so that the terms of one sighting lie together. ``exact`` is nonzero for each
exact state.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
from qnumba.kernels._numerics.poisson import poisson_weights

_NEGLIGIBLE = 1e-16  # A term under this share of a likelihood is lost in a double's rounding.
_LEAST = 1e-290  # The least probability that is kept, which is safely above underflow
# Poisson weights under this are left out at first. That will do for any likelihood over 1e-4.
_FIRST_CUT = 1e-20

# The terms go on past the largest mean of N, by this many of its standard deviations, by one for
# each state, and by this many spare ones. More would cost time, and fewer would cut off N's tail.
_DEVIATIONS = 10
_SPARE_TERMS = 25

_SIGHTINGS_PER_CHECK = 1024  # Between checks for Ctrl-C


class Sightings(NamedTuple):
    """Pairs of consecutive observations, with any that are alike counted together."""

    starts: Ints  # The state that was seen first
    ends: Ints  # The state that was seen next
    times: Floats  # The time between the two
    counts: Floats  # How many pairs were like this one


@routine
def _zeros(size: int, terms: int) -> Floats:
    """Return an array of zeros, of the shape (size, size, terms)."""
    out = empty((size, size, terms))
    for i in range(size):
        for j in range(size):
            for n in range(terms):
                out[i, j, n] = 0.0
    return out


@inline
def _is_entry(exact: Ints, i: int, j: int) -> bool:
    """Return whether a sighting of j after i is the very moment of entering state j.

    ``exact`` is nonzero for each state whose entry is seen when it happens.
    """
    return exact[j] != 0 and i != j


@inline
def _uniformise(rates: Floats, exact: Ints, longest: float, step: Floats) -> float:
    """Fill ``step`` with R = I + Q/Λ, and return Λ, which is at least 1 / ``longest``.

    Q is the generator of ``rates``, and Λ is otherwise the highest rate out of a state. R leaves
    out the moves into the states that ``exact`` marks, whose entry is always seen. ``longest`` is
    the longest time between two sightings.
    """
    size = len(rates)
    fastest = 1 / longest
    for i in range(size):
        step[i, i] = 0.0  # For now, the diagonal holds the rate out of each state.
        for j in range(size):
            step[i, i] += rates[i, j]
        fastest = max(fastest, step[i, i])
    for i in range(size):
        for j in range(size):
            if i == j:
                step[i, i] = 1 - step[i, i] / fastest
            elif exact[j]:
                step[i, j] = 0.0
            else:
                step[i, j] = rates[i, j] / fastest
    return fastest


@subroutine
def _fill_powers(rates: Floats, exact: Ints, step: Floats, powers: Floats, table: Floats) -> None:
    """Fill ``powers``, which starts as zeros, with the powers of ``step``, and fill ``table``.

    powers[i, j, n] is the chance of going from i to j in n steps. table[i, j, n] is the same,
    unless j differs from i and is marked in ``exact``, as a state whose entry is seen when it
    happens. Then it is the rate of entering j after n steps from i.
    """
    size = len(rates)
    terms = powers.shape[2]
    for i in range(size):
        powers[i, i, 0] = 1.0
        for n in range(terms):
            for j in range(size):
                next_power = 0.0
                entering = 0.0
                for k in range(size):
                    next_power += powers[i, k, n] * step[k, j]
                    entering += powers[i, k, n] * rates[k, j]
                if _is_entry(exact, i, j):
                    table[i, j, n] = entering
                else:
                    table[i, j, n] = powers[i, j, n]
                if n + 1 < terms:
                    powers[i, j, n + 1] = next_power if next_power > _LEAST else 0.0


@inline
def _weigh(mean: float, terms: Floats, bound: float, weights: Floats) -> tuple[float, int, int]:
    """Compute one sighting's likelihood, Σn P(N = n)·terms[n], for a Poisson count N of this mean.

    No term is above ``bound``. The Poisson weights that matter are left in weights[low:high].
    Returns the likelihood, raised to ``_LEAST`` if it is smaller, and then low and high.
    """
    likelihood = 0.0
    low = 0
    high = 0
    cut = np.inf
    needed_cut = _FIRST_CUT
    while (
        needed_cut < cut
    ):  # The smaller the likelihood proves, the smaller the weights that count.
        cut = needed_cut
        # The 0 is the count whose probability goes in weights[0].
        low, high = poisson_weights(mean, cut, 0, weights)
        likelihood = 0.0
        for n in range(low, high):
            likelihood += weights[n] * terms[n]
        needed_cut = max(_NEGLIGIBLE * likelihood / bound, _LEAST)
    return max(likelihood, _LEAST), low, high


@subroutine
def _add_gradient(
    rates: Floats,
    exact: Ints,
    step: Floats,
    fastest: float,
    powers: Floats,
    table_slopes: Floats,
    power_slopes: Floats,
    gradient: Floats,
) -> None:
    """Add to the gradient the log-likelihood's slope by each rate, from its slopes by the table.

    This is the chain rule, taken back from the highest power to the lowest. ``power_slopes`` is
    working space, (2, states). Its row 0 has the slopes by row i of the power n + 1, and its row 1
    gathers those by row i of the power n.

    ``step`` is R = I + Q / ``fastest``, where Q is the generator without its moves into the
    ``exact`` states. ``powers`` has each Rⁿ, and ``table_slopes`` the slope by each entry of the
    table of ``_fill_powers``. Both are indexed [from, to, n].
    """
    size = len(rates)
    for i in range(size):
        for k in range(size):
            power_slopes[0, k] = 0.0
        for n in range(powers.shape[2] - 1, -1, -1):
            for k in range(size):
                slope = 0.0 if _is_entry(exact, i, k) else table_slopes[i, k, n]
                for j in range(size):
                    entering = table_slopes[i, j, n] if _is_entry(exact, i, j) else 0.0
                    slope += step[k, j] * power_slopes[0, j] + rates[k, j] * entering
                    # A higher rate from k to j moves probability from R[k, k] to R[k, j].
                    moved = 0.0 if exact[j] else power_slopes[0, j]
                    through_step = (moved - power_slopes[0, k]) / fastest
                    gradient[k, j] += powers[i, k, n] * (entering + through_step)
                power_slopes[1, k] = slope
            for k in range(size):
                power_slopes[0, k] = power_slopes[1, k]


@kernel
def log_likelihood(
    rates: Floats, exact: Ints, seen: Sightings, longest: float, gradient: Floats, progress: Ints
) -> float:
    """Return the log-likelihood of some sightings, and add its slope by each rate to ``gradient``.

    ``rates`` and ``gradient`` are (n, n), and ``rates`` has a diagonal of 0. ``exact`` is nonzero
    for each state whose entry is seen when it happens. ``longest`` is the longest time between two
    sightings. Returns NaN if ``progress`` asks for a stop.
    """
    size = len(rates)
    step = empty(rates.shape)
    fastest = _uniformise(rates, exact, longest, step)
    largest_mean = fastest * longest
    terms = int(largest_mean + _DEVIATIONS * math.sqrt(largest_mean)) + size + _SPARE_TERMS
    powers = _zeros(size, terms)
    table = _zeros(size, terms)
    _fill_powers(rates, exact, step, powers, table)

    table_slopes = _zeros(size, terms)
    weights = empty(terms)
    total = 0.0
    for s in range(seen.times.size):
        i = seen.starts[s]
        j = seen.ends[s]
        bound = fastest if _is_entry(exact, i, j) else 1.0
        mean = fastest * seen.times[s]
        likelihood, low, high = _weigh(mean, table[i, j], bound, weights)
        total = total + seen.counts[s] * math.log(likelihood)

        slope_by_likelihood = seen.counts[s] / likelihood
        slopes = table_slopes[i, j]
        for n in range(low, high):
            slopes[n] += slope_by_likelihood * weights[n]
        if s % _SIGHTINGS_PER_CHECK == 0 and stopped(progress, 0):
            return np.nan

    _add_gradient(rates, exact, step, fastest, powers, table_slopes, empty((2, size)), gradient)
    return total
