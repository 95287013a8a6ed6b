"""Tick an axis of periods at round times."""

import datetime
import math
from collections.abc import Hashable, Sequence

import numpy as np

from qnumba._support.dates.local_clock import DAY, HOUR, MONDAY
from qnumba._support.dates.times import DATES, label_times
from qnumba._support.drawing import plain_text

_MOST_TICKS = 8
_STEPS = [60.0 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)]
_STEPS += [DAY * days for days in (1, 2, 7, 14, 28)]


def period_ticks(names: Sequence[Hashable]) -> tuple[list[int], list[str]]:
    """The periods to tick, and their text, from the periods' labels in order of time."""
    found = label_times(tuple(names))
    if found is not None:
        # The ticks go by the clock on the wall.
        seconds = found.local_clock("the periods' labels").reading(found.values).round()
        is_dated = found.kind == DATES
        least = 0 if (seconds % DAY).any() else DAY
        for step in (step for step in _STEPS if step >= least):
            ticks = np.flatnonzero((seconds - MONDAY * is_dated) % step == 0).tolist()
            if 1 < len(ticks) <= _MOST_TICKS:
                days = bool(np.ptp(seconds // DAY))
                return ticks, [_text(seconds[i], step, is_dated, days) for i in ticks]
    ticks = list(range(0, len(names), math.ceil(len(names) / _MOST_TICKS)))
    if found is not None and np.ptp(seconds) < DAY and not (seconds % 60).any():
        return ticks, [_text(seconds[i], HOUR, False, False) for i in ticks]
    if found is not None and not (seconds % DAY).any():
        return ticks, [_text(seconds[i], DAY, is_dated, True) for i in ticks]
    return ticks, [plain_text(names[i]) for i in ticks]


def _text(seconds: float, step: float, is_dated: bool, several_days: bool) -> str:
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
    day = f"{moment:%a}\n{moment.day} {moment:%b}" if is_dated else f"day {seconds // DAY + 1:.0f}"
    if step >= DAY:
        return day
    return f"{moment:%H:%M}" + f"\n{day}" * bool(several_days and seconds % DAY == 0)
