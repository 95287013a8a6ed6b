"""Checks on dates for functions that need more of them than the times between them."""

import numpy as np

from qnumba._support.messages import warn

from .local_clock import DAY, LocalClock
from .times import DATES, Times


def warn_if_dates_are_assumed(name: str, times: Times) -> None:
    """Warn if the text left out the year, or left the order of day and month unclear."""
    if not times.calendar.has_year:
        year = times.origin.astype("datetime64[Y]")
        warn(
            f"{name} has no year, so its dates and weekdays are taken to be those of {year}. "
            "Add the year, as in column + ' 2025'"
        )
    if times.calendar.unclear_order:
        warn(f"{times.calendar.unclear_order}. The month is taken to be first")


def warn_if_only_days(name: str, times: Times, clock: LocalClock, period_seconds: float) -> None:
    """Warn if dates with no times of day meet periods that are shorter than a day."""
    if times.kind != DATES or period_seconds >= DAY:
        return
    readings = clock.reading(times.instants()[~np.isnan(times.values)])
    if readings.size > 1 and not (readings.round(3) % DAY).any():
        warn(
            f"{name} has no times of day, so every job is taken to arrive at midnight. Add the "
            "times if the log has them in another column, or else use interval='1D'"
        )


def check_same_zone(name: str, times: Times, other_name: str, other: Times) -> None:
    """Refuse or warn of two columns of dates whose clocks may differ by an unknown offset."""
    if times.calendar.has_zone != other.calendar.has_zone:
        raise ValueError(
            f"of {name} and {other_name}, only one has a time zone; give the other one too, with "
            "tz_localize(zone) or an offset such as +01:00, or take it off with tz_localize(None)"
        )
    zones = [each.calendar.zone_name or "no named zone" for each in (times, other)]
    if zones[0] != zones[1]:
        warn(
            f"{name} is in {zones[0]} and {other_name} is in {zones[1]}, but they are taken to be "
            "on one clock. If they are, give both the same time zone. If not, give both an offset, "
            "such as -05:00"
        )
