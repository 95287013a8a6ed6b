"""Plots of results, with matplotlib (the ``plot`` extra).

Each function draws on ``ax``, or on a new figure, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ._support.annotations import Values
from ._support.axes import CLASS, STATE
from ._support.checks import COUNT, FINITE, NON_NEGATIVE, PROBABILITY
from ._support.drawing import (
    add_legend,
    axes_for,
    bar_style,
    line_style,
    plain_text,
    shown_names,
    whole_ticks,
)
from ._support.extras import optional
from ._support.labels import Labels
from ._support.matching import is_position
from .networks._arguments import check_stations
from .networks._bounds import closed_bounds
from .networks._results import NetworkResult
from .networks.closed._methods import is_approximate
from .networks.closed._network import closed_network
from .simulation._results import SimulationResult

__all__ = [
    "distribution",
    "population_mix",
    "response_time_curve",
    "throughput_curve",
    "transient",
    "utilization",
]

_HEADROOM = 1.3  # A curve's axis ends at this many times its peak, however far its bounds go.
_LETTERS_ACROSS = 55  # That fit side by side under an axis.
_CLEARANCE = 0.06  # Between a contour's label and the map's edge or another label, as a share.


def population_mix(
    mixes: Values, values: Values, *, label: str = "system throughput", ax: Any = None
) -> Any:
    """Draw a heat map, with contours, of a measure over the mixes of three classes.

    A star marks the mix where it is highest.

    Parameters
    ----------
    mixes : (mixes, 3)
        Populations with one total, as from ``population_mixes(total, 3)``.
    values : (mixes,)
        The measure for each mix.
    label : str
        Its name, for the colour bar.

    Examples
    --------
    >>> mixes = qn.population_mixes(30, 3)
    >>> result = qn.closed_network(**qn.examples.compute_farm() | {"population": mixes})
    >>> ax = qn.plot.population_mix(mixes, result.system_throughput)
    """
    labels = Labels()
    jobs = labels.checked("mixes", mixes, COUNT, (CLASS,))
    heights = labels.checked("values", values, FINITE, ())
    if jobs.ndim != 2 or jobs.shape[1] != 3 or heights.shape != jobs.shape[:1]:
        raise ValueError(
            f"mixes has shape {jobs.shape} and values {heights.shape}; they must be (n, 3) and (n,)"
        )
    totals = jobs.sum(1)
    if len(jobs) < 3 or np.ptp(totals) or np.linalg.matrix_rank(jobs - jobs[0]) < 2:
        raise ValueError("mixes must all have one total, and must not all lie on a line")
    ax = axes_for(ax)
    shares = jobs / totals[0]
    mesh = optional("matplotlib.tri", "plot").Triangulation(*shares[:, :2].T)
    heat = ax.tripcolor(mesh, heights, shading="gouraud", cmap="viridis", rasterized=True)
    ax.figure.colorbar(heat, ax=ax, label=plain_text(label))
    first, second, third = shown_names(labels.names(CLASS), 3, "class ")
    ax.set(xlabel=f"share of jobs in {first}", ylabel=f"share of jobs in {second}")
    ax.set_title(f"Mixes of {totals[0]:.0f} jobs; {third} has the rest")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:.0%}")
    if np.ptp(heights):
        best = heights.argmax()
        _label_contours(
            ax,
            ax.tricontour(mesh, heights, levels=8, colors="white", linewidths=0.7),
            shares[best, :2],
        )
        counts = (
            f"{n:.0f} in {name}" for n, name in zip(jobs[best], (first, second, third), strict=True)
        )
        style = {"markersize": 14, "color": "white", "markeredgecolor": "black", "clip_on": False}
        text = "\n".join([f"highest: {heights[best]:.4g}", *counts])
        add_legend(
            ax, ax.plot(*shares[best, :2], "*", **style, zorder=3, label=text), loc="upper right"
        )
    return ax


def _label_contours(ax: Any, contours: Any, star: Any) -> None:
    """Label each level where it is furthest from the triangle's edges and from other labels."""
    taken = [star]
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        points = path.vertices
        edges = np.minimum(points.min(1), (1 - points.sum(1)) / np.sqrt(2))
        others = np.linalg.norm(points[:, None] - taken, axis=2).min(1)
        if (room := np.minimum(edges, others / 1.5)).max(initial=0) > _CLEARANCE:
            taken.append(points[room.argmax()])
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
            ax.text(*taken[-1], f"{level:.3g}", size=8, ha="center", va="center", bbox=box)


