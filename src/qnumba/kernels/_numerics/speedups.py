"""Sums over the states of a station whose total rate with j jobs, α(j), comes from a table.

The weights are w(0) = 1 and w(j) = w(j - 1)·load·(sources + slope·(j - 1)) / α(j).
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import subroutine

from .wide import ONE, ZERO, Wide, normal, over, plus, times, widen


class SpeedupSums(NamedTuple):
    """Over j = 1…m."""

    last: Wide  # w(m)
    busy: Wide  # Σ w(j)
    jobs: Wide  # Σ j·w(j)
    flow: Wide  # Σ α(j)·w(j)


@subroutine
def sum_speedup(load: float, sources: float, slope: float, speedup: Floats, m: int) -> SpeedupSums:
    """The sums, as wide numbers."""
    weight, busy, jobs, flow = ONE, ZERO, ZERO, ZERO
    for j in range(m):
        arriving = normal(times(normal(times(weight, widen(load))), widen(sources + slope * j)))
        weight = over(arriving, widen(speedup[j]))
        busy, flow = normal(plus(busy, weight)), normal(plus(flow, arriving))
        jobs = normal(plus(jobs, times(weight, widen(j + 1.0))))
    return SpeedupSums(weight, busy, jobs, flow)
