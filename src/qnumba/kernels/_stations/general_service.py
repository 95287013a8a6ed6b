"""M/G/1, by the Pollaczek-Khinchine formula: the mean wait is λ·E[S²] / (2·(1 - λ·E[S]))."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import kernel
from qnumba.kernels._compiler.fused import fma

MOMENT_SLACK = 1 - 1e-15  # 0.01 is a rounding error less than 0.1 squared, and must pass.


@kernel
def mg1_each(
    table: Floats, out: Floats, start: int, stop: int, _progress: Ints, may_overload: bool
) -> int:
    """Rows of ``table``: arrival rate, mean, second moment, the rounding error of the mean.

    Fills the rows of ``out`` with the fields of a StationResult. Returns a bad entry, or -1.
    """
    for i in range(start, stop):
        arrival, mean, second = table[0, i], table[1, i], table[2, i]
        idle = fma(-arrival, mean, 1.0) - arrival * table[3, i]
        wait, busy = arrival * second / (2 * idle), min(arrival * mean, 1.0)
        if second < mean * mean * MOMENT_SLACK:
            return i
        if may_overload and idle <= 0:
            arrival, wait, busy, idle = 1 / mean, np.inf, 1.0, 0.0
        elif not (idle > 0 and arrival * wait + wait < np.inf):
            return i
        out[0, i], out[1, i], out[2, i] = busy, wait + mean, arrival * wait + busy
        out[3, i], out[4, i], out[5, i] = arrival, wait, idle
        out[6, i], out[7, i], out[8, i] = busy, 0.0, 0.0
    return -1


@kernel
def phase_moments(rates: Floats, chances: Floats, out: Floats) -> None:
    """Fill out[:, i] with the mean, second moment and mean's error of mixture of exponentials i."""
    for i in range(len(rates)):
        mean = error = second = 0.0
        for j in range(rates.shape[1]):
            term = chances[i, j] / rates[i, j]
            large, small = max(mean, term), min(mean, term)
            mean = large + small
            error += (large - mean) + small + fma(-term, rates[i, j], chances[i, j]) / rates[i, j]
            second += 2 * term / rates[i, j]
        out[0, i], out[1, i], out[2, i] = mean, second, error
