"""How far a sample of utilization usually is from its fit. That grows with the load."""

from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

_DEVIATION = 1.4826  # Of a normal distribution, over its median absolute value
_GROUPS, _FEWEST = 10, 10  # Of samples at like loads, and the fewest in one
# Of the noise at a usual load. The first keeps idle hours from outvoting the busy ones.
_QUIETEST, _NOISIEST = 0.25, 1.5
_COARSEST = 0.1  # Rounding
_EXACT = 1e-9  # The least deviation, relatively


def rounding_step(y: Floats) -> float:
    """What the values were rounded to, such as whole percents of some servers; or else 0."""
    values = np.unique(y)
    for step in 0.01 / np.arange(1, 101):
        for some in values[-3:], values:
            if abs(some / step - (some / step).round()).max() > 1e-3:
                break
        else:
            steps = (values.clip(0, 1e6) / step).round().astype(np.int64)
            return min(float(np.gcd.reduce(steps) * step), _COARSEST)
    return 0.0


def shares_of(weights: Floats, count: int) -> Any:
    """Cut a list into so many stretches of about equal weight. Gives each place's stretch."""
    middles = (weights.cumsum() - weights / 2) / weights.sum()
    return np.minimum(middles * count, count - 1).astype(np.int64)


def _loads(y: Floats, fitted: Floats) -> Floats:
    """Each sample's share of the load. A wild value on either side doesn't add to it."""
    loads = (np.minimum(y, fitted) - fitted.min()).clip(0)
    loads = np.minimum(loads, np.sort(loads)[-min(_FEWEST, y.size) // 2]) + 1e-300
    return loads / loads.sum()


def deviations(y: Floats, fitted: Floats) -> Floats:
    """For each sample, from the median error of those at like loads."""
    order = fitted.argsort(kind="stable")
    levels, errors = fitted[order], abs(y - fitted)[order]
    # However few the busy samples are, they get half the groups.
    groups = shares_of(_loads(y, fitted)[order] + 1 / y.size, _GROUPS)
    cuts = [y.size]
    for cut in np.flatnonzero(np.diff(groups))[::-1] + 1:
        if cuts[-1] - cut >= _FEWEST <= cut:
            cuts.append(cut)
    middles, sizes = ([*map(np.median, np.split(x, cuts[:0:-1]))] for x in (levels, errors))
    found = np.interp(fitted, middles, _DEVIATION * np.maximum.accumulate(sizes))
    return found * np.maximum(fitted.clip(0, y.max()) / (middles[-1] or np.inf), 1)


def scales(y: Floats, fitted: Floats, step: float) -> Floats:
    """The deviations, kept near those at a usual load, and above the ``step`` of rounding."""
    own, order = deviations(y, fitted), fitted.argsort(kind="stable")
    usual = order[_loads(y, fitted)[order].cumsum().searchsorted(0.5)]
    # Noise grows no faster than the load. Any more is from wild throughputs.
    most = (
        _NOISIEST * own[usual] * np.maximum(fitted.clip(0, y.max()) / (fitted[usual] or np.inf), 1)
    )
    least = max(_QUIETEST * own[usual], step / 2, _EXACT * y.max(), 1e-150)
    return np.maximum(np.minimum(own, most), least)


def rounding_bias(y: Floats, fitted: Floats, step: float) -> Floats:
    """The most that rounding moves each sample's mean. Noise of half a step evens it out."""
    if not step:
        return 0 * y
    # Without noise, samples at like loads are rounded alike; or at worst, evenly within a step.
    order = fitted.argsort(kind="stable")
    jumps = np.minimum(np.diff((y - fitted)[order] / step) ** 2, 4) / 2
    sums, places = np.r_[0, jumps.cumsum()], order.argsort()
    first, last = (places - 2 * _FEWEST).clip(0), (places + 2 * _FEWEST).clip(1, jumps.size)
    variance = ((sums[last] - sums[first]) / (last - first) - 1 / 12).clip(0)
    return step / 2 * np.exp(-2 * np.pi**2 * variance)
