"""A day that changes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qnumba._support.checks import NON_NEGATIVE, checked_scalar
from qnumba._support.drawing import add_legend, axes_for, line_style, shown_names
from qnumba.stations._days import Days
from qnumba.stations._results import StationResult

_MOST_TICKS = 8


def day(result: StationResult, within: float = 0, *, ax: Any = None) -> Any:
    """Draw the load, the servers and the service level through a day.

    Parameters
    ----------
    result
        One day, from ``mmc`` with an ``interval``. Any labels of its periods go on the axis.
    within
        The wait for the service level.

    Examples
    --------
    >>> ax = qn.plot.day(qn.mmc([1, 3, 1], 1, [2, 2, 1], interval=4), within=0.5)
    """
    if not isinstance(result, StationResult):
        raise TypeError(f"result must be a StationResult, not {type(result).__name__}")
    days = result._queue
    if not isinstance(days, Days) or len(days.queues) != 1 or not np.size(result.throughput):
        raise ValueError("result must be one day, from mmc with an interval")
    within = checked_scalar("within", within, NON_NEGATIVE)
    arrival, service, servers, _, sources, _, interval = days.table.rows[:, days.table.order]
    idle = np.where(
        sources < np.inf, sources - np.ravel(result.queue_length)[days.table.order], 1
    ).clip(0)
    edges, ax = np.r_[0, interval.cumsum()], axes_for(ax)
    levels, shares = np.ravel(result.service_level(within))[days.table.order], ax.twinx()
    finite = np.where(servers < np.inf, servers, np.nan)
    line = {"baseline": None, "linewidth": 1.8}
    drawn = [
        ax.stairs(
            arrival * idle / service, edges, fill=True, alpha=0.3, **line_style(0), label="load"
        ),
        ax.stairs(finite, edges, **line, **line_style(0), label="servers"),
        shares.stairs(levels, edges, **line, **line_style(5), label=f"started within {within:.3g}"),
    ]
    ax.set(xlabel="time", ylabel="servers", xlim=(0, edges[-1]), ylim=(0, 1.2 * ax.get_ylim()[1]))
    shares.set(ylabel="service level", ylim=(0, 1.02))
    shares.yaxis.set_major_formatter("{x:.0%}")
    names = result._labels.names(-1)
    if names is not None and len(names) == levels.size and not isinstance(names, range):
        some = slice(0, levels.size, math.ceil(levels.size / _MOST_TICKS))
        texts = np.array(shown_names(names, levels.size, ""))[days.table.order][some].tolist()
        slant = {"rotation": 30, "ha": "right"} if max(map(len, texts)) > 6 else {}
        ax.set_xticks(edges[some], texts, **slant)
    add_legend(ax, drawn, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
