"""Random numbers, from SplitMix64 (Steele, Lea and Flood, 2014).

Its state is one integer, so each station and class can have a stream of its own. Two similar models
then see the same services and arrivals, and their difference is sharp.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, load, store
from qnumba.kernels._compiler.splitmix import (
    MIX_1,
    MIX_2,
    SHIFT_1,
    SHIFT_2,
    SHIFT_3,
    STEP,
    from_1_to_2,
)
from qnumba.kernels._numerics.elementary import log

from .records import Streams

_SIGN_BIT = np.uint64(1)
_LAYERS, _TAIL = 256, 7.69711747013105  # Only with this start of the tail do the layers end at 0.


def _ziggurat() -> Floats:
    """The widths of 256 layers of equal area that cover e^-x, the lowest with its tail."""
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(
            -math.log((_TAIL + 1) * math.exp(-_TAIL) / widths[-1] + math.exp(-widths[-1]))
        )
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@inline
def _bits(streams: Streams, i: int) -> int:
    """63 random ones."""
    z = streams[i] = streams[i] + STEP
    z = (z ^ (z >> SHIFT_1)) * MIX_1
    z = (z ^ (z >> SHIFT_2)) * MIX_2
    return int(np.int64((z ^ (z >> SHIFT_3)) >> _SIGN_BIT))


@inline
def _fraction(bits: int) -> float:
    return ((bits >> 11) + 0.5) * 2.0**-52


@inline
def uniform(streams: Streams, i: int) -> float:
    """Strictly between 0 and 1."""
    return _fraction(_bits(streams, i))


@subroutine
def _past_the_core(streams: Streams, i: int, layer: int, x: float) -> float:
    """x is not under the next layer. It stands if it is under the curve; else start afresh."""
    if layer == 0:
        return _TAIL - math.log(uniform(streams, i))
    low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
    is_under = low + uniform(streams, i) * (high - low) < math.exp(-x)
    return x if is_under else -math.log(uniform(streams, i))


@inline
def exponential(streams: Streams, i: int) -> float:
    """By Marsaglia and Tsang's ziggurat (2000), which needs no logarithm 98 times in 100."""
    bits = _bits(streams, i)
    layer = bits & (_LAYERS - 1)
    x = _fraction(bits) * _WIDTHS[layer]
    return x if x < _WIDTHS[layer + 1] else _past_the_core(streams, i, layer, x)


@subroutine
def _gamma(streams: Streams, i: int, shape: float) -> float:
    """With mean 1, by Marsaglia and Tsang's method (2000). x is normal, as a ratio of uniforms."""
    d, scale = shape - 1 / 3, 1 / shape
    if shape < 1:
        d, scale = d + 1, scale * math.exp(math.log(uniform(streams, i)) / shape)
    c = 1 / math.sqrt(9 * d)
    while True:
        u = uniform(streams, i)
        x = 1.7156 * (uniform(streams, i) - 0.5) / u
        if x * x > 4 - 4 * u and x * x > -4 * math.log(u):
            continue
        root, u = 1 + c * x, uniform(streams, i)
        v = root * root * root
        if v > 0 and (
            u < 1 - 0.0331 * (x * x) * (x * x)
            or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))
        ):
            return d * v * scale


@inline
def random_time(streams: Streams, i: int, mean: float, shape: float, under_way: bool) -> float:
    """A time of this mean and shape; or what is left of one that is found ``under_way``."""
    if shape == 1:
        return mean * exponential(streams, i)
    if under_way:  # Long times are found more often, and are found at any point.
        mean, shape = mean * (1 + 1 / shape) * uniform(streams, i), shape + 1
    return mean if shape == np.inf else mean * _gamma(streams, i, shape)


@subroutine
def fill_exponential(streams: Streams, mean: float, out: Floats) -> None:
    """Fill each column of ``out`` from its own stream. In vectors, a logarithm is quicker."""
    for j in range(len(out)):
        store(out[j], 0, (2 - from_1_to_2(streams, j + 1)) - 2.0**-53)
    for j in range(len(out)):
        store(out[j], 0, -mean * log(load(out[j], 0)))
    for lane in range(WIDTH):
        streams[lane] += np.uint64(len(out)) * STEP
