"""The limits that go into an inversion, and the report on each group that comes out."""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline

# A report's columns. GROUP is the group's first class, and FIGURE is points, an error or log G.
OUTCOME, GROUP, FIGURE, SECONDS, BYTES, COLUMNS = range(6)

# The outcomes.
SOLVED, TOO_COSTLY = range(2)
NO_SADDLE, TOO_FINE, CANCELLING, ILL_CONDITIONED, ALIASING, UNBALANCED = range(2, 8)

PROGRESS_PER_ENTRY = 1000


class Limits(NamedTuple):
    """What a group may cost, and how wrong its answer may be. Errors are relative."""

    seconds: float
    bytes: float
    error: float  # That aliasing, rounding or imbalance may each amount to
    negligible: float  # A term this small, against the one at 0, is not followed further.
    truncation: float  # That the outermost terms may be of any sum


@inline
def is_too_costly(
    points: float, seconds: float, size: float, limits: Limits, report: Floats
) -> bool:
    """Report a cost, and say whether it is past the limits."""
    report[FIGURE], report[SECONDS], report[BYTES] = points, seconds, size
    return not (seconds <= limits.seconds and size <= limits.bytes)
