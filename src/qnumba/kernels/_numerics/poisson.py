"""The weights of a Poisson count: from its mode outward, each is a ratio times its neighbour."""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, Lanes, empty_lanes, load, splat, where

TINY = 1e-306  # In bands, weights under this become 0, since denormals are slow.
_FROM_ZERO = 50  # Up to this mean it is quicker to start from 0, whose weight is plain.


@subroutine
def stirling_error(n: float) -> float:
    """log n! less its approximation by Stirling, for n > 0."""
    if n < 16:
        return math.lgamma(n + 1) - (n + 0.5) * math.log(n) + n - 0.5 * math.log(2 * math.pi)
    x = 1 / (n * n)
    return (1 / 12 - x * (1 / 360 - x * (1 / 1260 - x * (1 / 1680 - x / 1188)))) / n


@inline
def deviance(count: float, expected: float, excess: float) -> float:
    """count·log(count / expected) - excess, where excess = count - expected is known exactly."""
    near = abs(excess) < 0.5 * count
    return count * (-math.log1p(-excess / count) if near else np.log(count / expected)) - excess


@inline
def log_poisson(mean: float, n: float) -> float:
    """The log of the chance of n, as a sum of small terms."""
    if n == 0:
        return -mean
    return -stirling_error(n) - 0.5 * math.log(2 * math.pi * n) - deviance(n, mean, n - mean)


@inline
def most_events(mean: float, floor: float) -> float:
    """A Poisson count is more than this with a chance under ``floor``, by Bernstein's bound."""
    tail = -math.log(floor)
    return mean + math.sqrt(2 * tail * mean) + tail if mean else 0.0


@subroutine
def poisson_weights(mean: float, least: float, first: int, out: Floats) -> tuple[int, int]:
    """Put the chance of k in out[k - first], until the chances fall to ``least`` or room runs out.

    Returns the range of places that were filled in.
    """
    start = 0 if first == 0 and mean < _FROM_ZERO else int(min(mean, first + out.size - 1))
    chance = out[start - first] = math.exp(log_poisson(mean, float(start)))
    low = high = start
    while high + 1 < first + out.size and (high < mean or chance > least):
        high += 1
        chance = out[high - first] = chance * (mean / high)
    chance = out[start - first]
    while low > first and chance > least:
        low -= 1
        chance = out[low - first] = chance * ((low + 1) / mean)
    return low - first, high + 1 - first


@inline
def flush(x: Lanes, floor: Lanes) -> Lanes:
    """0 in the lanes that are not above the floor."""
    return where(x > floor, x, 0.0)


@routine
def poisson_bands(means: Floats, first: int, last: int, stride: int) -> LaneArray:
    """For many close means at once, at every ``stride``-th count from ``first`` to ``last``.

    Entry [t // WIDTH, j] has the weight of mean t on the j-th of those. Each mean's sum to 1.
    """
    count, centre = (last - first) // stride + 1, max(means[0], 1.0)
    mode = (int(means[0]) - first) // stride
    ratios, growths = empty(count), empty(WIDTH)
    for j in range(count):
        ratio = 1.0
        for k in range(first + j * stride, first + (j + 1) * stride):
            ratio *= centre / (k + 1)
        ratios[j] = ratio
    weights = empty_lanes((means.size + WIDTH - 1) // WIDTH, count)
    for band in range(weights.shape[0]):
        for i in range(WIDTH):
            growths[i] = (means[min(band * WIDTH + i, means.size - 1)] / centre) ** float(stride)
        growth, total = load(growths, 0), splat(1.0)
        weights[band, mode] = total
        for j in range(mode + 1, count):
            weights[band, j] = flush(weights[band, j - 1] * (growth * ratios[j - 1]), TINY)
            total += weights[band, j]
        for j in range(mode - 1, -1, -1):
            weights[band, j] = flush(weights[band, j + 1] / (growth * ratios[j]), TINY)
            total += weights[band, j]
        share = 1.0 / total
        for j in range(count):
            weights[band, j] = share * flush(weights[band, j], TINY * total)
    return weights
