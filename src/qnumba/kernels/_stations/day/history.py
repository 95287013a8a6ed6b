"""Store what is kept of each period of a day: five windows over the number of jobs.

The values of all the windows lie one after another in ``day.history``, so a wide window costs the
others nothing. That array's first number says how much of it is used. ``day.entries``, of shape
(periods, HISTORY, ENTRY), says where each window lies.
"""

from typing import Any, cast

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel, routine, subroutine

from .periods import Day
from .windows import Window

# The five windows of a period:
#   START        the distribution at its start, once the servers have changed
#   LATE         the distribution at the start of its LAST_PART
#   END          the distribution at its end
#   EARLY_TIMES  the time spent with each number of jobs, before its LAST_PART
#   TIMES        the time spent with each number of jobs, in the whole period
# They are NumPy scalars, because numba compiles a routine anew for each Python literal.
HISTORY = 5
START, LATE, END, EARLY_TIMES, TIMES = cast(Any, np.arange(HISTORY, dtype=np.int64))

# A window's entry holds its first number, its length, its place in the history, and the room there.
LOW, COUNT, PLACE, ROOM = range(4)
ENTRY = 4  # The length of an entry

# A window's room over its length. More wastes memory, but lets the window grow in place when its
# period is run again.
SPARE = 1.125


@routine
def stored(day: Day, i: int, which: int) -> Window:
    """Return a view of one of period i's windows. ``which`` names it, such as START."""
    entry = day.entries[i, which]
    place = entry[PLACE]
    return Window(entry[LOW], day.history[place : place + entry[COUNT]])


@subroutine
def keep(day: Day, i: int, which: int, window: Window) -> bool:
    """Store a copy of one of period i's windows, and return whether the history had room for it.

    ``which`` names the window, such as START or END.
    """
    entry = day.entries[i, which]
    count = window.values.size
    if count > entry[ROOM]:  # The window has outgrown its place, and moves to the end.
        used = int(day.history[0])  # The history's first number says how much of it is used.
        room = int(SPARE * count)
        if used + room > day.history.size:
            return False
        entry[PLACE] = used
        entry[ROOM] = room
        day.history[0] += entry[ROOM]

    entry[LOW] = window.low
    entry[COUNT] = count
    values = day.history[entry[PLACE] :]
    for j in range(count):
        values[j] = window.values[j]
    return True


@kernel
def keep_end(day: Day, low: int, values: Floats) -> bool:
    """Store the distribution at the day's end, and return whether there was room.

    A periodic day starts from that distribution.

    values[j] is the chance of low + j jobs.
    """
    return keep(day, len(day.periods) - 1, END, Window(low, values))
