"""Invert each group of each model in a batch, and turn its sums into means or a distribution."""

import math
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints, entry
from qnumba.kernels._compiler.cancellation import DONE, stopped
from qnumba.kernels._compiler.decorators import kernel, subroutine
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


@subroutine
def _clear(reports: Floats, of_class: Ints) -> None:
    for c in range(of_class.size):
        for column in range(COLUMNS):
            reports[c, column] = of_class[c] if column == GROUP else 0


@subroutine
def _read_means(group: Group, sums: Floats, stretch: Floats, share: Floats) -> None:
    """Copy one mix's stretches, and any shares, to a class's row of the model's."""
    stations, extra = group.stations.size, group.stations.size + 1
    for k in range(stations):
        own, table = group.stations[k], group.speedup[group.stations[k]]
        value = sums[k] / sums[stations] / group.rates[k]
        stretch[own] = value if table[0] > 0 else max(value, 1.0)
        if extra < sums.size and is_load_dependent(group.servers[k], table):
            share[own], extra = sums[extra] / sums[stations] / group.rates[k], extra + 1


@subroutine
def _check_balance(group: Group, sums: Sums, limits: Limits, report: Floats) -> int:
    """Each class gives G(N) as G(N - 1c) / X[c]. If they agree, report its log."""
    stations, lowest, highest, log_weight = group.stations.size, np.inf, 0.0, 0.0
    for c in range(group.jobs.size):
        constant = group.demands[c, stations] * sums.values[c, stations]
        for k in range(stations):
            constant += group.demands[c, k] * sums.values[c, k]
        constant *= sums.weights[c] / group.jobs[c]
        lowest, highest = min(lowest, constant), max(highest, constant) if constant > 0 else np.inf
        log_weight += group.jobs[c] * math.log(sums.weights[c])
    report[IMBALANCE] = highest / lowest - 1
    if not report[IMBALANCE] <= limits.error:
        return UNBALANCED
    report[LOG_CONSTANT] = math.log(highest) + sums.log_unit - log_weight
    return SOLVED


@subroutine
def _find_throughputs(
    model: Model, group: Group, first: int, of_class: Ints, places: Ints, cycles: Floats,
    stretch: Floats, throughput: Floats,
) -> float:  # fmt: skip
    """Also returns what scaling and merging the group's classes took off log G."""
    lost = 0.0
    for c in range(first, of_class.size):
        if of_class[c] == first:
            jobs, merged, cycle = model.jobs[c], group.jobs[places[c]], model.think[c]
            for k in range(stretch.shape[1]):
                cycle += model.demands[c, k] * stretch[c, k]
            throughput[c] = jobs / cycle
            lost += jobs * math.log(cycles[c])
            lost += math.lgamma(merged + 1) * (jobs / merged) - math.lgamma(jobs + 1)
    return lost


@kernel
def invert_each(
    batch: Fields,
    answers: Fields,
    tables: bool | None,
    all_stretches: bool,
    bounds: Fields,
    threads: Fields,
) -> None:
    """Solve a flat batch, given as the fields of ``Model`` with a leading axis.

    ``share`` may be empty. reports[b, c] tells what became of class c's group, if c is its first.
    ``tables`` is as in ``steps``.
    """
    populations, demands, think, servers, speedup = batch
    throughput, stretch, share, reports = answers
    (count, classes, stations), limits, team = stretch.shape, Limits(*bounds), Team(*threads)
    of_class, of_station = empty_ints(classes), empty_ints(stations)
    places, cycles, spare = empty_ints(classes), empty(classes), empty(stations)
    for b in range(count):
        jobs, widths, rates = entry(populations, b), entry(servers, b), entry(speedup, b)
        model = Model(jobs, entry(demands, b), entry(think, b), widths, rates)
        label_groups(model, of_class, of_station, places)
        _clear(reports[b], of_class)
        for c in range(classes):
            throughput[b, c] = 0.0
            for k in range(stations):
                stretch[b, c, k] = 1 / rates[k, 0] if rates[k, 0] > 0 else 1.0
        for first in range(classes):
            if of_class[first] != first:
                continue
            group = gather(model, first, of_class, of_station, cycles, places)
            report, outcome, outsiders = reports[b, first], SOLVED, False
            for c in range(classes if all_stretches and group.stations.size else 0):
                outsiders |= of_class[c] >= 0 and of_class[c] != first
            # A class of another group would meet what one more job would, at N itself.
            for fewer in range(0 if outsiders else 1, 2):
                sums = invert(group, fewer, tables, None, limits, team, report)
                outcome = sums.outcome
                if outcome == SOLVED and fewer:
                    outcome = _check_balance(group, sums, limits, report)
                if outcome != SOLVED:
                    break
                for c in range(classes):
                    if (of_class[c] == first) == (fewer == 1):
                        mix = sums.values[places[c] if fewer else 0]
                        _read_means(group, mix, stretch[b, c], share[b, c] if share.size else spare)
            report[OUTCOME] = outcome
            if outcome == SOLVED:
                report[LOG_CONSTANT] += _find_throughputs(
                    model, group, first, of_class, places, cycles, stretch[b], throughput[b]
                )
        if stopped(team.progress, PROGRESS_PER_ENTRY - team.progress[DONE] % PROGRESS_PER_ENTRY):
            return


@kernel
def distribution_of(
    one: Fields, station: int, out: Floats, reports: Floats, bounds: Fields, threads: Fields
) -> None:
    """Fill in the probabilities of 0…N jobs at a station of one model, to about 1e-11 each."""
    model, limits, team = Model(*one), Limits(*bounds), Team(*threads)
    classes, stations = model.demands.shape
    of_class, of_station = empty_ints(classes), empty_ints(stations)
    places = empty_ints(classes)
    label_groups(model, of_class, of_station, places)
    _clear(reports, of_class)
    for j in range(out.size):
        out[j] = 0.0
    first, place, everyone, thinking = of_station[station], 0, 0.0, 0.0
    if first < 0:
        out[0] = 1.0
        return
    group = gather(model, first, of_class, of_station, empty(classes), places)
    while group.stations[place] != station:
        place += 1
    for c in range(group.jobs.size):
        everyone += group.jobs[c]
        thinking += group.demands[c, group.stations.size]
    if group.stations.size == 1 and thinking == 0:  # The jobs have nowhere else to be.
        out[int(everyone)] = 1.0
        return
    sums = invert(group, 0, False, place, limits, team, reports[first])
    reports[first, OUTCOME], total = sums.outcome, 0.0
    for j in range(sums.values.size if sums.outcome == SOLVED else 0):
        out[j] = max(sums.values[0, j], 0.0)
        total += out[j]
    for j in range(out.size if total > 0 else 0):
        out[j] /= total
