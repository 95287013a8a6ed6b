"""Invert each group of each model in a batch, and turn its sums into means or a distribution.

For the means, ``steps.invert`` gives a row of sums for each mix N - 1c:

    a[0] … a[K - 1],  H,  and with speed-ups a sum for each load-dependent station's share

By the arrival theorem, class c's stretch at station k is a[k] / H / μ[k] in the row for N - 1c.
Its throughput follows from Little's law. For a distribution, there is one row, for N itself, with a
sum for each number of jobs at the station.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints, entry
from qnumba.kernels._compiler.cancellation import DONE, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
from qnumba.kernels._networks.demands import is_load_dependent

from .groups import Group, Model, gather, label_groups
from .reports import (
    COLUMNS,
    GROUP,
    IMBALANCE,
    LOG_CONSTANT,
    OUTCOME,
    PROGRESS_PER_ENTRY,
    SOLVED,
    UNBALANCED,
    Limits,
)
from .steps import Sums, invert
from .waves import Team

# Python passes plain tuples, which are quicker than named ones.
Fields = tuple[Any, ...]


class Means(NamedTuple):
    """One model's outputs."""

    throughput: Floats  # (C,)
    stretch: Floats  # (C, K)
    share: Floats  # (C, K): utilization over offered load; spare room if no shares are wanted


@subroutine
def _start_reports(reports: Floats, class_labels: Ints) -> None:
    """Fill in each class's group in a model's reports, and set the other columns to 0."""
    for c in range(class_labels.size):
        for column in range(COLUMNS):
            reports[c, column] = 0
        reports[c, GROUP] = class_labels[c]


@inline
def _start_means(model: Model, means: Means) -> None:
    """Give each class no throughput, and the stretch of a job that is alone at each station.

    A stretch is a response time over a service time.
    """
    classes, stations = means.stretch.shape
    for c in range(classes):
        means.throughput[c] = 0.0
        for k in range(stations):
            lone_rate = model.speedup[k, 0]
            means.stretch[c, k] = 1 / lone_rate if lone_rate > 0 else 1.0


@subroutine
def _read_means(group: Group, sums: Floats, stretch: Floats, share: Floats) -> None:
    """Turn one mix's row of sums into a class's stretches and shares at the group's stations.

    ``stretch`` and ``share`` are that class's rows, with a place for each of the model's stations.
    The row has each station's stretch times its full rate times a constant, then that constant, and
    then any shares, scaled as the stretches are. A share is a utilization over an offered load.
    """
    stations = group.stations.size
    constant = sums[stations]
    next_share = stations + 1
    for k in range(stations):
        station = group.stations[k]
        speedup = group.speedup[station]
        value = sums[k] / constant / group.rates[k]
        # Without a speed-up, only rounding could make a stretch less than 1.
        stretch[station] = value if speedup[0] > 0 else max(value, 1.0)
        if next_share < sums.size and is_load_dependent(group.servers[k], speedup):
            share[station] = sums[next_share] / constant / group.rates[k]
            next_share += 1


@subroutine
def _check_balance(group: Group, sums: Sums, limits: Limits, report: Floats) -> int:
    """Check that all the classes agree on G(N), and return SOLVED or UNBALANCED.

    Each class c gives G(N) as G(N - 1c) over its throughput. This reports their disagreement, and
    if that is small enough, log G of the group. G is the normalising constant, and N - 1c is the
    population N with one job fewer in class c.
    """
    stations = group.stations.size
    lowest = np.inf
    highest = 0.0
    log_weight = 0.0  # Of w^N
    for c in range(group.jobs.size):
        constant = group.demands[c, stations] * sums.values[c, stations]
        for k in range(stations):
            constant += group.demands[c, k] * sums.values[c, k]
        constant *= sums.weights[c] / group.jobs[c]
        lowest = min(lowest, constant)
        highest = max(highest, constant) if constant > 0 else np.inf
        log_weight += group.jobs[c] * math.log(sums.weights[c])

    report[IMBALANCE] = highest / lowest - 1
    if not report[IMBALANCE] <= limits.error:
        return UNBALANCED
    report[LOG_CONSTANT] = math.log(highest) + sums.log_unit - log_weight
    return SOLVED


