"""Read the time of day in a text, by ``strptime``."""

import functools
import re
import time
from typing import Any

import numpy as np

# This pattern only cuts the time of day out of a text. ``strptime`` then reads the time, except for
# the fraction of a second, because ``strptime`` stops at microseconds.
CLOCK = r"""
    (?P<clock>
        (?<!\d) \d\d? (?: :\d\d ){1,2} (?!:?\d)       # 9:05 or 09:05:00
      | (?<![:.\d]) \d\d? (?= \ ?[ap]\.?m )           # The 9 of 9 am
      | (?<=\ ) \d\d? \.\d\d\.\d\d \b (?!\ \d\d?:)    # 09.05.00, after a date
      | (?: (?<=^\d{8}) | (?<=^\d{8}[t\ _]) ) \d{6}   # 090500, after a date of eight digits
    )
    (?: [.,] (?P<fraction>\d+) )?
    (?: \ ? (?P<half>[ap]) \.?m\b\.? )?
"""
_ONLY_CLOCK = re.compile(CLOCK, re.VERBOSE)
_FORMATS = {1: "%H", 2: "%H:%M", 3: "%H:%M:%S"}  # By the number of fields


def nanoseconds_of_fraction(digits: str | None) -> int:
    """Return the nanoseconds that the digits after a decimal mark stand for."""
    if not digits:
        return 0
    nine_digits = digits[:9].ljust(9, "0")
    return int(nine_digits)


def since_midnight(match: re.Match[str]) -> int:
    """Return the nanoseconds since midnight of a match of ``CLOCK``, or raise ValueError."""
    clock = match["clock"]
    fraction = match["fraction"]
    has_seconds = len(clock) > len("09:05")
    if fraction and not has_seconds:
        raise ValueError
    seconds = _whole_seconds(clock, match["half"])
    return seconds * 10**9 + nanoseconds_of_fraction(fraction)


@functools.lru_cache(86_400)  # ``strptime`` is slow, and a log has each second many times.
def _whole_seconds(clock: str, half: str | None) -> int:
    """Return the seconds since midnight of a time such as "9:05".

    ``half`` is "a" or "p" on a 12-hour clock, and otherwise None.
    """
    clock = clock.replace(".", ":")
    is_run_together = clock.isdigit() and len(clock) == len("090500")
    layout = "%H%M%S" if is_run_together else _FORMATS[clock.count(":") + 1]
    if clock.startswith("24"):  # ``strptime`` refuses this end of the day.
        fields = time.strptime("00" + clock[2:], layout)
        hour = 24
    else:
        fields = time.strptime(clock, layout)
        hour = fields.tm_hour
    if half:  # ``strptime`` could read this by %p, but its words depend on the locale.
        if hour > 12:
            raise ValueError
        hour %= 12
        if half == "p":
            hour += 12
    return 3600 * hour + 60 * fields.tm_min + fields.tm_sec


def read_times_of_day(texts: list[str]) -> Any:
    """Return the texts as durations since midnight, or None unless all are times of day."""
    nanoseconds = []
    for text in texts:
        match = _ONLY_CLOCK.fullmatch(text)
        if match is None:
            return None
        try:
            nanoseconds.append(since_midnight(match))
        except ValueError:
            return None
    return np.array(nanoseconds, "timedelta64[ns]")
