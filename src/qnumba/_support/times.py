"""Read a column of times: numbers, durations or dates, as such or as text."""

import contextlib
import datetime
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from .containers import as_real_array
from .extras import optional
from .messages import brief

NUMBERS, DURATIONS, DATES = "numbers", "durations", "dates"
_SECOND = np.timedelta64(1, "s")


def in_seconds(
    name: str, column: Any, row: Callable[[int], str] = lambda i: f"row {i}"
) -> tuple[Floats, str]:
    """The times, with NaN for a missing one, and their kind. Dates count from the earliest.

    ``row`` puts a place in the column into words.
    """
    if getattr(getattr(column, "dtype", None), "tz", None) is not None:  # pandas', with a zone
        column = getattr(column, "dt", column).tz_convert(None)
    if isinstance(column, np.ma.MaskedArray) and column.mask.any():
        column = column.tolist()  # With None for what is masked
    try:
        array = np.asarray(column)
    except ValueError:
        array = as_real_array(name, column)
    if array.dtype.kind in "OUT" and array.ndim == 1:
        array = _parsed(name, array.astype(object), row)
    if array.dtype.kind == "m":
        return array / _SECOND, DURATIONS
    if array.dtype.kind == "M":
        array = array.astype("datetime64[D]") if np.datetime_data(array.dtype)[0] in "YM" else array
        known = array[~np.isnat(array)]
        times = (array - known.min()) / _SECOND if known.size else np.full(array.shape, np.nan)
        return times, DATES
    return as_real_array(name, array).astype(np.float64, copy=False), NUMBERS


def is_missing(value: Any) -> bool:
    """Whether it is None, NaN, NaT, pandas' NA or blank."""
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _parsed(name: str, values: Any, row: Callable[[int], str]) -> Any:
    missing = np.fromiter(map(is_missing, values), bool, values.size)
    known, places = values[~missing], np.flatnonzero(~missing)
    sample = known[0] if known.size else 0
    found = None
    if isinstance(sample, datetime.timedelta | np.timedelta64):
        found = np.array([getattr(x, "asm8", x) for x in known], "timedelta64[ns]")
    elif not isinstance(sample, datetime.date | np.datetime64):
        with contextlib.suppress(TypeError, ValueError):
            found = known.astype(np.float64)
    if found is None:
        found = _dates(name, known, lambda i: row(int(places[i])))
    out = np.full(values.size, np.nan if found.dtype.kind == "f" else "NaT", found.dtype)
    out[places] = found
    return out


def _dates(name: str, values: Any, row: Callable[[int], str]) -> Any:
    """Dates, or times of day. Any form but the ISO one needs pandas."""
    try:
        pandas = optional("pandas", "pandas")
    except ImportError:
        try:
            with warnings.catch_warnings(action="ignore"):  # That zones are turned into UTC
                return values.astype("datetime64[us]")
        except ValueError as error:
            raise ValueError(f"{name} can't be read without pandas: {error}") from None

    def read(layout: str | None) -> Any:
        dates = pandas.to_datetime(values, format=layout, utc=True, errors="coerce")
        return dates.tz_convert(None).to_numpy()

    readings, text = [read("ISO8601")], str(values[0]).strip()
    if np.isnat(readings[0][0]):
        with warnings.catch_warnings(action="ignore"):
            guess = pandas.tseries.api.guess_datetime_format
            layouts = {guess(text, dayfirst=each) for each in (False, True)} - {None}
        layouts = {each for each in layouts if not each.startswith(("%Y/%d", "%Y.%d"))}
        readings = [read(layout) for layout in sorted(layouts)] or readings
        if not layouts and not _is_number(text):
            texts = [f"{each}:00" if str(each).count(":") == 1 else str(each) for each in values]
            readings = [pandas.to_timedelta(texts, errors="coerce").to_numpy()]
    whole = [each for each in readings if not np.isnat(each).any()]
    if _is_number(text) or not whole:
        unread = [not _is_number(str(each)) for each in values] if _is_number(text) else None
        i = int(np.argmax(unread)) if unread else max(int(np.isnat(x).argmax()) for x in readings)
        raise ValueError(
            f"{name} has {brief(values[i])} in {row(i)}, which can't be read as a time"
        )
    if (whole[0] != whole[-1]).any():
        i = int((whole[0] != whole[-1]).argmax())
        raise ValueError(
            f"{name} has {brief(values[i])} in {row(i)}, whose day and month can't be told apart; "
            "convert the column first, with pandas.to_datetime(column, dayfirst=True) or False"
        )
    return whole[0]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
