"""Measure a batch of closed networks, so that each method can estimate its time and memory.

A *sweep* is the exact MVA of ``mva_multiclass.py``. A *level* of a lattice is the points at which
its largest class has one given population.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH

from .demands import is_load_dependent, lattice_of
from .mva_small_classes import has_small_classes


class Sizes(NamedTuple):
    """The sizes of a batch.

    A size is *apart* if each population is solved on a lattice of its own, and *shared* if each
    model is solved on one lattice that holds all its populations.
    """

    # Sums over the batch, for the time
    points_apart: float  # The points of the lattices
    swept_apart: float  # The points that sweeps compute, counting their idle lanes
    jobs_shared: float  # Each model's largest total population
    points_shared: float
    swept_shared: float
    small: float  # The number of models that have small classes

    # The largest in the batch, for the memory
    most_jobs: float  # A total population
    most_points_apart: float  # The points of one lattice
    most_level_apart: float  # The points of one level
    most_points_shared: float
    most_level_shared: float
    load_dependent: float  # The load-dependent stations of one model
    servers: float  # The servers at those stations in all, not counting any beyond the jobs


# The place of each field of Sizes, in the array that ``measure`` fills in
_POINTS_APART, _SWEPT_APART, _JOBS_SHARED, _POINTS_SHARED, _SWEPT_SHARED, _SMALL = range(6)
_MOST_JOBS, _MOST_POINTS_APART, _MOST_LEVEL_APART = range(6, 9)
_MOST_POINTS_SHARED, _MOST_LEVEL_SHARED, _LOAD_DEPENDENT, _SERVERS = range(9, 13)


@inline
def _measure_lattice(jobs: Floats) -> tuple[float, float, float]:
    """Count the points of the lattice up to ``jobs``: in all, in a level, and in a sweep.

    A *point* is a population, and a *level* is the points that have one given population of the
    largest class. A *sweep*, the exact MVA of several classes, also computes idle vector lanes.
    """
    points, largest = lattice_of(jobs)
    level = points / (largest + 1)
    strips = np.floor(largest / WIDTH) + 1
    swept = (level + WIDTH) * strips * WIDTH
    return points, level, swept


@inline
def _measure_stations(servers: Floats, speedup: Floats, out: Floats) -> None:
    """Fill in the most load-dependent stations of any model, and the most servers at them in all.

    ``out`` has the fields of ``Sizes``. It must already have the largest total population, since
    servers beyond that are not counted.
    """
    for m in range(len(servers)):
        count = 0
        total = 0.0
        for k in range(servers.shape[1]):
            if is_load_dependent(servers[m, k], entry(speedup, m)[k]):
                count += 1
                total += min(servers[m, k], out[_MOST_JOBS])
        out[_LOAD_DEPENDENT] = max(out[_LOAD_DEPENDENT], count)
        out[_SERVERS] = max(out[_SERVERS], total)


@kernel
def measure(
    models: int, populations: Floats, servers: Floats, speedup: Floats, out: Floats
) -> None:
    """Fill ``out``, which starts as zeros, with the ``Sizes`` of a batch of this many models.

    The arrays are populations[m, p, c], servers[m, k] and speedup[m, k, j], for model m.
    Populations or speed-ups with only one entry serve all the models.
    """
    classes = populations.shape[2]
    copies = models if len(populations) == 1 else 1  # The models that share each populations[m]
    tops = empty(classes)  # Each class's largest population in one model
    for m in range(len(populations)):
        most_jobs = 0.0
        for c in range(classes):
            tops[c] = 0.0
        for p in range(populations.shape[1]):
            jobs = 0.0
            for c in range(classes):
                jobs += populations[m, p, c]
                tops[c] = max(tops[c], populations[m, p, c])
            points, level, swept = _measure_lattice(populations[m, p])
            out[_POINTS_APART] += copies * points
            out[_SWEPT_APART] += copies * swept
            most_jobs = max(most_jobs, jobs)
            out[_MOST_POINTS_APART] = max(out[_MOST_POINTS_APART], points)
            out[_MOST_LEVEL_APART] = max(out[_MOST_LEVEL_APART], level)

        points, level, swept = _measure_lattice(tops)
        simplex = (
            1.0  # A sweep skips the points with more jobs than any target. These are the rest.
        )
        for c in range(classes):
            simplex *= (most_jobs + WIDTH + c) / (c + 1)
        out[_JOBS_SHARED] += copies * most_jobs
        out[_POINTS_SHARED] += copies * points
        out[_SWEPT_SHARED] += copies * min(swept, simplex + level)
        if has_small_classes(tops):
            out[_SMALL] += copies
        out[_MOST_JOBS] = max(out[_MOST_JOBS], most_jobs)
        out[_MOST_POINTS_SHARED] = max(out[_MOST_POINTS_SHARED], points)
        out[_MOST_LEVEL_SHARED] = max(out[_MOST_LEVEL_SHARED], level)
    _measure_stations(servers, speedup, out)
