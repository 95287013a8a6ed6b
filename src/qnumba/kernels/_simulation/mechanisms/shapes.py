"""Draw times of any shape, from a table whose mean is 1.

A table is of one of three kinds.

- *Samples* are times, of which one is picked at random.
- A *curve* has the times that are exceeded with the probabilities exp(-x²), for evenly spaced x
  from 0 to LAST_X. So it resolves both the shortest times and the far tail.
- *Steps* are a discrete distribution. The first half of the table has its times, in order. The
  second half has each time's *rarity*, which is -log of the probability of that time or more.
"""

import math

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._simulation.random_times import exponential, uniform
from qnumba.kernels._simulation.records import Record, Streams

LAST_X = 6.0  # A curve's last time is exceeded with a probability of 2e-16, a double's precision.
SAMPLES, CURVE, STEPS = range(3)  # The kinds of table


@inline
def _step_at(shapes: Floats, start: int, size: int, rarity: float) -> float:
    """Return the last time in a table of steps whose rarity is at most this, by bisection.

    The table is ``shapes[start : start + size]``, a discrete distribution. Its first half has the
    times, in order. Its second half has each time's rarity, which is -log of the probability of
    that time or more.
    """
    count = size // 2
    step = start
    candidates = count
    while candidates > 1:
        half = candidates // 2
        middle_rarity = shapes[step + half + count]
        step += half if middle_rarity <= rarity else 0
        candidates -= half
    return shapes[step]


@inline
def _curve_at(shapes: Floats, start: int, size: int, rarity: float) -> float:
    """Return the time on a curve that is exceeded with the probability exp(-rarity).

    The curve is ``shapes[start : start + size]``. It has the times that are exceeded with the
    probabilities exp(-x²), for evenly spaced x from 0 to LAST_X. Interpolate linearly in x, and
    give the last time for any x beyond those.
    """
    x = math.sqrt(rarity)
    place = min(x / LAST_X, 1.0) * (size - 1)
    below = min(int(place), size - 2)
    low = shapes[start + below]
    high = shapes[start + below + 1]
    return low + (place - below) * (high - low)


@subroutine
def shaped_time(streams: Streams, i: int, owner: Record, shapes: Floats) -> float:
    """Draw a time of mean 1 from a table, with the random stream i.

    The ``owner`` is a visit, for a service, or a class, for patience. Its fields say where its
    table is in ``shapes``, and of what kind.

    A table has SAMPLES to pick from, the STEPS of a discrete distribution, or a CURVE of quantiles.
    For the last two, an exponential number serves as -log of the probability of a longer time.
    """
    start = owner.shape_start
    size = owner.shape_size
    if owner.shape_kind == SAMPLES:
        sample = min(int(uniform(streams, i) * size), size - 1)
        return shapes[start + sample]

    rarity = exponential(streams, i)
    if owner.shape_kind == STEPS:
        return _step_at(shapes, start, size, rarity)
    return _curve_at(shapes, start, size, rarity)
