"""Plots of results, with matplotlib (the ``plot`` extra).

Each function draws on ``ax``, or on a new figure, and returns the axes.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support.checks import COUNT, FINITE, NON_NEGATIVE, PROBABILITY
from ._support.extras import optional
from ._support.labels import CLASS, STATE, Labels
from .networks._arguments import check_stations
from .networks._bounds import closed_bounds
from .networks._results import NetworkResult
from .networks.closed._network import closed_network

__all__ = [
    "distribution",
    "population_mix",
    "response_time_curve",
    "throughput_curve",
    "transient",
    "utilization",
]

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
_COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442"
_DASHES, _HATCHES = ("-", "--", ":", "-."), ("", "//", "..", "xx")


def population_mix(
    mixes: ArrayLike, values: ArrayLike, *, label: str = "system throughput", ax: Any = None
) -> Any:
    """Draw a heat map, with contours, of a measure over the mixes of three classes.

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
    ax = _axes(ax)
    mesh = optional("matplotlib.tri", "plot").Triangulation(*(jobs[:, :2] / totals[0]).T)
    heat = ax.tripcolor(mesh, heights, shading="gouraud", cmap="viridis", rasterized=True)
    if np.ptp(heights):
        contours = ax.tricontour(mesh, heights, levels=8, colors="white", linewidths=0.7)
        ax.clabel(contours, fontsize=7, fmt="%.3g")
    ax.figure.colorbar(heat, ax=ax, label=_as_text(label))
    first, second, third = _names(labels.names(CLASS), 3, "class ")
    ax.set_xlabel(f"share of jobs in {first}, β₁")
    ax.set_ylabel(f"share of jobs in {second}, β₂")
    ax.set_title(f"Mixes of {totals[0]:.0f} jobs; {third} has the rest")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return ax


def throughput_curve(
    population: ArrayLike, service_times: ArrayLike, *, ax: Any = None, **model: Any
) -> Any:
    """Draw a closed network's exact throughput against its population, inside its best bounds.

    Parameters
    ----------
    population : (points,) or (points, C)
        With several classes, each gets a curve against the total.
    service_times, **model
        One model, as for ``closed_bounds``: ``visits``, ``servers`` and ``think_time``.

    Examples
    --------
    >>> ax = qn.plot.throughput_curve(np.arange(1, 31), [1, 2, 3], think_time=20)
    """
    return _curve("throughput", population, service_times, model, ax)


def response_time_curve(
    population: ArrayLike, service_times: ArrayLike, *, ax: Any = None, **model: Any
) -> Any:
    """Draw the response time per cycle, as ``throughput_curve`` draws the throughput.

    Examples
    --------
    >>> ax = qn.plot.response_time_curve(np.arange(1, 31), [1, 2, 3], think_time=20)
    """
    return _curve("response_time", population, service_times, model, ax)


def _curve(
    measure: str, population: ArrayLike, service_times: ArrayLike, model: dict[str, Any], ax: Any
) -> Any:
    bounds = closed_bounds(population, service_times, **model)
    exact = getattr(closed_network(population, service_times, **model), f"class_{measure}")
    stations = check_stations(service_times, model.get("visits"), model.get("servers", 1))
    jobs = stations.population(population)
    if jobs.ndim != 2 or exact.shape != jobs.shape[: 2 - stations.single] or not jobs.size:
        raise ValueError(
            "population must list the populations of one model: (points,) or (points, C)"
        )
    totals, classes = jobs.sum(1), _names(bounds.classes, jobs.shape[1], "class ")
    order, ax = totals.argsort(), _axes(ax)
    arrays = exact, getattr(bounds, f"{measure}_lower"), getattr(bounds, f"{measure}_upper")
    x, (middle, low, high) = totals[order], (a[order].reshape(len(jobs), -1).T for a in arrays)
    drawn = []
    for c in range(len(middle)):
        name, line = "" if stations.single else f"{classes[c]}, ", _line(c)
        drawn += ax.plot(x, middle[c], **line, label=f"{name}exact")
        band = {"fc": line["color"], "alpha": 0.2, "label": f"{name}bounds"}
        drawn.append(ax.fill_between(x, low[c], high[c], **band))
    ax.set(xlabel="jobs", ylabel=measure.replace("_", " "), ylim=(0, None))
    _whole_ticks(ax)
    _legend(ax, drawn)
    return ax


