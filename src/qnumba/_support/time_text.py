"""Read dates, times of day and durations from text.

A text is read whole or not at all. Where it could mean two things, the rest of its column decides,
and if that can't, it is refused.
"""

import calendar
import datetime
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .messages import brief

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "D": 86400.0}
_SPELLINGS = {
    "ns": "ns nano nanos nanosecond nanoseconds",
    "us": "us µs μs micro micros microsecond microseconds",
    "ms": "ms msec milli millis millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "m min mins minute minutes",
    "h": "h hr hrs hour hours",
    "D": "d day days",
}
_WORDS = {word: SECONDS[unit] for unit, words in _SPELLINGS.items() for word in words.split()}
_WORDS |= dict.fromkeys(["w", "week", "weeks"], 7 * SECONDS["D"])
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_FAR_SHORTER = 10  # A reading that spans so much less time may well be the right one.
_CENTURY = 69  # A year of two digits from here on is in the 1900s.

_FIELDS = r"(\d+):(\d\d)(?::(\d\d))?(?:[.,](\d+))?"
_CLOCK = re.compile(rf"(?!\d+:\d\d[.,]){_FIELDS} ?(?:([ap])\.?m\.?)?|(\d\d?) ?([ap])\.?m\.?")
_DAYS = re.compile(rf"(?:(\d+)(?:-| days?,? |\.(?=\d+:\d\d:)))?{_FIELDS}")
_AMOUNT = re.compile(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+) ?([a-zµμ]+),? ?")
_STAMP = re.compile(
    r"\[?(.*?)(?:(?:^|[ :_]|(?<=\d)t)(\d\d?):(\d\d)(?::(\d\d))?(?:[.,](\d+))? ?"
    r"(?:([ap])\.?m\b\.?)? ?([a-z]{1,5})? ?(?:([-+])(\d\d):?(\d\d)?)?( \d{4})?)?\]?"
)
# Some programs' own forms, and how to write them as others do
_DIALECTS = [
    (r",? (?:@|at) (?=\d)", " "),  # Kibana's, and prose
    (r"(?<=[-+]\d{4}) [a-z]+$", ""),  # Go's
    (r" (\d\d?)\.(\d\d)\.(\d\d)\b", r" \1:\2:\3"),  # Oracle's
    (r"^(\d\d?)([a-z]{3})(\d+)", r"\1 \2 \3"),  # SAS's
    (r"^([a-z]{3})-(\d\d)$", r"1 \1 \2"),  # Excel's months
    (r"^(\d\d?:[\d:.]+(?: ?[ap]m)?),? (.+)", r"\2 \1"),  # The time first
    (r"^(\d{8})[t _]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
]
_DIGITS_OF_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d[0-5]\d[0-5]\d)?"
)


class Column(NamedTuple):
    """Texts with none missing."""

    name: str
    given: Any  # An array of objects
    row: Callable[[int], str]
    absolute: bool = False  # Whether its dates matter, and not only the times between them

    def texts(self) -> list[str]:
        """In lower case, with plain single spaces."""
        return [" ".join(str(each).lower().split()) for each in self.given]

    def refusal(self, i: int, why: str = "which can't be read as a time") -> ValueError:
        """For its entry i."""
        return ValueError(f"{self.name} has {brief(self.given[i])} in {self.row(i)}, {why}")


class UnclearDates(ValueError):
    """They are dates, but in which order of fields?"""


def are_run_together(values: Any) -> bool:
    """Whether they are all dates that look like numbers, as 20250331 does."""
    return len(values) > 0 and all(_DIGITS_OF_DATE.fullmatch(str(each).strip()) for each in values)


