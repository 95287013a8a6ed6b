"""The distribution of the jobs at a station of an open network.

With product form, a station's jobs are distributed as in an M/M/m queue under the same total load.
"""

from typing import NamedTuple

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.checks import first
from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba.kernels._compiler.array_types import Floats
from qnumba.stations._markovian import mmc

_PROBABILITY_BYTES = 80.0  # For each probability: the arguments of its queue, and the answer


class OpenModel(NamedTuple):
    """What the distributions of an open network, or of a batch of them, depend on."""

    loads: Floats  # (..., K): the servers that the arrivals would keep busy
    stretch: Floats  # (..., K): response time over service time, which is inf under overload
    servers: Floats  # (..., K)
    speedup: Floats | None  # (K, J), from ``check_speedup``


def distribution(model: OpenModel, labels: Labels, k: int, up_to: int) -> Floats:
    """Return the probabilities of 0…``up_to`` jobs at station k, along a last axis.

    An overloaded station is refused. ``labels`` names it in the error.
    """
    is_overloaded = np.isinf(model.stretch[..., k])
    if is_overloaded.any():
        where = labels.describe(STATION, k) + labels.in_entry(first(is_overloaded))
        raise ValueError(f"{where} is overloaded, so its jobs have no steady distribution")
    size = _PROBABILITY_BYTES * is_overloaded.size * (up_to + 1)
    require_memory(size, "a dense result of that many probabilities", "give a smaller up_to")

    rates = None
    if model.speedup is not None and model.speedup[k].any():
        rates = np.trim_zeros(model.speedup[k])
    queue = mmc(model.loads[..., k, None], 1, model.servers[..., k, None], speedup=rates)
    return np.asarray(queue.probability(np.arange(up_to + 1)))
