"""Find the steady state of a birth-death chain, whose ratio of births to deaths never rises.

The weights follow w(n + 1) = w(n)·birth(n) / death(n + 1). They rise to one peak, the *mode*, and
are worked out from there in both directions, so that none overflows.
"""

import math

import numpy as np

from qnumba.kernels._compiler.decorators import routine, subroutine

from .periods import Chain, birth, death
from .windows import Window, rescale, trimmed, zeros

_MOST_JOBS = 2.0**53  # A double can't count further.
# The factor from one trial for a tail's length to the next. More is quicker, but overshoots more.
_GROWTH = 1.2


@subroutine
def likeliest(chain: Chain) -> float:
    """Return the mode of the chain's steady state, or inf if the chain grows without end."""
    # Double a bracket until the weights fall at its top, and then bisect it.
    below = -1.0
    above = 0.0
    while birth(chain, above) and birth(chain, above) >= death(chain, above + 1):
        below = above
        above = 2 * above + 1
        if above > _MOST_JOBS:
            return np.inf

    while above - below > 1:
        middle = np.floor((below + above) / 2)
        if birth(chain, middle) >= death(chain, middle + 1):
            below = middle
        else:
            above = middle
    return above


@subroutine
def tail_length(chain: Chain, mode: float, side: float, floor: float) -> float:
    """Return about how many states the weights take to fall from the mode to ``floor`` of its own.

    ``side`` is 1 for the upper tail, and -1 for the lower one.
    """
    if side < 0:
        room = mode
    elif birth(chain, mode):
        room = chain.capacity - mode
    else:
        room = 0.0

    length = 0.0
    step = 1.0
    log_weight = 0.0
    while log_weight > math.log(floor) and length < min(room, _MOST_JOBS):
        # The ratio between n and n + 1 is the gentlest of the next step, so the length errs long.
        n = mode + side * length
        if side < 0:
            n -= 1
        ratio = birth(chain, n) / death(chain, n + 1)
        log_weight += step * side * np.log(ratio)
        next_step = np.ceil(length * (_GROWTH - 1) + 1)
        length += step
        step = next_step
    return min(length, room)


@routine
def steady_state(chain: Chain, floor: float, widest: float) -> Window:
    """Return the chain's steady distribution, without tails under the share ``floor`` of its peak.

    The window is empty if there is no steady state, or if it has more than ``widest`` states.
    """
    mode = likeliest(chain)
    if mode == np.inf:
        return zeros(0, -1)
    lower_tail = tail_length(chain, mode, -1.0, floor)
    upper_tail = tail_length(chain, mode, 1.0, floor)
    if lower_tail + upper_tail > widest:
        return zeros(0, -1)

    out = zeros(int(mode - lower_tail), int(mode + upper_tail))
    values = out.values
    peak = int(lower_tail)
    values[peak] = 1.0
    for i in range(peak, values.size - 1):
        n = out.low + i
        ratio = birth(chain, float(n)) / death(chain, n + 1.0)
        values[i + 1] = values[i] * ratio
    for i in range(peak, 0, -1):
        n = out.low + i
        ratio = death(chain, float(n)) / birth(chain, n - 1.0)
        values[i - 1] = values[i] * ratio
    rescale(out, 1.0)
    return trimmed(out, floor * values[peak])
