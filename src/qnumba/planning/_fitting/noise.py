"""Estimate how far a sample of utilization usually is from its fit, which grows with the load.

Throughout, ``y`` has one station's measured utilization in each sample, and ``fitted`` has the
utilization that a fit gives for each sample. A *deviation* is a standard deviation of their
difference.
"""

from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

_DEVIATION_PER_MEDIAN = 1.4826  # A normal distribution's deviation, over its median absolute value
_GROUPS = 10  # The most groups of samples at like loads, each with a deviation of its own
_FEWEST_IN_GROUP = 10  # The fewest samples in such a group
# Bounds on a sample's deviation, as multiples of the deviation at a usual load
_QUIETEST = 0.25  # This keeps idle hours from outvoting the busy ones.
_NOISIEST = 1.5  # Above the usual load, this bound grows in proportion to the load.
_LEAST_DEVIATION = 1e-9  # As a share of the largest utilization, for samples that fit exactly
_COARSEST_STEP = 0.1  # Utilizations are never taken to have been rounded to a larger step.
_OFF_STEP = 1e-3  # A value is a multiple of a step if it is within this share of a step from one.


def rounding_step(y: Floats) -> float:
    """Return the step that utilizations were rounded to, or 0 if they don't seem to be rounded.

    ``y`` has one station's utilization in each sample. The steps that are tried are a whole percent
    of one server, at a station with 1 to 100 servers. The result is the largest multiple of such a
    step that divides every value, but at most ``_COARSEST_STEP``.
    """
    values = np.unique(y)
    for step in 0.01 / np.arange(1, 101):
        # Three values rule out most steps, far more quickly than all the values would.
        if _are_multiples(values[-3:], step) and _are_multiples(values, step):
            multiples = (values.clip(0, 1e6) / step).round().astype(np.int64)
            largest_step = float(np.gcd.reduce(multiples) * step)
            return min(largest_step, _COARSEST_STEP)
    return 0.0


def _are_multiples(values: Floats, step: float) -> bool:
    """Return whether all the values are whole multiples of a step, or very nearly."""
    multiples = values / step
    return bool(abs(multiples - multiples.round()).max() <= _OFF_STEP)


def equal_stretches(weights: Floats, count: int) -> Any:
    """Cut a list into ``count`` stretches of about equal weight, and return each item's stretch.

    The stretches are numbered from 0. A very heavy item can leave some of them empty.
    """
    middles = (weights.cumsum() - weights / 2) / weights.sum()
    return np.minimum(middles * count, count - 1).astype(np.int64)


def _load_shares(y: Floats, fitted: Floats) -> Floats:
    """Return each sample's share of all the load above the lightest sample's.

    ``y`` has each sample's measured utilization, and ``fitted`` has what a fit gives. A sample's
    load is the smaller of the two, so that an outlier in either one doesn't swell its share. The
    few largest loads are also capped. The shares add up to 1.
    """
    loads = (np.minimum(y, fitted) - fitted.min()).clip(0)
    half_a_group = (min(_FEWEST_IN_GROUP, y.size) + 1) // 2
    cap = np.sort(loads)[-half_a_group]
    loads = np.minimum(loads, cap) + 1e-300
    return loads / loads.sum()


def _deviations(y: Floats, fitted: Floats) -> Floats:
    """Estimate the standard deviation of each sample's noise, from the samples at like loads.

    ``y`` has each sample's measured utilization, and ``fitted`` has what a fit gives. The samples
    are grouped by ``fitted``, and each group's estimate comes from its median absolute error.
    """
    order = fitted.argsort(kind="stable")
    levels = fitted[order]
    errors = abs(y - fitted)[order]

    # However few the busy samples are, they get half the groups.
    weights = _load_shares(y, fitted)[order] + 1 / y.size
    cuts = _cuts_between_groups(equal_stretches(weights, _GROUPS))
    median_levels = [np.median(group) for group in np.split(levels, cuts)]
    median_errors = [np.median(group) for group in np.split(errors, cuts)]

    # Noise never falls as the load rises. Beyond the busiest group, it grows in proportion.
    group_deviations = _DEVIATION_PER_MEDIAN * np.maximum.accumulate(median_errors)
    deviations = np.interp(fitted, median_levels, group_deviations)
    return deviations * _times_as_busy(y, fitted, median_levels[-1])


def _cuts_between_groups(groups: Any) -> list[int]:
    """Return the places at which to cut a list of samples, given each sample's group, in order.

    ``groups`` has each sample's group number, and never falls. The result is for ``np.split``.
    Working back from the end, a group with too few samples is joined to the group before it. The
    first group is joined to the one after it instead.
    """
    group_starts = np.flatnonzero(np.diff(groups)) + 1
    cuts: list[int] = []
    end = groups.size
    for start in group_starts[::-1].tolist():
        if end - start >= _FEWEST_IN_GROUP and start >= _FEWEST_IN_GROUP:
            cuts.append(start)
            end = start
    return cuts[::-1]


def _times_as_busy(y: Floats, fitted: Floats, level: Any) -> Floats:
    """Return each fitted utilization as a multiple of a ``level``, but at least 1.

    A fitted value counts as no more than the largest of the measured utilizations, ``y``. A level
    of 0 gives 1.
    """
    multiples = fitted.clip(0, y.max()) / (level or np.inf)
    return np.maximum(multiples, 1)


def noise_scales(y: Floats, fitted: Floats, step: float) -> Floats:
    """Return the standard deviation by which each sample's error is to be judged.

    ``y`` has each sample's measured utilization, and ``fitted`` has what a fit gives. ``step`` is
    what ``y`` was rounded to, or 0. The result is kept near the deviation at a usual load, and is
    at least half a step. The usual sample is the one that has half of all the load in the samples
    below it.
    """
    deviations = _deviations(y, fitted)
    order = fitted.argsort(kind="stable")
    load_so_far = _load_shares(y, fitted)[order].cumsum()
    usual = order[load_so_far.searchsorted(0.5)]

    # Noise grows no faster than the load. Any more is from wild throughputs.
    most = _NOISIEST * deviations[usual] * _times_as_busy(y, fitted, fitted[usual])
    least = max(_QUIETEST * deviations[usual], step / 2, _LEAST_DEVIATION * y.max(), 1e-150)
    return np.maximum(np.minimum(deviations, most), least)


def rounding_bias(y: Floats, fitted: Floats, step: float) -> Floats:
    """Return the most by which rounding to a ``step`` moves each sample's expected utilization.

    ``y`` has each sample's measured utilization, and ``fitted`` has what a fit gives. With no noise
    the bias is half a step. Noise of about half a step evens the rounding out. A step of 0 means no
    rounding, and gives zeros.
    """
    if not step:
        return 0 * y

    # Half the squared difference between the errors at neighbouring loads estimates their variance.
    order = fitted.argsort(kind="stable")
    errors_in_steps = (y - fitted)[order] / step
    pair_variances = np.minimum(np.diff(errors_in_steps) ** 2, 4) / 2

    # Each sample takes the mean of the estimates in a window around its own load.
    sums = np.r_[0, pair_variances.cumsum()]
    ranks = order.argsort()
    first = (ranks - 2 * _FEWEST_IN_GROUP).clip(0)
    last = (ranks + 2 * _FEWEST_IN_GROUP).clip(1, pair_variances.size)
    variance = (sums[last] - sums[first]) / (last - first)

    # Without noise, samples at like loads are rounded alike; or at worst, evenly within a step,
    # which gives a variance of 1/12.
    noise_variance = (variance - 1 / 12).clip(0)
    return step / 2 * np.exp(-2 * np.pi**2 * noise_variance)
