"""What is kept of each period: five windows of the number of jobs.

Their values lie one after another in one array, so a wide window costs the others nothing. That
array's first number says how much of it is used.
"""

from typing import Any, cast

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel, routine, subroutine

from .periods import Day
from .windows import Window

# The distributions at the start, once the servers have changed; at the start of the period's last
# part; and at its end. Then come the times spent at each number, before that last part and in all.
# They are NumPy scalars, because numba compiles a routine anew for each Python literal.
HISTORY = 5
START, LATE, END, EARLY_TIMES, TIMES = cast(Any, np.arange(HISTORY, dtype=np.int64))
# Each has an entry: the window's first number and length, its place, and the room there.
LOW, COUNT, PLACE, ROOM, ENTRY = range(5)
SPARE = 1.125  # Room for a window to grow when its period is run again


@routine
def stored(day: Day, i: int, which: int) -> Window:
    """A view of one of period i's windows."""
    entry = day.entries[i, which]
    return Window(entry[LOW], day.history[entry[PLACE] : entry[PLACE] + entry[COUNT]])


@subroutine
def keep(day: Day, i: int, which: int, window: Window) -> bool:
    """Store it, if there is room."""
    entry, count, used = day.entries[i, which], window.values.size, int(day.history[0])
    if count > entry[ROOM]:
        if used + int(SPARE * count) > day.history.size:
            return False
        entry[PLACE], entry[ROOM] = used, int(SPARE * count)
        day.history[0] += entry[ROOM]
    entry[LOW], entry[COUNT] = window.low, count
    values = day.history[entry[PLACE] :]
    for j in range(count):
        values[j] = window.values[j]
    return True


@kernel
def keep_end(day: Day, low: int, values: Floats) -> bool:
    """Store how the day ends, which is how a periodic one starts."""
    return keep(day, len(day.periods) - 1, END, Window(low, values))
