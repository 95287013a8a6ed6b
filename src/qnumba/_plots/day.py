"""A day that changes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import NON_NEGATIVE, checked_scalar
from qnumba._support.drawing import add_legend, axes_for, line_style, shown_names
from qnumba.kernels._compiler.array_types import Floats
from qnumba.simulation._results import SimulationResult
from qnumba.stations._day_batches import Days
from qnumba.stations._results import StationResult

_MOST_TICKS = 8


class _Day(NamedTuple):
    """In order of time."""

    lengths: Floats
    load: Floats
    servers: Floats
    order: Any
    station: str = ""


def _solved(result: StationResult) -> _Day | None:
    days = result._queue
    if not isinstance(days, Days) or len(days.queues) != 1 or not np.size(result.throughput):
        return None
    arrival, service, servers, _, sources, _, interval = days.table.rows[:, days.table.order]
    present = np.ravel(result.queue_length)[days.table.order]
    idle = np.where(sources < np.inf, sources - present, 1).clip(0)
    return _Day(interval, arrival * idle / service, servers, days.table.order)


def _simulated(result: SimulationResult) -> _Day | None:
    """For the station that is busiest while it has servers."""
    if result._samples.day is None:
        return None
    model, order = result._samples.day
    assert model.day is not None
    (lengths, rates, servers, replicas), given = model.day, model.given
    width, count = model.layout.stations, lengths.size
    servers = (servers * replicas)[:, :width]
    work = (given.service * given.slots)[:, :width]
    passed = np.reshape(result.throughput, (count, -1, width))[order]
    offered = (rates @ model.together)[..., None] * given.visits[:, :width]
    loads = (np.where(model.is_open[:, None], offered, passed) * work).sum(1)
    k = int((lengths @ loads / (lengths @ servers).clip(1e-300)).argmax())
    name = f" at {shown_names(result.stations, width, 'station ')[k]}" * (width > 1)
    return _Day(lengths, loads[:, k], servers[:, k], order, name)


def day(result: StationResult | SimulationResult, within: float = 0, *, ax: Any = None) -> Any:
    """Draw the load, the servers and the service level through a day.

    Parameters
    ----------
    result
        One day, from ``mmc`` or ``simulate`` with an ``interval``. Any labels of its periods go on
        the axis. Of a network, it shows the busiest station, and each class's service level.
    within
        The wait for the service level.

    Examples
    --------
    >>> ax = qn.plot.day(qn.mmc([1, 3, 1], 1, [2, 2, 1], interval=4), within=0.5)
    """
    if not isinstance(result, StationResult | SimulationResult):
        raise TypeError(
            f"result must be a StationResult or a SimulationResult, not {type(result).__name__}"
        )
    found = _solved(result) if isinstance(result, StationResult) else _simulated(result)
    if found is None:
        raise ValueError("result must be one day, from mmc or simulate with an interval")
    lengths, load, servers, order, station = found
    within = checked_scalar("within", within, NON_NEGATIVE)
    edges, ax = np.r_[0, lengths.cumsum()], axes_for(ax)
    levels = np.reshape(result.service_level(within), (lengths.size, -1))[order].T
    if isinstance(result, SimulationResult):  # A period with no jobs has no level.
        margins = np.reshape(result.margin.service_level(within), (lengths.size, -1))[order].T
        levels = np.where(margins < 1, levels, np.nan)
    classes = shown_names(getattr(result, "classes", None), len(levels), "class ")
    shares = ax.twinx()
    finite = np.where(servers < np.inf, servers, np.nan)
    line = {"baseline": None, "linewidth": 1.8}
    drawn = [
        ax.stairs(load, edges, fill=True, alpha=0.3, **line_style(0), label=f"load{station}"),
        ax.stairs(finite, edges, **line, **line_style(0), label=f"servers{station}"),
    ]
    for c, own in enumerate(levels):
        label = f"{classes[c]} " * (len(levels) > 1) + f"started within {within:.3g}"
        drawn.append(shares.stairs(own, edges, **line, **line_style(5 + c), label=label))
    ax.set(xlabel="time", ylabel="servers", xlim=(0, edges[-1]), ylim=(0, 1.2 * ax.get_ylim()[1]))
    shares.set(ylabel="service level", ylim=(0, 1.02))
    shares.yaxis.set_major_formatter("{x:.0%}")
    names, count = result._names().names(-1), lengths.size
    if names is not None and len(names) == count and not isinstance(names, range):
        some = slice(0, count, math.ceil(count / _MOST_TICKS))
        texts = np.array(shown_names(names, count, ""))[order][some].tolist()
        slant = {"rotation": 30, "ha": "right"} if max(map(len, texts)) > 6 else {}
        ax.set_xticks(edges[some], texts, **slant)
    add_legend(ax, drawn, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
