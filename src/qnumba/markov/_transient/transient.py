"""Probabilities and sojourn times at given times: by stepping a vector, or by squaring a matrix.

Both only add and multiply non-negative numbers. Stepping costs the number of steps, or rate ×
time; squaring costs its logarithm, times n³, so it serves small chains over long times. Where both
would be slow, a Laguerre series is tried first.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qnumba._support.annotations import Values
from qnumba._support.checks import COPY_SECONDS, COUNT, NON_NEGATIVE, Rule, checked, checked_scalar
from qnumba._support.limits import Cost, max_seconds, require, require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._markov.iterates import Outputs
from qnumba.markov._absorption import time_inside, warn_of_no_absorption
from qnumba.markov._graph import Mask, transient_states
from qnumba.markov._states import Initial
from qnumba.markov._transitions import Transitions, count_moves

from .discounting import horizon, with_stopping
from .laguerre import FIRST_STEPS, Laguerre
from .squaring import square, squaring_cost
from .stepping import (
    COARSE_CUTOFF,
    FINE_CUTOFF,
    STEP_START_SECONDS,
    Iterates,
    Step,
    as_step_matrix,
    in_order,
    one_step,
)
from .uniformisation import Uniformisation

_SMALL = 2000  # A sparse chain of up to this many states is treated as fully as a dense one.

LONG_SECONDS = 3.0  # Work that would take longer may give up some accuracy for speed.
# Beyond its usual work, the series may take this many times what so many steps usually do.
_PATIENCE, _USUAL_STEPS = 30, 1e7
_ENTRY_SECONDS = 1.2e-9  # In one step, for each transition and state; measured.
_TAIL_DEVIATIONS = 40  # How far past its mean a Poisson count of steps is followed, at most.
_MOST_STEPS = 1e15  # Beyond this, a double soon can't count them.
_DISCOUNT = Rule(1e-100, 1e100, False, "0, or from 1e-100 to 1e100")


def transient(chain: Transitions, time: Values, initial: Any) -> Any:
    """The distribution at each time."""
    starts = chain.states.check_initial(initial)
    times = _check_time(chain, time, starts, endless=False)
    return _answer(
        chain, _evolve(chain, times, starts.rows, False, np.ones(times.shape)), starts, times
    )


def sojourn_times(
    chain: Transitions, initial: Any, time: Values | None, averaged: bool, discount: float
) -> Any:
    """The mean time in each state up to each time, or up to absorption."""
    starts = chain.states.check_initial(initial)
    discount = checked_scalar("discount", discount, NON_NEGATIVE)
    if discount:
        checked_scalar("discount", discount, _DISCOUNT)
    times = np.array(np.inf)
    if time is None:
        counted = transient_states(chain.rates)[0]
        if discount and not counted.any():  # With nothing to be absorbed from, all time counts.
            counted = ~counted
        elif not (counted.any() or averaged):
            warn_of_no_absorption("give a time, or use absorption(..., targets=...).sojourn_times")
        rows = _until_leaving(chain, counted, starts.rows, discount)
        if averaged and not rows.any(1).all():
            raise ValueError(
                "the chain starts in a closed class, so there is no time to average over"
            )
    else:
        times = _check_time(chain, time, starts, endless=discount > 0)
        rows = _up_to(chain, times, starts.rows, averaged, discount)
    if averaged and (discount or time is None):
        rows = rows / rows.sum(-1, keepdims=True)
    return _answer(chain, rows, starts, times)


def _until_leaving(chain: Transitions, counted: Mask, starts: Floats, discount: float) -> Floats:
    """The discounted time in each state until the chain is outside a set."""
    if not discount:
        return time_inside(chain, counted, starts)
    starts = np.pad(starts, ((0, 0), (0, 1)))
    return time_inside(with_stopping(chain, discount), np.r_[counted, False], starts)[:, :-1]


def _up_to(
    chain: Transitions, times: Floats, starts: Floats, averaged: bool, discount: float
) -> Floats:
    """The discounted time in each state up to each time; if ``averaged``, in proportion."""
    if not discount:
        totals = np.ones(times.shape) if averaged else np.asarray(times + chain.discrete)
        return _evolve(chain, times, starts, True, totals)
    rows = np.empty((len(starts), *times.shape, chain.size))
    early = times < horizon(discount, chain.discrete)
    stopping, padded = with_stopping(chain, discount), np.pad(starts, ((0, 0), (0, 1)))
    rows[:, early] = _up_to(stopping, times[early], padded, averaged, 0.0)[..., :-1]
    if not early.all():
        rows[:, ~early] = _until_leaving(chain, np.ones(chain.size, bool), starts, discount)[
            :, None
        ]
    return rows


def _check_time(chain: Transitions, time: Values, starts: Initial, endless: bool) -> Floats:
    """If ``endless``, a time may be inf."""
    rule = COUNT if chain.discrete else NON_NEGATIVE
    if endless:
        rule = Rule(
            0.0, np.inf, chain.discrete, f"{'a whole number, ' * chain.discrete}0 or more, or inf"
        )
    if chain.discrete:
        rule = rule._replace(text=f"{rule.text}. For part of a step, use ctmc.from_probabilities")
    times = checked("time", time, rule)
    size = 16.0 * times.size * starts.rows.size
    require_memory(size, f"a dense result for {times.size} times", "ask for fewer at once")
    return times


def _answer(chain: Transitions, rows: Floats, starts: Initial, times: Floats) -> Any:
    """Turn (starts, *times, n) into what the caller gets."""
    states, rows = chain.states, rows if starts.axes else rows[0]
    if not states.of_chain:
        return rows
    when = times.ravel().tolist()
    when = [int(t) if chain.discrete and t < np.inf else t for t in when]
    return states.labelled(rows, *starts.axes, *[("time", when)] * (times.ndim > 0), states.axis)


def _evolve(
    chain: Transitions, times: Floats, starts: Floats, average: bool, totals: Floats
) -> Floats:
    """From each start, the distribution at each time or its average so far, scaled to a total."""
    shape = len(starts), *times.shape, chain.size
    rate = 1.0 if chain.discrete else float(chain.leaving.max())
    if not (times.size and starts.size and chain.leaving.any()):
        return (totals.reshape(-1, 1) * starts[:, None]).reshape(shape)
    if rate * float(times.max()) > 1e300:
        raise ValueError("the largest rate times the time is beyond floating point's range")
    wanted = in_order(np.asarray(rate * times), totals)
    rows = np.zeros((len(starts), times.size, chain.size))
    with Workers() as workers:
        _by_the_fastest_way(chain, one_step(chain, rate), starts, wanted, average, rows, workers)
    return rows.reshape(shape)


def _by_the_fastest_way(
    chain: Transitions,
    step: Step,
    starts: Floats,
    wanted: Outputs,
    average: bool,
    out: Floats,
    workers: Workers,
) -> None:
    """Fill ``out`` in the way that is expected to take the least time."""
    n, longest = chain.size, float(wanted.steps[-1])
    small = n <= _SMALL or not sparse.issparse(chain.rates)
    entries = min(count_moves(chain.rates), n * n / 2) + n
    per_step = len(starts) * (STEP_START_SECONDS + _ENTRY_SECONDS * entries)
    stepping = Cost(
        per_step
        * (longest + (0 if chain.discrete else _TAIL_DEVIATIONS * (math.sqrt(longest) + 1)))
    )
    distinct = np.unique(wanted.steps)
    squaring = squaring_cost(chain, distinct, len(starts), average)
    squares = small and squaring.fits() and squaring.seconds < stepping.seconds
    seconds = (squaring if squares else stepping).seconds
    is_long = seconds > min(LONG_SECONDS, max_seconds()) and longest > 8 * FIRST_STEPS
    if is_long and _by_series(chain, step, starts, wanted, average, out, seconds, workers):
        return
    if squares:
        shares = square(chain, step, starts, distinct, average, workers)
        shares = shares[:, distinct.searchsorted(wanted.steps)]
        shares *= wanted.totals[:, None]
        out[:, wanted.rows] = shares
        return
    what = f"following {n} states for {longest:.3g} steps"
    advice = "use stationary for the long run"
    require(stepping, what, advice)
    if longest > _MOST_STEPS:
        raise ValueError(f"{what} is too large under any limit; {advice}")
    matrix = as_step_matrix(step)
    for start, rows in zip(starts, out, strict=True):
        if chain.discrete:
            iterates = Iterates(matrix, start, average, FINE_CUTOFF if small else COARSE_CUTOFF)
            seconds = stepping.seconds / len(starts) + COPY_SECONDS * rows.size
            workers.run(partial(iterates.visit, wanted, rows), seconds, units=longest)
        else:
            Uniformisation(matrix, start, average, workers).write(wanted, rows, keep_tiny=small)


def _by_series(
    chain: Transitions,
    step: Step,
    starts: Floats,
    wanted: Outputs,
    average: bool,
    out: Floats,
    seconds: float,
    workers: Workers,
) -> bool:
    """Fill ``out`` by a Laguerre series, unless that fails or would take half these seconds."""
    series, longest = Laguerre(step, chain.discrete, workers), float(wanted.steps[-1])
    is_last_resort = longest > _MOST_STEPS or not Cost(seconds).fits()
    seconds = seconds / 2 / len(starts)
    cost = series.cost(longest, seconds)
    if cost.seconds >= seconds or not Cost(0.0, cost.bytes).fits():
        return False
    what = f"following {len(starts)} start(s) among {chain.size} states for {longest:.3g} steps"
    require(Cost(len(starts) * cost.seconds), what, "use stationary for the long run")
    seconds = min(seconds, max_seconds() / len(starts))
    if is_last_resort:  # Its failure is a refusal, which should not be long in coming.
        seconds = min(seconds, cost.seconds + _PATIENCE * series.cost(_USUAL_STEPS, np.inf).seconds)

    def by_steps(steps: Floats, average: bool) -> Floats:
        rows, outputs = (
            np.zeros((len(starts), steps.size, chain.size)),
            in_order(steps, 1 + 0 * steps),
        )
        _by_the_fastest_way(chain, step, starts, outputs, average, rows, workers.quiet())
        return rows

    early = int(wanted.steps.searchsorted(FIRST_STEPS, "right"))
    rows = by_steps(np.minimum(wanted.steps, FIRST_STEPS), average)
    firsts = by_steps(np.array([FIRST_STEPS]), False) if average else rows[:, -1:].copy()
    further = wanted.steps[early:] - FIRST_STEPS + (average and chain.discrete)
    for first, late in zip(firsts[:, 0], rows[:, early:], strict=True):
        # A discrete chain's average has had the step that the series starts from.
        before = (FIRST_STEPS + chain.discrete) * late[0] - chain.discrete * first
        if not series.follow(first, further, average, seconds, late):
            return False
        np.maximum(late + before if average else late, 0.0, out=late)
    rows *= (wanted.totals / rows.sum(-1))[..., None]
    out[:, wanted.rows] = rows
    return True
