"""Check whether a sample's work shows in the utilization of the samples beside it.

That happens if a clock is off by part of a sample, or if jobs last from one sample into the next.
A fit then leaves that work in the background, and its demands are too low.

The fit is of ``y``, one station's utilization, to the columns of ``x``. The check adds each
column's previous and next values to the fit. Where those clearly matter, averages of consecutive
samples are fitted too. Averaging shrinks the bias however far the work has moved, and leaves a
sound fit as it was.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from .regression import SINGULAR, Regression, regress

AVERAGED = 10  # The samples in an average, if there are enough
_FEWEST_AVERAGES = 12  # A fit to averages needs so many,
_AVERAGES_EACH = 3  # and so many for each coefficient.
_LIKELY = 2.0  # Chance gives evidence of so many standard errors for one demand in 20,
_CLEAR = 3.5  # and of so many for one in 2,000.
_MUCH = 0.1  # A bias of over this share of a coefficient is worth a warning.


class Spill(NamedTuple):
    """What the neighbouring samples say of each coefficient of a fit."""

    margins: Floats  # The fit's margins, widened to allow for the spilt work
    is_much: Any  # Whether the coefficient is clearly too low, and by over a tenth
    averaged: Floats  # Where ``is_much``, the coefficient that a fit to averages gives


class _Neighbours(NamedTuple):
    """What adding each column's previous and next values does to a fit."""

    evidence: Floats  # The evidence that either value matters, in standard errors
    corrections: Floats  # The change in the column's coefficient
    standard_errors: Floats  # The standard error of the corrected coefficient


def find_spill(x: Floats, y: Floats, fit: Regression) -> Spill:
    """Check a fit of ``y`` to ``x`` for work that shows in neighbouring samples.

    That happens if a clock is off by part of a sample, or if jobs last from one sample into the
    next. ``y`` has one station's utilization in each sample, and ``x`` is (samples, columns). The
    rows must be in order of time.

    The result has the fit's margins, widened where such work is likely, and marks the coefficients
    that are clearly too low. With too few samples to average, nothing is checked, and the margins
    stay as they were.
    """
    columns = x.shape[1]
    averages_needed = max(_FEWEST_AVERAGES, _AVERAGES_EACH * columns)
    size = min(len(y) // averages_needed, AVERAGED)  # The samples in each average
    nowhere = np.zeros(columns, bool)
    if size < 2:
        return Spill(fit.margins, nowhere, fit.coefficients)

    fitted = x @ fit.coefficients
    neighbours = _fit_neighbours(x, y - fitted, fit.weights)
    widened = abs(neighbours.corrections) + _LIKELY * neighbours.standard_errors
    is_likely = neighbours.evidence > _LIKELY
    margins = np.where(is_likely, np.maximum(widened, fit.margins), fit.margins)

    is_clear = neighbours.evidence > _CLEAR
    if not is_clear.any():
        return Spill(margins, nowhere, fit.coefficients)

    # A wild sample would spoil its average, so it is replaced by its fitted value.
    tamed = np.where(fit.weights > 0, y, fitted)
    averaged = regress(_averages(x, size), _averages(tamed, size))
    # The averages keep one part in ``size`` of the bias.
    bias = (averaged.coefficients - fit.coefficients) * size / (size - 1)
    margins = np.where(is_clear, np.maximum(bias + averaged.margins, margins), margins)
    is_much = is_clear & (bias > _MUCH * fit.coefficients)
    return Spill(margins, is_much, averaged.coefficients)


def _averages(samples: Floats, size: int) -> Floats:
    """Return the means of consecutive samples, ``size`` at a time. Any left over are dropped."""
    used = samples[: len(samples) // size * size]
    groups = used.reshape(-1, size, *samples.shape[1:])
    return groups.mean(axis=1)


def _fit_neighbours(x: Floats, residuals: Floats, weights: Floats) -> _Neighbours:
    """Test whether a fit's residuals depend on the previous or the next sample's regressors.

    ``x`` has the regressors, as (samples, columns), and ``weights`` has the samples' weights in the
    fit. The residuals are fitted by weighted least squares to each column, and to its steps to the
    previous and the next sample. For each column, return the larger of the two steps' slopes in
    standard errors, then the column's own slope, which corrects its coefficient, and then that
    slope's standard error.
    """
    current = x[1:-1]
    to_previous = x[:-2] - current
    to_next = x[2:] - current
    root_weights = np.sqrt(weights[1:-1])
    columns = np.c_[current, to_previous, to_next] * root_weights[:, None]
    errors = residuals[1:-1] * root_weights

    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    # The influence of each sample on each slope
    influence = np.linalg.pinv(columns / lengths, SINGULAR) / lengths[:, None]
    slopes = influence @ errors
    unexplained = errors - columns @ slopes
    standard_errors = np.linalg.norm(influence * unexplained, axis=1)

    # The three rows are for the current values, the previous ones and the next ones.
    slopes = slopes.reshape(3, -1)
    standard_errors = standard_errors.reshape(3, -1)
    is_known = standard_errors[1:] > 0
    evidence = slopes[1:] / np.where(is_known, standard_errors[1:], np.inf)
    return _Neighbours(evidence.max(axis=0), slopes[0], standard_errors[0])
