"""Count times in bins, and find the times that recur exactly, as constant services make them.

A histogram is an array (rows, BINS). Its first row, ALL, has the number of times in each bin. If
times can recur, it has two more rows: one RECURRING time for each bin, and its RECURRENCES.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, splat, store

# A time's bin is its float without the last 44 bits. That leaves 8 bits of the fraction, so 256
# bins span a factor of two.
BIN_SHIFT = 44
# The bins span 64 factors of two. The first bin is for no time, and the last is for never.
BINS = 64 * 256

ALL, RECURRING, RECURRENCES, ROWS = range(4)  # A histogram's rows, and the most that it has
RESPONSE, WAIT = 0, 1  # The two kinds of time that have a histogram

# Two times whose relative difference is no more than this are taken to be one time, and to differ
# only by the rounding of the clock.
SAME = 1e-6


@kernel
def bin_of(time: float) -> int:
    """Return the number of a time's bin, among the bins of all floats.

    The number is the float's bits without the last BIN_SHIFT. So it grows with a non-negative time,
    and 256 bins span each factor of two.
    """
    bits = int(np.float64(time).view(np.int64))
    return bits >> BIN_SHIFT


@inline
def count_time(histogram: Floats, lowest_bin: int, time: float) -> None:
    """Add a time to a histogram whose first bin has the number ``lowest_bin``.

    To find a time that recurs, each bin remembers its latest time, until the same one comes twice
    running. From then on the bin counts that time.

    ``histogram`` is (rows, BINS). Its row ALL has the counts, and any other rows have each bin's
    RECURRING time and its RECURRENCES. A time outside the bins' range goes in the first or the
    last.
    """
    # A round time, such as 1, is at a bin's edge, and must not be split by rounding.
    nudged_time = time * (1 + SAME)
    place = bin_of(nudged_time) - lowest_bin
    place = min(max(place, 0), BINS - 1)
    histogram[ALL, place] += 1

    # A histogram has the rows for recurring times only if the network's times can recur.
    if len(histogram) == ROWS and time < np.inf:
        if abs(time - histogram[RECURRING, place]) <= SAME * time:
            histogram[RECURRENCES, place] += 1
        elif histogram[RECURRENCES, place] <= 1:
            histogram[RECURRING, place] = time
            histogram[RECURRENCES, place] = 1


@subroutine
def clear(histograms: Floats) -> None:
    """Set every entry of a contiguous array of histograms to 0.

    The array's size must be a multiple of WIDTH, as BINS is.
    """
    for start in range(0, histograms.size, WIDTH):
        store(histograms, start, splat(0.0))
