"""Split a model into groups of classes that share no station, each of which is inverted alone.

Within a group, classes whose times are proportional are one class: their jobs meet the same queues.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._networks.demands import total_rate

_ROUNDING = 1e-15  # Two classes' normalised times that differ by this, relatively, are the same.


class Model(NamedTuple):
    """One entry of a batch."""

    jobs: Floats
    demands: Floats
    think: Floats
    servers: Floats
    speedup: Floats


class Group(NamedTuple):
    """Distinct classes in order of size, with each one's times in units of its cycle."""

    jobs: Floats
    demands: Floats  # (C, K + 1): D[c,k] / μ[k], and then Z[c]
    servers: Floats  # m: from this many jobs on, the rate is constant
    rates: Floats  # μ: that constant
    stations: Ints  # Their numbers in the model
    speedup: Floats  # The model's


@inline
def rate(group: Group, k: int, jobs: float) -> float:
    """α(jobs) at the group's station k."""
    return total_rate(group.servers[k], group.speedup[group.stations[k]], jobs)


@subroutine
def label_groups(model: Model, of_class: Ints, of_station: Ints, stack: Ints) -> None:
    """Label each class and station with its group's first class, or -1 if it has no jobs."""
    classes, stations = model.demands.shape
    for k in range(stations):
        of_station[k] = -1
    for c in range(classes):
        of_class[c] = -1
    for first in range(classes):
        height = 0
        if model.jobs[first] > 0 and of_class[first] < 0:
            of_class[first], stack[0], height = first, first, 1
        while height:
            height -= 1
            c = stack[height]
            for k in range(stations):
                if model.demands[c, k] > 0 and of_station[k] < 0:
                    of_station[k] = first
                    for r in range(classes):
                        if model.demands[r, k] > 0 and model.jobs[r] > 0 and of_class[r] < 0:
                            of_class[r], stack[height] = first, r
                            height += 1


@inline
def _are_proportional(model: Model, cycles: Floats, c: int, r: int) -> bool:
    for k in range(model.servers.size + 1):
        inside = k < model.servers.size
        a = (model.demands[c, k] if inside else model.think[c]) / cycles[c]
        b = (model.demands[r, k] if inside else model.think[r]) / cycles[r]
        if abs(a - b) > _ROUNDING * a:
            return False
    return True


@routine
def gather(
    model: Model, first: int, of_class: Ints, of_station: Ints, cycles: Floats, places: Ints
) -> Group:
    """Copy out the group with this label, filling in its classes' cycles and places in it."""
    classes, count, everyone = model.jobs.size, 0, 0.0
    distinct, merged = empty_ints(classes), empty(classes)
    for c in range(first, classes):
        if of_class[c] == first:
            cycles[c], everyone, i = model.think[c], everyone + model.jobs[c], 0
            for k in range(model.servers.size):
                cycles[c] += model.demands[c, k]
            while i < count and not _are_proportional(model, cycles, c, distinct[i]):
                i += 1
            if i == count:
                distinct[i], merged[i], count = c, 0.0, count + 1
            places[c], merged[i] = i, merged[i] + model.jobs[c]

    members, size = empty_ints(model.servers.size), 0
    for k in range(model.servers.size):
        members[size] = k
        size += of_station[k] == first
    jobs, demands = empty(count), empty((count, size + 1))
    group = Group(jobs, demands, empty(size), empty(size), members[:size], model.speedup)
    for k in range(size):
        group.servers[k] = min(model.servers[members[k]], everyone + 1)
        group.rates[k] = rate(group, k, np.inf)
    ranks = empty_ints(count)
    for i in range(count):
        c, rank = distinct[i], 0
        for other in range(count):
            rank += merged[other] < merged[i] or (merged[other] == merged[i] and other < i)
        ranks[i], jobs[rank], demands[rank, size] = rank, merged[i], model.think[c] / cycles[c]
        for k in range(size):
            demands[rank, k] = model.demands[c, members[k]] / cycles[c] / group.rates[k]
    for c in range(first, classes):
        if of_class[c] == first:
            places[c] = ranks[places[c]]
    return group
