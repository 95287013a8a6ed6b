"""Random numbers, from SplitMix64 (Steele, Lea and Flood, 2014).

A stream's state is one integer, so each station and class can have a stream of its own. Two similar
models then see the same services and arrivals, and their difference is sharp. Each function here
draws from the stream whose state is ``streams[i]``, and moves that state on.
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

_SIGN_BIT = np.uint64(1)  # A shift by this leaves 63 bits, which fit a signed integer.

# The ziggurat of Marsaglia and Tsang (2000) covers e^-x with layers of equal area. The lowest layer
# includes the tail, beyond x = _TAIL. Only with this start of the tail do the layers end at x = 0.
_LAYERS = 256
_TAIL = 7.69711747013105

# A normal number is v / u, for (u, v) uniform in the region v² ≤ -4u² log u. This is the region's
# extent in v, √(8 / e), rounded up.
_RATIO_WIDTH = 1.7156
# Marsaglia and Tsang's bound for the gamma distribution: u < 1 - 0.0331·x⁴ is sure to be accepted.
_SQUEEZE = 0.0331


def _ziggurat() -> Floats:
    """Return the widths of the ziggurat's layers, from the lowest up, and then a 0.

    The lowest layer is given the width of a rectangle that has its area, tail included.

    The ziggurat is a stack of _LAYERS rectangles of equal area that covers the curve e^-x.
    """
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        width = widths[-1]
        top = area / width + math.exp(-width)
        widths.append(-math.log(top))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@inline
def _bits(streams: Streams, i: int) -> int:
    """Draw 63 random bits from stream i by SplitMix64, as a non-negative integer.

    The stream's state is the one integer ``streams[i]``, which is moved on.
    """
    state = streams[i] + STEP
    streams[i] = state
    mixed = (state ^ (state >> SHIFT_1)) * MIX_1
    mixed = (mixed ^ (mixed >> SHIFT_2)) * MIX_2
    mixed = mixed ^ (mixed >> SHIFT_3)
    return int(np.int64(mixed >> _SIGN_BIT))


@inline
def _fraction(bits: int) -> float:
    """Turn the highest 52 of 63 random bits into a number strictly between 0 and 1."""
    return ((bits >> 11) + 0.5) * 2.0**-52


@inline
def uniform(streams: Streams, i: int) -> float:
    """Draw a uniform number strictly between 0 and 1, and move the state ``streams[i]`` on."""
    return _fraction(_bits(streams, i))


@subroutine
def _past_the_core(streams: Streams, i: int, layer: int, x: float) -> float:
    """Finish an exponential draw whose candidate x may not be under the curve e^-x.

    The ziggurat method covers the curve with a stack of rectangles, or layers. Here x is within the
    width of ``layer``, but beyond that of the layer above. Return the draw's result, using the
    random stream whose state is ``streams[i]``.

    In the lowest layer, 0, draw from the tail. In any other, x stands if a random height in the
    layer is under the curve. If it isn't, draw afresh, by a logarithm.
    """
    if layer == 0:
        return _TAIL - math.log(uniform(streams, i))
    bottom = _HEIGHTS[layer]
    top = _HEIGHTS[layer + 1]
    height = bottom + uniform(streams, i) * (top - bottom)
    if height < math.exp(-x):
        return x
    return -math.log(uniform(streams, i))


@inline
def exponential(streams: Streams, i: int) -> float:
    """Draw an exponential number of mean 1, and move the state ``streams[i]`` on.

    Marsaglia and Tsang's ziggurat (2000) covers the density with rectangles, or layers, of equal
    area. It picks a layer, and a point x within its width. If x is also within the layer above, it
    is surely under the curve. So no logarithm is needed 98 times in 100.
    """
    bits = _bits(streams, i)
    layer = bits & (_LAYERS - 1)  # These lowest bits are not among those of the fraction.
    x = _fraction(bits) * _WIDTHS[layer]
    if x < _WIDTHS[layer + 1]:
        return x
    return _past_the_core(streams, i, layer, x)


@inline
def _normal(streams: Streams, i: int) -> float:
    """Draw a standard normal number, as a ratio of two uniform numbers.

    For (u, v) uniform in the region v² ≤ -4u² log u, x = v / u is normal. Points are drawn until
    one is in the region, from the random stream whose state is ``streams[i]``.
    """
    while True:
        u = uniform(streams, i)
        x = _RATIO_WIDTH * (uniform(streams, i) - 0.5) / u
        # The first test implies the second, and mostly saves its logarithm.
        if x * x <= 4 - 4 * u:
            return x
        if x * x <= -4 * math.log(u):
            return x


@subroutine
def _gamma(streams: Streams, i: int, shape: float) -> float:
    """Draw a gamma number of mean 1 and this shape, by Marsaglia and Tsang's method (2000).

    The letters are the paper's. With x normal and v = (1 + cx)³, the candidate is d·v, and a
    uniform u decides whether it is accepted.

    The ``shape`` must be positive and finite. The state of the random stream is ``streams[i]``.
    """
    d = shape - 1 / 3
    scale = 1 / shape
    if shape < 1:  # Draw with the shape + 1, and multiply by a uniform number to the 1 / shape.
        d = d + 1
        scale = scale * math.exp(math.log(uniform(streams, i)) / shape)
    c = 1 / math.sqrt(9 * d)

    while True:
        x = _normal(streams, i)
        cube_root = 1 + c * x
        u = uniform(streams, i)
        v = cube_root * cube_root * cube_root
        if not v > 0:
            continue
        square = x * x
        is_accepted = u < 1 - _SQUEEZE * square * square
        if not is_accepted:  # Only then are the logarithms needed.
            bound = square / 2 + d * (1 - v + math.log(v))
            is_accepted = math.log(u) < bound
        if is_accepted:
            return d * v * scale


@inline
def random_time(streams: Streams, i: int, mean: float, shape: float, under_way: bool) -> float:
    """Draw a gamma time of this mean and shape, and move the state ``streams[i]`` on.

    A shape of 1 gives an exponential time, and a shape of inf gives a constant. If ``under_way``,
    draw what is left of such a time when it is found in progress at a random moment.
    """
    if shape == 1:
        return mean * exponential(streams, i)
    if under_way:
        # Long times are found more often, which adds 1 to the shape. They are found at any point.
        mean = mean * (1 + 1 / shape) * uniform(streams, i)
        shape = shape + 1
    if shape == np.inf:
        return mean
    return mean * _gamma(streams, i, shape)


@subroutine
def fill_exponential(streams: Streams, mean: float, out: Floats) -> None:
    """Fill ``out``, (times, WIDTH), with exponential times. Each column has its own stream.

    Each time is -mean·log(U), for a uniform U. In vectors, that is quicker than the ziggurat
    method.

    ``streams`` has the WIDTH streams' states, which are moved on.
    """
    for j in range(len(out)):
        up_to_1 = 2 - from_1_to_2(streams, j + 1)  # This looks j + 1 draws ahead in each stream.
        # These are multiples of 2^-52 in (0, 1]. Less half that spacing, they are in (0, 1).
        store(out[j], 0, up_to_1 - 2.0**-53)
    for j in range(len(out)):
        uniforms = load(out[j], 0)
        store(out[j], 0, -mean * log(uniforms))
    for lane in range(WIDTH):  # Move each stream past the draws that were used.
        streams[lane] += np.uint64(len(out)) * STEP
