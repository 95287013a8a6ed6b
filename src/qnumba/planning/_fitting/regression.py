"""Least squares with no negative coefficients, that wild samples can't move far.

Samples are weighed by their noise, which grows with the load. Those far outside it lose their
weight, and the others keep it all, since a demand is a mean and errors are often skewed. That has
local optima, so it is started both from all the samples and from those with no wild regressor.
Neighbouring samples err alike, so the margins come from leaving out one long stretch at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from .noise import rounding_bias, rounding_step, scales, shares_of

_DOUBTED, _REJECTED = 4.0, 8.0  # Deviations. Between them a sample's weight falls to 0.
_BELOW = 1.6  # An error below the fit counts for more: long services explain only those above.
_LONG_TAIL = 30.0  # Deviations. Up to here a wild sample may be real, so the margins allow for it.
_MUCH = 0.25  # Of a coefficient
_ROUNDING = 1e-9  # The least margin, relatively
_FIRST_STEPS, _SCALED_STEPS, _STEPS, _SETTLED = 10, 14, 50, 1e-9
_STRETCHES = 8
OVER_FULL = 1.05  # A utilization
_WILDEST = 1e4  # A larger one would only put the arithmetic out of range.
SINGULAR = 1e-7  # Of the largest singular value


class Regression(NamedTuple):
    """Of one station."""

    coefficients: Floats
    margins: Floats
    r_squared: float  # Over the samples that have their full weight
    overfull: int  # Those of them that are far above 1, as the fit says that they should be
    hidden: Floats  # What the other samples would add to each coefficient, if that is much
    weights: Floats  # Of the samples; 0 for a wild one


def _solve(x: Floats, y: Floats, weights: Floats) -> Floats:
    from scipy import optimize

    r: Any = np.linalg.qr(np.c_[x, y] * np.sqrt(weights)[:, None], mode="r")
    # Not nnls, which in SciPy 1.13 can't take columns that are alike.
    found = optimize.lsq_linear(r[:, :-1], r[:, -1], (0, np.inf), "bvls", tol=1e-14).x
    return np.asarray(found).clip(0)


def _size(errors: Floats) -> Floats:
    return np.maximum(errors, -_BELOW * errors)


def _trust(errors: Floats) -> Floats:
    """1 for a sample that is within so many deviations of the fit, and 0 for a wild one."""
    return ((_REJECTED - _size(errors)) / (_REJECTED - _DOUBTED)).clip(0, 1)


def _refined(x: Floats, y: Floats, weights: Floats, step: float) -> tuple[Floats, Floats]:
    """The coefficients, and each sample's scale."""
    found = _solve(x, y, weights)
    for i in range(_STEPS):
        if i < _SCALED_STEPS:  # Medians jump, so they could keep it from settling.
            scale = scales(y, x @ found, step)
        errors = (y - x @ found) / scale
        if i < _FIRST_STEPS:  # First toward the least absolute error, which has one optimum.
            new = _solve(x, y, weights / np.maximum(abs(errors), 1) * (scale.min() / scale))
        else:
            new = _solve(x, y, _trust(errors) * (scale.min() / scale) ** 2)
            if abs(new - found).max() <= _SETTLED * new.max():
                return new, scale
        found = new
    return found, scale


