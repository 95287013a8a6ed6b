"""Periods that are labelled by times: their order, any gaps, and a table on its side."""

import datetime
from typing import Any

import numpy as np

from qnumba._support.labels import Labels
from qnumba._support.messages import listing, warn
from qnumba.kernels._compiler.array_types import Floats

from .local_clock import DAY, HOUR
from .times import TIMES_OF_DAY, Times, label_times

GAP = 1.4  # Periods. Months differ by less.


def time_order(labels: Labels, intervals: Floats) -> Any:
    """The periods' places in order of time. ``intervals`` are the lengths of one day's."""
    found = label_times(names := labels.names(-1), "the periods are solved in the order given")
    if found is None or _shortest_step(found.values) >= DAY:
        _refuse_on_its_side(labels)
    # Times that repeat are of several days, or of the hour when the clocks go back.
    if found is None or not 1 < np.unique(found.values).size == intervals.size == found.values.size:
        return slice(None)
    times, kind = found.values, found.kind
    order = times.argsort()
    if kind == TIMES_OF_DAY:  # A night shift starts after the longest pause.
        pauses = np.diff(times[order], prepend=times.max() - DAY) / np.roll(intervals[order], 1)
        is_longest = pauses >= pauses.max() * (1 - 1e-9)
        in_turn = (np.diff(times, append=times[0]) < 0).sum() == 1 and is_longest[order.argmin()]
        order = np.roll(order, -int(order.argmin() if in_turn else is_longest.argmax()))
    steps = clock_steps(found._replace(values=times[order]))
    # A label may be a period's start or its end.
    gaps = [
        (each := steps / lengths) > GAP * each.min()
        for lengths in (intervals[order][:-1], intervals[order][1:])
    ]
    if gaps[0].any() and gaps[1].any() and names:
        i, step = int(gaps[0].argmax()), datetime.timedelta(seconds=steps.min())
        cure = (
            f"asfreq('{steps.min():.15g}s', "
            if hasattr(names[0], "year")
            else "reindex(all_periods, "
        )
        warn(
            f"the periods are mostly {step} apart, but have {gaps[0].sum()} gap(s), the first from "
            f"{names[order[i]]} to {names[order[i + 1]]}. They are solved as if no time passed "
            f"there. To put empty periods in, use .sort_index().{cure}fill_value=0)"
            + ", on the table's .T"
            * (labels.names(-2) is not None)
        )
    return order


def clock_steps(labels: Times) -> Floats:
    """Return the seconds from each label to the next, as a clock on the wall shows them."""
    steps = np.diff(labels.values)
    if labels.kind == TIMES_OF_DAY:
        return steps % DAY
    if not (labels.calendar.has_zone and steps.size):
        return steps
    # A long period gains or loses an hour when the clocks change.
    usual = np.median(steps)
    return np.where((abs(steps - usual) == HOUR) & (usual > HOUR), usual, steps)


def _shortest_step(times: Floats) -> float:
    return float(np.diff(np.unique(times)).min(initial=np.inf))


def _refuse_on_its_side(labels: Labels) -> None:
    rows = label_times(names := labels.names(-2))
    if rows is not None and names and _shortest_step(rows.values) < DAY - 3600:
        raise ValueError(
            f"the times {listing(map(str, names))} run down the rows, but the periods must be the "
            "last axis. The table is on its side, so pass its transpose, .T; or if each row is "
            "meant as a day, its .to_numpy()"
        )
