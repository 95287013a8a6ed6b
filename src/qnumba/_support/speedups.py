"""Check a speedup: a station's total rate with 1, 2, 3… jobs present."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from .checks import Rule, checked
from .containers import LabelledArray, as_real_array, as_table, is_table
from .matching import is_position
from .messages import listing, warn

_RATE = Rule(1e-12, 1e12, False, "from 1e-12 to 1e12")


def checked_speedup(name: str, rates: Any) -> Floats:
    """Return the rates, cut after their last change. Any labels are the numbers of jobs."""
    if isinstance(rates, Mapping):
        rates = LabelledArray(list(rates.values()), (tuple(rates),))
    if is_table(rates):
        rates = _in_order(name, as_table(rates))
    table = checked(name, rates, _RATE)
    if table.ndim != 1 or not table.size:
        raise ValueError(f"{name} has shape {table.shape}; it must be a list of one rate or more")
    return table[: np.flatnonzero(np.diff(table, prepend=0))[-1] + 1]


def _in_order(name: str, table: LabelledArray) -> Any:
    rates = as_real_array(name, table.values)
    if table.ndim != 1 or table.indexes[0] is None or not rates.size:
        return rates
    jobs = list(table.indexes[0])
    if all(map(is_position, jobs)):
        least, most = int(min(jobs)), int(max(jobs))
        if least in (0, 1) and sorted(jobs) == list(range(least, least + len(jobs))):
            return rates[np.argsort(jobs)]
        if least == 1:
            raise ValueError(
                f"{name} has rates for {listing(jobs)} jobs, but needs one for each number from 1 "
                f"up; to fill a Series' gaps, use .reindex(range(1, {most + 1})).interpolate()"
            )
    warn(
        f"{name} has the labels {listing(jobs)}, but its rates are taken to be for 1, 2, 3… jobs; "
        "label it so, or pass .to_numpy() to say that position is meant"
    )
    return rates