def _unknowable(x: Floats) -> Any:
    """For each column, whether the others can stand in for it exactly."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(x, mode="r"))
    rank = np.count_nonzero(values > SINGULAR * values[0])
    return (vectors[rank:] ** 2).sum(0) > SINGULAR


def _margins(x: Floats, errors: Floats, biases: Floats) -> Floats:
    """By the jackknife, with one Newton step in place of each fit. Rows are in deviations."""
    from scipy import special

    trust = _trust(errors)
    slope = np.sum(trust - (_size(errors) * (trust % 1 > 0)) / (_REJECTED - _DOUBTED)) / trust.sum()
    doubted = x.T @ (errors * (1 - trust) * (errors > 0) * (errors < _LONG_TAIL))
    x, errors, biases = (
        x * np.sqrt(trust)[:, None],
        errors * np.sqrt(trust),
        biases * np.sqrt(trust),
    )
    influence = np.linalg.pinv(x, SINGULAR)  # Of each sample on each coefficient
    # Busy hours say more than idle ones, so they are cut into shorter stretches.
    stretches = shares_of((influence.T * x).sum(1) + 1e-300, _STRETCHES)
    unknown, changes, variances = _unknowable(x), [], []
    for inside in np.unique(stretches)[:, None] == stretches:
        changes.append(np.linalg.lstsq(x[~inside], errors[~inside], rcond=SINGULAR)[0])
        variances.append((influence[:, inside] ** 2).sum(1) + 1e-150)
        unknown |= _unknowable(x[~inside])
    count, shares = len(changes), variances / np.sum(variances, 0)
    # Satterthwaite's: a coefficient that rests on a few stretches has fewer degrees of freedom.
    freedom = np.maximum((1 - 1 / count) / (shares**2).sum(0), 1)
    error = np.std(changes, 0) * np.sqrt(count - 1) / max(slope, 0.5)
    bias = abs(influence @ influence.T @ doubted) + abs(influence) @ biases
    return np.where(unknown, np.inf, special.stdtrit(freedom, 0.975) * error + bias)


def _hidden(x: Floats, y: Floats, found: Floats, trust: Floats) -> tuple[Floats, Floats]:
    """What the wild samples that could be real would add, and its margin; 0 if that is little.

    Where a sample has only a few jobs, the rare long ones look wild, and hold most of the work.
    """
    residuals = y - x @ found
    could_be = (trust == 1) | ((residuals > 0) & (y <= OVER_FULL))
    parts = np.linalg.pinv(x[could_be], SINGULAR) * residuals[could_be]
    added, error = parts.sum(1), np.linalg.norm(parts, axis=1)
    own = parts[:, trust[could_be] < 1].sum(1)
    much = (
        (np.minimum(added, own) > _MUCH * found)
        & (own > error / 2)
        & (own * x.mean(0) > _MUCH**2 * y.mean())
    )
    return much * added, much * 3 * error


def regress(x: Floats, y: Floats) -> Regression:
    """The rows are in order of time."""
    y = np.minimum(y, _WILDEST)
    units, step = np.sqrt((x**2).mean(0)), rounding_step(y)
    x = x / (units := np.where(units > 0, units, 1))
    starts = [np.ones(len(x))]
    for share in (0.99, 0.9):
        usual = np.quantile(x, share, axis=0)
        tame = ((x <= 1.5 * usual) | (usual == 0)).all(1)
        if x.shape[1] < tame.sum() < starts[-1].sum():
            starts.append(tame * 1.0)
    fits = [_refined(x, y, weights, step) for weights in starts]
    least = np.min([scale for _, scale in fits], 0)
    found, scale = min(
        fits, key=lambda fit: (np.minimum(abs(y - x @ fit[0]) / least, _DOUBTED) ** 2).sum()
    )
    residuals = y - (fitted := x @ found)
    kept = _trust(residuals / scale) == 1
    explained = 1 - (residuals[kept] ** 2).mean() / y[kept].var() if np.ptp(y[kept]) else 0
    weighed = x * (scale.min() / scale)[:, None]
    sizes = np.linalg.norm(weighed, axis=0).clip(1e-300)
    margins = _margins(weighed / sizes, residuals / scale, rounding_bias(y, fitted, step) / scale)
    margins = np.maximum(margins * scale.min() / sizes, _ROUNDING * found)
    hidden, doubt = _hidden(x, y, found, _trust(residuals / scale))
    margins = np.maximum(margins, hidden + doubt)
    overfull = np.count_nonzero(kept & (np.minimum(y, fitted) > OVER_FULL))
    weights = _trust(residuals / scale) * (scale.min() / scale) ** 2
    r_squared = float(max(explained, 0))
    return Regression(
        found / units, margins / units, r_squared, int(overfull), hidden / units, weights
    )


def are_determined(x: Floats) -> bool:
    """Return whether these samples fix the coefficient of every column that isn't all zeros."""
    used = x[:, x.any(0)]
    if not 0 < used.shape[1] <= len(used):
        return False
    return not _unknowable(used / abs(used).max(0)).any()


def regress_few(x: Floats, y: Floats) -> Regression:
    """Fit samples that are too few to show which are wild, by plain least squares.

    The margins take the larger of the usual standard error and the jackknife's, which allows for
    noise that grows with the load. They are inf if no sample is spare.
    """
    from scipy import special

    is_used = x.any(0)
    units = np.where(is_used, abs(x).max(0), 1)
    x, weights = x / units, np.ones(len(y))
    found = _solve(x, y, weights)
    fitted = x @ found
    residuals = y - fitted
    explained = 1 - (residuals**2).mean() / y.var() if np.ptp(y) else 0

    margins = np.full(found.size, np.inf)
    spare = len(y) - np.count_nonzero(is_used)
    if spare > 0:
        influence = np.linalg.pinv(x, SINGULAR)  # Of each sample on each coefficient
        leverages = (influence.T * x).sum(1)
        usual = np.linalg.norm(influence, axis=1) * np.sqrt(residuals @ residuals / spare)
        jackknife = np.linalg.norm(influence * residuals / (1 - leverages).clip(SINGULAR), axis=1)
        rounding = abs(influence) @ rounding_bias(y, fitted, rounding_step(y))
        errors = special.stdtrit(spare, 0.975) * np.maximum(usual, jackknife) + rounding
        margins[is_used] = np.maximum(errors, _ROUNDING * found)[is_used]
    r_squared = float(max(explained, 0))
    return Regression(found / units, margins / units, r_squared, 0, np.zeros(found.size), weights)
