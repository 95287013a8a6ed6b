"""Plots of results, with matplotlib (the ``plot`` extra).

Each function draws on ``ax``, or on a new figure, and returns the axes.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import COUNT, FINITE, checked
from ._extras import optional

__all__ = ["population_mix"]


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
    jobs, heights = checked("mixes", mixes, COUNT), checked("values", values, FINITE)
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
    ax.figure.colorbar(heat, ax=ax, label=label)
    ax.set(xlabel="share of jobs in class 0, β₁", ylabel="share of jobs in class 1, β₂")
    ax.set(title=f"Mixes of {totals[0]:.0f} jobs; class 2 has the rest", aspect="equal")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return ax


def _axes(ax: Any) -> Any:
    return (
        optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        if ax is None
        else ax
    )
