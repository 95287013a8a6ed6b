"""The tail of a distribution of times."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from qnumba._support.axes import CLASS, axes_of
from qnumba._support.checks import Index, check_choice
from qnumba._support.drawing import add_legend, axes_for, line_style, plain_number, plain_text
from qnumba._support.tables import varying_arguments
from qnumba.simulation._replay.result import ReplayResult
from qnumba.simulation._results import SimulationResult
from qnumba.stations._results import StationResult

_METHODS = {
    "response_time": ("response_time_cdf", "response_time_quantile"),
    "waiting_time": ("service_level", "waiting_time_quantile"),
}
_RAREST = 1e-3  # The share of jobs at the foot of the axis
_POINTS, _DAY_POINTS = 200, 40  # A solved day's are dear, and its curves are smooth.
_MOST_CURVES, _MOST_VARYING = 16, 2


def tail(
    result: StationResult | SimulationResult | ReplayResult,
    measure: str = "response_time",
    *,
    ax: Any = None,
) -> Any:
    """Draw the share of jobs that take longer than each time, on a logarithmic axis.

    The p99 is where a curve crosses 1%.

    Parameters
    ----------
    result
        From ``mmc``, ``ggc``, ``simulate`` or ``replay``. Each class, and each entry of a small
        batch or period with arrivals, gets a curve. A simulated one is shaded with its margins,
        and ends where the run saw too little to have any.
    measure : "response_time" or "waiting_time"
        A job that gives up never starts, so a curve of waits can level off.

    Examples
    --------
    >>> ax = qn.plot.tail(qn.mmc(4, 1.2, servers=[4, 5, 6]))
    """
    if not isinstance(result, StationResult | SimulationResult | ReplayResult):
        raise TypeError(
            f"result must be from mmc, ggc, simulate or replay, but is a {type(result).__name__}"
        )
    check_choice("measure", measure, _METHODS)
    cdf, quantile = _METHODS[measure]
    shape = np.shape(result.wait_probability)
    if not 0 < np.prod(shape) <= _MOST_CURVES:
        raise ValueError(f"result has the shape {shape}; it must have 1 to {_MOST_CURVES} curves")
    rates = result._day_arguments().get("arrival_rate") if type(result) is StationResult else None
    has_jobs = np.ones(shape, bool) if rates is None else rates > 0
    levels = (1 - np.geomspace(1, _RAREST, 4)).reshape(-1, *[1] * len(shape))
    ends = getattr(result, quantile)(levels * getattr(result, cdf)(np.inf) * has_jobs)
    end = 1.05 * ends.max(where=ends < np.inf, initial=0) or 1
    times = end * np.linspace(0, 1, _POINTS if rates is None else _DAY_POINTS) ** 2

    def read(source: Any) -> Any:
        """A row for each curve."""
        at = times.reshape(-1, *[1] * len(shape)) * has_jobs
        return getattr(source, cdf)(at).reshape(times.size, -1).T

    shares, labels, ax = 1 - read(result), _names(result, shape), axes_for(ax)
    margins = read(result.margin) if isinstance(result, SimulationResult) else None
    right, first, drawn = ax.get_xlim()[1] if ax.has_data() else 0, len(ax.lines), []
    for i in np.flatnonzero(has_jobs).tolist():
        share, look = shares[i], line_style(first + i)
        if margins is not None:
            share = np.where(margins[i] < 1, share, np.nan)
            low, high = (share - margins[i]).clip(_RAREST / 10), (share + margins[i]).clip(0, 1)
            ax.fill_between(times, low, high, share > _RAREST / 2, fc=look["color"], alpha=0.15)
        drawn += ax.plot(times, share, **look, label=labels[i])
    ax.set(ylim=(_RAREST / 2, 1.2), xlim=(0, max(right, times[-1])))
    ax.set(yscale="log", xlabel=measure.replace("_", " "), ylabel="jobs that take longer")
    ax.yaxis.set_major_formatter(lambda share, _: f"{plain_number(100 * share, 3)}%")
    if not (shares[has_jobs.ravel()] > _RAREST / 2).any():
        ax.text(0.5, 0.5, "next to none at any time", ha="center", transform=ax.transAxes)
    ax.grid(True, axis="y", alpha=0.3)
    if len(shares) > 1 and drawn:
        add_legend(ax, drawn, loc="upper right")
    return ax


def _names(result: Any, shape: tuple[int, ...]) -> list[str]:
    """Of the curves: by the names of their entries or what varies in those, and their classes."""
    labels = result._names()
    core = () if getattr(result, "_is_single", lambda: True)() else (CLASS,)
    axes, varying = axes_of(len(shape), core), varying_arguments(labels, len(core), _MOST_VARYING)

    def words(index: Index) -> Iterator[str]:
        for name, values in varying.items() if not labels.names(-1) else ():
            yield f"{name} {np.broadcast_to(values, shape)[index]:.4g}"
        for axis, i in zip(axes, index, strict=True):
            if labels.names(axis):
                yield str(labels.label(axis, i))
            elif axis == CLASS or not varying:
                yield f"{'class' if axis == CLASS else 'entry'} {i}"

    return [plain_text(", ".join(words(index))) for index in np.ndindex(shape)]