def with_commas(column: Column, texts: list[str]) -> Any:
    """Numbers with commas; None if they are something else."""
    if not all(re.fullmatch(r"-?\d[\d,.]*", text) and text.count(".") < 2 for text in texts):
        return None
    grouped = all(re.fullmatch(r"-?\d{1,3}(,\d{3})*(\.\d+)?", text) for text in texts)
    if grouped and any(re.search(r",.*[,.]", text) for text in texts):
        return np.array([text.replace(",", "") for text in texts], float)
    decimal = all(re.fullmatch(r"-?\d+(,\d+)?", text) for text in texts)
    if decimal and any(re.search(r",(\d\d?|\d{4,})$|^-?(0|\d{4,}),", text) for text in texts):
        return np.array([text.replace(",", ".") for text in texts], float)
    raise column.refusal(
        next((i for i, text in enumerate(texts) if "," in text), 0),
        "whose comma may mark decimals or thousands; read the file with decimal=',' or "
        "thousands=','",
    )


def _nanoseconds(hours: int, minutes: str, seconds: str | None, fraction: str | None) -> int:
    """A fraction is of the last field."""
    if int(minutes) > 59 or int(seconds or 0) > 60:
        raise ValueError
    part = int((fraction or "")[:9].ljust(9, "0")) * (1 if seconds else 60)
    return (3600 * hours + 60 * int(minutes) + int(seconds or 0)) * 10**9 + part


def _hour(text: str, half: str | None) -> int:
    if int(text) > (12 if half else 24):
        raise ValueError
    return int(text) % 12 + 12 * (half == "p") if half else int(text)


def _time_of_day(text: str) -> int:
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError
    hours, minutes, seconds, fraction, half, whole_hour, its_half = match.groups()
    return _nanoseconds(
        _hour(hours or whole_hour, half or its_half), minutes or "0", seconds, fraction
    )


def times_of_day(texts: list[str]) -> Any:
    """As times since midnight; None if they aren't all that."""
    try:
        return np.array([*map(_time_of_day, texts)], "timedelta64[ns]")
    except ValueError:
        return None


def _with_words(text: str) -> int:
    """Such as "1h 30m", or ISO's "PT90M"."""
    if re.fullmatch(r"p(\d+[wd])*(t.+)?", text):
        text = text[1:].replace("t", "")
    amounts = _AMOUNT.findall(text := text.removeprefix("+"))
    if not amounts or _AMOUNT.sub("", text):
        raise ValueError
    return sum(round(float(count) * _WORDS[word] * 1e9) for count, word in amounts)


def is_duration(text: str) -> bool:
    """Whether it has the look of one, and not of a date."""
    amounts = _AMOUNT.findall(text)
    worded = bool(amounts) and all(word in _WORDS for _, word in amounts)
    return bool(_DAYS.fullmatch(text) or worded or re.match(r"pt?\d", text))


