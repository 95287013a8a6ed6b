"""Fit by least squares with no negative coefficients, so that wild samples can't move the fit far.

The fit is ``y ≈ x @ coefficients``. ``x`` is (samples, columns), and ``y`` has one station's
utilization in each sample. A *residual* is ``y`` less its fitted value. An *error* is a residual in
*deviations*: over the standard deviation of the noise in that sample, which is the sample's
*scale*.

Samples are weighed by their noise, which grows with the load. Those far outside it are *wild*, and
lose their weight. The others keep it all, since a demand is a mean and errors are often skewed.
That fit has local optima, so it is started both from all the samples and from those with no wild
value in ``x``. Neighbouring samples err alike, so the margins come from leaving out one long
stretch of samples at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from .noise import equal_stretches, noise_scales, rounding_bias, rounding_step

_DOUBTED = 4.0  # A sample starts to lose its weight at an error of so many deviations,
_REJECTED = 8.0  # and has none left at so many.
_BELOW = 1.6  # An error below the fit counts so many times: long services explain only those above.
_LONG_TAIL = 30.0  # Up to so many deviations a wild sample may be real, so margins allow for it.
_MUCH = 0.25  # Wild samples hide much if they would add this share to a coefficient.
_LEAST_MARGIN = 1e-9  # As a share of the coefficient, for the rounding of floats
_FIRST_STEPS = 10  # The first steps of a fit, which go toward the least absolute error
_SCALED_STEPS = 14  # The first steps of a fit, which each estimate the scales anew
_MOST_STEPS = 50  # The most steps of a fit in all
_SETTLED = 1e-9  # A fit ends when no coefficient moves by over this share of the largest.
_STRETCHES = 8  # The stretches of samples that are left out in turn
_CONFIDENCE_QUANTILE = 0.975  # Student's t at this quantile gives a margin with 95% confidence.
OVER_FULL = 1.05  # A utilization above this is too far over 1 to be a share with some noise.
_WILDEST = 1e4  # A larger utilization would only put the arithmetic out of range.
SINGULAR = 1e-7  # A singular value under this share of the largest counts as 0.


class Regression(NamedTuple):
    """The fit of one station's utilization."""

    coefficients: Floats  # One for each column of ``x``
    margins: Floats  # Half the width of each coefficient's 95% confidence interval, or inf
    r_squared: float  # The share of the variation that is explained, in samples with full weight
    overfull: int  # How many of those samples are over OVER_FULL, both as measured and as fitted
    hidden: Floats  # What the other samples would add to each coefficient, if that is much; or 0
    weights: Floats  # Each sample's weight, which is 0 for a wild sample


def regress(x: Floats, y: Floats) -> Regression:
    """Fit ``y`` to the columns of ``x`` with no negative coefficient, giving outliers no weight.

    ``x`` is (samples, columns), and ``y`` has one station's utilization in each sample. The rows
    must be in order of time. Samples are weighed by their noise, which grows with the load. Each
    coefficient comes with a margin, which is half the width of its 95% confidence interval.
    """
    y = np.minimum(y, _WILDEST)
    units = np.sqrt((x**2).mean(axis=0))
    step = rounding_step(y)
    units = np.where(units > 0, units, 1)
    x = x / units

    coefficients, scales = _best_fit(x, y, step)
    fitted = x @ coefficients
    residuals = y - fitted
    errors = residuals / scales
    trust = _trust(errors)
    is_kept = trust == 1
    r_squared = _r_squared(residuals[is_kept], y[is_kept])

    # The margins are found with every sample at one scale, and every column of length 1.
    relative_precisions = scales.min() / scales
    weighed = x * relative_precisions[:, None]
    lengths = np.linalg.norm(weighed, axis=0).clip(1e-300)
    biases = rounding_bias(y, fitted, step) / scales
    margins = _jackknife_margins(weighed / lengths, errors, biases)
    margins = np.maximum(margins * scales.min() / lengths, _LEAST_MARGIN * coefficients)

    hidden, hidden_margins = _hidden_work(x, y, coefficients, trust)
    margins = np.maximum(margins, hidden + hidden_margins)

    is_overfull = is_kept & (np.minimum(y, fitted) > OVER_FULL)
    return Regression(
        coefficients=coefficients / units,
        margins=margins / units,
        r_squared=r_squared,
        overfull=int(np.count_nonzero(is_overfull)),
        hidden=hidden / units,
        weights=trust * relative_precisions**2,
    )


