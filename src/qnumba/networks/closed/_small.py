"""The special case: one quick model at single servers, as an optimiser's inner loop would pass it.

The general way in takes longer than the whole of such a call. Here a kernel checks the values, and
the result works out the rest only if it is asked. Anything unusual, bad input included, gets None
and goes the general way, which gives the same numbers.
"""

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
from ._methods import is_sure_to_invert
from ._model import ClosedModel

# Classes × stations. Inversion limits the time for each group of classes; this limits the whole.
_MOST_DEMANDS = 1000
_LARGEST_INT = 1 << 62  # A larger Python integer may not fit NumPy's types.


def solve_small(
    population: Any, service_times: Any, think: Any, may_invert: bool
) -> NetworkResult | None:
    """Solve one small model from the user's unchecked arguments, or return None to decline it.

    It is declined unless the arguments are plain, valid numbers, and MVA is quick. If
    ``may_invert``, a model that is quick by inversion is solved too.
    """
    think_is_number = isinstance(think, float) or (type(think) is int and 0 <= think < _LARGEST_INT)

    if type(population) is int:  # There is one class.
        demands = plain_array(service_times) if think_is_number else None
        if demands is None or demands.ndim != 1 or not 0 < population * demands.size < QUICK_WORK:
            return None
        stretch = np.empty(demands.size)
        throughput = solve_one_class(population, demands, float(think), stretch)
        if throughput < 0:  # The kernel found a bad value.
            return None
        flows = partial(_flows, population, demands, think, throughput, stretch)
        return NetworkResult(np.float64(throughput), mva.NAME, True, flows)

    jobs = plain_array(population)
    demands = plain_array(service_times)
    if jobs is None or demands is None or demands.ndim != 2 or len(demands) < 2:
        return None
    think = filled(jobs.shape, think) if think_is_number else plain_array(think)
    if think is None or not jobs.shape == think.shape == demands.shape[:1]:
        return None
    return _solve_classes(jobs, demands, think, may_invert)


def _solve_classes(
    jobs: Floats, demands: Floats, think: Floats, may_invert: bool
) -> NetworkResult | None:
    """Solve several classes by MVA if all are small, or else by inversion. None declines them.

    ``demands`` is (C, K), and ``jobs`` and ``think`` are (C,). Their values are unchecked. A small
    class has at most SOME_JOBS jobs. Inversion is tried only if ``may_invert``.
    """
    counts = jobs.tolist()
    throughput = np.empty(jobs.size)
    stretch = np.empty(demands.shape)

    if max(counts) <= SOME_JOBS:
        method = mva.NAME
        solved = solve_few_points(jobs, demands, think, throughput, stretch, UNTRACKED)
    else:
        method = inversion.NAME
        solved = (
            may_invert
            and 0 < demands.size < _MOST_DEMANDS
            and is_sure_to_invert(counts, demands.shape[1])
            and is_plain(jobs, demands, think)
            and inversion.solve_plain(jobs, demands, think, throughput, stretch)
        )
    if not solved:
        return None

    flows = partial(_flows, jobs, demands, think, throughput, stretch)
    return NetworkResult(throughput.copy(), method, True, flows)


def _flows(jobs: Any, demands: Floats, think: Any, throughput: Any, stretch: Floats) -> Flows:
    """Return a small model's answer as the Flows that the general way would have found.

    With one class, ``demands`` and ``stretch`` are 1-D, and the other arguments are numbers.
    """
    single = demands.ndim == 1
    if single:
        jobs, think, throughput = np.array([[jobs], [think], [throughput]], float)
        demands = demands[None]
        stretch = stretch[None]

    # Adding 0 turns -0 into 0.
    ones = filled(demands.shape, 1.0)
    stations = Stations(demands + 0.0, ones, ones[0], single)
    model = ClosedModel(jobs + 0.0, think + 0.0, stations)
    throughput = throughput + 0.0
    return Flows(throughput, throughput, stretch, *stations, None, model)
