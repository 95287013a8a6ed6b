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

# Inversion limits the time for each group of classes, so this limits the whole.
_MOST_DEMANDS = 1000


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
    return _solve_classes((jobs, demands, think), may_invert)


def _solve_classes(model: tuple[Floats, Floats, Floats], may_invert: bool) -> NetworkResult | None:
    jobs, demands, _ = model
    counts, rates, stretch = jobs.tolist(), np.empty(jobs.size), np.empty(demands.shape)
    if max(counts) <= SOME_JOBS:
        method, solved = mva.NAME, solve_few_points(*model, rates, stretch, UNTRACKED)
    else:
        seconds = mva.sweep_seconds(math.prod([n + 1 for n in counts]), *demands.shape)
        worthwhile = seconds > inversion.SLOW_LATTICE and 0 < demands.size < _MOST_DEMANDS
        method, solved = inversion.NAME, may_invert and worthwhile and is_plain(*model)
        solved = solved and inversion.solve_plain(*model, rates, stretch)
    if not solved:
        return None
    return NetworkResult(rates.copy(), method, True, partial(_flows, *model, rates, stretch))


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
