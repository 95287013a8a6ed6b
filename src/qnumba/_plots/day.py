"""A day that changes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import NON_NEGATIVE, PROBABILITY, checked_scalar
from qnumba._support.drawing import (
    add_legend,
    axes_for,
    line_style,
    named_ticks,
    plain_number,
    plain_text,
    shown_names,
)
from qnumba._support.labels import Labels
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.simulation._model.model import Model
from qnumba.simulation._results import SimulationResult
from qnumba.stations._day_batches import Days, in_time_order
from qnumba.stations._results import StationResult

from .time_ticks import period_ticks


class _Days(NamedTuple):
    """Their periods, one day after another and in order of time."""

    lengths: Floats
    load: Floats
    servers: Floats
    places: Ints  # (days, periods): those in the flattened result
    labels: tuple[str, str] = "load", "servers"


def _solved(result: StationResult) -> _Days | None:
    days = result._queue
    if not isinstance(days, Days) or not np.size(result.throughput):
        return None
    places = in_time_order(days.table, np.arange(np.size(result.throughput)))
    arrival, service, servers, _, sources, _, interval = days.table.rows[:, places.ravel()]
    present = np.ravel(result.queue_length)[places.ravel()]
    idle = np.subtract(sources, present, out=np.ones(present.size), where=sources < np.inf).clip(0)
    return _Days(interval, arrival * idle / service, servers, places)


def _simulated(result: SimulationResult) -> _Days | None:
    """For the station or pool that is busiest while it has servers."""
    if not (days := result._samples.days):
        return None
    count, width = np.size(result.system_throughput), result._servers().shape[-1]
    rows = np.arange(count).reshape(len(days), -1)
    places = np.array([row[order] for row, (_, order) in zip(rows, days, strict=True)])
    passed = np.reshape(result.throughput, (count, -1, width))[places]
    parts = (_loads(model, own) for (model, _), own in zip(days, passed, strict=True))
    lengths, loads, servers = map(np.concatenate, zip(*parts, strict=True))
    names = shown_names(result.stations, width, "station ")
    labels = [(f"load at {name}", f"servers at {name}") for name in names]
    for p, (name, pool) in enumerate(result.pools.items(), width):
        held = np.ravel(pool.utilization)[places.ravel()] * servers[:, p]
        loads = np.column_stack([loads, held])
        labels.append((f"places held in pool {plain_text(name)}", "its size"))
    k = int((lengths @ loads / (lengths @ servers).clip(1e-300)).argmax())
    found = _Days(lengths, loads[:, k], servers[:, k], places)
    return found._replace(labels=labels[k]) if len(labels) > 1 else found


def _loads(model: Model, passed: Floats) -> tuple[Floats, Floats, Floats]:
    """One day's lengths, each station's loads given its throughputs, and each stop's servers."""
    assert model.day is not None
    (lengths, rates, servers, replicas), given, width = model.day, model.given, passed.shape[-1]
    offered = (rates @ model.together)[..., None] * given.visits[:, :width]
    flows = np.where(model.is_open[:, None], offered, passed)
    loads = (flows * (given.service * given.slots)[:, :width]).sum(1)
    return lengths, loads, servers * replicas


def day(
    result: StationResult | SimulationResult,
    within: float = 0,
    *,
    target: float | None = None,
    ax: Any = None,
) -> Any:
    """Draw the load, the servers and the service level through a day.

    Parameters
    ----------
    result
        From ``mmc`` or ``simulate`` with an ``interval``. One day is ticked by any labels of its
        periods. A table of days is drawn side by side, and ticked by the days. Of a network, it
        shows the busiest station or pool, and each class's service level.
    within
        The wait for the service level.
    target
        A service level, such as 0.8, to draw as a line.

    Examples
    --------
    >>> ax = qn.plot.day(qn.mmc([1, 3, 1], 1, [2, 2, 1], interval=4), within=0.5, target=0.8)
    """
    if not isinstance(result, StationResult | SimulationResult):
        raise TypeError(
            f"result must be a StationResult or a SimulationResult, not {type(result).__name__}"
        )
    found = _solved(result) if isinstance(result, StationResult) else _simulated(result)
    if found is None:
        raise ValueError("result must be one day or several, from mmc or simulate with an interval")
    lengths, load, servers, places, labels = found
    goal = None if target is None else checked_scalar("target", target, PROBABILITY)
    within = checked_scalar("within", within, NON_NEGATIVE)
    edges, order, ax = np.r_[0, lengths.cumsum()], places.ravel(), axes_for(ax)
    levels = np.reshape(result.service_level(within), (lengths.size, -1))[order].T
    if isinstance(result, StationResult):  # A period with no jobs has no level.
        levels = np.where(load > 0, levels, np.nan)
    else:
        margins = np.reshape(result.margin.service_level(within), (lengths.size, -1))[order].T
        levels = np.where(margins < 1, levels, np.nan)
    classes = shown_names(getattr(result, "classes", None), len(levels), "class ")
    shares = ax.twinx()
    finite = np.where(servers < np.inf, servers, np.nan)
    line = {"baseline": None, "linewidth": 1.8}
    drawn = [
        ax.stairs(load, edges, fill=True, alpha=0.3, **line_style(0), label=labels[0]),
        ax.stairs(finite, edges, **line, **line_style(0), label=labels[1]),
    ]
    for c, own in enumerate(levels):
        label = (
            f"{classes[c]} " * (len(levels) > 1)
            + f"service level (wait ≤ {plain_number(within, 3)})"
        )
        drawn.append(shares.stairs(own, edges, **line, **line_style(5 + c), label=label))
    if goal is not None:
        drawn.append(
            shares.axhline(goal, color="0.3", linestyle=":", label=f"target {100 * goal:.4g}%")
        )
    ax.set(xlabel="time", ylabel="servers", xlim=(0, edges[-1]), ylim=(0, 1.2 * ax.get_ylim()[1]))
    shares.set(ylabel="service level", ylim=(0, 1.02))
    shares.yaxis.set_major_formatter("{x:.0%}")
    _tick(ax, result._names(), places, edges)
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
    columns = 2 if labels[0] != "load" or len(drawn) > 4 else 4
    add_legend(ax, drawn, **above, ncols=columns, columnspacing=1, fontsize="small")
    return ax


def _tick(ax: Any, labels: Labels, places: Ints, edges: Floats) -> None:
    """By the days if there are several, and else by any labels of the periods."""
    days, count = places.shape
    if days > 1:
        names = labels.names(-2)
        names = names if names is not None and len(names) == days else None
        ticks, texts = period_ticks(names or [f"day {i}" for i in range(days)])
        for edge in edges[count:-1:count]:
            ax.axvline(edge, color="0.8", linewidth=0.8, zorder=0)
        at = ((edges[:-1:count] + edges[count::count]) / 2)[ticks]
    elif (names := labels.names(-1)) is not None and len(names) == count:
        ticks, texts = period_ticks([names[i] for i in places[0]])
        at = edges[ticks]
    else:
        return
    named_ticks(ax, at, texts)
