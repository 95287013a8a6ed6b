"""A network's curves against its population, and its utilizations."""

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
    shown_names,
    whole_ticks,
)
from qnumba.networks._arguments import check_stations
from qnumba.networks._bounds import closed_bounds
from qnumba.networks._results import NetworkResult
from qnumba.networks.closed._methods import is_approximate
from qnumba.networks.closed._network import closed_network
from qnumba.simulation._results import SimulationResult

_HEADROOM = 1.3  # A curve's axis ends at this many times its peak, however far its bounds go.
_LETTERS_ACROSS = 55  # That fit side by side under an axis.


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
    jobs = stations.population(population, is_approximate(method))
    values = getattr(result, f"class_{measure}")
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
            filled = {"fc": line["color"], "alpha": 0.15}
            outlined = {"fc": "none", "ec": line["color"], "ls": ":"}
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
