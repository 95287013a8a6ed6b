"""Split a model into groups of classes that share no station, each of which is inverted alone.

Within a group, classes whose times are proportional are merged into one class, since their jobs
meet the same queues. A group's *label* is the number of its first class in the model.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._networks.demands import total_rate

# Two classes' times, in units of their cycles, are the same if they differ by this, relatively.
# It allows for a few roundings.
_ROUNDING = 1e-15


class Model(NamedTuple):
    """One entry of a batch."""

    jobs: Floats  # (C,)
    demands: Floats  # (C, K)
    think: Floats  # (C,)
    servers: Floats  # (K,)
    speedup: Floats  # (K, J): total rates with 1…J jobs, or a row of zeros


class Group(NamedTuple):
    """A group's merged classes, in rising order of size, and its stations.

    Each class's times are in units of its *cycle*, the sum of its demands and its think time.
    """

    jobs: Floats  # (C,)
    demands: Floats  # (C, K + 1): D[c,k] / μ[k], and then Z[c]
    servers: Floats  # (K,): m; from this many jobs on, a station's rate is constant
    rates: Floats  # (K,): μ, which is that constant
    stations: Ints  # (K,): each station's number in the model
    speedup: Floats  # The whole model's, so it is indexed through ``stations``


@inline
def rate(group: Group, k: int, jobs: float) -> float:
    """Return α(jobs), the total rate of the group's station k when it has this many jobs."""
    return total_rate(group.servers[k], group.speedup[group.stations[k]], jobs)


@subroutine
def label_groups(model: Model, class_labels: Ints, station_labels: Ints, stack: Ints) -> None:
    """Label each class and each station with its group's first class, or -1 if it has no jobs.

    Classes are in one group if they are linked through shared stations. ``stack``, (C,), is scratch
    space for a search through the classes.
    """
    classes, stations = model.demands.shape
    for k in range(stations):
        station_labels[k] = -1
    for c in range(classes):
        class_labels[c] = -1
    for first in range(classes):
        if model.jobs[first] > 0 and class_labels[first] < 0:
            _spread_label(model, first, class_labels, station_labels, stack)


@inline
def _spread_label(
    model: Model, first: int, class_labels: Ints, station_labels: Ints, stack: Ints
) -> None:
    """Give the label ``first`` to every class and station that is linked to that class.

    A class with jobs is linked to each station where it makes a demand. A label of -1 marks what
    has not been reached. ``stack`` is scratch space.
    """
    classes, stations = model.demands.shape
    class_labels[first] = first
    stack[0] = first
    height = 1
    while height:
        height -= 1
        c = stack[height]
        for k in range(stations):
            if model.demands[c, k] > 0 and station_labels[k] < 0:
                station_labels[k] = first
                for other in range(classes):
                    is_visitor = model.demands[other, k] > 0 and model.jobs[other] > 0
                    if is_visitor and class_labels[other] < 0:
                        class_labels[other] = first
                        stack[height] = other
                        height += 1


@inline
def _differ(time: float, other_time: float) -> bool:
    """Return whether two times differ by more than rounding."""
    return abs(time - other_time) > _ROUNDING * time


@inline
def _are_proportional(model: Model, cycles: Floats, c: int, r: int) -> bool:
    """Return whether classes c and r have the same times, each in units of its own cycle.

    A class's cycle is the sum of its demands and its think time.
    """
    for k in range(model.servers.size):
        demand = model.demands[c, k] / cycles[c]
        if _differ(demand, model.demands[r, k] / cycles[r]):
            return False
    think = model.think[c] / cycles[c]
    return not _differ(think, model.think[r] / cycles[r])


@inline
def _merge_classes(
    model: Model, first: int, class_labels: Ints, cycles: Floats, places: Ints, leaders: Ints,
    merged_jobs: Floats,
) -> int:  # fmt: skip
    """Merge the proportional classes of the group labelled ``first``, and count the merged ones.

    For each of the group's classes, this fills in its cycle, and the place of its merged class. For
    each merged class, it fills in its first member in ``leaders``, and its jobs. A cycle is the sum
    of a class's demands and its think time.
    """
    count = 0
    for c in range(first, model.jobs.size):
        if class_labels[c] != first:
            continue
        cycles[c] = model.think[c]
        for k in range(model.servers.size):
            cycles[c] += model.demands[c, k]

        place = 0
        while place < count and not _are_proportional(model, cycles, c, leaders[place]):
            place += 1
        if place == count:
            leaders[place] = c
            merged_jobs[place] = 0.0
            count += 1
        places[c] = place
        merged_jobs[place] += model.jobs[c]
    return count


@inline
def _rank(jobs: Floats, count: int, i: int) -> int:
    """Return the place of jobs[i] if the first ``count`` were sorted, with ties kept in order."""
    rank = 0
    for other in range(count):
        is_earlier_tie = jobs[other] == jobs[i] and other < i
        if jobs[other] < jobs[i] or is_earlier_tie:
            rank += 1
    return rank


@routine
def gather(
    model: Model, first: int, class_labels: Ints, station_labels: Ints, cycles: Floats, places: Ints
) -> Group:
    """Copy the group labelled ``first`` out of a model.

    For each of the model's classes that is in the group, this also fills in its cycle, and the
    place of its merged class in the Group. Classes with proportional times are merged. A cycle is
    the sum of a class's demands and its think time.
    """
    leaders = empty_ints(model.jobs.size)
    merged_jobs = empty(model.jobs.size)
    classes = _merge_classes(model, first, class_labels, cycles, places, leaders, merged_jobs)
    total_jobs = 0.0
    for c in range(first, model.jobs.size):
        if class_labels[c] == first:
            total_jobs += model.jobs[c]
            places[c] = _rank(merged_jobs, classes, places[c])

    members = empty_ints(model.servers.size)
    stations = 0
    for k in range(model.servers.size):
        if station_labels[k] == first:
            members[stations] = k
            stations += 1

    jobs = empty(classes)
    demands = empty((classes, stations + 1))
    servers = empty(stations)
    rates = empty(stations)
    group = Group(jobs, demands, servers, rates, members[:stations], model.speedup)
    for k in range(stations):
        servers[k] = min(model.servers[members[k]], total_jobs + 1)
        rates[k] = rate(group, k, np.inf)
    for i in range(classes):
        c = leaders[i]
        place = places[c]
        jobs[place] = merged_jobs[i]
        for k in range(stations):
            demand = model.demands[c, members[k]] / cycles[c]
            demands[place, k] = demand / rates[k]
        demands[place, stations] = model.think[c] / cycles[c]
    return group
