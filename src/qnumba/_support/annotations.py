"""The types in public signatures.

Modules that use them postpone their annotations, so that ``help`` shows these short names.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .containers import ByPeriod

# A number, an array, a table, a dict, or a list of any of them
Values: TypeAlias = ArrayLike | Mapping[Any, Any] | Sequence[Any] | ByPeriod

if TYPE_CHECKING:
    # A measure is a number for one model, and an array for a batch. With a union, callers would
    # have to prove which it is before each use. So to a type checker it is both.

    class Measure(NDArray[np.float64], float):  # type: ignore[misc]
        """A float for one model, or an array of floats for a batch."""

    class Count(NDArray[np.int64], int):  # type: ignore[misc]
        """An integer for one model, or an array of integers for a batch."""

else:
    Measure = float | NDArray[np.float64]
    Count = int | NDArray[np.int64]