def utilization(
    result: NetworkResult, *, names: Sequence[Hashable] | None = None, ax: Any = None
) -> Any:
    """Draw each station's utilization as a bar, stacked by class.

    ``names`` labels the stations, in place of the result's own names.

    Examples
    --------
    >>> ax = qn.plot.utilization(qn.closed_network(**qn.examples.compute_farm()))
    """
    if not isinstance(result, NetworkResult):
        raise TypeError(f"result must be a NetworkResult, not {type(result).__name__}")
    if np.ndim(result.system_throughput):
        raise ValueError("result is a batch; solve the one model that is to be drawn")
    shares = np.atleast_2d(result.utilization)
    names, classes = (
        result.stations if names is None else names,
        _names(result.classes, len(shares), "class "),
    )
    stations, labels = np.arange(shares.shape[1]), _names(names, shares.shape[1], "")
    ax, drawn = _axes(ax), []
    for c, (share, top) in enumerate(zip(shares, shares.cumsum(0), strict=True)):
        style = {"color": _line(c)["color"], "hatch": _HATCHES[c // len(_COLOURS) % len(_HATCHES)]}
        drawn.append(
            ax.bar(stations, share, bottom=top - share, ec="white", label=classes[c], **style)
        )
    ax.set(xlabel="station", ylabel="utilization", ylim=(0, 1.05 * shares.sum(0).max(initial=1)))
    if names is None:
        _whole_ticks(ax)
    else:
        ax.set_xticks(stations, labels)
    if len(shares) > 1:
        _legend(ax, drawn, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def distribution(
    probabilities: ArrayLike, *, names: Sequence[Hashable] | None = None, ax: Any = None
) -> Any:
    """Draw the probabilities of 0, 1, 2… jobs.

    Parameters
    ----------
    probabilities : (jobs,) or (queues, jobs)
        As from ``NetworkResult.distribution`` or ``StationResult.probability``.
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
    labels, ax = _names(names, len(rows), "queue "), _axes(ax)
    drawn = []
    for i, row in enumerate(rows):
        marker = "osD^v"[i % 5] if row.size <= 60 else None
        drawn += ax.plot(row, **_line(i), marker=marker, markersize=4, label=labels[i])
    ax.set(xlabel="jobs present", ylabel="probability", ylim=(0, None))
    _whole_ticks(ax)
    if names is not None or len(rows) > 1:
        _legend(ax, drawn)
    return ax


def transient(
    time: ArrayLike,
    probabilities: ArrayLike,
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
    labels, order, ax = _names(names, rows.shape[1], "state "), times.argsort(), _axes(ax)
    drawn = []
    for i, column in enumerate(rows.T):
        drawn += ax.plot(times[order], column[order], **_line(i), label=labels[i])
    ax.set(xlabel="time", ylabel="probability")
    _legend(ax, drawn, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _axes(ax: Any) -> Any:
    if ax is None:
        return optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if not isinstance(ax, optional("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    return ax


def _legend(ax: Any, drawn: list[Any], **place: Any) -> None:
    """List what was there, and then all that we have drawn, even if its label begins with _."""
    ours = set(map(id, drawn))
    artists = [each for each in ax.get_legend_handles_labels()[0] if id(each) not in ours] + drawn
    legend = ax.legend(artists, ["?"] * len(artists), **place)
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set_text(artist.get_label())


def _as_text(name: object) -> str:
    """matplotlib would typeset what stands between two $."""
    return str(name).replace("$", r"\$")


def _whole_ticks(ax: Any) -> None:
    if ax.get_xscale() == "linear":
        locator = optional("matplotlib.ticker", "plot").MaxNLocator
        ax.xaxis.set_major_locator(locator("auto", integer=True, steps=[1, 2, 5, 10]))


def _line(i: int) -> dict[str, str]:
    return {
        "color": _COLOURS[i % len(_COLOURS)],
        "linestyle": _DASHES[i // len(_COLOURS) % len(_DASHES)],
    }


def _names(names: Sequence[Hashable] | None, count: int, prefix: str) -> list[str]:
    labels = [f"{prefix}{i}" for i in range(count)] if names is None else [*map(_as_text, names)]
    if len(labels) != count:
        raise ValueError(f"names has {len(labels)} entries, but {count} are needed")
    return labels
