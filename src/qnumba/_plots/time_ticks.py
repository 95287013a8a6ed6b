"""Tick an axis of periods at round times."""

import datetime
import math
from collections.abc import Hashable, Sequence

import numpy as np

from qnumba._support.dates.local_clock import DAY, MONDAY
from qnumba._support.dates.times import DATES, label_times
from qnumba._support.drawing import plain_text
from qnumba.kernels._compiler.array_types import Floats

_MOST_TICKS = 8  # More ticks would crowd the axis.
_STEP_MINUTES = 1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720
_STEP_DAYS = 1, 2, 7, 14, 28
# The round steps between ticks, in seconds, from the shortest
_STEPS = [60.0 * minutes for minutes in _STEP_MINUTES] + [DAY * days for days in _STEP_DAYS]


def period_ticks(names: Sequence[Hashable]) -> tuple[list[int], list[str]]:
    """Return the indexes of the periods to tick, and the text of each tick.

    ``names`` are the periods' labels, in order of time. If they are times, the ticks are at round
    times where that is possible. Otherwise the ticks are evenly spaced.
    """
    times = label_times(tuple(names))
    if times is None:
        ticks = _even_ticks(len(names))
        return ticks, [plain_text(names[i]) for i in ticks]

    # The ticks go by the clock on the wall.
    seconds = times.local_clock("the periods' labels").reading(times.values).round()
    has_dates = times.kind == DATES
    at_round_times = _round_ticks(seconds, has_dates)
    if at_round_times is not None:
        return at_round_times

    ticks = _even_ticks(len(names))
    are_whole_minutes = not (seconds % 60).any()
    are_midnights = not (seconds % DAY).any()
    if are_whole_minutes and np.ptp(seconds) < DAY:
        return ticks, [_time_text(seconds[i]) for i in ticks]
    if are_midnights:
        return ticks, [_day_text(seconds[i], has_dates) for i in ticks]
    return ticks, [plain_text(names[i]) for i in ticks]


def _even_ticks(count: int) -> list[int]:
    """Return the indexes of at most ``_MOST_TICKS`` evenly spaced periods, out of ``count``."""
    return list(range(0, count, math.ceil(count / _MOST_TICKS)))


def _round_ticks(seconds: Floats, has_dates: bool) -> tuple[list[int], list[str]] | None:
    """Return the periods to tick and their texts, at the shortest round step with few ticks.

    ``seconds`` are the local times of the periods' starts. They count from the start of 1970 if
    ``has_dates``, and otherwise from the first day's midnight. The periods are returned as indexes.
    Return None if no step gives from 2 to ``_MOST_TICKS`` ticks.
    """
    are_midnights = not (seconds % DAY).any()
    spans_days = bool(np.ptp(seconds // DAY))
    counted = seconds - MONDAY if has_dates else seconds  # So that weeks start on Mondays

    for step in _STEPS:
        if are_midnights and step < DAY:
            continue
        ticks = np.flatnonzero(counted % step == 0).tolist()
        if 1 < len(ticks) <= _MOST_TICKS:
            return ticks, [_tick_text(seconds[i], step, has_dates, spans_days) for i in ticks]
    return None


def _tick_text(seconds: float, step: float, has_dates: bool, spans_days: bool) -> str:
    """Return the text of a tick at a local time in ``seconds``, among ticks ``step`` seconds apart.

    A step of a day or more shows days, and a shorter one shows times of day. On an axis that
    ``spans_days``, each midnight then has its day below it. A day is a date if ``has_dates``, and
    otherwise a number.
    """
    if step >= DAY:
        return _day_text(seconds, has_dates)
    if spans_days and seconds % DAY == 0:
        return f"{_time_text(seconds)}\n{_day_text(seconds, has_dates)}"
    return _time_text(seconds)


def _time_text(seconds: float) -> str:
    """Return the hours and minutes, as in "09:30", of a local time in seconds from a midnight."""
    return f"{_as_datetime(seconds):%H:%M}"


def _day_text(seconds: float, has_dates: bool) -> str:
    """Return the text for the day of a local time in ``seconds``.

    If ``has_dates``, the seconds count from the start of 1970, and the text is the weekday and
    date. Otherwise it is the day's number, where the time 0 is in "day 1".
    """
    if not has_dates:
        return f"day {seconds // DAY + 1:.0f}"
    moment = _as_datetime(seconds)
    return f"{moment:%a}\n{moment.day} {moment:%b}"


def _as_datetime(seconds: float) -> datetime.datetime:
    """Return a reading of the clock, in seconds from the start of 1970, as a date and time."""
    return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