def throughput_curve(
    population: Values,
    service_times: Values,
    *,
    method: str = "exact",
    bounds: bool = True,
    ax: Any = None,
    **model: Any,
) -> Any:
    """Draw a closed network's throughput against its population, inside its best bounds.

    Parameters
    ----------
    population : (points,) or (points, C)
        With several classes, each gets a curve against the total.
    service_times, **model
        One model, as for ``closed_bounds``: ``visits``, ``servers`` and ``think_time``.
    method : str
        As in ``closed_network``.
    bounds : bool
        Whether to draw them. Fractional populations have none.

    Examples
    --------
    >>> ax = qn.plot.throughput_curve(np.arange(1, 31), [1, 2, 3], think_time=20)
    """
    return _curve("throughput", population, service_times, model, method, bounds, ax)


def response_time_curve(
    population: Values,
    service_times: Values,
    *,
    method: str = "exact",
    bounds: bool = True,
    ax: Any = None,
    **model: Any,
) -> Any:
    """Draw the response time per cycle, as ``throughput_curve`` draws the throughput.

    Examples
    --------
    >>> ax = qn.plot.response_time_curve(np.arange(1, 31), [1, 2, 3], think_time=20)
    """
    return _curve("response_time", population, service_times, model, method, bounds, ax)


def _curve(
    measure: str,
    population: Values,
    service_times: Values,
    model: dict[str, Any],
    method: str,
    with_bounds: bool,
    ax: Any,
) -> Any:
    result = closed_network(population, service_times, **model, method=method)
    shared = service_times, model.get("visits"), model.get("servers", 1)
    stations = check_stations(*shared, earlier=(("population", population, 1, None),))
    jobs, values = (
        stations.population(population, is_approximate(method)),
        getattr(result, f"class_{measure}"),
    )
    if jobs.ndim != 2 or values.shape != jobs.shape[: 2 - stations.single] or not jobs.size:
        raise ValueError(
            "population must list the populations of one model: (points,) or (points, C)"
        )
    arrays = [values]
    if with_bounds and not (jobs % 1).any():
        bounds = closed_bounds(population, service_times, **model)
        arrays += [getattr(bounds, f"{measure}_{side}") for side in ("lower", "upper")]
    totals, classes = jobs.sum(1), shown_names(result.classes, jobs.shape[1], "class ")
    order, ax = totals.argsort(), axes_for(ax)
    top = ax.get_ylim()[1] if ax.has_data() else 0  # Earlier curves stay in view.
    x, (middle, *sides) = totals[order], (a[order].reshape(len(jobs), -1).T for a in arrays)
    drawn, kind = [], "approximate" if is_approximate(method) else "exact"
    for c in range(len(middle)):
        name, line = "" if stations.single else f"{classes[c]}, ", line_style(c)
        drawn += ax.plot(x, middle[c], **line, label=name + kind)
        if sides:
            # Several classes' bands are wide, and if filled would hide one another.
            filled, outlined = (
                {"fc": line["color"], "alpha": 0.15},
                {"fc": "none", "ec": line["color"], "ls": ":"},
            )
            look = filled if len(middle) == 1 else outlined
            drawn.append(
                ax.fill_between(x, sides[0][c], sides[1][c], **look, label=f"{name}bounds")
            )
    ax.set(xlabel="jobs", ylabel=measure.replace("_", " "))
    ax.set_ylim(0, max(top, _HEADROOM * values.max()) or 1)
    whole_ticks(ax)
    add_legend(ax, drawn)
    return ax


