"""Draw a network's curves against its population or its arrival rate, and its utilizations.

In the shapes, C counts the classes. A *point* is one population or arrival rate on a curve.
"""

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
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_stations
from qnumba.networks._bounds import closed_bounds
from qnumba.networks._open import open_network
from qnumba.networks._results import NetworkResult
from qnumba.networks.closed._methods import is_approximate
from qnumba.networks.closed._network import closed_network
from qnumba.simulation._results import SimulationResult

_HEADROOM = 1.3  # A curve's axis ends at this many times its peak.
_FEW_CLASSES = 4  # With more classes, the legend leaves out their bounds.
_FEW_POINTS = 20  # On a curve with no more points, each point is marked.
_NEARLY_FULL = 0.7  # The rate that fills a station is marked once its utilization passes this.
_MOST_SHOWN = 0.97  # Response times at a higher utilization don't stretch the axis.
_BOUNDED_ARGUMENTS = {"visits", "servers", "think_time"}  # With any other, there are no bounds.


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
        Whether to draw the bounds. One that is too loose to fit beside the curves is left out.
        There are none with fractional populations, a ``speedup`` or a ``routing``.

    Examples
    --------
    >>> ax = qn.plot.throughput_curve(np.arange(1, 31), [1, 2, 3], think_time=20)
    """
    return _population_curve("throughput", population, service_times, model, method, bounds, ax)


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
    return _population_curve("response_time", population, service_times, model, method, bounds, ax)


def _population_curve(
    measure: str,
    population: Values,
    service_times: Values,
    model: dict[str, Any],
    method: str,
    with_bounds: bool,
    ax: Any,
) -> Any:
    """Solve a closed network at each population, and draw each class's ``measure`` and its bounds.

    ``measure`` is "throughput" or "response_time". ``model`` has the solver's other arguments.
    """
    result = closed_network(population, service_times, **model, method=method)
    stations = check_stations(
        service_times,
        model.get("visits"),
        model.get("servers", 1),
        earlier=(("population", population, 1, None),),
    )
    jobs = stations.population(population, is_approximate(method))
    values = getattr(result, f"class_{measure}")
    expected_shape = jobs.shape[:1] if stations.single else jobs.shape
    if jobs.ndim != 2 or values.shape != expected_shape or not jobs.size:
        raise ValueError(
            "population must list the populations of one model: (points,) or (points, C)"
        )

    bound_values: list[Floats] = []
    has_whole_jobs = not (jobs % 1).any()
    if with_bounds and has_whole_jobs and model.keys() <= _BOUNDED_ARGUMENTS:
        bounds = closed_bounds(population, service_times, **model)
        bound_values = [getattr(bounds, f"{measure}_{side}") for side in ("lower", "upper")]

    classes = shown_names(result.classes, jobs.shape[1], "class ")
    x, x_label = _population_axis(jobs, classes)
    order = x.argsort()
    # A class with no jobs has no response time.
    is_shown = (jobs[order].T > 0) | (measure == "throughput")

    def by_class(array: Floats) -> Floats:
        """Arrange a measure as (C, points), in order, and with NaN where it isn't shown."""
        rows = array[order].reshape(len(jobs), -1).T
        return np.where(is_shown, rows, np.nan)

    ax = axes_for(ax)
    top = _axis_top(ax, values.max())
    prefixes = [""] if stations.single else [f"{name}, " for name in classes]
    kind = "approximate" if is_approximate(method) else "exact"
    bound_curves = [by_class(bound) for bound in bound_values]
    drawn = _draw_within_bounds(ax, x[order], by_class(values), bound_curves, top, prefixes, kind)

    ax.set(xlabel=x_label, ylabel=measure.replace("_", " "))
    ax.set_ylim(0, top)
    whole_ticks(ax)
    if len(drawn) > 2 * _FEW_CLASSES:
        add_legend(ax, drawn, ncols=3, fontsize="x-small")
    else:
        add_legend(ax, drawn)
    return ax


def _population_axis(jobs: Floats, classes: list[str]) -> tuple[Floats, str]:
    """Return where each population of (points, C) goes on the x axis, and the label of that axis.

    The axis counts all the jobs. If that total is constant, it counts the first class that varies.
    """
    totals = jobs.sum(axis=1)
    varying_classes = np.flatnonzero(np.ptp(jobs, axis=0))
    if np.ptp(totals) or not varying_classes.size:
        return totals, "jobs"
    c = varying_classes[0]
    return jobs[:, c], f"jobs in {classes[c]}, of {totals[0]:g}"


def _axis_top(ax: Any, peak: Any) -> Any:
    """Return a top for the y axis that has room over a peak, and keeps earlier curves in view."""
    earlier_top = ax.get_ylim()[1] if ax.has_data() else 0
    return max(earlier_top, _HEADROOM * peak) or 1


