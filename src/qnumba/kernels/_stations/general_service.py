"""M/G/1, by the Pollaczek-Khinchine formula: the mean wait is λ·E[S²] / (2·(1 - λ·E[S])).

λ is the arrival rate, and S is a service time. ``table`` has a column for each queue, and its rows
are λ, E[S], E[S²] and what rounding took from E[S], which matters near saturation.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import kernel
from qnumba.kernels._compiler.fused import fma

from .rows import ABANDON, IDLE, LENGTH, LOSS, RESPONSE, THROUGHPUT, UTILIZATION, WAIT, WAITING

# A second moment may be as little as this times the squared mean. For example, 0.01 is a rounding
# error less than 0.1 squared, and must pass.
MOMENT_SLACK = 1 - 1e-15
_ARRIVAL, _MEAN, _SECOND_MOMENT, _MEAN_ERROR = range(4)  # The rows of the table


@kernel
def mg1_each(
    table: Floats, out: Floats, start: int, stop: int, _progress: Ints, may_overload: bool
) -> int:
    """Fill in out[:, start:stop] with the fields of a StationResult, for each M/G/1 queue.

    Returns the first queue whose moments are impossible, whose wait overflows, or that is unstable
    and may not overload; or else -1.

    The rows of ``table`` are the arrival rate, the mean and the second moment of a service time,
    and what rounding took from that mean.
    """
    for i in range(start, stop):
        arrival = table[_ARRIVAL, i]
        mean = table[_MEAN, i]
        second_moment = table[_SECOND_MOMENT, i]
        # 1 - the utilization, corrected for what rounding took from the mean service time
        idle = fma(-arrival, mean, 1.0) - arrival * table[_MEAN_ERROR, i]
        wait = arrival * second_moment / (2 * idle)
        busy = min(arrival * mean, 1.0)
        throughput = arrival

        if second_moment < mean * mean * MOMENT_SLACK:
            return i
        if may_overload and idle <= 0:
            throughput = 1 / mean
            wait = np.inf
            busy, idle = 1.0, 0.0
        elif not (idle > 0 and arrival * wait + wait < np.inf):
            return i

        out[UTILIZATION, i] = busy
        out[RESPONSE, i] = wait + mean
        out[LENGTH, i] = throughput * wait + busy
        out[THROUGHPUT, i] = throughput
        out[WAIT, i] = wait
        out[IDLE, i] = idle
        out[WAITING, i] = busy
        out[LOSS, i] = 0.0
        out[ABANDON, i] = 0.0
    return -1


@kernel
def phase_moments(rates: Floats, chances: Floats, out: Floats) -> None:
    """Find the moments of some mixtures of exponential times.

    ``rates`` and ``chances`` are (mixtures, phases). out[:, i] gets mixture i's mean, its second
    moment, and what rounding took from its mean.
    """
    for i in range(len(rates)):
        mean = error = second_moment = 0.0
        for j in range(rates.shape[1]):
            rate = rates[i, j]
            term = chances[i, j] / rate
            large, small = max(mean, term), min(mean, term)
            mean = large + small

            addition_error = (large - mean) + small
            division_error = fma(-term, rate, chances[i, j]) / rate
            error += addition_error + division_error
            second_moment += 2 * term / rate
        out[0, i] = mean
        out[1, i] = second_moment
        out[2, i] = error
