"""A column of text, and the errors that name one of its rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..messages import brief


class Column(NamedTuple):
    """The entries of one argument. The readers of text take a column with none missing."""

    name: str
    given: Any  # An array of objects
    row: Callable[[int], str]  # Puts a place in the column into words

    def texts(self) -> list[str]:
        """Return the entries in lower case, with plain single spaces."""
        return [" ".join(str(each).lower().split()) for each in self.given]

    def describe(self, i: int, why: str) -> str:
        """Return a message that quotes entry i, and then says what is wrong with it."""
        entry = brief(self.given[i])
        return f"{self.name} has {entry} in {self.row(i)}, {why}"

    def unreadable(self, i: int) -> ValueError:
        """Return the error for an entry that is in no known format, or not in its column's."""
        why = (
            "which can't be read as a time. If it stands for a missing time, make it blank. "
            "If the column has dates in a format of its own, convert it first, as in "
            "pd.to_datetime(column, format='%d/%m/%Y %H:%M')"
        )
        return ValueError(self.describe(i, why))
