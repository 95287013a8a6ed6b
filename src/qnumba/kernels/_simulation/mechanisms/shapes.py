"""Times of any shape, from a table whose mean is 1.

Samples are picked at random. A *curve* has the times that are passed with the chances exp(-x²), for
evenly spaced x, so that it resolves both the shortest times and the far tail. *Steps* are a
discrete distribution: its times in order, and then for each -log of the chance of that or more.
"""

import math

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import subroutine
from qnumba.kernels._simulation.random_times import exponential, uniform
from qnumba.kernels._simulation.records import Record, Streams

LAST_X = 6.0  # A chance of 2e-16
SAMPLES, CURVE, STEPS = range(3)


@subroutine
def shaped_time(streams: Streams, i: int, owner: Record, shapes: Floats) -> float:
    """From the table of a visit, or of a class's patience."""
    start, size = owner.shape_start, owner.shape_size
    if owner.shape_kind == SAMPLES:
        return shapes[start + min(int(uniform(streams, i) * size), size - 1)]
    if owner.shape_kind == STEPS:
        rarity, count = exponential(streams, i), size // 2
        step, left = start, count
        while left > 1:
            step += left // 2 if shapes[step + left // 2 + count] <= rarity else 0
            left -= left // 2
        return shapes[step]
    place = min(math.sqrt(exponential(streams, i)) / LAST_X, 1.0) * (size - 1)
    below = min(int(place), size - 2)
    low, high = shapes[start + below], shapes[start + below + 1]
    return low + (place - below) * (high - low)
