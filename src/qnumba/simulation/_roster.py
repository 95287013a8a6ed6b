"""A roster for ``replay``: when its periods begin, on the clock of the trace."""

from typing import Any

import numpy as np

from qnumba._support.checks import Rule, checked
from qnumba._support.labels import Labels
from qnumba._support.messages import warn
from qnumba._support.period_labels import time_order
from qnumba._support.time_text import SECONDS
from qnumba._support.times import (
    DATES,
    DAY,
    MONDAY,
    TIMES_OF_DAY,
    WEEK,
    Times,
    has_zone,
    label_times,
    read_times,
)
from qnumba.kernels._compiler.array_types import Floats

PERIOD = "period"
_LENGTH = Rule(1e-150, 1e150, False, "from 1e-150 to 1e150")


def period_starts(
    labels: Labels, count: int, interval: Any, column: Any, arrivals: Times, unit: str | None
) -> tuple[Floats, Any]:
    """In order of time, counted from the first arrival; and the periods' places in that order."""
    lengths = read_times("interval", interval if np.ndim(interval) else [interval], unit=unit)
    if lengths.values.shape not in ((1,), (count,)) or lengths.kind == DATES:
        raise ValueError(f"interval must be one length of time, or one for each of {count} periods")
    lengths = lengths._replace(
        values=checked("interval", lengths.values, _LENGTH) + np.zeros(count)
    )
    names, own, start = labels.names(PERIOD), Labels(), 0.0
    if names is not None:
        own.name_axis(-1, "servers", names)
    order, seconds = time_order(own, lengths.values), SECONDS[unit or "s"]
    edges = np.r_[0, lengths.values[order].cumsum()]
    if names is not None and (found := label_times(names)) is not None:
        times, kind = found[0][order], found[1]
        start = _since_first_arrival(times[0], kind, names, column, arrivals, seconds, edges[-1])
        _check_spacing(
            np.diff(times) % DAY if kind == TIMES_OF_DAY else np.diff(times),
            np.diff(edges)[:-1] * seconds,
        )
    _warn_of_outliers(arrivals.values - arrivals.values.min() - start, edges[-1])
    return start + edges[:-1], order


def _since_first_arrival(
    label: float, kind: str, names: Any, column: Any, arrivals: Times, seconds: float, span: float
) -> float:
    """When a roster starts whose first label reads so many seconds."""
    first = float(arrivals.values.min()) * seconds + arrivals.since_1970
    if kind == DATES and arrivals.kind != DATES:
        raise ValueError(
            f"servers is labelled by dates, but arrival_times holds {arrivals.kind}; give those as "
            "dates too, or pass servers.to_numpy() to start at the first arrival"
        )
    if arrivals.kind == DATES and has_zone(column) != (kind == DATES and has_zone(names)):
        raise ValueError(
            "only one of arrival_times and the labels of servers has a time zone; label servers by "
            "dates in that zone, or take it off with tz_localize(None)"
        )
    if kind == DATES or (kind != TIMES_OF_DAY and arrivals.kind != DATES):
        return (label - first) / seconds
    # It starts on the day, or for a longer one the Monday, that is nearest to the first arrival.
    cycle = (
        WEEK if arrivals.kind == DATES and kind != TIMES_OF_DAY and span * seconds > DAY else DAY
    )
    before = (first - label - MONDAY) % cycle
    return -(before if before - span * seconds < cycle - before else before - cycle) / seconds


def _check_spacing(steps: Floats, lengths: Floats) -> None:
    if steps.size and steps.min() > 0 and not np.isclose(steps, lengths, rtol=1e-6).any():
        raise ValueError(
            f"interval is {lengths[0]:g} s, but the labels of servers are {steps[0]:g} s apart. A "
            "bare number counts in seconds, or in unit"
        )


def _warn_of_outliers(arrivals: Floats, span: float) -> None:
    if early := np.count_nonzero(arrivals < 0):
        warn(f"{early:,} job(s) arrive before the roster starts, and wait for it")
    if late := np.count_nonzero(arrivals > span):
        warn(
            f"{late:,} job(s) arrive after the roster ends, and its last servers stay on for them; "
            "give it as many periods as the trace has"
        )


def mean_servers(starts: Floats, servers: Floats, span: float) -> float:
    """From the first arrival, for so long."""
    times = np.diff(np.r_[starts, np.inf].clip(0, span))
    return float(times[times > 0] @ servers[times > 0] / span) if times.any() else 0.0
