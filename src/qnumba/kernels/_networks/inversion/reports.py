"""The limits that go into an inversion, and the report that comes out for each group of classes.

A model's reports are an array (C, COLUMNS), with a row for each class. Every row has its GROUP.
The other columns are filled only in the row of a group's first class, and are 0 in the other rows.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline

# The columns of a report.
OUTCOME = 0  # One of the outcomes below
GROUP = 1  # The first class of this class's group, or -1 if this class has no jobs
POINTS = 2  # The last estimate of the points in the group's grid,
SECONDS = 3  # of the time that the group takes,
BYTES = 4  # and of its memory
CONDITION = 5  # The condition number of the sum over the grid
IMBALANCE = 6  # How far the classes disagree on the normalising constant G, relatively
LOG_CONSTANT = 7  # log G, once the group's means are solved
COLUMNS = 8

# The outcomes. Those after TOO_COSTLY are numerical failures, which more time would not mend.
SOLVED = 0
TOO_COSTLY = 1  # The group needs more time or memory than the limits allow.
NO_SADDLE = 2  # Newton's method did not settle on a saddle point.
TOO_FINE = 3  # The grid has too many points to number them.
CANCELLING = 4  # A sum is not positive, or its terms don't die away.
ILL_CONDITIONED = 5  # Rounding may be past the limit on error.
ALIASING = 6  # Other populations' constants may have been added to the wanted ones.
UNBALANCED = 7  # The classes disagree on G.

PROGRESS_PER_ENTRY = 1000  # The units of progress in one model, so that a long sum can show parts.


class Limits(NamedTuple):
    """What a group may cost, and how wrong its answer may be. Errors are relative."""

    seconds: float
    bytes: float
    error: float  # The most that aliasing, rounding or imbalance may each amount to
    negligible: float  # A term this small, against the one at 0, is not followed further.
    truncation: float  # The most that the outermost terms may be of any sum


@inline
def is_too_costly(
    points: float, seconds: float, memory: float, limits: Limits, report: Floats
) -> bool:
    """Write an estimated cost into a report, and return whether the cost is past the limits.

    ``points`` is the size of the grid, and ``memory`` is in bytes.
    """
    report[POINTS] = points
    report[SECONDS] = seconds
    report[BYTES] = memory
    return not (seconds <= limits.seconds and memory <= limits.bytes)