def durations(column: Column, texts: list[str], unit: str | None) -> Any:
    """``unit`` is that of the last of two fields, unless the column has three, or fractions."""
    matches, found = [*map(_DAYS.fullmatch, texts)], []
    if any(match and (match[4] or match[5]) for match in matches):
        unit = "s"
    for i, (text, match) in enumerate(zip(texts, matches, strict=True)):
        short = match and not (match[1] or match[4])
        if short and unit not in ("s", "min"):
            raise column.refusal(
                i,
                "which may be minutes and seconds, or hours and minutes; say which with unit='s' "
                "or unit='min', or write it as 0:02:14 is",
            )
        try:
            if match:
                days, hours, *rest = match.groups()
                time = _nanoseconds(24 * int(days or 0) + int(hours), *rest)
                found.append(time // 60 if short and unit == "s" else time)
            else:
                found.append(0 if text == "0" else _with_words(text))
            if found[-1] >= 2**63:
                raise ValueError
        except (ValueError, KeyError, OverflowError):
            raise column.refusal(i) from None
    return np.array(found, "timedelta64[ns]")


def _place_in(names: str, word: str) -> int:
    """From 1, or else 0. Three letters will do."""
    places = (i for i, name in enumerate(names.split(), 1) if name.startswith(word))
    return next(places, 0) if len(word) > 2 else 0


def _day(text: str, order: str, usual_year: int) -> int | None:
    """Days since 1970, if its fields can be in this order of year, month and day."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    fields = [
        each for each in re.split(r"[-/., ]+", text) if each and not _place_in(_WEEKDAYS, each)
    ]
    if len(fields) != len(order):
        return None
    named = dict(zip(order, fields, strict=True))
    year, month = named.get("y", str(usual_year)), _place_in(_MONTHS, named["m"])
    if len(year) not in (2, 4) or (len(order) < 3 and not month and len(named.get("y", "")) < 4):
        return None
    try:
        full = int(year) + (len(year) == 2) * (1900 if int(year) >= _CENTURY else 2000)
        date = datetime.date(full, month or int(named["m"]), int(named.get("d", 1)))
    except (ValueError, OverflowError):
        return None
    return calendar.timegm(date.timetuple()) // 86400


def _days(column: Column, texts: list[str]) -> Any:
    """In the one order of fields that fits them all."""
    distinct: dict[str, int] = {}
    for i, text in enumerate(texts):
        distinct.setdefault(text, i)
    year = 2000 if any(re.fullmatch(r"feb\w* 29|29 feb\w*", text) for text in distinct) else 2001
    dotted = re.fullmatch(r"\d\d?\.\d\d?\.\d+", texts[0])  # Only ever written with the day first
    first_unread = 0
    for orders in ["dmy"] if dotted else ["mdy", "dmy"], ["ymd"], ["md", "dm"], ["my", "ym"]:
        readings = [[_day(text, order, year) for text in distinct] for order in orders]
        if whole := [np.array(each) for each in readings if None not in each]:
            break
        first_unread = max(first_unread, *(each.index(None) for each in readings))
    rows = list(distinct.values())
    if not whole:
        raise column.refusal(rows[first_unread])
    if len(orders[0]) == 3 and re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", texts[0]):
        year_first = [_day(text, "ymd", year) for text in distinct]
        if None not in year_first and _FAR_SHORTER * np.ptp(np.array(year_first)) < np.ptp(
            whole[0]
        ):
            raise UnclearDates(
                *column.refusal(0, "whose year may be first or last; write it in full").args
            )
    if (differ := whole[0] != whole[-1]).any() and (column.absolute or len(rows) > 1):
        why = (
            "whose day and month can't be told apart; convert the column first, with "
            "pandas.to_datetime(column, dayfirst=True) or False"
        )
        raise UnclearDates(*column.refusal(rows[differ.argmax()], why).args)
    if "md" in orders and np.ptp(whole[0]) > 300:
        raise column.refusal(0, "which has no year, and the column seems to span two; add them")
    return np.array([*map(dict(zip(distinct, whole[0].tolist(), strict=True)).get, texts)])


def dates(column: Column, texts: list[str]) -> Any:
    """With any times of day. Those with a zone are turned into UTC."""
    for form, usual in _DIALECTS:
        if re.search(form, texts[0]):
            texts = [re.sub(form, usual, text) for text in texts]
    days, times = [], []
    zones: dict[str | None, int] = {}
    for i, text in enumerate(texts):
        match = _STAMP.fullmatch(text)
        assert match  # What it doesn't know is left in the date.
        day, hours, minutes, seconds, fraction, half, zone, sign, ahead, more, year = match.groups()
        try:
            time = _nanoseconds(_hour(hours, half), minutes, seconds, fraction) if hours else 0
        except ValueError:
            raise column.refusal(i) from None
        offset = int(sign + "1") * (60 * int(ahead) + int(more or 0)) if sign else 0
        zones.setdefault("utc" if sign or zone in ("z", "gmt") else zone, i)
        days.append(day + (year or ""))
        times.append(time - offset * 60 * 10**9)
    found = _days(column, days).astype("datetime64[D]")
    if len(zones) > 1:
        raise column.refusal(
            list(zones.values())[1], "whose time zone can't be compared with the first row's; "
            "give every row an offset, such as +01:00",
        )  # fmt: skip
    # Nanoseconds reach only from 1678 to 2262.
    fine = "ns" if abs(found.astype(np.int64)).max() < 100_000 else "us"
    return found + np.array(times, "timedelta64[ns]").astype(f"timedelta64[{fine}]")
