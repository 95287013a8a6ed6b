"""The number of jobs present, from the start of the day to its end."""

import numpy as np

from qnumba.kernels._compiler.decorators import kernel, routine, subroutine

from .history import EARLY_TIMES, END, LATE, START, TIMES, keep, stored
from .periods import (
    LAST_PART,
    PERIODIC,
    STEADY,
    Day,
    halted,
    jobs_chain,
    period_at,
)
from .steady import steady_state
from .uniformisation import advance
from .windows import (
    Window,
    distance,
    exactly,
    high,
    largest,
    plus,
    rescale,
    trimmed,
    zeros,
)


@subroutine
def _add_remaining(
    jobs: int, weight: float, before: float, gone: float, floor: float, out: Window
) -> None:
    """Of fewer jobs than servers, the number that go with some of those is hypergeometric."""
    spare = before - gone - jobs  # If k jobs go, this plus k of the servers that stay are idle.
    mode = min(int((jobs + 1) * ((gone + 1) / (before + 2))), jobs)
    summed = 0.0
    for adding in (False, True):
        share, summed = weight / summed if adding else 0.0, 0.0
        k, chance = mode, 1.0
        while chance > floor:
            out.values[jobs - k - out.low] += share * chance
            summed += chance
            chance *= (jobs - k) * (gone - k) / ((k + 1) * (spare + k + 1))
            k += 1
        k, chance = mode, 1.0
        while True:
            chance *= k * (spare + k) / ((jobs - k + 1) * (gone - k + 1))
            k -= 1
            if not chance > floor:
                break
            out.values[jobs - k - out.low] += share * chance
            summed += chance


@routine
def _after_change(day: Day, jobs: Window, before: float, after: float) -> Window:
    """Servers who go are picked at random, and take their jobs with them."""
    if after >= before or before == np.inf:
        return jobs if after >= before else exactly(0)
    gone, least = before - after, day.floor * largest(jobs)
    out = zeros(int(max(jobs.low - gone, 0.0)), high(jobs))
    for n in range(jobs.low, high(jobs) + 1):
        weight = jobs.values[n - jobs.low]
        if n >= before:
            out.values[n - int(gone) - out.low] += weight
        elif weight > least and not halted(day, jobs.values.size):
            _add_remaining(n, weight, before, gone, least / weight, out)
    return trimmed(out, least)


@routine
def _start(day: Day, i: int) -> Window:
    """A periodic day starts from what is stored as its end."""
    if i or day.initial == PERIODIC:
        previous = (i or len(day.periods)) - 1
        jobs, before = stored(day, previous, END), period_at(day, previous).servers
        after = before if day.hands_back[i] else period_at(day, i).servers
        return _after_change(day, jobs, before, after)
    if day.initial == STEADY:
        return steady_state(jobs_chain(period_at(day, 0)), day.floor, float(day.history.size))
    return exactly(int(day.initial))


@routine
def _run(day: Day, i: int, start: Window) -> bool:
    """Fill in a period's history. Returns whether it fits."""
    period = period_at(day, i)
    chain, last_part = jobs_chain(period), LAST_PART * period.interval
    early = advance(day, chain, start, period.interval - last_part)
    rescale(early.end, 1.0)
    rescale(early.integral, early.time)
    late = advance(day, chain, early.end, last_part)
    rescale(late.end, 1.0)
    return (
        keep(day, i, TIMES, plus(early.integral, 1.0, late.integral))
        and keep(day, i, EARLY_TIMES, early.integral)
        and keep(day, i, LATE, early.end)
        and keep(day, i, END, late.end)
        and keep(day, i, START, start)
    )


@routine
def _has_moved(day: Day, i: int, same: float) -> bool:
    """Whether period i's start is further than this from the one that it was last run with."""
    old = stored(day, i, START)
    return not old.values.size or distance(_start(day, i), old) > same


@kernel
def run_periods(day: Day, first: int, stop: int, same: float) -> tuple[int, bool]:
    """Fill in the history from period ``first`` on, up to a later one whose start has not moved.

    Returns where it got to, and whether it stopped there for lack of room.
    """
    for i in range(first, stop):
        if halted(day, 0) or (i > first and not _has_moved(day, i, same)):
            return i, False
        start = _start(day, i)
        if not (start.values.size and _run(day, i, start)):
            return i, True
    return stop, False
