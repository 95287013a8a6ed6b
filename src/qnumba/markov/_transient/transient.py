"""Probabilities and sojourn times at given times: by stepping a vector, or by squaring a matrix.

Both only add and multiply non-negative numbers. Stepping costs the number of steps, or rate ×
time; squaring costs its logarithm, times n³, so it serves small chains over long times. Where both
would be slow, a Laguerre series is tried first.

A continuous chain is *uniformised*: it takes steps at the largest of its rates of leaving, so that
its times too can be counted in steps.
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

# A sparse chain of up to this many states is treated as a dense one is: it may be squared, and its
# tiny probabilities keep their digits. Both take too long for larger chains.
_SMALL_CHAIN_STATES = 2000

LONG_SECONDS = 3.0  # Work that would take longer may give up some accuracy for speed.
_FEWEST_SERIES_STEPS = 8 * FIRST_STEPS  # For fewer steps, the series would save too little.
# Where the series is the last resort, it may overrun its usual time by _PATIENCE times what it
# usually takes for _USUAL_STEPS steps. More would solve more chains, but delay each refusal.
_PATIENCE = 30
_USUAL_STEPS = 1e7

_ENTRY_SECONDS = 1.2e-9  # For each transition and each state, in one step
_TAIL_DEVIATIONS = 40  # How far past its mean a Poisson count of steps is followed, at most
_MOST_STEPS = 1e15  # Beyond this, a double soon can't count the steps.
_MOST_MEAN_STEPS = 1e300  # The largest rate × time, a little short of overflow
_DISCOUNT = Rule(1e-100, 1e100, False, "0, or from 1e-100 to 1e100")
_USE_STATIONARY = "use stationary for the long run"


def transient(chain: Transitions, time: Values, initial: Any) -> Any:
    """Return the probability of each state at each time, from each initial distribution."""
    starts = chain.states.check_initial(initial)
    times = _check_time(chain, time, starts, may_be_inf=False)
    rows = _evolve(chain, times, starts.rows, average=False, totals=np.ones(times.shape))
    return _answer(chain, rows, starts, times)


def sojourn_times(
    chain: Transitions, initial: Any, time: Values | None, averaged: bool, discount: float
) -> Any:
    """Return the mean time in each state up to each time, or if ``time`` is None to absorption.

    Absorption is entry to a closed class. If ``averaged``, each row is scaled to sum to 1. Time t
    counts exp(-discount·t), or in a discrete chain (1 + discount)^-t.
    """
    starts = chain.states.check_initial(initial)
    discount = checked_scalar("discount", discount, NON_NEGATIVE)
    if discount:
        checked_scalar("discount", discount, _DISCOUNT)

    if time is None:
        times = np.array(np.inf)
        rows = _until_absorption(chain, starts.rows, averaged, discount)
    else:
        times = _check_time(chain, time, starts, may_be_inf=discount > 0)
        rows = _up_to(chain, times, starts.rows, averaged, discount)
    if averaged and (discount or time is None):  # In the other case the rows already sum to 1.
        rows = rows / rows.sum(-1, keepdims=True)
    return _answer(chain, rows, starts, times)


def _until_absorption(
    chain: Transitions, starts: Floats, averaged: bool, discount: float
) -> Floats:
    """Return the discounted time in each state until a closed class is entered, for each start.

    ``averaged`` says that the caller will divide each row by its sum, which then must not be 0.

    ``starts`` has an initial distribution in each row, and the result has the same shape. If there
    is a discount and every state is in a closed class, all time counts.
    """
    counted, _ = transient_states(chain.rates)
    if not counted.any():
        if discount:  # With nothing to be absorbed from, all time counts.
            counted = ~counted
        elif not averaged:
            warn_of_no_absorption("give a time, or use absorption(..., targets=...).sojourn_times")
    rows = _until_leaving(chain, counted, starts, discount)
    if averaged and not rows.any(1).all():
        raise ValueError("the chain starts in a closed class, so there is no time to average over")
    return rows


def _until_leaving(chain: Transitions, counted: Mask, starts: Floats, discount: float) -> Floats:
    """Return the discounted time in each state until the chain is outside the set ``counted``.

    ``starts`` has an initial distribution in each row, and the result has the same shape. With a
    discount of 0, the set must be sure to be left.
    """
    if not discount:
        return time_inside(chain, counted, starts)
    stopping = with_stopping(chain, discount)
    # The new last state, "stopped", is outside the set.
    times = time_inside(stopping, np.r_[counted, False], _with_stopped_state(starts))
    return times[:, :-1]


def _with_stopped_state(starts: Floats) -> Floats:
    """Return initial distributions with a last column of zeros, for the state "stopped"."""
    return np.pad(starts, ((0, 0), (0, 1)))


def _up_to(
    chain: Transitions, times: Floats, starts: Floats, averaged: bool, discount: float
) -> Floats:
    """Return the discounted time in each state up to each time, as (starts, *times, n).

    If ``averaged``, each row is right only up to a factor. With no discount it then sums to 1.
    """
    if not discount:
        extra_step = 1 if chain.discrete else 0  # Steps 0 to t, inclusive, are t + 1 steps.
        totals = np.ones(times.shape) if averaged else np.asarray(times + extra_step)
        return _evolve(chain, times, starts, average=True, totals=totals)

    rows = np.empty((len(starts), *times.shape, chain.size))
    # Past the horizon, the discounted weights underflow. Before it, the discount is the chance of
    # moving to one more state, "stopped", whose column is then dropped.
    early = times < horizon(discount, chain.discrete)
    stopping = with_stopping(chain, discount)
    padded = _with_stopped_state(starts)
    early_times = times[early]
    rows[:, early] = _up_to(stopping, early_times, padded, averaged, discount=0.0)[..., :-1]
    if not early.all():  # Past the horizon, every time has the answer for an infinite one.
        all_states = np.ones(chain.size, bool)
        forever = _until_leaving(chain, all_states, starts, discount)
        rows[:, ~early] = forever[:, None]
    return rows


def _check_time(chain: Transitions, time: Values, starts: Initial, may_be_inf: bool) -> Floats:
    """Return a caller's ``time`` as a checked array.

    Raises an error if a result for all these times and ``starts`` would pass the memory limit.
    """
    if chain.discrete:
        # In a Rule, the True or False after the bounds says whether numbers must be whole.
        rule = COUNT
        if may_be_inf:
            rule = Rule(0.0, np.inf, True, "a whole number, 0 or more, or inf")
        rule = rule._replace(text=f"{rule.text}. For part of a step, use ctmc.from_probabilities")
    elif may_be_inf:
        rule = Rule(0.0, np.inf, False, "0 or more, or inf")
    else:
        rule = NON_NEGATIVE
    times = checked("time", time, rule)

    needed_bytes = 16.0 * times.size * starts.rows.size  # The result, and one copy of it
    require_memory(needed_bytes, f"a dense result for {times.size} times", "ask for fewer at once")
    return times


def _answer(chain: Transitions, rows: Floats, starts: Initial, times: Floats) -> Any:
    """Turn (starts, *times, n) into what the caller gets: one start has no axis of its own."""
    states = chain.states
    if not starts.axes:
        rows = rows[0]
    if not states.of_chain:
        return rows

    axes = list(starts.axes)
    if times.ndim > 0:
        labels = times.ravel().tolist()
        if chain.discrete:
            labels = [int(time) if time < np.inf else time for time in labels]
        axes.append(("time", labels))
    return states.labelled(rows, *axes, states.axis)


def _evolve(
    chain: Transitions, times: Floats, starts: Floats, average: bool, totals: Floats
) -> Floats:
    """Return the distribution at each time, or if ``average`` its mean up to then, from each start.

    The result is (starts, *times, n). Each row is scaled to sum to its time's entry in ``totals``.
    """
    shape = len(starts), *times.shape, chain.size
    rate = 1.0 if chain.discrete else float(chain.leaving.max())
    has_work = times.size and starts.size and chain.leaving.any()
    if not has_work:  # The result is empty, or the chain never moves.
        return (totals.reshape(-1, 1) * starts[:, None]).reshape(shape)
    if rate * float(times.max()) > _MOST_MEAN_STEPS:
        raise ValueError("the largest rate times the time is beyond floating point's range")

    wanted = in_order(np.asarray(rate * times), totals)
    rows = np.zeros((len(starts), times.size, chain.size))
    with Workers() as workers:
        step = one_step(chain, rate)
        _by_the_fastest_way(chain, step, starts, wanted, average, rows, workers)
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
    """Write the wanted distributions, or their averages, by the method that should be quickest.

    The methods are to take one step at a time, to square the matrix ``step``, and to sum a Laguerre
    series. ``starts`` has an initial distribution in each row. ``out`` is (starts, times, n), and
    must begin as zeros.
    """
    longest = float(wanted.steps[-1])
    is_small = chain.size <= _SMALL_CHAIN_STATES or not sparse.issparse(chain.rates)
    stepping = _stepping_cost(chain, longest, len(starts))
    distinct_steps = np.unique(wanted.steps)
    squaring = squaring_cost(chain, distinct_steps, len(starts), average)
    should_square = is_small and squaring.fits() and squaring.seconds < stepping.seconds
    seconds = squaring.seconds if should_square else stepping.seconds

    is_long = seconds > min(LONG_SECONDS, max_seconds()) and longest > _FEWEST_SERIES_STEPS
    if is_long and _by_series(chain, step, starts, wanted, average, out, seconds, workers):
        return

    if should_square:
        rows = square(chain, step, starts, distinct_steps, average, workers)
        rows = rows[:, distinct_steps.searchsorted(wanted.steps)]
        rows *= wanted.totals[:, None]
        out[:, wanted.rows] = rows
        return

    what = f"following {chain.size} states for {longest:.3g} steps"
    require(stepping, what, _USE_STATIONARY)
    if longest > _MOST_STEPS:
        raise ValueError(f"{what} is too large under any limit; {_USE_STATIONARY}")
    matrix = as_step_matrix(step)
    for start, rows in zip(starts, out, strict=True):
        if chain.discrete:
            cutoff = FINE_CUTOFF if is_small else COARSE_CUTOFF
            iterates = Iterates(matrix, start, average, cutoff)
            seconds = stepping.seconds / len(starts) + COPY_SECONDS * rows.size
            workers.run(partial(iterates.visit, wanted, rows), seconds, units=longest)
        else:
            Uniformisation(matrix, start, average, workers).write(wanted, rows, keep_tiny=is_small)


def _stepping_cost(chain: Transitions, steps: float, starts: int) -> Cost:
    """Return the cost of taking this many starts through this many steps, one step at a time."""
    n = chain.size
    # A well-filled matrix is stepped by diagonals, which vectorise, so at most half of it counts.
    entries = min(count_moves(chain.rates), n * n / 2) + n
    step_seconds = starts * (STEP_START_SECONDS + _ENTRY_SECONDS * entries)
    if not chain.discrete:  # The number of steps is then only the mean of a Poisson count.
        steps += _TAIL_DEVIATIONS * (math.sqrt(steps) + 1)
    return Cost(step_seconds * steps)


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
    """Write the wanted distributions, or their averages, by a Laguerre series.

    ``seconds`` is what the best other method would take. Returns False, and leaves ``out`` as it
    was, if the series fails or would take half that long.

    ``starts`` has an initial distribution in each row, and ``out`` is (starts, times, n). The last
    wanted time must be past ``FIRST_STEPS``. The steps up to there are taken by another method.
    """
    series = Laguerre(step, chain.discrete, workers)
    allowed_seconds = _series_budget(series, chain, len(starts), float(wanted.steps[-1]), seconds)
    if allowed_seconds is None:
        return False

    def without_series(steps: Floats, average: bool) -> Floats:
        """Return the distributions, or their averages, after a few steps: (starts, steps, n)."""
        rows = np.zeros((len(starts), steps.size, chain.size))
        outputs = in_order(steps, np.ones(steps.size))
        _by_the_fastest_way(chain, step, starts, outputs, average, rows, workers.quiet())
        return rows

    # The series takes over at FIRST_STEPS. Until it does, each later row holds that time's answer.
    rows = without_series(np.minimum(wanted.steps, FIRST_STEPS), average)
    if average:
        handovers = without_series(np.array([FIRST_STEPS]), average=False)[:, 0]
    else:
        handovers = rows[:, -1].copy()

    early_count = int(wanted.steps.searchsorted(FIRST_STEPS, "right"))
    further_steps = wanted.steps[early_count:] - FIRST_STEPS
    if average and chain.discrete:  # A discrete chain's average includes its last step.
        further_steps += 1
    for handover, late in zip(handovers, rows[:, early_count:], strict=True):
        sum_before = _sum_before_series(late[0], handover, chain.discrete) if average else None
        if not series.follow(handover, further_steps, average, allowed_seconds, late):
            return False
        if sum_before is not None:
            late += sum_before
        np.maximum(late, 0.0, out=late)

    rows *= (wanted.totals / rows.sum(-1))[..., None]
    out[:, wanted.rows] = rows
    return True


def _series_budget(
    series: Laguerre, chain: Transitions, starts: int, longest: float, other_seconds: float
) -> float | None:
    """Return the seconds that a Laguerre series may take for each start; None if it isn't worth it.

    ``longest`` is the most steps that are wanted. ``other_seconds`` is what the best other method
    would take for all the starts.

    ``starts`` counts the initial distributions. Raises an error if the series is the quicker
    method, but is itself past the limit on time.
    """
    is_last_resort = longest > _MOST_STEPS or not Cost(other_seconds).fits()
    seconds = other_seconds / 2 / starts
    cost = series.cost(longest, seconds)
    if cost.seconds >= seconds or not Cost(0.0, cost.bytes).fits():
        return None

    what = f"following {starts} start(s) among {chain.size} states for {longest:.3g} steps"
    require(Cost(starts * cost.seconds), what, _USE_STATIONARY)
    seconds = min(seconds, max_seconds() / starts)
    if is_last_resort:  # Its failure is a refusal, which should not be long in coming.
        overrun = _PATIENCE * series.cost(_USUAL_STEPS, np.inf).seconds
        seconds = min(seconds, cost.seconds + overrun)
    return seconds


def _sum_before_series(mean: Floats, handover: Floats, discrete: bool) -> Floats:
    """Return the time in each state before step ``FIRST_STEPS``, where the series takes over.

    ``mean`` is the average distribution up to that step, and ``handover`` the distribution at it.
    """
    if discrete:  # The average includes that step, which the series will count too.
        return (FIRST_STEPS + 1) * mean - handover
    return FIRST_STEPS * mean
