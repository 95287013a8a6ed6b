"""Measure the population lattices of a batch, for the cost models."""

from typing import NamedTuple

import numpy as np

from ._compile import Floats, inline, kernel
from ._lanes import WIDTH


class Extent(NamedTuple):
    """Sizes of a batch: *apart* if each population is solved alone, *shared* if each model is."""

    jobs_apart: float  # Σ of the total populations
    points_apart: float  # Σ of the lattices
    swept_apart: float  # The same with the idle lanes of a sweep
    jobs_shared: float
    points_shared: float
    swept_shared: float
    most_jobs: float  # The largest of each, for the memory
    most_points_apart: float
    most_level_apart: float
    most_points_shared: float
    most_level_shared: float


@inline
def _box(tops: Floats) -> tuple[float, float, float]:
    """The points up to ``tops``, those in a level, and those that a sweep computes."""
    points, top = 1.0, 0.0
    for c in range(tops.size):
        points, top = min(points * (tops[c] + 1), 1e300), max(top, tops[c])
    level = points / (top + 1)
    return points, level, (level + WIDTH) * (np.floor(top / WIDTH) + 1) * WIDTH


@kernel
def measure(populations: Floats, out: Floats) -> None:
    """Add the fields of ``Extent`` for populations[m, p, c] to ``out``, which starts as zeros."""
    classes = populations.shape[2]
    tops = np.empty(classes)
    for m in range(len(populations)):
        most = 0.0
        for c in range(classes):
            tops[c] = 0.0
        for p in range(populations.shape[1]):
            jobs = 0.0
            for c in range(classes):
                jobs, tops[c] = jobs + populations[m, p, c], max(tops[c], populations[m, p, c])
            points, level, swept = _box(populations[m, p])
            out[0], out[1], out[2] = out[0] + jobs, out[1] + points, out[2] + swept
            most, out[7], out[8] = max(most, jobs), max(out[7], points), max(out[8], level)
        points, level, swept = _box(tops)
        simplex = 1.0  # A sweep skips the points with more jobs than any target.
        for c in range(classes):
            simplex *= (most + WIDTH + c) / (c + 1)
        out[3], out[4] = out[3] + most, out[4] + points
        out[5] += min(swept, simplex + level)
        out[6], out[9], out[10] = max(out[6], most), max(out[9], points), max(out[10], level)
