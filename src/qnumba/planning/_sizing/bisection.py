"""Find the fewest servers or replicas that suffice, by a bisection at many stations at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats


def fewest_that_suffice(
    low: Floats, high: Floats, suffices: Callable[[Floats, Any], Any], *, start_low: bool
) -> Floats:
    """Return for each station the least count from ``low`` to ``high`` that suffices.

    ``high`` is taken to suffice. ``suffices(counts, is_undecided)`` says for each station whether
    its count does. Only the answers for the stations that are still undecided are used.

    With ``start_low``, a trial is at most about twice the largest count that has failed. That takes
    fewer steps where ``high`` is huge.
    """
    too_few = low - 1
    enough = high.copy()
    while True:
        is_undecided = enough > too_few + 1
        if not is_undecided.any():
            return enough

        middle = (too_few + enough) / 2
        if start_low:
            middle = np.minimum(middle, 2 * too_few + 1)
        trial = np.where(is_undecided, np.floor(middle), enough)

        is_enough = suffices(trial, is_undecided)
        enough = np.where(is_undecided & is_enough, trial, enough)
        too_few = np.where(is_undecided & ~is_enough, trial, too_few)
