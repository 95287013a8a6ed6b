"""Read a column of times: numbers, durations or dates, as such or as text."""

import contextlib
import datetime
import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from . import time_text
from .checks import check_choice
from .containers import Names, as_real_array
from .messages import brief, warn
from .time_text import SECONDS, Column

NUMBERS, DURATIONS, DATES, TIMES_OF_DAY = "numbers", "durations", "dates", "times of day"
DAY = SECONDS["D"]
WEEK, MONDAY = 7 * DAY, 4 * DAY  # The first Monday of 1970
_SECOND = np.timedelta64(1, "s")
_EXACT_INTEGERS = 2**53
_SPAN = re.compile(r"(\d\d?:\d\d(?: ?[AaPp][Mm])?) ?[-–] ?\d\d?:\d\d(?: ?[AaPp][Mm])?")
_TIME_LABELS = str, datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
# Seconds. A log may be out of order by the first, and pause for the second around midnight.
_DISORDER, _NIGHT = 3600, 3 * 3600


class Times(NamedTuple):
    """A column that has been read."""

    values: Floats  # In the unit that was asked for, with NaN for a missing one
    kind: str
    origin: Any = 0  # What dates, and integers too long for a float, count from: the earliest

    @property
    def since_1970(self) -> float:
        """The seconds up to the origin, for dates; otherwise 0."""
        return (self.origin - np.datetime64(0, "s")) / _SECOND if self.kind == DATES else 0.0


def check_unit(unit: str | None) -> None:
    """None leaves bare numbers as they are."""
    if unit is not None:
        check_choice("unit", unit, tuple(SECONDS))


def read_times(
    name: str,
    column: Any,
    row: Callable[[int], str] = lambda i: f"row {i}",
    unit: str | None = None,
    moments: bool = False,
    absolute: bool = False,
) -> Times:
    """In seconds, if there is no ``unit``. ``moments`` say when, and others how long.

    ``row`` puts a place in the column into words. ``absolute`` is as in ``Column``.
    """
    array, kind = _as_array(Column(name, column, row, absolute), unit, moments)
    if kind == NUMBERS:
        if moments and array.dtype.kind in "iu" and time_text.are_run_together(array.ravel()):
            warn(
                f"{name} holds numbers such as {array.flat[0]}, and they are taken as numbers. If "
                "they are dates, pass them as text, with .astype(str)"
            )
        is_long = (
            moments and array.dtype.kind in "iu" and array.size and array.min() > _EXACT_INTEGERS
        )
        origin = int(array.min()) if is_long else 0
        values = as_real_array(name, array - array.dtype.type(origin) if origin else array)
        return Times(values.astype(np.float64, copy=False), kind, origin)
    start: Any = 0
    if kind == DATES:
        array = array.astype("datetime64[D]") if np.datetime_data(array.dtype)[0] in "YM" else array
        known = array[~np.isnat(array)]
        start = known.min() if known.size else np.datetime64(0, "s")
        array = array - start
    if kind == TIMES_OF_DAY:
        array = array + _days_passed(name, array / _SECOND, row).astype("timedelta64[D]")
    return Times(in_unit(array, unit), kind, start)


def in_unit(durations: Any, unit: str | None) -> Any:
    """NumPy's durations, as floats."""
    name: Any = "m" if unit == "min" else unit or "s"
    return durations / np.timedelta64(1, name)


def is_missing(value: Any) -> bool:
    """Whether it is None, NaN, NaT, pandas' NA or blank."""
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def has_zone(column: Any) -> bool:
    """Whether its first date says which time zone it is in."""
    first = next((each for each in column if not is_missing(each)), None)
    return bool(re.search(r":\d\d[\d:.,]* ?([ap]m )?(z|utc|gmt|[-+]\d\d)", str(first).lower()))


def label_times(names: Names | None, if_unclear: str = "") -> tuple[Floats, str] | None:
    """An axis's labels in seconds, dates since 1970, and their kind; None unless all are times.

    A span of time stands for its start. ``if_unclear`` is a warning for dates that can't be read.
    """
    if names is None or not len(names):
        return None
    if type(first := next(iter(names))).__name__ in ("Period", "Interval"):
        names = tuple(getattr(each, "start_time", getattr(each, "left", None)) for each in names)
    elif isinstance(first, str) and _SPAN.fullmatch(first):
        names = tuple(_SPAN.sub(r"\1", str(each)) for each in names)
    elif not isinstance(first, _TIME_LABELS):
        return None
    try:
        given = names if hasattr(names, "dtype") else np.fromiter(names, object)
        array, kind = _as_array(Column("the axis", given, lambda i: f"place {i}"), None, True)
    except (ValueError, TypeError) as error:
        if if_unclear and isinstance(error, time_text.UnclearDates):
            warn(f"{if_unclear}: {error}")
        return None
    # "1h" and "2h" are more likely the names of some cases.
    if kind == NUMBERS or (kind == DURATIONS and isinstance(first, str)) or np.isnat(array).any():
        return None
    return (array - np.datetime64(0, "s") if kind == DATES else array) / _SECOND, kind


