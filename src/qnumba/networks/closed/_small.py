"""The short way for one quick model at single servers, as an optimiser's inner loop would pass it.

A kernel checks the values, and the result works out the rest only if it is asked. Anything unusual,
bad input included, gets None and goes the long way, which runs the same kernels.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from qnumba._support.checks import plain_array
from qnumba._support.workers import UNTRACKED
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.demands import is_plain
from qnumba.kernels._networks.mva_one_class import solve_one_class
from qnumba.kernels._networks.mva_small_classes import FEW_POINTS, SOME_JOBS, solve_few_points
from qnumba.networks._arguments import Stations
from qnumba.networks._results import Flows, NetworkResult

from . import _inversion as inversion
from . import _mva as mva
from ._model import ClosedModel

_MOST_WORK = 1_000_000  # Points × classes × stations: milliseconds, so Ctrl-C and limits can wait.
_MOST_DEMANDS = 1000  # Likewise for inversion, whose limit on time is for each group of classes.


def solve_small(
    population: Any, service_times: Any, think: Any, may_invert: bool
) -> NetworkResult | None:
    """Solve, if the arguments are plain numbers and the lattice or inversion's grid is small."""
    if (demands := plain_array(service_times)) is None:
        return None
    lone_think = isinstance(think, float) or (type(think) is int and 0 <= think < 1 << 62)
    stretch = np.empty(demands.shape)
    if demands.ndim == 1:
        work = population * demands.size if type(population) is int and lone_think else 0
        if not 0 < work < _MOST_WORK:
            return None
        if (rate := solve_one_class(population, demands, float(think), stretch)) < 0:
            return None
        source = partial(_flows, population, demands, think, rate, stretch)
        return NetworkResult(np.float64(rate), mva.NAME, True, source)

    jobs, shape = plain_array(population), demands.shape[:-1]
    think = np.full(shape, float(think)) if lone_think else plain_array(think)
    if jobs is None or think is None or demands.ndim != 2 or len(demands) < 2:
        return None
    if not jobs.shape == think.shape == shape:
        return None
    counts, rates, method = jobs.tolist(), np.empty(shape), mva.NAME
    points = math.prod([n + 1 for n in counts])
    if max(counts) <= SOME_JOBS and points <= FEW_POINTS and points * demands.size < _MOST_WORK:
        if not solve_few_points(jobs, demands, think, rates, stretch, UNTRACKED):
            return None
    else:
        seconds = mva.least_seconds(points, *demands.shape)
        if not (
            may_invert
            and 0 < demands.size < _MOST_DEMANDS
            and is_plain(jobs, demands, think)
            and inversion.is_worth_trying(seconds, points, sum(counts), demands)
            and (found := inversion.solve_plain(jobs, demands, think, seconds))
        ):
            return None
        (rates, stretch), method = found, inversion.NAME
    source = partial(_flows, jobs, demands, think, rates, stretch)
    return NetworkResult(rates.copy(), method, True, source)


def _flows(jobs: Any, demands: Floats, think: Any, rates: Any, stretch: Floats) -> Flows:
    """What the long way would have found."""
    service = np.atleast_2d(demands) + 0.0
    stations = Stations(
        service, np.ones(service.shape), np.ones(service.shape[1]), demands.ndim == 1
    )
    jobs, think, rates = (np.array(each, float, ndmin=1) + 0.0 for each in (jobs, think, rates))
    return Flows(
        rates, rates, np.atleast_2d(stretch), *stations, None, ClosedModel(jobs, think, stations)
    )
