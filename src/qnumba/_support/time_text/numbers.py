"""Read numbers that have commas, and notice numbers that may be dates."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .column import Column

# A date as digits alone: 20250331, with any time of day as 0959 or 095900.
_DIGITS_OF_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d[0-5]\d([0-5]\d)?)?"
)
_FORMAT_BY_LENGTH = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}

_DIGITS_AND_MARKS = re.compile(r"-?\d[\d,.]*")
_WITH_THOUSANDS = re.compile(r"-?\d{1,3}(,\d{3})*(\.\d+)?")  # As in 1,234.5
_WITH_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?")  # As in 1234,5
# A number such as 1,250 fits both. These find the numbers that fit only one.
_ONLY_THOUSANDS = re.compile(r",.*[,.]")  # As in 1,250,000 and 1,250.5
_ONLY_DECIMALS = re.compile(r",(\d\d?|\d{4,})$|^-?(0|\d{4,}),")  # As in 1,5 and 0,250 and 1234,500


def date_format_of_digits(values: Iterable[Any]) -> str | None:
    """Return the first value's ``strptime`` format if all of them look like dates, or else None.

    Such a value is digits alone, as in 20250331 or 202503310959. Later values may be of other
    lengths than the first, and a day is not checked against the length of its month.
    """
    layout = None
    for value in values:
        digits = str(value).strip()
        if not _DIGITS_OF_DATE.fullmatch(digits):
            return None
        layout = layout or _FORMAT_BY_LENGTH[len(digits)]
    return layout


def numbers_with_commas(column: Column, texts: list[str]) -> Any:
    """Read numbers whose commas mark thousands or decimals. Return None for any other texts.

    At least one number must show which the commas mark, or the column is refused.
    """
    for text in texts:
        if not _DIGITS_AND_MARKS.fullmatch(text) or text.count(".") > 1:
            return None

    may_mark_thousands = all(map(_WITH_THOUSANDS.fullmatch, texts))
    if may_mark_thousands and any(map(_ONLY_THOUSANDS.search, texts)):
        return np.array([text.replace(",", "") for text in texts], float)

    may_mark_decimals = all(map(_WITH_DECIMAL_COMMA.fullmatch, texts))
    if may_mark_decimals and any(map(_ONLY_DECIMALS.search, texts)):
        return np.array([text.replace(",", ".") for text in texts], float)

    row = next((i for i, text in enumerate(texts) if "," in text), 0)
    why = (
        "whose comma may mark decimals or thousands; read the file with decimal=',' or "
        "thousands=','"
    )
    raise ValueError(column.describe(row, why))
