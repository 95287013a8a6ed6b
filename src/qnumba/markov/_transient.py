"""Probabilities and sojourn times at given times: by stepping a vector, or by squaring a matrix.

Both only add and multiply non-negative numbers. Stepping costs the number of steps, or rate ×
time; squaring costs its logarithm, times n³, so it serves small chains over long times.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import COPY_SECONDS, COUNT, NON_NEGATIVE, checked
from .._crew import Crew
from .._limits import Cost, require, require_memory
from ..kernels._compiler.decorators import Floats
from ..kernels._iterates import Wanted
from ._absorption import absorption
from ._chain import Chain, count_moves
from ._squaring import square, squaring_cost
from ._stepping import DEEP, SHALLOW, Step, Walk, as_stepper, in_order, one_step
from ._uniformisation import Uniformisation

_SMALL = 2000  # A sparse chain of up to this many states is treated as fully as a dense one.


def transient(chain: Chain, time: ArrayLike, initial: ArrayLike) -> Floats:
    """The distribution at each time."""
    times = _check_time(chain, time)
    return _evolve(chain, times, chain.check_initial(initial), False, np.ones(times.shape))


def sojourn_times(
    chain: Chain, initial: ArrayLike, time: ArrayLike | None, averaged: bool
) -> Floats:
    """The mean time in each state up to each time, or up to absorption."""
    start = chain.check_initial(initial)
    if time is not None:
        times = _check_time(chain, time)
        totals = np.ones(times.shape) if averaged else np.asarray(times + chain.discrete)
        return _evolve(chain, times, start, True, totals)
    result = absorption(chain, start)
    if averaged and not result.mean_time:
        raise ValueError("the chain starts in a closed class, so there is no time to average over")
    return result.sojourn_times / (result.mean_time if averaged else 1.0)


def _check_time(chain: Chain, time: ArrayLike) -> Floats:
    times = checked("time", time, COUNT if chain.discrete else NON_NEGATIVE)
    size = 16.0 * times.size * chain.size
    require_memory(size, f"a dense result for {times.size} times", "ask for fewer at once")
    return times


def _evolve(chain: Chain, times: Floats, start: Floats, average: bool, totals: Floats) -> Floats:
    """The distribution at each time, or its average up to then, scaled to that time's total."""
    rate = 1.0 if chain.discrete else float(chain.leaving.max())
    if not times.size or not chain.leaving.any():
        return totals[..., None] * start
    if rate * float(times.max()) > 1e300:
        raise ValueError("the largest rate times the time is beyond floating point's range")
    wanted, rows = in_order(np.asarray(rate * times), totals), np.zeros((times.size, chain.size))
    with Crew() as crew:
        _by_the_faster_way(chain, one_step(chain, rate), start, wanted, average, rows, crew)
    return rows.reshape(*times.shape, chain.size)


def _by_the_faster_way(
    chain: Chain, step: Step, start: Floats, wanted: Wanted, average: bool, out: Floats, crew: Crew
) -> None:
    n, longest = chain.size, float(wanted.steps[-1])
    small = n <= _SMALL or not sparse.issparse(chain.rates)
    per_step = 3e-8 + 1.2e-9 * (min(count_moves(chain.rates), n * n / 2) + n)
    stepping = Cost(per_step * (longest + (0 if chain.discrete else 40 * math.sqrt(longest) + 40)))
    distinct = np.unique(wanted.steps)
    squaring = squaring_cost(chain, distinct, average)
    if small and squaring.fits() and squaring.seconds < stepping.seconds:
        shares = square(chain, step, start, distinct, average, crew)
        shares = shares[distinct.searchsorted(wanted.steps)]
        shares *= wanted.totals[:, None]
        out[wanted.rows] = shares
        return
    what = f"following {n} states for {longest:.3g} steps"
    advice = "use stationary for the long run"
    require(stepping, what, advice)
    if longest > 1e15:
        raise ValueError(f"{what} is too large under any limit; {advice}")
    if chain.discrete:
        walk = Walk(as_stepper(step), start, average, DEEP if small else SHALLOW)
        seconds = stepping.seconds + COPY_SECONDS * out.size
        crew.watch(partial(walk.visit, wanted, out), seconds, units=longest)
    else:
        Uniformisation(as_stepper(step), start, average, crew).write(wanted, out, deep=small)