def regress_few(x: Floats, y: Floats) -> Regression:
    """Fit samples that are too few to show which are outliers, by least squares with equal weights.

    ``x`` is (samples, columns), and ``y`` has one station's utilization in each sample. No
    coefficient is negative.

    A margin is half the width of a coefficient's 95% confidence interval. It takes the larger of
    the usual standard error and the jackknife's, which allows for noise that grows with the load.
    It is inf for a column of zeros, and for every column unless the samples outnumber the columns
    that aren't all zeros.
    """
    from scipy import special

    is_used = x.any(axis=0)
    units = np.where(is_used, abs(x).max(axis=0), 1)
    x = x / units
    weights = np.ones(len(y))
    coefficients = _least_squares(x, y, weights)
    fitted = x @ coefficients
    residuals = y - fitted
    r_squared = _r_squared(residuals, y)

    margins = np.full(coefficients.size, np.inf)
    spare = len(y) - np.count_nonzero(is_used)
    if spare > 0:
        influence = np.linalg.pinv(x, SINGULAR)  # Of each sample on each coefficient
        leverages = (influence.T * x).sum(axis=1)
        deviation = np.sqrt(residuals @ residuals / spare)
        usual_errors = np.linalg.norm(influence, axis=1) * deviation
        changes_if_left_out = influence * residuals / (1 - leverages).clip(SINGULAR)
        jackknife_errors = np.linalg.norm(changes_if_left_out, axis=1)
        standard_errors = np.maximum(usual_errors, jackknife_errors)

        rounding = abs(influence) @ rounding_bias(y, fitted, rounding_step(y))
        half_widths = special.stdtrit(spare, _CONFIDENCE_QUANTILE) * standard_errors + rounding
        margins[is_used] = np.maximum(half_widths, _LEAST_MARGIN * coefficients)[is_used]

    return Regression(
        coefficients=coefficients / units,
        margins=margins / units,
        r_squared=r_squared,
        overfull=0,
        hidden=np.zeros(coefficients.size),
        weights=weights,
    )


def are_determined(x: Floats) -> bool:
    """Return whether these samples fix the coefficient of every column that isn't all zeros.

    ``x`` is the (samples, columns) matrix of a linear fit. If every column is all zeros, the answer
    is False.
    """
    used = x[:, x.any(axis=0)]
    samples, columns = used.shape
    if not 0 < columns <= samples:
        return False
    return not _is_redundant(used / abs(used).max(axis=0)).any()


def _is_redundant(x: Floats) -> Any:
    """Return for each column of a matrix whether the other columns can stand in for it exactly."""
    _, singular_values, directions = np.linalg.svd(np.linalg.qr(x, mode="r"))
    rank = np.count_nonzero(singular_values > SINGULAR * singular_values[0])
    null_space = directions[rank:]
    return (null_space**2).sum(axis=0) > SINGULAR


