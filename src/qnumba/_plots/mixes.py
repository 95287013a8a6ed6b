"""A measure over the mixes of three classes."""

from __future__ import annotations

from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS
from qnumba._support.checks import COUNT, FINITE
from qnumba._support.drawing import (
    add_legend,
    axes_for,
    plain_number,
    plain_text,
    shown_names,
)
from qnumba._support.extras import optional
from qnumba._support.labels import Labels

_CLEARANCE = 0.06  # Between a contour's label and the map's edge or another label, as a share.


def population_mix(
    mixes: Values, values: Values, *, label: str = "system throughput", ax: Any = None
) -> Any:
    """Draw a heat map, with contours, of a measure over the mixes of three classes.

    Triangles mark the mixes where it is highest and lowest.

    Parameters
    ----------
    mixes : (mixes, 3)
        Populations with one total, as from ``population_mixes(total, 3)``. Some may be left out,
        such as those in which the measure's class has no jobs.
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
    ax.figure.colorbar(heat, ax=ax, label=plain_text(label)).formatter.set_useOffset(False)
    first, second, third = names = shown_names(labels.names(CLASS), 3, "class ")
    ax.set(xlabel=f"share of jobs in {first}", ylabel=f"share of jobs in {second}")
    ax.set_title(f"Mixes of {totals[0]:.0f} jobs; {third} has the rest")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:.0%}")
    if np.ptp(heights):
        ends, drawn = [int(heights.argmax()), int(heights.argmin())], []
        contours = ax.tricontour(mesh, heights, levels=8, colors="white", linewidths=0.7)
        _label_contours(ax, contours, [*shares[ends, :2]])
        digits = 4 + min(max(int(np.log10(abs(heights).max() / np.ptp(heights))) - 1, 0), 8)
        style = {"markersize": 11, "color": "white", "markeredgecolor": "black", "clip_on": False}
        for i, word, marker in zip(ends, ("highest", "lowest"), "^v", strict=True):
            counts = (f"{n:.0f} in {name}" for n, name in zip(jobs[i], names, strict=True) if n)
            text = "\n".join([f"{word}: {plain_number(heights[i], digits)}", *counts])
            drawn += ax.plot(*shares[i, :2], marker, **style, zorder=3, label=text)
        add_legend(ax, drawn, loc="upper right", fontsize="small")
    return ax


def _label_contours(ax: Any, contours: Any, taken: list[Any]) -> None:
    """Label each level where it is furthest from the triangle's edges and from other labels."""
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        points = path.vertices
        edges = np.minimum(points.min(1), (1 - points.sum(1)) / np.sqrt(2))
        others = np.linalg.norm(points[:, None] - taken, axis=2).min(1)
        if (room := np.minimum(edges, others / 1.5)).max(initial=0) > _CLEARANCE:
            taken.append(points[room.argmax()])
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
            ax.text(*taken[-1], plain_number(level, 9), size=8, ha="center", va="center", bbox=box)
