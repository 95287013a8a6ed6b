"""Find where a rising function f of a positive number crosses 0, in about eight evaluations.

The caller does the evaluating, so one compilation serves every function:

    bracket = first_trial(guess, np.inf)
    while is_open(bracket):
        bracket = narrowed(bracket, f(bracket.trial))

The steps are Chandrupatla's (1997): inverse quadratic interpolation where the last three points
make that safe, and bisection elsewhere. The values of f may be infinite.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine

_WIDTH = 1e-14  # The relative width at which a bracket closes: a few dozen roundings of a double

# Until both ends are found, each trial moves toward 0 or inf by a factor, which is then squared.
# Larger factors reach a far root sooner, but leave a wider bracket.
_FIRST_GROWTH = 2.0
_MOST_GROWTH = 1e16

_WIDE_RATIO = 4  # With high / low past this, the next trial is the geometric mean of the ends.


class Bracket(NamedTuple):
    """A range that holds the root: f(low) ≤ 0 ≤ f(high).

    An end that is still 0 or inf has not been tried.
    """

    low: float
    f_low: float
    high: float
    f_high: float
    trial: float  # Where to evaluate f next
    growth: float  # The factor of the next step toward 0 or inf


@inline
def first_trial(guess: float, high: float) -> Bracket:
    """Return a bracket from 0 to ``high``, which may be inf, that first tries ``guess``.

    The bracket is for the root of a rising function. ``guess`` must lie strictly between its ends,
    which are taken to have the values -inf and inf.
    """
    return Bracket(0.0, -np.inf, high, np.inf, guess, _FIRST_GROWTH)


@inline
def is_open(bracket: Bracket) -> bool:
    """Return whether the search for a root should go on, by evaluating at the bracket's trial.

    It should if the trial is strictly inside the bracket, whose relative width is still over
    _WIDTH.
    """
    if not bracket.low < bracket.trial < bracket.high:
        return False
    return bracket.low < bracket.high * (1 - _WIDTH)


@inline
def _interpolate(
    x: float, f_x: float, other: float, f_other: float, old: float, f_old: float
) -> float:
    """Return how far the next trial lies from ``x`` toward ``other``, as a share of the way.

    ``x`` is the newest end of the bracket, ``other`` is its other end, and ``old`` is the end that
    x replaced. The share is 1/2 where inverse quadratic interpolation is not safe.

    ``f_x``, ``f_other`` and ``f_old`` are the function's values at those three points.
    """
    place = (x - other) / (old - other)  # Chandrupatla's ξ
    level = (f_x - f_other) / (f_old - f_other)  # His Φ
    if level * level < place and (1 - level) * (1 - level) < 1 - place:
        other_term = f_x / (f_other - f_x) * f_old / (f_other - f_old)
        old_share = (old - x) / (other - x)
        old_term = old_share * f_x / (f_old - f_x) * f_other / (f_old - f_other)
        return other_term + old_term
    return 0.5


@subroutine
def narrowed(bracket: Bracket, value: float) -> Bracket:
    """Return the next bracket on the root of a rising function, given its ``value`` at the trial.

    A value of 0 closes the bracket at the trial, and a NaN closes it at NaN.
    """
    low, f_low, high, f_high, x, growth = bracket
    if value > 0:
        other, f_other = low, f_low
        old, f_old = high, f_high
        high, f_high = x, value
    elif value < 0:
        other, f_other = high, f_high
        old, f_old = low, f_low
        low, f_low = x, value
    else:
        root = x + value  # Adding the value passes on a NaN.
        return Bracket(root, value, root, value, x, growth)

    if low == 0 or high == np.inf:
        trial = x / growth if low == 0 else x * growth
        next_growth = min(growth * growth, _MOST_GROWTH)
        return Bracket(low, f_low, high, f_high, trial, next_growth)
    if high > _WIDE_RATIO * low:
        trial = math.sqrt(low) * math.sqrt(high)
        return Bracket(low, f_low, high, f_high, trial, growth)

    share = _interpolate(x, value, other, f_other, old, f_old)
    # The trial keeps this far from each end, so it is sure to cross a root that is nearer.
    least = 0.5 * _WIDTH * high / (high - low)
    share = min(max(share, least), 1 - least)
    trial = x + share * (other - x)
    return Bracket(low, f_low, high, f_high, trial, _FIRST_GROWTH)
