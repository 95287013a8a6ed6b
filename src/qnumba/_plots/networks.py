"""A network's curves against its population or its arrivals, and its utilizations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.drawing import (
    add_legend,
    axes_for,
    bar_style,
    line_style,
    named_ticks,
    plain_number,
    plain_text,
    shown_names,
    whole_ticks,
)
from qnumba.networks._arguments import check_stations
from qnumba.networks._bounds import closed_bounds
from qnumba.networks._open import open_network
from qnumba.networks._results import NetworkResult
from qnumba.networks.closed._methods import is_approximate
from qnumba.networks.closed._network import closed_network
from qnumba.simulation._results import SimulationResult

_HEADROOM = 1.3  # A curve's axis ends at this many times its peak.
_FEW_CLASSES = 4  # With more, the legend leaves out their bounds.
_FEW_POINTS = 20  # With no more, each is marked.
_NEARLY_FULL, _MOST_SHOWN = 0.7, 0.97  # Utilizations: to mark the limit, and to set the axis by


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
        With several classes, each gets a curve against the total; or if that is constant,
        against the jobs in the first class that varies.
    service_times, **model
        One model, as for ``closed_network``.
    method : str
        As in ``closed_network``.
    bounds : bool
        Whether to draw them. One that is too loose to fit beside the curves is left out.
        There are none with fractional populations, a ``speedup`` or a ``routing``.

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
    jobs = stations.population(population, is_approximate(method))
    values = getattr(result, f"class_{measure}")
    if jobs.ndim != 2 or values.shape != jobs.shape[: 2 - stations.single] or not jobs.size:
        raise ValueError(
            "population must list the populations of one model: (points,) or (points, C)"
        )
    arrays = [values]
    if with_bounds and not (jobs % 1).any() and model.keys() <= {"visits", "servers", "think_time"}:
        bounds = closed_bounds(population, service_times, **model)
        arrays += [getattr(bounds, f"{measure}_{side}") for side in ("lower", "upper")]
    totals, classes = jobs.sum(1), shown_names(result.classes, jobs.shape[1], "class ")
    along = "jobs"
    if not np.ptp(totals) and (varying := np.flatnonzero(np.ptp(jobs, 0))).size:
        totals, along = jobs[:, varying[0]], f"jobs in {classes[varying[0]]}, of {totals[0]:g}"
    order, ax = totals.argsort(), axes_for(ax)
    # Earlier curves stay in view.
    top = max(ax.get_ylim()[1] if ax.has_data() else 0, _HEADROOM * values.max()) or 1
    is_shown = (jobs[order].T > 0) | (measure == "throughput")  # No jobs have no response time.
    rows = (np.where(is_shown, a[order].reshape(len(jobs), -1).T, np.nan) for a in arrays)
    x, (middle, *sides) = totals[order], rows
    drawn, kind = [], "approximate" if is_approximate(method) else "exact"
    for c in range(len(middle)):
        name, line = "" if stations.single else f"{classes[c]}, ", line_style(c)
        drawn += ax.plot(x, middle[c], **line, label=name + kind)
        shown = [side[c] for side in sides if not (side[c] > top).any()]
        look = {"color": line["color"], "linestyle": ":", "linewidth": 1}
        edges = [ax.plot(x, side, **look)[0] for side in shown]
        if edges and len(middle) <= _FEW_CLASSES:
            edges[0].set_label(name + ("bounds" if len(edges) > 1 else "lower bound"))
            drawn.append(edges[0])
        if len(middle) == 1 < len(shown):  # Several classes' bands would hide one another.
            ax.fill_between(x, *shown, fc=line["color"], alpha=0.1)
    ax.set(xlabel=along, ylabel=measure.replace("_", " "))
    ax.set_ylim(0, top)
    whole_ticks(ax)
    add_legend(
        ax, drawn, **({"ncols": 3, "fontsize": "x-small"} if len(drawn) > 2 * _FEW_CLASSES else {})
    )
    return ax


def arrival_rate_curve(
    arrival_rate: Values, service_times: Values, *, ax: Any = None, **model: Any
) -> Any:
    """Draw an open network's response time against its arrival rate, up to what it can take.

    Parameters
    ----------
    arrival_rate
        As for ``open_network``, with one more axis first for the points. Each class gets a curve
        against the total. Rates that overload a station are left out. If the classes keep one mix
        and there is no ``speedup``, a line marks the rate at which a station is full, once the
        rates reach 70% of that.
    service_times, **model
        One model, as for ``open_network``.

    Examples
    --------
    >>> ax = qn.plot.arrival_rate_curve(np.linspace(1, 60, 60), [0.01, 0.08], servers=[1, 4])
    """
    model["overload"] = "inf"
    result: Any = open_network(arrival_rate, service_times, **model)
    totals = np.asarray(result.system_throughput)
    if totals.ndim != 1 or not totals.size or result._servers().ndim > 1:
        raise ValueError("arrival_rate must list the rates of one model: (points,) or (points, C)")
    times = result.class_response_time.reshape(totals.size, -1)
    order = np.array([i for i in totals.argsort() if totals[i] and times[i].max() < np.inf], int)
    if not order.size:
        raise ValueError("arrival_rate must have a rate above 0 that overloads no station")
    x, times, bottlenecks = totals[order], times[order], result.bottleneck[order]
    busiest = np.where(np.isinf(result._servers()), 0, result.station_utilization[order]).max(1)
    classes, ax, drawn = shown_names(result.classes, times.shape[1], "class "), axes_for(ax), []
    top, first = ax.get_ylim()[1] if ax.has_data() else 0, len(ax.get_legend_handles_labels()[0])
    top = max(top, _HEADROOM * times[busiest <= max(_MOST_SHOWN, busiest.min())].max()) or 1
    # A straight line to a point far above the axes would be a wall, at too low a rate.
    for c, own in enumerate(np.where((times > 0) & (times <= top), times, np.nan).T):
        look = line_style(first + c) | {"marker": "." if x.size <= _FEW_POINTS else None}
        drawn += ax.plot(x, own, **look, label="" if result._is_single() else classes[c])
    drawn = [] if result._is_single() else drawn
    if busiest[-1] > _NEARLY_FULL and np.allclose(busiest / x, busiest[-1] / x[-1], 1e-6, 0):
        station = shown_names(result.stations, result._servers().size, "station ")[bottlenecks[-1]]
        label = f"{station} is full at {plain_number(x[-1] / busiest[-1], 4)}"
        drawn.append(ax.axvline(x[-1] / busiest[-1], color="0.4", linestyle=":", label=label))
    ax.set(xlabel="arrival rate", ylabel="response time", ylim=(0, top))
    if drawn:
        add_legend(ax, drawn, loc="upper left")
    return ax


def utilization(
    result: NetworkResult | SimulationResult,
    *,
    names: Sequence[Hashable] | None = None,
    ax: Any = None,
) -> Any:
    """Draw each station's utilization as a bar, stacked by class; and then each pool's.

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
        raise ValueError(
            "result is a batch, or has several periods; solve the one model that is to be drawn"
        )
    loads, is_delay = np.atleast_2d(result.utilization), np.isinf(result._servers())
    shares = np.where(is_delay, 0.0, loads)
    names = result.stations if names is None else names
    classes = shown_names(result.classes, len(shares), "class ")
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
    pools = getattr(result, "pools", {})
    held = [pool.utilization for pool in pools.values()]
    places = np.arange(stations.size + len(pools))
    if pools:
        look = {"color": "0.55", "ec": "white", "label": "pool, all classes"}
        drawn.append(ax.bar(places[stations.size :], held, **look))
        labels += [f"{plain_text(name)}\n(pool)" for name in pools]
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.set(xlabel="station", ylabel="utilization", ylim=(0, 1.05 * shares.sum(0).max(initial=1)))
    if names is None and not pools:
        whole_ticks(ax)
    else:
        named_ticks(ax, places, labels)
    if len(shares) > 1:
        add_legend(ax, drawn, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
