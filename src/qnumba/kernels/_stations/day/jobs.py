"""Run the distribution of the number of jobs from the start of a day to its end.

Each period starts from the end of the one before, less the jobs that departing servers take with
them. ``uniformisation.py`` runs it through the period, and ``history.py`` keeps the results.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import kernel, routine, subroutine

from .history import EARLY_TIMES, END, LATE, START, TIMES, keep, stored
from .periods import LAST_PART, PERIODIC, STEADY, Day, halted, jobs_chain, period_at
from .steady import steady_state
from .uniformisation import advance
from .windows import Window, distance, exactly, high, largest, plus, rescale, trimmed, zeros


@subroutine
def _add_remaining(
    jobs: int, weight: float, before: float, gone: float, floor: float, out: Window
) -> None:
    """Spread ``weight`` in ``out`` over the number of jobs that remain when some servers go.

    There are fewer ``jobs`` than the servers ``before``, of whom ``gone`` go. The number k of jobs
    that go with them is hypergeometric. Its chances are found relative to the mode's, as far as
    ``floor``. A first pass only sums them, and a second adds them to ``out``.
    """
    spare = before - gone - jobs  # If k jobs go, spare + k of the servers that stay are idle.
    share_gone = (gone + 1) / (before + 2)
    mode = min(int((jobs + 1) * share_gone), jobs)
    summed = 0.0
    for adding in (False, True):
        scale = weight / summed if adding else 0.0
        summed = 0.0

        k = mode
        chance = 1.0
        while chance > floor:
            out.values[jobs - k - out.low] += scale * chance
            summed += chance
            numerator = (jobs - k) * (gone - k)
            denominator = (k + 1) * (spare + k + 1)
            chance *= numerator / denominator
            k += 1

        k = mode
        chance = 1.0
        while True:
            numerator = k * (spare + k)
            denominator = (jobs - k + 1) * (gone - k + 1)
            chance *= numerator / denominator
            k -= 1
            if not chance > floor:
                break
            out.values[jobs - k - out.low] += scale * chance
            summed += chance


@routine
def _after_change(day: Day, jobs: Window, before: float, after: float) -> Window:
    """Return the distribution of the jobs once the servers change from ``before`` to ``after``.

    Servers who go are picked at random, and take their jobs with them.
    """
    if after >= before:
        return jobs
    if before == np.inf:  # Of infinitely many servers, the few that stay are sure to be idle.
        return exactly(0)

    gone = before - after
    least = day.floor * largest(jobs)
    out = zeros(int(max(jobs.low - gone, 0.0)), high(jobs))
    for n in range(jobs.low, high(jobs) + 1):
        weight = jobs.values[n - jobs.low]
        if n >= before:  # Every server is busy.
            out.values[n - int(gone) - out.low] += weight
        elif weight > least and not halted(day, jobs.values.size):
            _add_remaining(n, weight, before, gone, least / weight, out)
    return trimmed(out, least)


@routine
def _start(day: Day, i: int) -> Window:
    """Return the distribution of the jobs as period i starts; empty if there is no room for it.

    A periodic day starts from what is stored as its end.

    The room is the size of the day's history, and limits only a steady start. That is empty too if
    the first period has no steady state. Any period before this one must have been run.
    """
    if i or day.initial == PERIODIC:
        previous = i - 1 if i else len(day.periods) - 1
        jobs = stored(day, previous, END)
        before = period_at(day, previous).servers
        after = before if day.hands_back[i] else period_at(day, i).servers
        return _after_change(day, jobs, before, after)
    if day.initial == STEADY:
        chain = jobs_chain(period_at(day, 0))
        return steady_state(chain, day.floor, float(day.history.size))
    return exactly(int(day.initial))


@routine
def _run_period(day: Day, i: int, start: Window) -> bool:
    """Run period i from the distribution ``start``, and return whether its history fitted."""
    period = period_at(day, i)
    chain = jobs_chain(period)
    last_part = LAST_PART * period.interval

    # Rescaling keeps rounding and the dropped tails from building up over the day.
    early = advance(day, chain, start, period.interval - last_part)
    rescale(early.end, 1.0)
    rescale(early.integral, early.time)
    late = advance(day, chain, early.end, last_part)
    rescale(late.end, 1.0)

    times = plus(early.integral, 1.0, late.integral)
    return (
        keep(day, i, TIMES, times)
        and keep(day, i, EARLY_TIMES, early.integral)
        and keep(day, i, LATE, early.end)
        and keep(day, i, END, late.end)
        and keep(day, i, START, start)
    )


@routine
def _has_moved(day: Day, i: int, same: float) -> bool:
    """Return whether period i's start is further than ``same`` from the start of its last run.

    A start is a distribution of the number of jobs, and the distance is summed over the states.
    """
    old = stored(day, i, START)
    if not old.values.size:  # The period has never been run.
        return True
    return distance(_start(day, i), old) > same


@kernel
def run_periods(day: Day, first: int, stop: int, same: float) -> tuple[int, bool]:
    """Fill in the history of the periods from ``first`` up to ``stop``.

    The run ends early at a later period whose start has moved by no more than ``same``. Return the
    period at which it ended, and whether that was for lack of room in the history.

    A start is a distribution of the number of jobs, and its move since the last run is summed over
    the states. The run also ends early if it is interrupted or out of its budget of work.
    """
    for i in range(first, stop):
        if halted(day, 0):
            return i, False
        if i > first and not _has_moved(day, i, same):
            return i, False
        start = _start(day, i)
        if not (start.values.size and _run_period(day, i, start)):
            return i, True
    return stop, False
