"""The probabilities of a Poisson count, which are called its *weights*.

One weight is found directly, at or near the mode. The others follow outward from there, by

    p(k + 1) = p(k)·mean / (k + 1)
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, Lanes, empty_lanes, load, splat, where

# In ``poisson_bands``, weights under this become 0. It is just above the denormals, which are slow.
TINY = 1e-306
_FROM_ZERO = 50  # Under this mean it is quicker to start from the count 0, whose weight is e^-mean.
_STIRLING_FROM = 16  # From this n on, five terms of Stirling's series have a double's accuracy.


@subroutine
def stirling_error(n: float) -> float:
    """Return log n! less Stirling's approximation to it, log(√(2πn)·(n/e)^n), for n > 0."""
    if n < _STIRLING_FROM:
        log_factorial = math.lgamma(n + 1)
        log_ratio = log_factorial - (n + 0.5) * math.log(n) + n
        return log_ratio - 0.5 * math.log(2 * math.pi)
    x = 1 / (n * n)
    # Horner's rule, for (1/12 - x/360 + x²/1260 - x³/1680 + x⁴/1188) / n
    series = 1 / 1680 - x / 1188
    series = 1 / 1260 - x * series
    series = 1 / 360 - x * series
    series = 1 / 12 - x * series
    return series / n


@inline
def deviance(count: float, expected: float, excess: float) -> float:
    """Return count·log(count / expected) - excess, given excess = count - expected exactly.

    Where the count is near what is expected, the logarithm is taken from the excess, which keeps
    its digits.
    """
    near = abs(excess) < 0.5 * count
    log_ratio = -math.log1p(-excess / count) if near else np.log(count / expected)
    return count * log_ratio - excess


@inline
def log_poisson(mean: float, n: float) -> float:
    """Return the log of the probability that a Poisson count with this mean is n.

    It is a sum of small terms, where the textbook's formula would subtract large ones.
    """
    if n == 0:
        return -mean
    log_at_own_mean = -stirling_error(n) - 0.5 * math.log(2 * math.pi * n)
    return log_at_own_mean - deviance(n, mean, n - mean)


@inline
def most_events(mean: float, floor: float) -> float:
    """Return a number that a Poisson count exceeds with a probability under ``floor``.

    This is Bernstein's bound.
    """
    exponent = -math.log(floor)
    if not mean:
        return 0.0
    return mean + math.sqrt(2 * exponent * mean) + exponent


@subroutine
def poisson_weights(mean: float, least: float, first: int, out: Floats) -> tuple[int, int]:
    """Put the Poisson probability of each count k in out[k - first].

    The counts go each way from the mode, until the probabilities fall to ``least`` or ``out`` ends.
    But for a small mean, if ``first`` is 0, they go up from 0 and leave out nothing below the mode.
    ``first`` must not be above the mean.

    Returns the start and the stop of the slice of ``out`` that was filled in.
    """
    stop = first + out.size
    from_zero = first == 0 and mean < _FROM_ZERO
    start = 0 if from_zero else int(min(mean, stop - 1))
    weight = math.exp(log_poisson(mean, float(start)))
    out[start - first] = weight

    high = start
    while high + 1 < stop and (high < mean or weight > least):
        high += 1
        weight = weight * (mean / high)
        out[high - first] = weight

    low = start
    weight = out[start - first]
    while low > first and weight > least:
        low -= 1
        weight = weight * ((low + 1) / mean)
        out[low - first] = weight
    return low - first, high + 1 - first


@inline
def flush(x: Lanes, floor: Lanes) -> Lanes:
    """Return x, with 0 in the lanes where it is not above ``floor``."""
    return where(x > floor, x, 0.0)


@routine
def poisson_bands(means: Floats, first: int, last: int, stride: int) -> LaneArray:
    """Return the Poisson weights of many close means, at the counts first, first + stride, … last.

    A *band* is WIDTH means, which lie along the lanes. Lane t % WIDTH of the result's entry [t //
    WIDTH, j] has the weight of mean t at the count first + j·stride. The *weights* are the
    probabilities, scaled so that each mean's sum to 1 over these counts. Those under TINY become 0.
    means[0] must be from ``first`` to ``last``.
    """
    count = (last - first) // stride + 1
    centre = max(means[0], 1.0)
    mode = (int(means[0]) - first) // stride

    # At the mean ``centre``, weight j + 1 is ratios[j] times weight j. At any other mean, that
    # ratio is larger by the *growth* (mean / centre)^stride.
    ratios = empty(count)
    for j in range(count):
        ratio = 1.0
        for k in range(first + j * stride, first + (j + 1) * stride):
            ratio *= centre / (k + 1)
        ratios[j] = ratio

    growths = empty(WIDTH)
    bands = (means.size + WIDTH - 1) // WIDTH
    weights = empty_lanes(bands, count)
    for band in range(bands):
        for i in range(WIDTH):
            t = min(band * WIDTH + i, means.size - 1)  # Spare lanes repeat the last mean.
            growths[i] = (means[t] / centre) ** float(stride)
        growth = load(growths, 0)

        total = splat(1.0)
        weights[band, mode] = total
        for j in range(mode + 1, count):
            weight = weights[band, j - 1] * (growth * ratios[j - 1])
            weights[band, j] = flush(weight, TINY)
            total += weights[band, j]
        for j in range(mode - 1, -1, -1):
            weight = weights[band, j + 1] / (growth * ratios[j])
            weights[band, j] = flush(weight, TINY)
            total += weights[band, j]

        share = 1.0 / total
        for j in range(count):
            weights[band, j] = share * flush(weights[band, j], TINY * total)
    return weights
