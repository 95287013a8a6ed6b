"""How much of each period a log covers. A rate of arrival is the arrivals over that time."""

import numpy as np

from qnumba._support.local_clock import WEEK
from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats, Ints

from ._period_grid import Grid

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

    With few jobs an empty repeat may be chance, so it counts, with a warning.
    """
    jobs = np.bincount(grid.repeats[periods], minlength=grid.repeats.max() + 1).astype(float)
    usual = jobs @ jobs / jobs.sum()
    if usual >= ENOUGH_JOBS:
        return np.where(jobs > _CLOSED * usual, 1.0, 0.0)[grid.repeats]
    if not jobs.all():
        _warn_of_empty_repeats(jobs, cycle_seconds)
    return np.ones(grid.repeats.size)


def _warn_of_empty_repeats(jobs: Floats, cycle_seconds: float) -> None:
    """Say that repeats with no jobs were counted, and how to take them as closed."""
    working = np.count_nonzero(jobs)
    cure = f"multiply arrival_rate by about {jobs.size / working:.3g}"
    if cycle_seconds < WEEK:
        cure += ". For weekends, use cycle='7D', which keeps the days of the week apart"
    warn(
        f"{jobs.size - working:,} of the cycle's {jobs.size:,} repeats have no arrivals. They are "
        f"counted as open, which lowers the rates. If they were closed, {cure}"
    )