def utilization(
    result: NetworkResult | SimulationResult,
    *,
    names: Sequence[Hashable] | None = None,
    ax: Any = None,
) -> Any:
    """Draw each station's utilization as a bar, stacked by class.

    ``names`` labels the stations, in place of the result's own names. A delay station is never
    full, so it gets no bar, only the number of jobs there.

    Examples
    --------
    >>> ax = qn.plot.utilization(qn.closed_network(**qn.examples.compute_farm()))
    """
    if not isinstance(result, NetworkResult | SimulationResult):
        raise TypeError(
            f"result must be a NetworkResult or a SimulationResult, not {type(result).__name__}"
        )
    if np.ndim(result.system_throughput):
        raise ValueError("result is a batch; solve the one model that is to be drawn")
    loads, is_delay = np.atleast_2d(result.utilization), np.isinf(result._servers())
    shares = np.where(is_delay, 0.0, loads)
    names, classes = (
        result.stations if names is None else names,
        shown_names(result.classes, len(shares), "class "),
    )
    stations, labels = np.arange(shares.shape[1]), shown_names(names, shares.shape[1], "")
    ax, drawn = axes_for(ax), []
    for c, (share, top) in enumerate(zip(shares, shares.cumsum(0), strict=True)):
        drawn.append(
            ax.bar(
                stations, share, bottom=top - share, ec="white", label=classes[c], **bar_style(c)
            )
        )
    for k in np.flatnonzero(is_delay):
        ax.text(
            k,
            0.02,
            f"delay, with {loads[:, k].sum():.4g} jobs",
            rotation=90,
            ha="center",
            va="bottom",
        )
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.set(xlabel="station", ylabel="utilization", ylim=(0, 1.05 * shares.sum(0).max(initial=1)))
    if names is None:
        whole_ticks(ax)
    else:
        crowded = len(labels) * max(map(len, labels), default=0) > _LETTERS_ACROSS
        ax.set_xticks(stations, labels, **({"rotation": 45, "ha": "right"} if crowded else {}))
    if len(shares) > 1:
        add_legend(ax, drawn, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def distribution(
    probabilities: Values, *, names: Sequence[Hashable] | None = None, ax: Any = None
) -> Any:
    """Draw the probabilities of 0, 1, 2… jobs.

    Parameters
    ----------
    probabilities : (jobs,) or (queues, jobs)
        As from ``NetworkResult.distribution`` or ``StationResult.probability``. Labels that are
        whole numbers count the jobs.
    names : list of str, optional
        One for each queue. The default is a DataFrame's rows.

    Examples
    --------
    >>> ax = qn.plot.distribution(qn.mmc(4, 1.2, 5).probability(np.arange(21)))
    """
    found = Labels()
    rows = np.atleast_2d(found.checked("probabilities", probabilities, PROBABILITY, (STATE,)))
    names = found.names(-1) if names is None else names
    if rows.ndim > 2 or not rows.size:
        raise ValueError(
            f"probabilities has shape {rows.shape}; it must be (jobs,) or (queues, jobs)"
        )
    counts: Any = found.names(STATE)
    jobs = np.array(counts if counts and all(map(is_position, counts)) else range(rows.shape[1]))
    labels, ax = shown_names(names, len(rows), "queue "), axes_for(ax)
    drawn, rows, jobs = [], rows[:, jobs.argsort()], np.sort(jobs)
    for i, row in enumerate(rows):
        marker = "osD^v"[i % 5] if row.size <= 60 else None
        drawn += ax.plot(jobs, row, **line_style(i), marker=marker, markersize=4, label=labels[i])
    ax.set(xlabel="jobs present", ylabel="probability", ylim=(0, None))
    whole_ticks(ax)
    if names is not None or len(rows) > 1:
        add_legend(ax, drawn)
    return ax


def transient(
    time: Values,
    probabilities: Values,
    *,
    names: Sequence[Hashable] | None = None,
    ax: Any = None,
) -> Any:
    """Draw the probability of each state against time.

    Parameters
    ----------
    time : (times,)
    probabilities : (times, states)
        As from ``ctmc.transient`` or ``dtmc.transient``, or some of its columns.
    names : list of str, optional
        One for each state. The default is a DataFrame's columns.

    Examples
    --------
    >>> time = np.linspace(0, 3, 50)
    >>> ax = qn.plot.transient(time, qn.ctmc.transient([[-1, 1], [2, -2]], time, [1, 0]))
    """
    found = Labels()
    times = found.checked("time", time, NON_NEGATIVE, ())
    rows = found.checked("probabilities", probabilities, PROBABILITY, (STATE,))
    names = found.names(STATE) if names is None else names
    if times.ndim != 1 or rows.ndim != 2 or len(rows) != times.size or not 0 < rows.shape[1] <= 32:
        raise ValueError(
            f"time has shape {times.shape} and probabilities {rows.shape}; they must be (times,) "
            "and (times, states), with at most 32 states picked out"
        )
    labels, order, ax = shown_names(names, rows.shape[1], "state "), times.argsort(), axes_for(ax)
    drawn = []
    for i, column in enumerate(rows.T):
        drawn += ax.plot(times[order], column[order], **line_style(i), label=labels[i])
    ax.set(xlabel="time", ylabel="probability")
    add_legend(ax, drawn, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def __dir__() -> list[str]:
    return __all__
