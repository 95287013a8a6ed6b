"""Read dates, with any time of day and time zone.

ISO 8601 is read by ``fromisoformat``. Any other text is cut into a date, a time of day and a zone,
and ``strptime`` reads those. So one short table of dates serves with every way to write the time.
"""

import datetime
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Ints

from .calendar_days import read_days
from .clock_times import CLOCK, nanoseconds_of_fraction, since_midnight
from .column import Column

# ``fromisoformat`` takes any mark for the T, so by itself it would misread 2025-03-13 09-00.
_ISO_START = re.compile(r"\d{4}-?\d\d-?\d\d($|[T ]\d\d($|[Z+]|:?\d\d($|[^.,])))")
_BEYOND_MICROSECONDS = re.compile(r"[.,]\d{6}(\d+)")
_CLOCK_AND_ZONE = re.compile(
    r"(?: ^\[? | \ (?:at\ |@\ )? | [:_] | (?<=\d)t | (?<=^\d{8}) )"  # What follows the date
    + CLOCK
    + r"""
    (?:
        \ ? (?P<name> z | [a-z]{2,5} )?
        \ ? (?: (?P<offset> [-+]\d\d (?: :?\d\d )? ) (?: \ [a-z]+ )? )?
        (?= \]?$ | \ \d{4}$ )                       # Only a year may follow a zone.
    )?
    """,
    re.VERBOSE,
)
_NAMES_OF_UTC = "utc", "gmt", "z"
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
# Days on either side of 1970. A 64-bit count of nanoseconds reaches a little further, to 106,751.
_DAYS_IN_NANOSECONDS = 100_000


class Timestamps(NamedTuple):
    """A column of dates that was read from text."""

    instants: Any  # Of datetime64: in UTC if there are offsets, and otherwise as written
    offsets: Ints | None  # The seconds that each row's clock is ahead of UTC
    zone_name: str = ""  # Such as "EST", whose offset isn't known
    has_year: bool = True
    unclear_order: str = ""  # As in ``Days``


def read_iso(column: Column) -> Timestamps | None:
    """Read a column in ISO 8601. Return None unless every row is in that form."""
    if not _ISO_START.match(str(column.given[0]).strip()):
        return None
    texts = [str(each).strip() for each in column.given]
    try:
        moments = [datetime.datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return None
    zones = [moment.tzinfo for moment in moments]
    _require_one_zone(column, [zone is None for zone in zones])

    epoch = _EPOCH
    offsets = None
    if zones[0] is not None:
        epoch = _EPOCH.replace(tzinfo=datetime.UTC)
        offsets = _offsets_of(zones)
    microseconds = np.array([(moment - epoch) // _MICROSECOND for moment in moments])
    instants = _add_nanoseconds(microseconds.astype("datetime64[us]"), _lost_nanoseconds(texts))
    return Timestamps(instants, offsets)


def _offsets_of(zones: list[Any]) -> Ints:
    """Return the seconds by which each of some fixed time zones is ahead of UTC."""
    seconds = {zone: zone.utcoffset(None).total_seconds() for zone in set(zones)}
    return np.array([seconds[zone] for zone in zones], np.int64)


def _lost_nanoseconds(texts: list[str]) -> Any:
    """Return the nanoseconds that ``fromisoformat`` drops from each time, past the microseconds."""
    if not _BEYOND_MICROSECONDS.search(" ".join(texts)):
        return np.zeros(len(texts), np.int64)
    nanoseconds = []
    for match in map(_BEYOND_MICROSECONDS.search, texts):
        digits = match[1] if match else None
        # The digits are a fraction of a microsecond, not of a second.
        nanoseconds.append(nanoseconds_of_fraction(digits) // 10**6)
    return nanoseconds


def read_timestamps(column: Column, texts: list[str]) -> Timestamps:
    """Read dates in any format that ``read_days`` knows, with any time of day and time zone.

    ``texts`` holds the column's entries in lower case, with single spaces.
    """
    dates = []
    clock_times = []  # In nanoseconds since midnight, and in UTC if the row has an offset
    offsets = []
    zones = []
    for i, text in enumerate(texts):
        match = _CLOCK_AND_ZONE.search(text)
        if match is None:
            date = text
            clock_time = 0
            offset, zone = 0, ""
        else:
            date = f"{text[: match.start()]} {text[match.end() :]}"
            try:
                clock_time = since_midnight(match)
                offset, zone = _zone(match["offset"], match["name"])
            except ValueError:
                raise column.unreadable(i) from None
        dates.append(date)
        clock_times.append(clock_time - offset * 10**9)
        offsets.append(offset)
        zones.append(zone)

    days = read_days(column, dates, has_clock=dates[0] != texts[0])
    _require_one_zone(column, zones)
    instants = _add_nanoseconds(days.since_1970.astype("datetime64[D]"), clock_times)
    if zones[0] == "UTC":
        return Timestamps(instants, np.array(offsets), "", days.has_year, days.unclear_order)
    return Timestamps(instants, None, zones[0], days.has_year, days.unclear_order)


@functools.lru_cache
def _zone(offset: str | None, name: str | None) -> tuple[int, str]:
    """Return how many seconds a row's clock is ahead of some zone, and the name of that zone.

    With an ``offset`` such as "+01:00", the zone is UTC. Otherwise the clock is 0 seconds ahead of
    the zone that the row names, and the name is blank if the row gives none.
    """
    if offset:
        with_minutes = offset.replace(":", "").ljust(len("+0100"), "0")
        ahead: Any = datetime.datetime.strptime(with_minutes, "%z").utcoffset()
        return int(ahead.total_seconds()), "UTC"
    if name in _NAMES_OF_UTC:
        return 0, "UTC"
    return 0, (name or "").upper()


def _require_one_zone(column: Column, zones: list[Any]) -> None:
    """Refuse rows whose times count from different zones, so that they can't be compared.

    ``zones`` has a value for each row that stands for its zone, and they must all be equal.
    """
    if len(set(zones)) > 1:
        row = next(i for i, zone in enumerate(zones) if zone != zones[0])
        why = (
            "whose time zone can't be compared with the first row's; give every row an offset, "
            "such as +01:00"
        )
        raise ValueError(column.describe(row, why))


def _add_nanoseconds(moments: Any, nanoseconds: Any) -> Any:
    """Add nanoseconds to NumPy's dates, and keep as many digits as their range allows."""
    days_since_1970 = moments.astype("datetime64[D]").astype(np.int64)
    unit = "ns" if abs(days_since_1970).max() < _DAYS_IN_NANOSECONDS else "us"
    durations = np.array(nanoseconds, "timedelta64[ns]")
    return moments + durations.astype(f"timedelta64[{unit}]")
