"""Cut a log's time into periods that start on round times of its own clock."""

from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.extras import optional
from qnumba._support.limits import require_memory
from qnumba._support.time_text import SECONDS
from qnumba._support.times import DATES, DAY, MONDAY, NUMBERS, WEEK, Times, has_zone
from qnumba.kernels._compiler.array_types import Floats, Ints

_DIGITS = 6  # Of a second. Finer parts are rounding.
_SAMPLES = 200  # Rows of text whose offsets are read, before bisecting between any that differ
_PERIOD_BYTES, _HOUR = 200, 3600


class Grid(NamedTuple):
    """Times are in the call's unit."""

    edges: Floats  # On the scale of the arrivals' values
    slots: Ints  # The row that each period is counted in
    index: Any  # The rows' labels
    repeats: Ints  # Which cycle each period is in, from 0


def cut_into_periods(
    arrivals: Times, column: Any, interval: float, cycle: float | None, unit: str
) -> Grid:
    """``arrivals`` has no missing value, and ``column`` is what was given for those rows."""
    pandas, scale = optional("pandas", "pandas"), 1.0 if arrivals.kind == NUMBERS else SECONDS[unit]
    base = arrivals.since_1970
    step, span = interval * scale, (cycle or interval) * scale
    first, last = (
        float(end) * scale + base for end in (arrivals.values.min(), arrivals.values.max())
    )
    count = max((last - first) / step, span / step)
    require_memory(
        _PERIOD_BYTES * count, f"a table of {count:.3g} periods", "look for a stray time"
    )
    offset, zone = (
        _clock(column, arrivals.values * scale + base)
        if arrivals.kind == DATES
        else (np.zeros_like, None)
    )
    anchor = -(arrivals.origin % span) if arrivals.kind == NUMBERS else 0.0
    if arrivals.kind == DATES:  # The midnight before, or the Monday's for whole weeks
        local = first + float(offset(np.array([first]))[0])
        anchor = local - (local - MONDAY) % (DAY if span % WEEK else WEEK)
    edges, numbers = _round_times(first, last, anchor, step, offset)
    repeats = 0 * numbers
    if cycle:
        repeats, slots = np.divmod(numbers, count := round(cycle / interval))
        repeats -= repeats.min()
        index = _index(step * np.arange(count), arrivals.kind, 0)
    elif arrivals.kind == DATES:
        slots, stamps = np.arange(numbers.size), np.round(edges[:-1] * 1e6).astype("datetime64[us]")
        index = pandas.DatetimeIndex(stamps)
        index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    else:
        slots, index = np.arange(numbers.size), _index(edges[:-1], arrivals.kind, arrivals.origin)
    return Grid((edges - base) / scale, slots, index.rename("start"), repeats)


def _index(starts: Any, kind: str, origin: Any) -> Any:
    """Bare numbers count from the origin, and other starts are durations in seconds."""
    pandas = optional("pandas", "pandas")
    if kind == NUMBERS:
        return pandas.Index(starts + origin)
    return pandas.to_timedelta(starts.round(_DIGITS), "s")


def _round_times(
    first: float, last: float, anchor: float, step: float, offset: Callable[[Floats], Floats]
) -> tuple[Floats, Ints]:
    """The edges, and for each period how many steps after the anchor its clock reads."""
    shifts, edges, numbers = (
        np.unique(offset(np.linspace(first - step, last + step, _SAMPLES))),
        [],
        [],
    )
    for shift in shifts:
        low, high = ((end + shift - anchor) // step for end in (first, last))
        own = np.arange(low - 2, high + 4)
        times = anchor + own * step - shift
        is_real = offset(times) == shift
        edges.append(times[is_real])
        numbers.append(own[is_real].astype(np.int64))
    order = np.argsort(times := np.concatenate(edges))
    low, high = times[order].searchsorted(np.add([first, last], slack(step, last)), "right")
    return times[order][low - 1 : high + 1], np.concatenate(numbers)[order][low - 1 : high]


def slack(step: float, latest: float) -> float:
    """A time this little before an edge is on it, but for rounding."""
    return 1e-12 * step + 2e-16 * abs(latest)


def _clock(column: Any, seconds: Floats) -> tuple[Callable[[Floats], Floats], Any]:
    """The log's offset from UTC at any times, and the zone for its labels."""
    pandas = optional("pandas", "pandas")
    if not has_zone(column):
        return np.zeros_like, None
    if (zone := getattr(column.dtype, "tz", None)) is not None:

        def offset(times: Floats) -> Floats:
            stamps = pandas.DatetimeIndex(np.floor(times).astype("datetime64[s]"))
            local = stamps.tz_localize("UTC").tz_convert(zone).tz_localize(None)
            return (local - stamps).total_seconds().to_numpy()

        return offset, zone
    order = seconds.argsort(kind="stable")

    def read(place: int) -> float:
        return float(pandas.Timestamp(column.iloc[order[place]]).utcoffset().total_seconds())

    places = np.unique(np.linspace(0, order.size - 1, _SAMPLES).astype(np.int64)).tolist()
    changes, offsets = [], [read(0)]
    for low, high in pairwise(places):
        if (new := read(high)) != offsets[-1]:
            place = bisect_left(range(high + 1), True, low, key=lambda i, new=new: read(i) == new)  # type: ignore[misc]
            changes.append(seconds[order[place]] // _HOUR * _HOUR)  # Clocks change on the hour.
            offsets.append(new)
    zone = pandas.Timestamp(column.iloc[order[0]]).tzinfo
    return lambda times: np.take(offsets, np.searchsorted(changes, times, "right")), zone