def _least_squares(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the coefficients, none negative, with the least weighted sum of squared residuals."""
    from scipy import optimize

    weighed = np.c_[x, y] * np.sqrt(weights)[:, None]
    triangle: Any = np.linalg.qr(weighed, mode="r")  # The same problem, in far fewer rows
    small_x = triangle[:, :-1]
    small_y = triangle[:, -1]
    # This isn't nnls, which in SciPy 1.13 can't take columns that are alike.
    solution = optimize.lsq_linear(small_x, small_y, (0, np.inf), "bvls", tol=1e-14)
    return np.asarray(solution.x).clip(0)


def _r_squared(residuals: Floats, y: Floats) -> float:
    """Return the share of the variance of ``y`` that a fit explains; 0 if ``y`` is constant."""
    if not np.ptp(y):
        return 0.0
    explained = 1 - (residuals**2).mean() / y.var()
    return float(max(explained, 0))


def _wildness(errors: Floats) -> Floats:
    """Return the size of each error, counting one below the fit as ``_BELOW`` times as large.

    An error is a measured utilization less its fitted value, in standard deviations of the noise.
    Long services can explain only the errors above the fit.
    """
    return np.maximum(errors, -_BELOW * errors)


def _trust(errors: Floats) -> Floats:
    """Return the share of its weight that each sample keeps: 1 if it fits, and 0 for an outlier.

    ``errors`` are the measured less the fitted values, in standard deviations of the noise. The
    share falls in a straight line as an error's ``_wildness`` goes from ``_DOUBTED`` to
    ``_REJECTED``.
    """
    trust = (_REJECTED - _wildness(errors)) / (_REJECTED - _DOUBTED)
    return trust.clip(0, 1)


def _best_fit(x: Floats, y: Floats, step: float) -> tuple[Floats, Floats]:
    """Fit ``y`` to the columns of ``x`` from several starts, and return the best of the fits.

    ``x`` is (samples, columns), and ``y`` has the utilizations. ``step`` is what ``y`` was rounded
    to, or 0. Return the coefficients, and each sample's scale, which is the standard deviation of
    its noise.
    """
    fits = [_refined(x, y, weights, step) for weights in _starting_weights(x)]
    least_scales = np.min([scales for _, scales in fits], axis=0)

    def loss(fit: tuple[Floats, Floats]) -> Any:
        """Return a fit's sum of squared errors, with each error capped at ``_DOUBTED``.

        The errors are in standard deviations of the noise, and all the fits use the same ones.
        """
        coefficients, _ = fit
        errors = abs(y - x @ coefficients) / least_scales
        return (np.minimum(errors, _DOUBTED) ** 2).sum()

    return min(fits, key=loss)


def _starting_weights(x: Floats) -> list[Floats]:
    """Return the samples' weights for each start of a fit, which are 1 or 0.

    The first start has all the samples. Any others leave out those with a very large value in
    ``x``.
    """
    samples, columns = x.shape
    starts: list[Floats] = [np.ones(samples)]
    for share in (0.99, 0.9):
        usual = np.quantile(x, share, axis=0)
        is_tame = ((x <= 1.5 * usual) | (usual == 0)).all(axis=1)
        if columns < is_tame.sum() < starts[-1].sum():
            starts.append(is_tame.astype(np.float64))
    return starts


def _refined(x: Floats, y: Floats, start_weights: Floats, step: float) -> tuple[Floats, Floats]:
    """Fit ``y`` to the columns of ``x`` repeatedly, weighing samples by their previous errors.

    ``start_weights`` is 1 for each sample that the first steps use, and 0 for the others. ``step``
    is what the utilizations ``y`` were rounded to, or 0. Return the coefficients, and each sample's
    scale, which is the standard deviation of its noise.
    """
    coefficients = _least_squares(x, y, start_weights)
    for i in range(_MOST_STEPS):
        fitted = x @ coefficients
        if i < _SCALED_STEPS:  # Medians jump, so new scales could keep the fit from settling.
            scales = noise_scales(y, fitted, step)
        errors = (y - fitted) / scales
        relative_precisions = scales.min() / scales

        if i < _FIRST_STEPS:  # The least absolute error has only one optimum.
            weights = start_weights / np.maximum(abs(errors), 1) * relative_precisions
            coefficients = _least_squares(x, y, weights)
            continue

        previous = coefficients
        coefficients = _least_squares(x, y, _trust(errors) * relative_precisions**2)
        if abs(coefficients - previous).max() <= _SETTLED * coefficients.max():
            break
    return coefficients, scales


def _jackknife_margins(x: Floats, errors: Floats, biases: Floats) -> Floats:
    """Return the coefficients' margins, from how they change when a stretch of samples is left out.

    A margin is half the width of a 95% confidence interval. It is inf if the samples don't fix the
    coefficient, with or without any one stretch. One Newton step stands in for each new fit.

    ``x`` is the (samples, columns) matrix of the fit, in order of time, and each row has been
    divided by the standard deviation of its sample's noise. ``errors`` are the measured less the
    fitted values, and ``biases`` are the most that rounding moves each sample. Both are in those
    standard deviations.
    """
    from scipy import special

    # A sample pulls on the fit by its error times its trust. Newton's step needs that pull's slope.
    trust = _trust(errors)
    is_losing_weight = trust % 1 > 0
    pull_slopes = trust - (_wildness(errors) * is_losing_weight) / (_REJECTED - _DOUBTED)
    slope = np.sum(pull_slopes) / trust.sum()

    # Samples above the fit may be real, and then the pull that they were denied is a bias.
    denied_pulls = errors * (1 - trust) * (errors > 0) * (errors < _LONG_TAIL)
    denied_pull = x.T @ denied_pulls

    root_trust = np.sqrt(trust)
    x = x * root_trust[:, None]
    errors = errors * root_trust
    biases = biases * root_trust
    influence = np.linalg.pinv(x, SINGULAR)  # Of each sample on each coefficient

    # Busy hours say more than idle ones, so they are cut into shorter stretches.
    leverages = (influence.T * x).sum(axis=1)
    stretches = equal_stretches(leverages + 1e-300, _STRETCHES)

    is_unknown = _is_redundant(x)
    changes = []
    variances = []
    for stretch in np.unique(stretches):
        is_inside = stretches == stretch
        other_rows = x[~is_inside]
        changes.append(np.linalg.lstsq(other_rows, errors[~is_inside], rcond=SINGULAR)[0])
        variances.append((influence[:, is_inside] ** 2).sum(axis=1) + 1e-150)
        is_unknown |= _is_redundant(other_rows)

    # By Satterthwaite's rule, a coefficient that rests on few stretches has few degrees of freedom.
    count = len(changes)
    variance_shares = np.array(variances) / np.sum(variances, axis=0)
    freedom = np.maximum((1 - 1 / count) / (variance_shares**2).sum(axis=0), 1)

    standard_errors = np.std(changes, axis=0) * np.sqrt(count - 1) / max(slope, 0.5)
    bias = abs(influence @ influence.T @ denied_pull) + abs(influence) @ biases
    margins = special.stdtrit(freedom, _CONFIDENCE_QUANTILE) * standard_errors + bias
    return np.where(is_unknown, np.inf, margins)


def _hidden_work(
    x: Floats, y: Floats, coefficients: Floats, trust: Floats
) -> tuple[Floats, Floats]:
    """Return what outliers that could be real would add to each coefficient, and a margin for that.

    The fit is ``y ≈ x @ coefficients``, where ``y`` has the utilizations. ``trust`` is the share of
    its weight that each sample kept, which is under 1 for an outlier. The margin is three standard
    errors.

    Both results are 0 for a coefficient to which the outliers would add little. Where a sample has
    only a few jobs, the rare long jobs look like outliers, and hold most of the work.
    """
    residuals = y - x @ coefficients
    could_be_long_jobs = (residuals > 0) & (y <= OVER_FULL)
    could_be_real = (trust == 1) | could_be_long_jobs

    # (coefficients, samples): what each sample would add, in a plain fit to all that could be real
    additions = np.linalg.pinv(x[could_be_real], SINGULAR) * residuals[could_be_real]
    added = additions.sum(axis=1)
    standard_errors = np.linalg.norm(additions, axis=1)
    added_by_wild = additions[:, trust[could_be_real] < 1].sum(axis=1)

    is_much_of_coefficient = np.minimum(added, added_by_wild) > _MUCH * coefficients
    is_beyond_chance = added_by_wild > standard_errors / 2
    is_much_of_load = added_by_wild * x.mean(axis=0) > _MUCH**2 * y.mean()
    is_much = is_much_of_coefficient & is_beyond_chance & is_much_of_load
    return is_much * added, is_much * 3 * standard_errors
