"""Least squares with no negative coefficients, that wild samples can't move far.

Samples are weighed by Tukey's biweight of their residuals. That has local optima, so it is started
both from all the samples and from those with no wild regressor. Neighbouring samples err alike, so
the margins come from leaving out one long stretch of them at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

_REJECTED = 6.0  # Deviations. A sample this far out has no weight.
_DEVIATION = 1.4826  # Of a normal distribution, over its median absolute value
_ROUNDING = 1e-9  # The least deviation, relatively
_STEPS, _SETTLED = 50, 1e-9
_STRETCHES = 8
_STUDENT = {8: 2.364624251592784}[_STRETCHES]  # The 0.975 quantile of t, with one degree fewer
_SINGULAR = 1e-7  # Of the largest singular value


class Regression(NamedTuple):
    """Of one station."""

    coefficients: Floats
    margins: Floats
    r_squared: float  # Over the samples that have any weight


def _solve(x: Floats, y: Floats, weights: Floats) -> Floats:
    from scipy import optimize

    r: Any = np.linalg.qr(np.c_[x, y] * np.sqrt(weights)[:, None], mode="r")
    # Not nnls, which in SciPy 1.13 can't take columns that are alike.
    found = optimize.lsq_linear(r[:, :-1], r[:, -1], (0, np.inf), "bvls", tol=1e-14).x
    return np.asarray(found).clip(0)


def _deviation(y: Floats, residuals: Floats) -> float:
    """Idle samples, which any fit gets right, would make it 0."""
    sizes = abs(residuals[y > 0]) if y.any() else np.zeros(1)
    return max(_DEVIATION * float(np.median(sizes)), _ROUNDING * float(y.max()), 1e-300)


def _nearness(residuals: Floats, deviation: float) -> Floats:
    """1 for a sample on the fit, and 0 for one that is rejected."""
    return 1 - np.minimum(abs(residuals) / (_REJECTED * deviation), 1) ** 2


def _refined(x: Floats, y: Floats, weights: Floats) -> Floats:
    found = _solve(x, y, weights)
    for step in range(_STEPS):
        residuals = y - x @ found
        deviation = _deviation(y, residuals)
        if step < _STEPS // 5:  # First toward the least absolute error, which has one optimum.
            new = _solve(x, y, weights / np.maximum(abs(residuals) / deviation, 1))
        else:
            new = _solve(x, y, _nearness(residuals, deviation) ** 2)
            if abs(new - found).max() <= _SETTLED * new.max():
                return new
        found = new
    return found


def _unknowable(x: Floats) -> Any:
    """For each column, whether the others can stand in for it exactly."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(x, mode="r"))
    rank = np.count_nonzero(values > _SINGULAR * values[0])
    return (vectors[rank:] ** 2).sum(0) > _SINGULAR


def _margins(x: Floats, residuals: Floats, nearness: Floats) -> Floats:
    """By the jackknife, with one Newton step in place of each fit."""
    weighed, errors = x * nearness[:, None], residuals * nearness
    slope = np.mean(nearness * (5 * nearness - 4)) / np.mean(nearness**2)  # Of the biweight
    unknown, changes = _unknowable(weighed), []
    for stretch in np.array_split(np.arange(len(x)), _STRETCHES):
        rest = np.delete(weighed, stretch, 0)
        changes.append(np.linalg.lstsq(rest, np.delete(errors, stretch), rcond=_SINGULAR)[0])
        unknown |= _unknowable(rest)
    error = np.std(changes, 0) * np.sqrt(_STRETCHES - 1) / max(slope, 0.5)
    return np.where(unknown, np.inf, _STUDENT * error)


def regress(x: Floats, y: Floats) -> Regression:
    """The rows are in order of time."""
    units = np.sqrt((x**2).mean(0))
    x = x / (units := np.where(units > 0, units, 1))
    starts = [np.ones(len(x))]
    for share in (0.99, 0.9):
        usual = np.quantile(x, share, axis=0)
        tame = ((x <= 1.5 * usual) | (usual == 0)).all(1)
        if x.shape[1] < tame.sum() < starts[-1].sum():
            starts.append(tame * 1.0)
    fits = [_refined(x, y, weights) for weights in starts]
    least = min(_deviation(y, y - x @ each) for each in fits)
    found = max(fits, key=lambda each: (_nearness(y - x @ each, least) ** 3).sum())
    residuals = y - x @ found
    nearness = _nearness(residuals, _deviation(y, residuals))
    kept = nearness > 0
    explained = 1 - (residuals[kept] ** 2).mean() / y[kept].var() if np.ptp(y[kept]) else 0
    margins = np.maximum(_margins(x, residuals, nearness), _ROUNDING * found)
    return Regression(found / units, margins / units, float(max(explained, 0)))
