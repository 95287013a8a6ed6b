"""Check whether a sample's work shows in the utilization of the samples beside it.

That happens if a clock is off by part of a sample, or if jobs last from one sample into the next.
A fit then leaves that work in the background, and its demands are too low.

The check adds each column's previous and next values to the fit. Where those clearly matter,
averages of consecutive samples are fitted too. Averaging shrinks the bias however far the work has
moved, and leaves a sound fit as it was.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from .regression import SINGULAR, Regression, regress

AVERAGED = 10  # Samples in an average, if there are enough
_FEWEST_AVERAGES = 12
# Standard errors. Chance gives the first for one demand in 20, and the second for one in 2,000.
_LIKELY, _CLEAR = 2.0, 3.5
_MUCH = 0.1  # Of a coefficient


class Spill(NamedTuple):
    """What the neighbouring samples say of each coefficient of a fit."""

    margins: Floats  # That allow for the spilt work
    is_much: Any  # Whether the coefficient is clearly too low, and by over a tenth
    averaged: Floats  # The coefficient that averages give, where it is


class _Neighbours(NamedTuple):
    """What adding each column's previous and next values does to a fit."""

    evidence: Floats  # That either of them matters, in standard errors
    corrections: Floats  # To the column's coefficient
    standard_errors: Floats  # Of the corrected coefficient


def find_spill(x: Floats, y: Floats, fit: Regression) -> Spill:
    """Check a fit of ``y`` to ``x``, whose rows are in order of time."""
    size = min(len(y) // max(_FEWEST_AVERAGES, 3 * x.shape[1]), AVERAGED)
    none = np.zeros(x.shape[1], bool)
    if size < 2:
        return Spill(fit.margins, none, fit.coefficients)
    fitted = x @ fit.coefficients
    neighbours = _neighbours(x, y - fitted, fit.weights)
    widened = abs(neighbours.corrections) + _LIKELY * neighbours.standard_errors
    margins = np.where(neighbours.evidence > _LIKELY, np.maximum(widened, fit.margins), fit.margins)
    is_clear = neighbours.evidence > _CLEAR
    if not is_clear.any():
        return Spill(margins, none, fit.coefficients)

    # A wild sample would spoil its average, so it is replaced by its fitted value.
    tame = np.where(fit.weights > 0, y, fitted)
    averaged = regress(_averages(x, size), _averages(tame, size))
    # The averages keep one part in ``size`` of the bias.
    bias = (averaged.coefficients - fit.coefficients) * size / (size - 1)
    margins = np.where(is_clear, np.maximum(bias + averaged.margins, margins), margins)
    return Spill(margins, is_clear & (bias > _MUCH * fit.coefficients), averaged.coefficients)


def _averages(samples: Floats, size: int) -> Floats:
    """Return the means of consecutive samples, so many at a time."""
    whole = samples[: len(samples) // size * size]
    return whole.reshape(-1, size, *samples.shape[1:]).mean(1)


def _neighbours(x: Floats, residuals: Floats, weights: Floats) -> _Neighbours:
    """Fit the residuals to each column, and to its steps to the previous and the next sample."""
    roots = np.sqrt(weights[1:-1])
    columns = np.c_[x[1:-1], x[:-2] - x[1:-1], x[2:] - x[1:-1]] * roots[:, None]
    sizes = np.linalg.norm(columns, axis=0)
    sizes[sizes == 0] = 1
    # Of each sample on each slope
    influence = np.linalg.pinv(columns / sizes, SINGULAR) / sizes[:, None]
    errors = residuals[1:-1] * roots
    slopes = influence @ errors
    standard_errors = np.linalg.norm(influence * (errors - columns @ slopes), axis=1)

    slopes, standard_errors = slopes.reshape(3, -1), standard_errors.reshape(3, -1)
    is_known = standard_errors[1:] > 0
    evidence = slopes[1:] / np.where(is_known, standard_errors[1:], np.inf)
    return _Neighbours(evidence.max(0), slopes[0], standard_errors[0])