def _as_array(given: Column, unit: str | None, moments: bool) -> tuple[Any, str]:
    name, column, row, _ = given
    if getattr(getattr(column, "dtype", None), "tz", None) is not None:  # pandas', with a zone
        column = getattr(column, "dt", column).tz_convert(None)
    if isinstance(column, np.ma.MaskedArray) and column.mask.any():
        column = column.tolist()  # With None for what is masked
    try:
        array = np.asarray(column)
    except ValueError:
        array = as_real_array(name, column)
    if array.dtype.kind not in "OUT" or array.ndim != 1:
        return array, _kind(array)
    array = array.astype(object)
    places = np.flatnonzero(~np.fromiter(map(is_missing, array), bool, array.size))
    found, kind = _parsed(
        given._replace(given=array[places], row=lambda i: row(int(places[i]))), unit, moments
    )
    if places.size == array.size:
        return found, kind
    out = (
        np.full(array.size, np.nan) if kind == NUMBERS else np.full(array.size, "NaT", found.dtype)
    )
    out[places] = found
    return out, kind


def _kind(array: Any) -> str:
    return {"m": DURATIONS, "M": DATES}.get(array.dtype.kind, NUMBERS)


def _parsed(column: Column, unit: str | None, moments: bool) -> tuple[Any, str]:
    values: Any = column.given
    sample = values[0] if values.size else 0
    if values.size and all(isinstance(x, datetime.timedelta | np.timedelta64) for x in values):
        return np.array([getattr(x, "asm8", x) for x in values], "timedelta64[ns]"), DURATIONS
    if moments and isinstance(sample, str) and time_text.are_run_together(values):
        return time_text.dates(column, column.texts()), DATES
    if not isinstance(sample, datetime.date | np.datetime64):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            numbers = values.astype(np.float64)
            if numbers.size and _EXACT_INTEGERS < numbers.min() <= numbers.max() < 2**63:
                with contextlib.suppress(ValueError):
                    numbers = values.astype(np.int64)
            return numbers, NUMBERS
    if (found := _iso_dates(values)) is not None:
        return found, DATES
    texts = column.texts()
    if (found := time_text.with_commas(column, texts)) is not None:
        return found, NUMBERS
    if moments and (found := time_text.times_of_day(texts)) is not None:
        return found, TIMES_OF_DAY
    worded = next((text for text in texts if text != "0"), "")
    if time_text.is_duration(worded):
        return time_text.durations(column, texts, unit or "min" * moments or None), DURATIONS
    if _is_number(texts[0]):
        raise column.refusal(next((i for i, text in enumerate(texts) if not _is_number(text)), 0))
    return time_text.dates(column, texts), DATES


def _iso_dates(values: Any) -> Any:
    """The commonest form, far quicker if pandas is in use; or None."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not re.match(r"\d{4}(-\d\d-(?!\d\d[ T]\d\d-)|\d{4}T)", str(values[0])):
        return None
    found = pandas.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
    return None if found.hasnans else found.tz_convert(None).to_numpy()


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _days_passed(name: str, seconds: Floats, row: Callable[[int], str]) -> Any:
    """Times of day that are in order, either way, show where midnight was passed."""
    days, known = np.zeros(seconds.size, np.int64), np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[known])
    newest_first = (steps < 0).sum() > max((steps > 0).sum(), 1)
    midnights = -1 * (steps > DAY - _NIGHT) if newest_first else 1 * (steps < _NIGHT - DAY)
    moves = steps + DAY * midnights
    if moves.min(initial=0) >= -_DISORDER or moves.max() <= 0:
        days[known[1:]] = midnights.cumsum()
        return days - days.min()
    i = int(known[1 + moves.argmin()])
    warn(
        f"{name} has times of day with no dates, and they go back at {row(i)}, to "
        f"{brief(str(datetime.timedelta(seconds=seconds[i])))}. They are all taken to be of one "
        "day. If they are of several, add the dates; if not, sort them"
    )
    return days