@subroutine
def _find_throughputs(model: Model, first: int, class_labels: Ints, means: Means) -> None:
    """Fill in the throughputs of the group labelled ``first``, from its stretches.

    A group's label is its first class. This is Little's law, over a class's whole cycle.
    """
    for c in range(first, class_labels.size):
        if class_labels[c] == first:
            cycle_time = model.think[c]
            for k in range(model.servers.size):
                cycle_time += model.demands[c, k] * means.stretch[c, k]
            means.throughput[c] = model.jobs[c] / cycle_time


@subroutine
def _log_constant_lost(
    model: Model, group: Group, first: int, class_labels: Ints, places: Ints, cycles: Floats
) -> float:
    """Return what ``gather`` took off a group's log G, by scaling its classes and merging them.

    G is the normalising constant, and the group is labelled ``first``. For each of its classes,
    ``cycles`` has the time that it was divided by, and ``places`` has its merged class.
    """
    lost = 0.0
    for c in range(first, class_labels.size):
        if class_labels[c] == first:
            jobs = model.jobs[c]
            merged_jobs = group.jobs[places[c]]
            lost += jobs * math.log(cycles[c])
            # This is class c's part of the ways to deal the merged jobs out among their classes.
            part = jobs / merged_jobs
            lost += math.lgamma(merged_jobs + 1) * part - math.lgamma(jobs + 1)
    return lost


@inline
def _has_other_groups(class_labels: Ints, first: int) -> bool:
    """Return whether any class has jobs and is outside the group labelled ``first``.

    A class with no jobs has the label -1.
    """
    for c in range(class_labels.size):  # noqa: SIM110
        if class_labels[c] >= 0 and class_labels[c] != first:
            return True
    return False


@routine
def _find_stretches(
    group: Group, first: int, class_labels: Ints, places: Ints, has_speedup: bool | None,
    all_stretches: bool, limits: Limits, team: Team, means: Means, report: Floats,
) -> int:  # fmt: skip
    """Fill in the stretches and shares at a group's stations, and return the outcome.

    The group is labelled ``first``, and ``places`` has each of its classes' merged class. The
    outcome is SOLVED or one of the failures in ``reports``.

    A job of the group's class c meets N - 1c, the population N without that job. If
    ``all_stretches``, the other groups' classes get a stretch too. A job of theirs would meet N
    itself, which takes another inversion.
    """
    for_others = all_stretches and group.stations.size > 0
    for_others = for_others and _has_other_groups(class_labels, first)
    for fewer in range(0 if for_others else 1, 2):
        sums = invert(group, fewer, has_speedup, None, limits, team, report)
        outcome = sums.outcome
        if outcome == SOLVED and fewer:
            outcome = _check_balance(group, sums, limits, report)
        if outcome != SOLVED:
            return outcome

        for c in range(class_labels.size):
            is_member = class_labels[c] == first
            if is_member == (fewer == 1):
                mix = places[c] if is_member else 0
                _read_means(group, sums.values[mix], means.stretch[c], means.share[c])
    return SOLVED


