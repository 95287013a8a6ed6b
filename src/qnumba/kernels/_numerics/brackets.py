"""Find where a rising function of a positive number crosses 0, in about eight evaluations.

The caller does the evaluating, so one compilation serves every function:

    bracket = first_trial(guess, np.inf)
    while is_open(bracket):
        bracket = narrowed(bracket, f(bracket.trial))

The steps are Chandrupatla's (1997): inverse quadratic interpolation where the last three points
make that safe, and bisection elsewhere. The values may be infinite.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.decorators import inline, subroutine

_WIDTH = 1e-14  # Relative, at the end.
_MOST_GROWTH = 1e16  # In one step toward 0 or inf.


class Bracket(NamedTuple):
    """f(low) ≤ 0 ≤ f(high). An end that is still 0 or inf has not been tried."""

    low: float
    f_low: float
    high: float
    f_high: float
    trial: float
    growth: float


@inline
def first_trial(guess: float, high: float) -> Bracket:
    """From 0 to ``high``, which may be inf."""
    return Bracket(0.0, -np.inf, high, np.inf, guess, 2.0)


@inline
def is_open(bracket: Bracket) -> bool:
    """Whether there is more to try."""
    return bracket.low < bracket.trial < bracket.high and bracket.low < bracket.high * (1 - _WIDTH)


@subroutine
def narrowed(bracket: Bracket, value: float) -> Bracket:
    """Take in f(trial). A NaN closes the bracket, at NaN."""
    low, f_low, high, f_high, x, growth = bracket
    if value > 0:
        other, f_other, old, f_old, high, f_high = low, f_low, high, f_high, x, value
    elif value < 0:
        other, f_other, old, f_old, low, f_low = high, f_high, low, f_low, x, value
    else:
        return Bracket(x + value, value, x + value, value, x, growth)

    if low == 0 or high == np.inf:
        trial = x / growth if low == 0 else x * growth
        return Bracket(low, f_low, high, f_high, trial, min(growth * growth, _MOST_GROWTH))
    if high > 4 * low:
        return Bracket(low, f_low, high, f_high, math.sqrt(low) * math.sqrt(high), growth)
    place, level, part = (x - other) / (old - other), (value - f_other) / (f_old - f_other), 0.5
    if level * level < place and (1 - level) * (1 - level) < 1 - place:
        part = value / (f_other - value) * f_old / (f_other - f_old)
        part += (old - x) / (other - x) * value / (f_old - value) * f_other / (f_old - f_other)
    least = 0.5 * _WIDTH * high / (high - low)  # A step that is sure to cross a root this near.
    return Bracket(
        low, f_low, high, f_high, x + min(max(part, least), 1 - least) * (other - x), 2.0
    )
