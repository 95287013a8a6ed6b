"""Foresee the work and memory that a day will take, by following the queue's drift and spread.

In each period the number of jobs is taken to move at a constant speed toward the mode of that
period's steady state. Meanwhile the *spread*, which is the width of its window in states, grows as
√events until it is that of the steady state.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel

from .periods import (
    STEADY,
    SURE,
    Chain,
    Day,
    Period,
    birth,
    death,
    jobs_chain,
    line_rate,
    period_at,
)
from .steady import likeliest, tail_length
from .uniformisation import CONVOLVING, FAR_REACHES, PIECE_EVENTS, reach

# What is foreseen of a period: its steps, all the states that its window passes over, the length of
# its line, and the events that are run before it ends or settles.
WORK, SPREAD, BACKLOG, EVENTS = range(4)
FORESEEN = 4  # The number of those rows

_DEVIATIONS = 17.0  # Standard deviations in a window. A normal curve falls to 1e-15 in 8.3.
_SETTLING = 0.15  # The events that a queue takes to settle, over the square of its spread
_MEMORY = 30.0  # The mean services after which a start is forgotten
_PLACE_WORK = 500  # Steps for each place in the line, however far it is followed; measured
_STEP_WORK = 40  # The overhead of stepping a window, in states


class _Course(NamedTuple):
    """How the number of jobs is expected to go in one period."""

    end: float  # The jobs at the period's end
    moved: float  # How far that is from the jobs at its start
    top: float  # The most jobs that are likely
    rate: float  # The events in unit time
    travel: float  # The events that it takes to get to ``end``


@inline
def _steady_spread(chain: Chain, mode: float, floor: float) -> float:
    """Return the width of the chain's steady state in states, or inf if it has none.

    ``mode`` is its likeliest state, or inf. Tails under the share ``floor`` of the peak don't
    count.
    """
    if mode < np.inf:
        upper_tail = tail_length(chain, mode, 1.0, floor)
        lower_tail = tail_length(chain, mode, -1.0, floor)
        return 1 + upper_tail + lower_tail
    return np.inf


@inline
def _jobs_taken_along(jobs: float, before: float, after: float) -> float:
    """Return the mean jobs that go with their servers, as ``before`` servers fall to ``after``."""
    return min(jobs, before) * (1 - after / before) if after < before else 0.0


@inline
def _course(period: Period, jobs: float, mode: float, spread: float) -> _Course:
    """Return how the number of jobs should drift in a period, from ``jobs`` toward ``mode``.

    ``mode`` is the likeliest number in the period's steady state, or inf. ``spread`` is the width
    of the distribution, in states.
    """
    chain = jobs_chain(period)
    drift = abs(birth(chain, jobs) - death(chain, jobs))
    moved = min(abs(mode - jobs), drift * period.interval)
    end = jobs + (moved if mode > jobs else -moved)
    top = max(jobs, end) + spread / 2
    rate = birth(chain, min(jobs, end)) + death(chain, top + 1)
    travel = moved / drift * rate if moved else 0.0
    return _Course(end, moved, top, rate, travel)


@inline
def _spread_after(spread: float, events: float) -> float:
    """Return a window's spread after some events, each of which adds 1 to its variance.

    The spread is the width of a distribution in states, taken as _DEVIATIONS standard deviations.
    """
    return math.hypot(spread, _DEVIATIONS * math.sqrt(events))


@inline
def _states_stepped(period: Period, spread: float, rate: float, floor: float) -> float:
    """Return the work of one event, in states. It is under ``spread`` if a line is convolved.

    ``spread`` is the width of the distribution in states, and ``rate`` is the events in unit time.
    A chance of ``floor`` counts as none.
    """
    fall = reach(jobs_chain(period), PIECE_EVENTS / rate, floor)
    near = (FAR_REACHES + 1) * fall + math.sqrt(period.servers) * _DEVIATIONS / 2
    if near < spread:
        return near + spread * CONVOLVING * 4 * fall / PIECE_EVENTS
    return spread


@inline
def _line_steps(period: Period, line: float) -> float:
    """Return the steps that it takes to follow one place of a line this long through a period.

    A period that is sure to clear the line has a closed form.
    """
    patiences = period.impatience * period.interval
    served = min(line_rate(period) * period.interval + 1, line)
    leaving = line * patiences if patiences < SURE else 0.0
    return served + leaving


@kernel
def foresee(day: Day, out: Floats) -> None:
    """Fill in ``out``, of shape (FORESEEN, periods), with a forecast of each period's size.

    The rows are the steps of work (WORK), the states that its distribution passes over (SPREAD),
    the jobs in its line (BACKLOG) and the events that are run (EVENTS). A periodic day is taken to
    start empty.
    """
    jobs = max(day.initial, 0.0)
    spread = 1.0
    for i in range(len(day.periods)):
        period = period_at(day, i)
        chain = jobs_chain(period)
        mode = likeliest(chain)
        steady_spread = _steady_spread(chain, mode, day.floor)
        if i == 0 and day.initial == STEADY:
            jobs = mode
            spread = steady_spread
        if i and not day.hands_back[i]:
            jobs -= _jobs_taken_along(jobs, period_at(day, i - 1).servers, period.servers)
        course = _course(period, jobs, mode, min(spread, steady_spread))

        # A period is run only until the end of the piece in which it settles.
        settled = (
            course.travel
            + _SETTLING * max(steady_spread, spread) ** 2
            + _MEMORY * course.rate / period.service
        )
        events = min(course.rate * period.interval, settled + PIECE_EVENTS)

        grown = _spread_after(spread, events)
        on_the_way = _spread_after(spread, min(course.travel, events))
        widest = min(grown, max(steady_spread, on_the_way))

        line = max(course.top - period.servers, 0.0)
        backward_work = line * (_line_steps(period, line) + _PLACE_WORK)
        iterates = events + _DEVIATIONS * math.sqrt(events) + _STEP_WORK
        states = _states_stepped(period, widest, course.rate, day.floor)

        out[WORK, i] = iterates * (states + _STEP_WORK) + 2 * backward_work
        out[SPREAD, i] = widest + course.moved
        out[BACKLOG, i] = line
        out[EVENTS, i] = events
        jobs = course.end
        spread = min(grown, steady_spread) if course.end == mode else widest
