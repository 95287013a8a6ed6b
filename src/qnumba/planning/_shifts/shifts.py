"""The shifts that ``schedule_shifts`` may choose from, as a matrix of periods by shifts."""

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import POSITIVE_COUNT, Index, Rule, number
from qnumba._support.containers import dimensions, is_pandas
from qnumba._support.dates.times import label_times
from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba.kernels._compiler.array_types import Floats, Ints

SHIFT = "shift"
_ZERO_OR_ONE = Rule(0.0, 1.0, True, "0 or 1")
_COST = Rule(0.0, 1e12, False, "from 0 to 1e12")
_ENTRY_BYTES = 200  # With the solver's copies


class Shifts(NamedTuple):
    """Periods are in order of time."""

    works: Any  # Sparse, (periods, shifts)
    costs: Floats
    shape: Index  # Of ``Schedule.people``
    kinds: Ints  # Each shift's length or row, by its place among those given
    starts: Ints


def check_shifts(shifts: Any, cost: Any, labels: Labels, order: Ints, periodic: bool) -> Shifts:
    """``order`` has the places of the periods, which are the last axis of the ``labels``."""
    from scipy import sparse

    count = order.size
    if dimensions(shifts) > 1:
        table = labels.checked(
            "shifts", _with_same_times(shifts, labels), _ZERO_OR_ONE, (SHIFT, -1)
        )
        if table.shape[1:] != (count,) or not len(table):
            raise ValueError(
                f"shifts has shape {table.shape}; a table needs a row for each shift, and a column "
                f"for each of the {count} periods"
            )
        table = table[:, order]
        costs = _costs(cost, labels, table.sum(1))
        starts = _first_periods(table, periodic)
        return Shifts(sparse.csc_array(table.T), costs, costs.shape, np.arange(costs.size), starts)
    given = labels.checked("shifts", shifts, POSITIVE_COUNT, (SHIFT,))
    if not given.size or given.max() > count:
        raise ValueError(
            f"shifts must be lengths in periods, up to the {count} that there are; it has "
            + (number(given.max()) if given.size else "none")
        )
    require_memory(_ENTRY_BYTES * count * given.sum(), f"scheduling {count} periods")
    kinds, starts = np.divmod(np.arange(given.size * count), count)
    lengths = np.atleast_1d(given).astype(np.int64)[kinds]
    lengths[(starts + lengths > count) & (not periodic)] = 0  # Nobody will take those.
    ends = np.r_[0, lengths.cumsum()]
    periods = (np.arange(ends[-1]) + (starts - ends[:-1]).repeat(lengths)) % count
    works = sparse.csc_array((np.ones(periods.size), periods, ends), shape=(count, kinds.size))
    costs = _costs(cost, labels, np.atleast_1d(given))[kinds]
    return Shifts(works, costs, (*given.shape, count), kinds, starts)


def _with_same_times(table: Any, labels: Labels) -> Any:
    """Give a data frame the periods' own labels, if its columns spell the same times otherwise."""
    if not is_pandas(table) or (periods := label_times(names := labels.names(-1))) is None:
        return table
    columns = label_times(table.columns)
    if columns is None or not np.array_equal(np.sort(columns.values), np.unique(periods.values)):
        return table
    return table.iloc[:, columns.values.argsort()[periods.values.argsort().argsort()]].set_axis(
        names, axis=1
    )


def _costs(cost: Any, labels: Labels, worked: Floats) -> Floats:
    if cost is None:
        return worked
    labels.lengths[SHIFT] = worked.size
    costs = labels.checked("cost", cost, _COST, (SHIFT,))
    if costs.shape not in ((), worked.shape):
        raise ValueError(f"cost has shape {costs.shape}, but shifts has {worked.size} kind(s)")
    return costs + np.zeros(worked.size)


def _first_periods(table: Floats, periodic: bool) -> Ints:
    """One that runs over the end starts after its longest pause."""
    starts = table.argmax(1)
    for i, row in enumerate(table if periodic else ()):
        if (on := np.flatnonzero(row)).size:
            starts[i] = on[np.diff(on, prepend=on[-1] - row.size).argmax()]
    return starts
