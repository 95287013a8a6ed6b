"""The clock on the wall where a log was written, which may be put forward or back.

An *instant* is in seconds since 1970 in UTC. A *reading* is what the clock shows then, counted in
the same way.
"""

import bisect
import datetime
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints

HOUR, DAY, WEEK = 3600.0, 86400.0, 7 * 86400.0
MONDAY = 4 * DAY  # The first of 1970
_USUAL_CHANGE = MONDAY - DAY + 2 * HOUR  # Clocks are changed at about 02:00 on a Sunday.
_EARLIEST, _LATEST = -6e10, 2.5e11  # About the instants that ``datetime`` can hold


class LocalClock(NamedTuple):
    """A clock that is ``offsets[i]`` seconds ahead of UTC until the instant ``changes[i]``."""

    changes: Floats
    offsets: Floats  # The last one holds after the last change.

    def offset(self, instants: Any) -> Any:
        """Return the seconds that the clock is ahead of UTC at these instants."""
        return self.offsets[self.changes.searchsorted(instants, "right")]

    def reading(self, instants: Any) -> Any:
        """Return what the clock shows at these instants."""
        return instants + self.offset(instants)

    def instants(self, readings: Floats) -> tuple[Floats, Ints]:
        """Return in order the instants at which it shows any of these, and which it shows at each.

        A reading is skipped when the clock is put forward, and comes twice when it is put back.
        """
        instants, places = [], []
        for offset in np.unique(self.offsets):
            is_shown = self.offset(readings - offset) == offset
            instants.append(readings[is_shown] - offset)
            places.append(np.flatnonzero(is_shown))
        order = np.argsort(np.concatenate(instants))
        return np.concatenate(instants)[order], np.concatenate(places)[order]


UNCHANGING = LocalClock(np.empty(0), np.zeros(1))


def clock_of_zone(zone: datetime.tzinfo, first: float, last: float) -> LocalClock:
    """Return a time zone's clock, between two instants."""

    def offset(instant: float) -> float:
        ahead: Any = datetime.datetime.fromtimestamp(instant, zone).utcoffset()
        return ahead.total_seconds()

    days = range(int(max(first, _EARLIEST)), int(min(last + DAY, _LATEST)), int(DAY))
    changes, offsets = [], [offset(days[0])]
    for day in days:
        if offset(day) != offsets[-1]:
            seconds = range(day - int(DAY), day + 1)
            place = bisect.bisect_left(seconds, True, key=lambda t: offset(t) != offsets[-1])
            changes.append(seconds[place])
            offsets.append(offset(day))
    return LocalClock(np.array(changes, float), np.array(offsets))


def clock_of_rows(instants: Floats, offsets: Floats) -> LocalClock | None:
    """Return the clock that some rows' offsets show, or None if they are of several clocks."""
    order = instants.argsort(kind="stable")
    instants, offsets = instants[order], offsets[order]
    before = np.flatnonzero(np.diff(offsets))  # The last row before each change
    if (np.diff(instants[before]) < DAY).any():
        return None
    changes = [_time_of_change(instants[i], instants[i + 1], offsets[i]) for i in before]
    return LocalClock(np.array(changes, float), np.r_[offsets[0], offsets[before + 1]])


def _time_of_change(before: float, after: float, old_offset: float) -> float:
    """Return when the clock was changed, between the last row before that and the first after.

    The rows don't say, so it is put at the whole hour that is nearest to the usual time.
    """
    next_hour = (before + old_offset) // HOUR * HOUR + HOUR
    hours = np.arange(next_hour, min(after + old_offset, next_hour + WEEK) + 1e-3, HOUR)
    if not hours.size:
        return after

    def distance(cycle: float) -> Floats:
        return abs((hours - _USUAL_CHANGE + cycle / 2) % cycle - cycle / 2)

    nearest = np.lexsort((distance(WEEK), distance(DAY)))[0]
    return float(hours[nearest] - old_offset)
