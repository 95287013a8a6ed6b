"""The times that one replication saw, read from the histogram that its kernel filled."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.structures.histograms import ALL, RECURRENCES, RECURRING, ROWS

# A time counts as recurring exactly if it came this often, and makes up this share of its bin.
# Fewer times may be alike by chance.
_LEAST_RECURRENCES = 3
_LEAST_SHARE = 0.02


class Histogram(NamedTuple):
    """The response times, or the waits, of one class in one replication."""

    bins: Ints  # The numbers of the bins that hold any times; bin 0 is for next to no time
    counts: Floats  # How many times are spread over each of those bins
    recurring: Floats  # The other times, which recur exactly
    recurrences: Floats  # How often each of those came
    never: float  # How many times are infinite


def read_histogram(rows: Floats, lowest_bin: int) -> Histogram:
    """Return the bins that hold any times, from a kernel's rows that start at ``lowest_bin``.

    The row ALL counts the times in each bin. Its first column is for next to no time, its last is
    for infinite times, and column i between them is bin ``lowest_bin + i``. If there are more rows,
    RECURRING has a time that came up repeatedly in each bin, and RECURRENCES says how often. Such a
    time is returned apart from its bin's count, if it is frequent enough.
    """
    never = rows[ALL, -1]
    places = np.flatnonzero(rows[ALL, :-1] != 0)
    takes_time = places > 0
    bins = np.where(takes_time, places + lowest_bin, 0)
    counts = rows[ALL, places]
    if len(rows) < ROWS:  # The kernel didn't look for times that recur.
        return Histogram(bins, counts, np.empty(0), np.empty(0), never)

    recurrences = rows[RECURRENCES, places]
    fewest = np.maximum(_LEAST_RECURRENCES, _LEAST_SHARE * counts)
    recurs = (recurrences >= fewest) & takes_time
    # Seven digits take off the rounding of the clock, so that the replications agree on a time.
    times = np.array([float(f"{time:.7g}") for time in rows[RECURRING, places[recurs]]])
    return Histogram(bins, counts - recurrences * recurs, times, recurrences[recurs], never)