@kernel
def invert_each(
    batch: Fields,
    answers: Fields,
    has_speedup: bool | None,
    all_stretches: bool,
    limit_fields: Fields,
    team_fields: Fields,
) -> None:
    """Find the means of each model in a flat batch, and report on each of its groups.

    ``batch`` has the fields of ``Model``. ``answers`` has those of ``Means``, whose shares may be
    empty, and then the reports. Each of those arrays has a leading axis for the batch.
    ``has_speedup`` is None if every station is a single server.

    A group is a set of classes that share no station with the others. ``all_stretches`` asks for a
    class's stretch at the other groups' stations too. The last two arguments have the fields of
    ``Limits`` and ``Team``.
    """
    populations, demands, think, servers, speedup = batch
    throughput, stretch, share, reports = answers
    count, classes, stations = stretch.shape
    limits = Limits(*limit_fields)
    team = Team(*team_fields)

    class_labels = empty_ints(classes)
    station_labels = empty_ints(stations)
    places = empty_ints(classes)
    cycles = empty(classes)
    spare_share = empty((classes, stations))
    for b in range(count):
        model = Model(
            entry(populations, b), entry(demands, b), entry(think, b),
            entry(servers, b), entry(speedup, b),
        )  # fmt: skip
        means = Means(throughput[b], stretch[b], share[b] if share.size else spare_share)
        label_groups(model, class_labels, station_labels, places)
        _start_reports(reports[b], class_labels)
        _start_means(model, means)

        for first in range(classes):
            if class_labels[first] != first:
                continue
            group = gather(model, first, class_labels, station_labels, cycles, places)
            report = reports[b, first]
            report[OUTCOME] = _find_stretches(
                group, first, class_labels, places, has_speedup, all_stretches,
                limits, team, means, report,
            )  # fmt: skip
            if report[OUTCOME] == SOLVED:
                _find_throughputs(model, first, class_labels, means)
                lost = _log_constant_lost(model, group, first, class_labels, places, cycles)
                report[LOG_CONSTANT] += lost

        # A sum over a grid may already have reported a part of this entry's progress.
        progress_left = PROGRESS_PER_ENTRY - team.progress[DONE] % PROGRESS_PER_ENTRY
        if stopped(team.progress, progress_left):
            return


@inline
def _normalise(sums: Floats, out: Floats) -> None:
    """Turn a distribution's sums into probabilities. Rounding may have left some below 0.

    ``out`` may be longer than ``sums``, and must then be 0 from there on.
    """
    total = 0.0
    for j in range(sums.size):
        out[j] = max(sums[j], 0.0)
        total += out[j]
    if total > 0:
        for j in range(out.size):
            out[j] /= total


@kernel
def distribution_of(
    model_fields: Fields,
    station: int,
    out: Floats,
    reports: Floats,
    limit_fields: Fields,
    team_fields: Fields,
) -> None:
    """Fill in the probabilities of 0…N jobs at a station of one model, to about 1e-11 each.

    Only the station's own *group* is inverted: the classes that are linked to it through shared
    stations. ``out`` must be longer than that group's total jobs. The group's report goes in the
    row of its first class in ``reports``, (C, COLUMNS). If that has a failure, ``out`` is all
    zeros.

    The tuples have the fields of ``Model``, ``Limits`` and ``Team``.
    """
    model = Model(*model_fields)
    limits = Limits(*limit_fields)
    team = Team(*team_fields)
    classes, stations = model.demands.shape
    class_labels = empty_ints(classes)
    station_labels = empty_ints(stations)
    places = empty_ints(classes)
    label_groups(model, class_labels, station_labels, places)
    _start_reports(reports, class_labels)
    for j in range(out.size):
        out[j] = 0.0

    first = station_labels[station]
    if first < 0:  # No job comes to the station.
        out[0] = 1.0
        return

    group = gather(model, first, class_labels, station_labels, empty(classes), places)
    total_jobs = 0.0
    total_think = 0.0
    for c in range(group.jobs.size):
        total_jobs += group.jobs[c]
        total_think += group.demands[c, group.stations.size]
    if group.stations.size == 1 and total_think == 0:  # The jobs have nowhere else to be.
        out[int(total_jobs)] = 1.0
        return

    place = 0
    while group.stations[place] != station:
        place += 1
    # The sums are for the whole population, with no job fewer, and have no shares.
    sums = invert(group, 0, False, place, limits, team, reports[first])
    reports[first, OUTCOME] = sums.outcome
    if sums.outcome == SOLVED:
        _normalise(sums.values[0], out)
