"""Probabilities, against the number of jobs or against time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import STATE
from qnumba._support.checks import NON_NEGATIVE, PROBABILITY
from qnumba._support.containers import dimensions
from qnumba._support.drawing import (
    add_legend,
    axes_for,
    line_style,
    plain_text,
    shown_names,
    whole_ticks,
)
from qnumba._support.labels import Labels
from qnumba._support.matching import is_position

_MOST_NAMED = 8  # Curves. More can't be told apart.
_MOST_STATES = 1000
_KEPT = 14  # Letters at each end of a long name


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


def _shortened(name: str) -> str:
    """So that a legend leaves room for the axes. States often differ at the end."""
    name = name.replace(r"\$", "$")
    return plain_text(name if len(name) <= 2 * _KEPT + 1 else f"{name[:_KEPT]}…{name[-_KEPT:]}")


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
    probabilities : (times, states) or (times,)
        As from ``ctmc.transient`` or ``dtmc.transient``, or some of its columns. Of many states,
        only those that get likeliest are named, and the rest are grey.
    names : list of str, optional
        One for each state. The default is a DataFrame's columns.

    Examples
    --------
    >>> time = np.linspace(0, 3, 50)
    >>> ax = qn.plot.transient(time, qn.ctmc.transient([[-1, 1], [2, -2]], time, [1, 0]))
    """
    found = Labels()
    times = found.checked("time", time, NON_NEGATIVE, ())
    is_single = dimensions(probabilities) == 1
    rows = found.checked("probabilities", probabilities, PROBABILITY, () if is_single else (STATE,))
    if names is None and is_single:
        names = None if (name := getattr(probabilities, "name", None)) is None else [name]
    names = found.names(STATE) if names is None else names
    columns = rows[None] if is_single else rows.T
    if columns.shape[1:] != times.shape or times.ndim != 1 or not 0 < len(columns) <= _MOST_STATES:
        raise ValueError(
            f"time has shape {times.shape} and probabilities {rows.shape}; they must be (times,) "
            f"and (times, states) or (times,), with at most {_MOST_STATES} states picked out"
        )
    labels, order, ax = shown_names(names, len(columns), "state "), times.argsort(), axes_for(ax)
    named = np.sort(np.argsort(-columns.max(1, initial=0), kind="stable")[:_MOST_NAMED]).tolist()
    drawn, first = [], len(ax.lines) * is_single  # Curves that are added one by one differ too.
    for i, column in enumerate(columns):
        if i in named:
            look = line_style(first + named.index(i)) | {"label": _shortened(labels[i])}
            drawn += ax.plot(times[order], column[order], **look)
        else:
            other = ax.plot(times[order], column[order], color="0.7", linewidth=0.8, zorder=1)
    if len(columns) > len(named):
        other[0].set_label(f"{len(columns) - len(named)} more")
        drawn += other
    ax.set(xlabel="time", ylabel="probability")
    if ax.get_yscale() == "linear":  # With an offset, a fall from 1 to 0.99999 is ticked 1 to 0.
        ax.ticklabel_format(axis="y", useOffset=False)
    if not is_single:
        add_legend(ax, drawn, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    elif names is not None:
        add_legend(ax, drawn)
    return ax