def _draw_within_bounds(
    ax: Any,
    x: Floats,
    curves: Floats,
    bounds: list[Floats],
    top: float,
    prefixes: list[str],
    kind: str,
) -> list[Any]:
    """Draw each class's curve and its bounds, and return the lines that belong in the legend.

    ``curves`` is (C, points). ``bounds`` has the lower and the upper bounds in that shape, or is
    empty. A bound that passes the ``top`` of the axis is left out. A class's labels start with its
    entry in ``prefixes``, and ``kind`` is the word for how the curves were solved.
    """
    class_count = len(curves)
    drawn: list[Any] = []
    for c in range(class_count):
        style = line_style(c)
        drawn += ax.plot(x, curves[c], **style, label=prefixes[c] + kind)

        shown = [bound[c] for bound in bounds if not (bound[c] > top).any()]
        dotted = {"color": style["color"], "linestyle": ":", "linewidth": 1}
        lines = [ax.plot(x, bound, **dotted)[0] for bound in shown]
        has_both = len(shown) > 1
        if lines and class_count <= _FEW_CLASSES:
            lines[0].set_label(prefixes[c] + ("bounds" if has_both else "lower bound"))
            drawn.append(lines[0])
        if has_both and class_count == 1:  # Several classes' bands would hide one another.
            ax.fill_between(x, *shown, fc=style["color"], alpha=0.1)
    return drawn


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

    all_times = result.class_response_time.reshape(totals.size, -1)
    is_drawn = (totals != 0) & (all_times.max(axis=1) < np.inf)
    by_rate = totals.argsort()
    order = by_rate[is_drawn[by_rate]]
    if not order.size:
        raise ValueError("arrival_rate must have a rate above 0 that overloads no station")

    rates = totals[order]
    times = all_times[order]
    is_delay = np.isinf(result._servers())
    busiest = np.where(is_delay, 0, result.station_utilization[order]).max(axis=1)
    classes = shown_names(result.classes, times.shape[1], "class ")

    ax = axes_for(ax)
    sets_the_axis = busiest <= max(_MOST_SHOWN, busiest.min())
    top = _axis_top(ax, times[sets_the_axis].max())
    # A straight line to a point far above the axes would be a wall, at too low a rate.
    shown_times = np.where((times > 0) & (times <= top), times, np.nan)
    drawn = _draw_response_times(ax, rates, shown_times, None if result._is_single() else classes)

    # The rate that fills a station is known only if its utilization is in proportion to the rate.
    slopes = busiest / rates
    if busiest[-1] > _NEARLY_FULL and np.allclose(slopes, slopes[-1], rtol=1e-6, atol=0):
        stations = shown_names(result.stations, result._servers().size, "station ")
        bottleneck = stations[result.bottleneck[order[-1]]]
        full_rate = rates[-1] / busiest[-1]
        label = f"{bottleneck} is full at {plain_number(full_rate, 4)}"
        drawn.append(ax.axvline(full_rate, color="0.4", linestyle=":", label=label))

    ax.set(xlabel="arrival rate", ylabel="response time", ylim=(0, top))
    if drawn:
        add_legend(ax, drawn, loc="upper left")
    return ax


def _draw_response_times(
    ax: Any, rates: Floats, times: Floats, classes: list[str] | None
) -> list[Any]:
    """Draw response times of (points, C) against arrival rates, and return the lines for a legend.

    ``classes`` is None for a model with no class axis, whose one line stays out of the legend.
    """
    earlier_artists, _ = ax.get_legend_handles_labels()
    marker = "." if rates.size <= _FEW_POINTS else None
    lines: list[Any] = []
    for c, class_times in enumerate(times.T):
        style = line_style(len(earlier_artists) + c)
        label = "" if classes is None else classes[c]
        lines += ax.plot(rates, class_times, **style, marker=marker, label=label)
    return [] if classes is None else lines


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

    # A delay station's utilization counts the jobs that are there.
    utilizations = np.atleast_2d(result.utilization)
    is_delay = np.isinf(result._servers())
    shares = np.where(is_delay, 0.0, utilizations)
    class_count, station_count = shares.shape
    if names is None:
        names = result.stations
    classes = shown_names(result.classes, class_count, "class ")
    tick_texts = shown_names(names, station_count, "")

    ax = axes_for(ax)
    drawn = _draw_stacked_bars(ax, shares, classes)
    for k in np.flatnonzero(is_delay):
        text = f"delay, with {utilizations[:, k].sum():.4g} jobs"
        ax.text(k, 0.02, text, rotation=90, ha="center", va="bottom")

    pools = getattr(result, "pools", {})
    places = np.arange(station_count + len(pools))
    if pools:
        held = [pool.utilization for pool in pools.values()]
        style = {"color": "0.55", "ec": "white", "label": "pool, all classes"}
        drawn.append(ax.bar(places[station_count:], held, **style))
        tick_texts += [f"{plain_text(name)}\n(pool)" for name in pools]

    ax.yaxis.set_major_formatter("{x:.0%}")
    top = 1.05 * shares.sum(axis=0).max(initial=1)
    ax.set(xlabel="station", ylabel="utilization", ylim=(0, top))
    if names is None and not pools:
        whole_ticks(ax)
    else:
        named_ticks(ax, places, tick_texts)
    if class_count > 1:
        add_legend(ax, drawn, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _draw_stacked_bars(ax: Any, shares: Floats, classes: list[str]) -> list[Any]:
    """Draw utilizations of (C, stations) as stacked bars, and return each class's bars."""
    stations = np.arange(shares.shape[1])
    bottoms = shares.cumsum(axis=0) - shares
    drawn = []
    for c, name in enumerate(classes):
        style = bar_style(c)
        bars = ax.bar(stations, shares[c], bottom=bottoms[c], ec="white", label=name, **style)
        drawn.append(bars)
    return drawn
