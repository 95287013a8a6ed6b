"""Count times in bins, and find the times that recur exactly, as constant services make them."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, splat, store

# A time's bin is its float without the last 44 bits, so 256 bins span a factor of two. The
# first bin is for no time, and the last for never.
BIN_SHIFT, BINS = 44, 64 * 256
# A histogram is rows of BINS. The last two are only there if times can recur.
ALL, RECURRING, RECURRENCES, ROWS = range(4)
RESPONSE, WAIT = 0, 1  # The times that are counted
SAME = 1e-6  # Times this close, relatively, differ by the rounding of the clock.


@kernel
def bin_of(time: float) -> int:
    """The histogram's bin for a time."""
    return int(np.float64(time).view(np.int64)) >> BIN_SHIFT


@inline
def count_time(histogram: Floats, lowest_bin: int, time: float) -> None:
    """Each bin watches its latest time, until one comes twice running. Then it counts that one."""
    # A round time, such as 1, is at a bin's edge, and must not be split by rounding.
    place = min(max(bin_of(time * (1 + SAME)) - lowest_bin, 0), BINS - 1)
    histogram[ALL, place] += 1
    if len(histogram) == ROWS and time < np.inf:
        if abs(time - histogram[RECURRING, place]) <= SAME * time:
            histogram[RECURRENCES, place] += 1
        elif histogram[RECURRENCES, place] <= 1:
            histogram[RECURRING, place], histogram[RECURRENCES, place] = time, 1


@subroutine
def clear(histograms: Floats) -> None:
    """Forget all that some have counted."""
    for i in range(0, histograms.size, WIDTH):
        store(histograms, i, splat(0.0))
