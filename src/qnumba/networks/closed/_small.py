"""The special case: one quick model at single servers, as an optimiser's inner loop would pass it.

The general way in takes longer than the whole of such a call. Here a kernel checks the values, and
the result works out the rest only if it is asked. Anything unusual, bad input included, gets None
and goes the general way, which gives the same numbers.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from qnumba._support.checks import filled, plain_array
from qnumba._support.workers import UNTRACKED
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.demands import is_plain
from qnumba.kernels._networks.mva_one_class import solve_one_class
from qnumba.kernels._networks.mva_small_classes import QUICK_WORK, SOME_JOBS, solve_few_points
from qnumba.networks._arguments import Stations
from qnumba.networks._results import Flows, NetworkResult

from . import _inversion as inversion
from . import _mva as mva
from ._model import ClosedModel

_MOST_DEMANDS = (
    1000  # Inversion limits the time for each group of classes, so this limits the whole.
)


def solve_small(
    population: Any, service_times: Any, think: Any, may_invert: bool
) -> NetworkResult | None:
    """Solve, if the arguments are plain numbers and the lattice or inversion's grid is small."""
    lone_think = isinstance(think, float) or (type(think) is int and 0 <= think < 1 << 62)
    if type(population) is int:
        demands = plain_array(service_times) if lone_think else None
        if demands is None or demands.ndim != 1 or not 0 < population * demands.size < QUICK_WORK:
            return None
        stretch = np.empty(demands.size)
        if (rate := solve_one_class(population, demands, float(think), stretch)) < 0:
            return None
        source = partial(_flows, population, demands, think, rate, stretch)
        return NetworkResult(np.float64(rate), mva.NAME, True, source)

    jobs, demands = plain_array(population), plain_array(service_times)
    if jobs is None or demands is None or demands.ndim != 2 or len(demands) < 2:
        return None
    think = filled(jobs.shape, think) if lone_think else plain_array(think)
    if think is None or not jobs.shape == think.shape == demands.shape[:1]:
        return None
    counts, rates, stretches = jobs.tolist(), np.empty(jobs.size), np.empty(demands.shape)
    if max(counts) <= SOME_JOBS:
        method, solved = (
            mva.NAME,
            solve_few_points(jobs, demands, think, rates, stretches, UNTRACKED),
        )
    else:
        points = math.prod([n + 1 for n in counts])
        seconds = mva.sweep_seconds(points, *demands.shape)  # The general way would say more.
        method, solved = (
            inversion.NAME,
            (
                may_invert
                and 0 < demands.size < _MOST_DEMANDS
                and is_plain(jobs, demands, think)
                and seconds > inversion.least_seconds(points, sum(counts), *demands.shape)
                and inversion.solve_plain((jobs, demands, think), rates, stretches, seconds)
            ),
        )
    if not solved:
        return None
    return NetworkResult(
        rates.copy(), method, True, partial(_flows, jobs, demands, think, rates, stretches)
    )


def _flows(jobs: Any, demands: Floats, think: Any, rates: Any, stretch: Floats) -> Flows:
    """What the general way would have found."""
    if single := demands.ndim == 1:
        jobs, think, rates = np.array([[jobs], [think], [rates]], float)
        demands, stretch = demands[None], stretch[None]
    ones = filled(demands.shape, 1.0)
    stations = Stations(demands + 0.0, ones, ones[0], single)  # Adding 0 turns -0 into 0.
    rates = rates + 0.0
    return Flows(
        rates, rates, stretch, *stations, None, ClosedModel(jobs + 0.0, think + 0.0, stations)
    )
