"""Measure the population lattices of a batch, for the cost models."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH


class LatticeSizes(NamedTuple):
    """Sizes of a batch: *apart* if each population is solved alone, *shared* if each model is."""

    points_apart: float  # Σ of the lattices
    swept_apart: float  # The same with the idle lanes of a sweep
    jobs_shared: float  # Σ of each model's largest total population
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
def measure_lattices(populations: Floats, out: Floats) -> None:
    """Fill ``out``, which starts as zeros, with the ``LatticeSizes`` of populations[m, p, c]."""
    classes = populations.shape[2]
    tops = empty(classes)
    for m in range(len(populations)):
        most = 0.0
        for c in range(classes):
            tops[c] = 0.0
        for p in range(populations.shape[1]):
            jobs = 0.0
            for c in range(classes):
                jobs, tops[c] = jobs + populations[m, p, c], max(tops[c], populations[m, p, c])
            points, level, swept = _box(populations[m, p])
            out[0], out[1] = out[0] + points, out[1] + swept
            most, out[6], out[7] = max(most, jobs), max(out[6], points), max(out[7], level)
        points, level, swept = _box(tops)
        simplex = 1.0  # A sweep skips the points with more jobs than any target.
        for c in range(classes):
            simplex *= (most + WIDTH + c) / (c + 1)
        out[2], out[3] = out[2] + most, out[3] + points
        out[4] += min(swept, simplex + level)
        out[5], out[8], out[9] = max(out[5], most), max(out[8], points), max(out[9], level)
