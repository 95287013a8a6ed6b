"""Sums over the states of a station whose total rate with j jobs, α(j), comes from a table.

The *weight* of the state with j jobs is proportional to its probability:

    w(0) = 1          w(j) = w(j - 1)·load·(sources + slope·(j - 1)) / α(j)

The table ``speedup`` has α(j) at the index j - 1.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import subroutine

from .wide import ONE, ZERO, Wide, normal, over, plus, times, widen


class SpeedupSums(NamedTuple):
    """The last weight, and sums of the weights over j = 1…m, all as wide numbers."""

    last: Wide  # w(m)
    busy: Wide  # Σ w(j)
    jobs: Wide  # Σ j·w(j)
    flow: Wide  # Σ α(j)·w(j)


@subroutine
def sum_speedup(load: float, sources: float, slope: float, speedup: Floats, m: int) -> SpeedupSums:
    """Sum the weights of the states with 1…m jobs, at a station with a table of rates.

    A state's *weight* is its probability over that of the empty state. With j jobs present, jobs
    arrive at the rate load·(sources + slope·j), and leave at the rate speedup[j - 1]. So Poisson
    arrivals have 1 source and a slope of 0, and finite sources have a slope of -1.
    """
    weight = ONE
    busy = jobs = flow = ZERO
    for j in range(m):
        # The flow from state j up to state j + 1 equals the flow back down.
        flow_per_source = normal(times(weight, widen(load)))
        flow_up = normal(times(flow_per_source, widen(sources + slope * j)))
        weight = over(flow_up, widen(speedup[j]))
        busy = normal(plus(busy, weight))
        flow = normal(plus(flow, flow_up))
        jobs = normal(plus(jobs, times(weight, widen(j + 1.0))))
    return SpeedupSums(weight, busy, jobs, flow)
