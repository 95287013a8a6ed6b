"""The clock on the wall where a log was written, which may be put forward or back.

An *instant* is in seconds since 1970 in UTC. A *reading* is what the clock shows then, counted in
the same way.
"""

import bisect
import datetime
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints

# All these are in seconds.
HOUR = 3600.0
DAY = 86400.0
WEEK = 7 * DAY
MONDAY = 4 * DAY  # The start of the first Monday of 1970
_USUAL_CHANGE = MONDAY - DAY + 2 * HOUR  # Clocks are changed at about 02:00 on a Sunday.
# About the first and the last instants that ``datetime`` can hold
_EARLIEST = -6e10
_LATEST = 2.5e11


class LocalClock(NamedTuple):
    """A clock that is ``offsets[i]`` seconds ahead of UTC until the instant ``changes[i]``."""

    changes: Floats
    offsets: Floats  # The last one holds after the last change.

    def offset(self, instants: Any) -> Any:
        """Return the seconds that the clock is ahead of UTC at these instants.

        An instant is in seconds since 1970 in UTC.
        """
        return self.offsets[self.changes.searchsorted(instants, "right")]

    def reading(self, instants: Any) -> Any:
        """Return what the clock shows at these instants.

        Both are in seconds since 1970: an instant in UTC, and the result on this clock.
        """
        return instants + self.offset(instants)

    def instants(self, readings: Floats) -> tuple[Floats, Ints]:
        """Return in order the instants at which the clock shows any of these readings.

        Also return, for each instant, the position of the reading that is shown then. A reading is
        skipped when the clock is put forward, and comes twice when it is put back.

        Both are in seconds since 1970: an instant in UTC, and a reading on this clock.
        """
        instants = []
        places = []
        for offset in np.unique(self.offsets):
            candidates = readings - offset
            is_shown = self.offset(candidates) == offset
            instants.append(candidates[is_shown])
            places.append(np.flatnonzero(is_shown))
        all_instants = np.concatenate(instants)
        order = np.argsort(all_instants)
        return all_instants[order], np.concatenate(places)[order]


UNCHANGING = LocalClock(np.empty(0), np.zeros(1))


def clock_of_zone(zone: datetime.tzinfo, first: float, last: float) -> LocalClock:
    """Return a time zone's clock, with its changes from the instant ``first`` to ``last``.

    An instant is in seconds since 1970 in UTC.
    """

    def offset_at(instant: float) -> float:
        """Return the seconds that the zone is ahead of UTC at an instant."""
        ahead: Any = datetime.datetime.fromtimestamp(instant, zone).utcoffset()
        return ahead.total_seconds()

    def has_changed(instant: float) -> bool:
        """Return whether the offset at an instant differs from the last one that was found."""
        return offset_at(instant) != offsets[-1]

    # A zone doesn't list its changes. So look once a day, and bisect a day that has a change.
    start = int(max(first, _EARLIEST))
    stop = int(min(last + DAY, _LATEST))
    days = range(start, stop, int(DAY))
    changes = []
    offsets: list[float] = [offset_at(days[0])]
    for day in days:
        if has_changed(day):
            seconds = range(day - int(DAY), day + 1)
            place = bisect.bisect_left(seconds, True, key=has_changed)
            changes.append(seconds[place])
            offsets.append(offset_at(day))
    return LocalClock(np.array(changes, float), np.array(offsets))


def clock_of_rows(instants: Floats, offsets: Floats) -> LocalClock | None:
    """Return the clock that stamped some rows, from each row's instant and its offset from UTC.

    Return None if the offset changes twice within a day, since the rows are then of several clocks.

    An instant is in seconds since 1970 in UTC, and an offset is in seconds ahead of UTC.
    """
    order = instants.argsort(kind="stable")
    instants = instants[order]
    offsets = offsets[order]
    before = np.flatnonzero(np.diff(offsets))  # The last row before each change
    between_changes = np.diff(instants[before])
    if (between_changes < DAY).any():
        return None

    changes = []
    for i in before:
        old_offset = offsets[i]
        changes.append(_time_of_change(instants[i], instants[i + 1], old_offset))
    offsets_in_turn = np.r_[offsets[0], offsets[before + 1]]
    return LocalClock(np.array(changes, float), offsets_in_turn)


def _time_of_change(before: float, after: float, old_offset: float) -> float:
    """Return the instant at which a clock was changed, between two rows' instants.

    The rows don't say, so the change is put at the whole hour that is nearest to the usual time of
    day for a change, and among those, to the usual day of the week.

    If no whole hour lies between the rows, the change is put at ``after``. Instants are in seconds
    since 1970 in UTC. ``old_offset`` is the seconds that the clock was ahead of UTC before the
    change.
    """
    # These are readings of the clock as it was before the change. One week has every hour to try.
    first_hour = (before + old_offset) // HOUR * HOUR + HOUR
    latest = min(after + old_offset, first_hour + WEEK)
    hours = np.arange(first_hour, latest + 1e-3, HOUR)  # The millisecond lets ``latest`` in.
    if not hours.size:
        return after

    def distance_from_usual(cycle: float) -> Floats:
        """Return each hour's distance from the usual time, either way around a day or a week."""
        half = cycle / 2
        return abs((hours - _USUAL_CHANGE + half) % cycle - half)

    # ``lexsort`` sorts by its last key first.
    nearest = np.lexsort((distance_from_usual(WEEK), distance_from_usual(DAY)))[0]
    return float(hours[nearest] - old_offset)
