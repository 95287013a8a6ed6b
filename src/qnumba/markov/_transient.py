"""Probabilities and sojourn times at given times: by stepping a vector, or by squaring a matrix.

Both only add and multiply non-negative numbers. Stepping costs the number of steps, or rate ×
time; squaring costs its logarithm, times n³, so it serves small chains over long times.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qnumba._support.checks import COPY_SECONDS, COUNT, NON_NEGATIVE, checked
from qnumba._support.limits import Cost, require, require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._markov.iterates import Outputs

from ._absorption import absorb
from ._squaring import square, squaring_cost
from ._stepping import (
    COARSE_CUTOFF,
    FINE_CUTOFF,
    STEP_START_SECONDS,
    Iterates,
    Step,
    as_step_matrix,
    in_order,
    one_step,
)
from ._transitions import Transitions, count_moves
from ._uniformisation import Uniformisation

_SMALL = 2000  # A sparse chain of up to this many states is treated as fully as a dense one.

_ENTRY_SECONDS = 1.2e-9  # In one step, for each transition and state; measured.
_TAIL_DEVIATIONS = 40  # How far past its mean a Poisson count of steps is followed, at most.
_MOST_STEPS = 1e15  # Beyond this, a double soon can't count them.


def transient(chain: Transitions, time: ArrayLike, initial: ArrayLike) -> Floats:
    """The distribution at each time."""
    times = _check_time(chain, time)
    return _evolve(chain, times, chain.check_initial(initial), False, np.ones(times.shape))


def sojourn_times(
    chain: Transitions, initial: ArrayLike, time: ArrayLike | None, averaged: bool
) -> Floats:
    """The mean time in each state up to each time, or up to absorption."""
    start = chain.check_initial(initial)
    if time is not None:
        times = _check_time(chain, time)
        totals = np.ones(times.shape) if averaged else np.asarray(times + chain.discrete)
        return _evolve(chain, times, start, True, totals)
    result = absorb(chain, start)
    if averaged and not result.mean_time:
        raise ValueError("the chain starts in a closed class, so there is no time to average over")
    return result.sojourn_times / (result.mean_time if averaged else 1.0)


def _check_time(chain: Transitions, time: ArrayLike) -> Floats:
    times = checked("time", time, COUNT if chain.discrete else NON_NEGATIVE)
    size = 16.0 * times.size * chain.size
    require_memory(size, f"a dense result for {times.size} times", "ask for fewer at once")
    return times


def _evolve(
    chain: Transitions, times: Floats, start: Floats, average: bool, totals: Floats
) -> Floats:
    """The distribution at each time, or its average up to then, scaled to that time's total."""
    rate = 1.0 if chain.discrete else float(chain.leaving.max())
    if not times.size or not chain.leaving.any():
        return totals[..., None] * start
    if rate * float(times.max()) > 1e300:
        raise ValueError("the largest rate times the time is beyond floating point's range")
    wanted, rows = in_order(np.asarray(rate * times), totals), np.zeros((times.size, chain.size))
    with Workers() as workers:
        _by_the_faster_way(chain, one_step(chain, rate), start, wanted, average, rows, workers)
    return rows.reshape(*times.shape, chain.size)


def _by_the_faster_way(
    chain: Transitions,
    step: Step,
    start: Floats,
    wanted: Outputs,
    average: bool,
    out: Floats,
    workers: Workers,
) -> None:
    """Fill ``out`` by squaring or by stepping, whichever is expected to take less time."""
    n, longest = chain.size, float(wanted.steps[-1])
    small = n <= _SMALL or not sparse.issparse(chain.rates)
    per_step = STEP_START_SECONDS + _ENTRY_SECONDS * (min(count_moves(chain.rates), n * n / 2) + n)
    stepping = Cost(
        per_step
        * (longest + (0 if chain.discrete else _TAIL_DEVIATIONS * (math.sqrt(longest) + 1)))
    )
    distinct = np.unique(wanted.steps)
    squaring = squaring_cost(chain, distinct, average)
    if small and squaring.fits() and squaring.seconds < stepping.seconds:
        shares = square(chain, step, start, distinct, average, workers)
        shares = shares[distinct.searchsorted(wanted.steps)]
        shares *= wanted.totals[:, None]
        out[wanted.rows] = shares
        return
    what = f"following {n} states for {longest:.3g} steps"
    advice = "use stationary for the long run"
    require(stepping, what, advice)
    if longest > _MOST_STEPS:
        raise ValueError(f"{what} is too large under any limit; {advice}")
    if chain.discrete:
        iterates = Iterates(
            as_step_matrix(step), start, average, FINE_CUTOFF if small else COARSE_CUTOFF
        )
        seconds = stepping.seconds + COPY_SECONDS * out.size
        workers.run(partial(iterates.visit, wanted, out), seconds, units=longest)
    else:
        Uniformisation(as_step_matrix(step), start, average, workers).write(
            wanted, out, keep_tiny=small
        )
