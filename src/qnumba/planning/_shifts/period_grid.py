"""Cut a log's time into periods that start on round times of its own clock."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.dates.local_clock import DAY, MONDAY, WEEK, LocalClock
from qnumba._support.dates.times import DATES, NUMBERS, Times
from qnumba._support.extras import optional
from qnumba._support.limits import require_memory
from qnumba._support.time_text.durations import SECONDS
from qnumba.kernels._compiler.array_types import Floats, Ints

_DIGITS = 6  # Of a second. Finer parts are rounding.
_PERIOD_BYTES = 200


class Grid(NamedTuple):
    """The periods of a log, and the rows of the table in which they are counted."""

    edges: Floats  # On the scale of the arrivals' values
    slots: Ints  # The row that each period is counted in
    index: Any  # The rows' labels
    repeats: Ints  # Which repeat of the cycle each period is in, from 0


def cut_into_periods(
    arrivals: Times, clock: LocalClock, interval: float, cycle: float | None
) -> Grid:
    """Return the periods from that of the first arrival to that of the last."""
    # Bare numbers stay as they are, and all other times count in seconds.
    scale = 1.0 if arrivals.kind == NUMBERS else SECONDS[arrivals.unit]
    times = arrivals.values if arrivals.kind == NUMBERS else arrivals.instants()
    first, last = float(np.nanmin(times)), float(np.nanmax(times))
    step, span = interval * scale, (cycle or interval) * scale
    count = max((last - first) / step, span / step)
    require_memory(
        _PERIOD_BYTES * count, f"a table of {count:.3g} periods", "look for a stray time"
    )

    anchor = 0.0  # The reading of the clock from which periods are counted
    if arrivals.kind == NUMBERS:
        anchor = -(arrivals.origin % span)
    elif arrivals.kind == DATES:  # The midnight before, or the Monday's for whole weeks
        reading = float(clock.reading(first))
        anchor = reading - (reading - MONDAY) % (DAY if span % WEEK else WEEK)
    edges, numbers = _round_times(first, last, anchor, step, clock)

    if cycle:
        per_cycle = round(cycle / interval)
        repeats, slots = np.divmod(numbers, per_cycle)
        repeats -= repeats.min()
        index = _offsets_index(step * np.arange(per_cycle), arrivals.kind, 0)
    else:
        repeats, slots = np.zeros_like(numbers), np.arange(numbers.size)
        if arrivals.kind == DATES:
            index = _dates_index(edges[:-1], arrivals, clock)
        else:
            index = _offsets_index(edges[:-1], arrivals.kind, arrivals.origin)
    if arrivals.kind != NUMBERS:
        edges = arrivals.values_at(edges)
    return Grid(edges, slots, index.rename("start"), repeats)


def _offsets_index(starts: Any, kind: str, origin: Any) -> Any:
    """Return labels that are bare numbers, counted from the origin, or else durations."""
    pandas = optional("pandas", "pandas")
    if kind == NUMBERS:
        return pandas.Index(starts + origin)
    return pandas.to_timedelta(starts.round(_DIGITS), "s")


def _dates_index(starts: Floats, arrivals: Times, clock: LocalClock) -> Any:
    """Return labels that are dates, in the log's zone or else at its earliest offset."""
    pandas = optional("pandas", "pandas")
    index = pandas.DatetimeIndex(np.round(starts * 1e6).astype("datetime64[us]"))
    if not arrivals.calendar.has_zone:
        return index
    earliest_offset = datetime.timezone(datetime.timedelta(seconds=float(clock.offsets[0])))
    return index.tz_localize("UTC").tz_convert(arrivals.calendar.zone or earliest_offset)


def _round_times(
    first: float, last: float, anchor: float, step: float, clock: LocalClock
) -> tuple[Floats, Ints]:
    """Return the periods' edges, and how many steps after the anchor the clock reads at each."""
    lowest = (first + clock.offsets.min() - anchor) // step
    highest = (last + clock.offsets.max() - anchor) // step
    numbers = np.arange(lowest - 2, highest + 4)
    edges, places = clock.instants(anchor + numbers * step)
    low, high = edges.searchsorted(np.add([first, last], slack(step, last)), "right")
    return edges[low - 1 : high + 1], numbers[places][low - 1 : high].astype(np.int64)


def slack(step: float, latest: float) -> float:
    """Return how far before an edge a time may be, and still be on it but for rounding."""
    return 1e-12 * step + 2e-16 * abs(latest)
