"""How much of each period a log covers. A rate of arrival is the arrivals over that time."""

import numpy as np

from qnumba._support.dates.local_clock import WEEK
from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats, Ints

from .period_grid import Grid

ENOUGH_JOBS = 30  # To show a rate, to within about a fifth
_CLOSED = 0.01  # A repeat with this share of the usual jobs, or less, was not a working one.
_SHORTEST_GAP = 1e-150  # So that rates stay in range


def covered_lengths(grid: Grid, times: Floats, periods: Ints) -> Floats:
    """Return each period's length, without any part before the log began or after it ended.

    ``times`` are the arrivals, and ``periods`` says which period each is in. The gap at an end is
    outside the log only if it is longer than any pause inside the log.
    """
    lengths = np.diff(grid.edges)
    if times.size < ENOUGH_JOBS:
        return lengths
    times = np.sort(times)
    longest_pause = np.diff(times).max()
    ends = [(0, times - grid.edges[0]), (lengths.size - 1, grid.edges[-1] - times[::-1])]
    for period, from_edge in ends:
        if from_edge[0] <= longest_pause:
            continue
        jobs = int(np.count_nonzero(periods == period))
        nearest = from_edge[: max(jobs, ENOUGH_JOBS)]
        usual_gap = np.ptp(nearest) / (nearest.size - 1)
        if usual_gap > _SHORTEST_GAP:
            lengths[period] = min(lengths[period], jobs * usual_gap)
    return lengths


def open_periods(grid: Grid, periods: Ints, cycle_seconds: float) -> Floats:
    """Return 1 for each period that counts, and 0 for those of a repeat that was closed.

    A repeat that has far fewer jobs than usual may be chance, or may have been open only in part.
    It counts, with a warning.
    """
    jobs = np.bincount(grid.repeats[periods], minlength=grid.repeats.max() + 1).astype(float)
    usual = jobs @ jobs / jobs.sum()
    is_open = (jobs > _CLOSED * usual) | (usual < ENOUGH_JOBS)
    if usual < ENOUGH_JOBS:
        is_doubtful, what = jobs == 0, "no arrivals"
    else:
        is_doubtful, what = is_open & (jobs < usual / 2), "under half the usual arrivals"
    # The log itself may begin and end within a repeat.
    doubtful = np.count_nonzero(is_doubtful[1:-1])
    if doubtful:
        cure = "leave out all their rows" if usual >= ENOUGH_JOBS else _factor(jobs)
        if cycle_seconds < WEEK:
            cure = f"use cycle='7D', which keeps the days of the week apart; or {cure}"
        warn(
            f"{doubtful:,} of the cycle's {jobs.size:,} repeats have {what}. They are counted as "
            f"open, which lowers the rates. If they were closed, even in part, {cure}"
        )
    return np.where(is_open, 1.0, 0.0)[grid.repeats]


def _factor(jobs: Floats) -> str:
    """Say how to take the repeats that have no jobs as closed."""
    return f"multiply arrival_rate by about {jobs.size / np.count_nonzero(jobs):.3g}"
