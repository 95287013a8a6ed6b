"""Measure a batch of closed networks, for the cost models."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH

from .demands import is_load_dependent, lattice_of
from .mva_small_classes import has_small_classes


class Sizes(NamedTuple):
    """Sizes of a batch: *apart* if each population is solved alone, *shared* if each model is."""

    points_apart: float  # Σ of the lattices
    swept_apart: float  # The same with the idle lanes of a sweep
    jobs_shared: float  # Σ of each model's largest total population
    points_shared: float
    swept_shared: float
    small: float  # How many models have small classes
    most_jobs: float  # The largest of each, for the memory
    most_points_apart: float
    most_level_apart: float
    most_points_shared: float
    most_level_shared: float
    load_dependent: float  # The most such stations in any model
    servers: float  # The most at them in all, not counting those beyond the jobs


@inline
def _box(tops: Floats) -> tuple[float, float, float]:
    """The points up to ``tops``, those in a level, and those that a sweep computes."""
    points, top = lattice_of(tops)
    level = points / (top + 1)
    return points, level, (level + WIDTH) * (np.floor(top / WIDTH) + 1) * WIDTH


@kernel
def measure(
    models: int, populations: Floats, servers: Floats, speedup: Floats, out: Floats
) -> None:
    """Fill ``out``, which starts as zeros, with the ``Sizes`` of a ``Problem``."""
    classes, copies = populations.shape[2], models if len(populations) == 1 else 1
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
            out[0], out[1] = out[0] + copies * points, out[1] + copies * swept
            most, out[7], out[8] = max(most, jobs), max(out[7], points), max(out[8], level)
        points, level, swept = _box(tops)
        simplex = 1.0  # A sweep skips the points with more jobs than any target.
        for c in range(classes):
            simplex *= (most + WIDTH + c) / (c + 1)
        out[2], out[3] = out[2] + copies * most, out[3] + copies * points
        out[4] += copies * min(swept, simplex + level)
        out[5] += copies * has_small_classes(tops)
        out[6], out[9], out[10] = max(out[6], most), max(out[9], points), max(out[10], level)
    for m in range(len(servers)):
        count, total = 0, 0.0
        for k in range(servers.shape[1]):
            if is_load_dependent(servers[m, k], entry(speedup, m)[k]):
                count, total = count + 1, total + min(servers[m, k], out[6])
        out[11], out[12] = max(out[11], count), max(out[12], total)
