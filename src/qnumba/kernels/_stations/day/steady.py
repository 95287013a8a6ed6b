"""The steady state of a birth-death chain, whose ratio of births to deaths never rises."""

import math

import numpy as np

from qnumba.kernels._compiler.decorators import routine, subroutine

from .periods import Chain, birth, death
from .windows import Window, rescale, trimmed, zeros

_MOST_JOBS = 2.0**53
_GROWTH = 1.2  # Of each trial for a tail's length


@subroutine
def likeliest(chain: Chain) -> float:
    """The number of jobs toward which it drifts; inf if it grows without end."""
    below, above = -1.0, 0.0
    while birth(chain, above) and birth(chain, above) >= death(chain, above + 1):
        below, above = above, 2 * above + 1
        if above > _MOST_JOBS:
            return np.inf
    while above - below > 1:
        n = np.floor((below + above) / 2)
        rises = birth(chain, n) >= death(chain, n + 1)
        below, above = (n, above) if rises else (below, n)
    return above


@subroutine
def tail_length(chain: Chain, mode: float, side: float, floor: float) -> float:
    """About how far the weights take to fall to ``floor``: upward if ``side`` is 1, down if -1."""
    room = mode if side < 0 else chain.capacity - mode if birth(chain, mode) else 0.0
    length, step, fall = 0.0, 1.0, 0.0
    while fall > math.log(floor) and length < min(room, _MOST_JOBS):
        n = mode + side * length - (side < 0)  # The ratio here is the gentlest of the next step.
        fall += step * side * np.log(birth(chain, n) / death(chain, n + 1))
        length, step = length + step, np.ceil(length * (_GROWTH - 1) + 1)
    return min(length, room)


@routine
def steady_state(chain: Chain, floor: float, widest: float) -> Window:
    """The distribution; empty if there is none, or it is wider than ``widest``."""
    mode = likeliest(chain)
    if mode == np.inf:
        return zeros(0, -1)
    down, up = tail_length(chain, mode, -1.0, floor), tail_length(chain, mode, 1.0, floor)
    if down + up > widest:
        return zeros(0, -1)
    out = zeros(int(mode - down), int(mode + up))
    values, low = out.values, out.low
    values[int(down)] = 1.0
    for i in range(int(down), values.size - 1):
        values[i + 1] = values[i] * (birth(chain, float(low + i)) / death(chain, low + i + 1.0))
    for i in range(int(down), 0, -1):
        values[i - 1] = values[i] * (death(chain, float(low + i)) / birth(chain, low + i - 1.0))
    rescale(out, 1.0)
    return trimmed(out, floor * values[int(down)])
