"""The kinds of warning, and how names and values are put into errors and warnings."""

import sys
import warnings
from collections.abc import Hashable, Iterable
from types import FrameType

_MOST_LISTED = 8  # Names in a message.


class InputWarning(UserWarning):
    """The input may not mean what it was taken to mean."""


class AccuracyWarning(RuntimeWarning):
    """The answer may be less accurate than was asked for."""


class RoughAnswerWarning(AccuracyWarning, UserWarning):
    """An ``AccuracyWarning`` that filters on ``UserWarning`` must go on matching."""


def listing(names: Iterable[Hashable]) -> str:
    """Some names, for a message."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more


def brief(value: object) -> str:
    """The start of a value, as it would be typed."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the line that called qnumba, since Python shows a warning once for each line."""
    frame: FrameType | None = sys._getframe()
    depth = level = 1
    while frame:
        depth += 1
        if str(frame.f_globals.get("__name__")).startswith("qnumba."):
            level = depth
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
