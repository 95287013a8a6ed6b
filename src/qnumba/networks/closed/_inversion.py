"""Exact answers beyond the lattice, by inverting the generating function; see docs/inversion.md.

One compiled pass solves every group of classes that is cheap. The rest come back with their cost or
their fault, and each then goes to the lattice, or is inverted on all the threads.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnumba._support.checks import Index, filled
from qnumba._support.limits import TRIVIAL_BYTES, Cost, max_bytes, max_seconds, refusal, require
from qnumba._support.workers import UNTRACKED, Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks.inversion import reports as outcomes
from qnumba.kernels._networks.inversion.recurrence import VALUES
from qnumba.kernels._networks.inversion.reports import (
    BYTES,
    COLUMNS,
    FIGURE,
    GROUP,
    OUTCOME,
    PROGRESS_PER_ENTRY,
    SECONDS,
    TOO_COSTLY,
)
from qnumba.kernels._networks.inversion.solver import distribution_of, invert_each
from qnumba.kernels._networks.inversion.waves import CELL, LEAST_WAVE, WAVE_VALUES

from . import _convolution as convolution
from . import _mva as mva
from ._problem import NO_SHARES, Arrays, EntryRefused, Problem, Solution

NAME = "inversion"
OVERHEAD = 7e-5  # Seconds for an entry with the least of grids; measured.

_ERROR = 2e-11  # The most that aliasing, rounding or imbalance may each amount to, relatively.
_NEGLIGIBLE = 1e-14  # A term this small, against the one at 0, is not followed further.
_TRUNCATION = 5e-12  # The most that the outermost terms may be of any sum.

_QUICK_ALONE, _QUICK_IN_BATCH = 2e-3, 0.05  # Seconds. A dearer group gets all the threads.
_TYPICAL_ENTRY = 2e-4  # Seconds, to decide on threads before any cost is known.
# Give up on a grid that would take this share of the lattice's time. Grids' estimates mostly rise.
_PATIENCE = 0.9
SLOW_LATTICE = _QUICK_ALONE / _PATIENCE  # Seconds. Against this, the first pass gets its full time.
_GROWTH = 4  # Each thread lists the grid, and may need this many times its estimated memory.
_LEAST_ANGLES, _LEAST_VALUE = 12, 4e-9  # For a class; and seconds for one of a point's values
_WORTH_A_TRY = 5e-4  # Seconds of lattice. Classes may merge, and finding that out takes less.
_SAMPLE = 5  # The entries whose plans give the cost of a batch.
_ADVICE = "use method='approximate' or method='linearizer' (a rougher approximation)"
_FAULTS = {
    outcomes.NO_SADDLE: "it found no saddle point",
    outcomes.TOO_FINE: "its grid of {:.3g} points is too fine",
    outcomes.CANCELLING: "its terms cancel or don't die away",
    outcomes.ILL_CONDITIONED: "its sum has a condition number of {:.2g}",
    outcomes.ALIASING: "it can't bound its aliasing",
    outcomes.UNBALANCED: "its populations balance only to {:.2g}",
}

Limits = tuple[float, ...]  # The fields of ``reports.Limits``
Team = tuple[int, Ints, Floats, Ints]  # And of ``waves.Team``
Attempt = Callable[[Limits, Floats, Team], Solution | Floats]  # From limits and room for reports


def unsupported(_: Problem) -> str | None:
    """What this method can't take: nothing."""
    return None


def cost(problem: Problem) -> Cost:
    """The cost, from the median of a few entries' real grids."""
    if not problem.entries:
        return Cost(0.0)
    chosen = np.unique(np.linspace(0, problem.entries - 1, _SAMPLE).astype(np.int64))
    costs = []
    for one in map(problem.entry, chosen.tolist()):
        report = _first_pass(one, Workers(1, False), _QUICK_ALONE)[1][0]
        own = Cost(OVERHEAD + report[:, SECONDS].sum(), report[:, BYTES].max())
        costs.append(_lattice(one).cost(one) if report[:, OUTCOME].max() > TOO_COSTLY else own)
    seconds, size = sorted(costs)[(len(costs) - 1) // 2]
    return Cost(problem.entries * float(seconds), float(size))


def least_seconds(problem: Problem) -> float:
    """For the batch, going by the least grid that is usual."""
    (_, _, classes, stations), sizes = problem.shape, problem.sizes
    mixes = sizes.points_apart / (problem.entries or 1) / (sizes.most_jobs + 1)
    values = min(mixes, _LEAST_ANGLES ** min(classes - 1, 9)) / 2 * (classes + 6) * (stations + 8)
    return problem.entries * (OVERHEAD + min(values * _LEAST_VALUE, _WORTH_A_TRY))


def _patience(problem: Problem) -> float:
    """It is greater against convolution, which can't share one lattice among threads."""
    return _PATIENCE * (2 if problem.load_dependent else 1)


def _lattice(problem: Problem) -> ModuleType:
    return convolution if problem.load_dependent else mva


def solve(problem: Problem, _: Cost, workers: Workers) -> Solution:
    """Solve the whole batch."""
    return _solve(problem, workers, constants=False)[0]


def solve_plain(
    jobs: Floats, demands: Floats, think: Floats, rates: Floats, stretch: Floats
) -> bool:
    """The first pass, for one model at single servers. Returns whether that solved it."""
    classes, stations = stretch.shape
    batch = (
        jobs[None],
        demands[None],
        think[None],
        filled((1, stations), 1.0),
        np.zeros((1, stations, 1)),
    )
    reports = np.empty((1, classes, COLUMNS))
    limits = _limits(_QUICK_ALONE, TRIVIAL_BYTES)
    answers = rates[None], stretch[None], NO_SHARES[0], reports
    invert_each(batch, answers, None, False, limits, _alone(stretch.shape, 0, UNTRACKED))
    return not any(reports[0, :, OUTCOME].tolist())


def marginals(problem: Problem, station: int, out: Floats, workers: Workers) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    rows = out.reshape(problem.entries, -1)
    if station < 0:
        rows[:, 0] = _solve(problem, workers, constants=True)[1][..., FIGURE].sum(1)
        return
    for i, row in enumerate(rows):
        one, reports = problem.entry(i), np.empty((1, problem.shape[2], COLUMNS))
        team = _alone(one.shape, row.size, UNTRACKED)
        row[:] = _distribution(one, station, row.size, _limits(_QUICK_ALONE), reports, team)
        for first in np.flatnonzero(reports[0, :, OUTCOME]):
            group = _only(one, reports[0, :, GROUP] == first)
            attempt = partial(_distribution, group, station, row.size)
            price = convolution.marginals_cost(group, station)
            found = _invert(i, group, attempt, reports[0, first], price, workers, row.size)
            if found is None:
                convolution.marginals(group, station, row[None, None], workers)
            else:
                row[:] = found
        workers.report(i + 1, len(rows))


def _solve(problem: Problem, workers: Workers, constants: bool) -> tuple[Solution, Floats]:
    """The means, and the reports. If ``constants``, each group's figure is sure to be its log G."""
    quick = _QUICK_ALONE if problem.entries == 1 else _QUICK_IN_BATCH
    quick = min(quick, _patience(problem) * problem.lattice_seconds)
    solution, reports = _first_pass(problem, workers, quick)
    if not np.count_nonzero(reports[..., OUTCOME]):
        return solution, reports

    left = np.argwhere(reports[..., OUTCOME]).tolist()
    groups = np.count_nonzero(reports[..., GROUP] == np.arange(problem.shape[2]))
    ran, seconds = {NAME} if groups > len(left) else set(), 0.0
    for done, (i, first) in enumerate(left):
        labels, report = reports[i, :, GROUP], reports[i, first]
        members = labels >= 0 if problem.all_stretches else labels == first
        group = _only(problem.entry(i), members)
        lattice = _lattice(group)
        price = convolution.marginals_cost(group, -1) if constants else lattice.cost(group)
        least = min(price.seconds, report[SECONDS] if report[OUTCOME] == TOO_COSTLY else np.inf)
        if least <= max_seconds():  # Otherwise the group's own refusal says more.
            require(Cost(seconds := seconds + least), f"inverting {len(left)} models", _ADVICE)
        own = workers.quiet() if len(left) > 1 else workers
        found = _invert(i, group, partial(_means, group), report, price, own, 0)
        if found is not None:
            ran.add(NAME)
        elif constants:
            convolution.marginals(group, -1, report[None, None, FIGURE : FIGURE + 1], own)
            continue
        else:
            found = lattice.solve(group, price, own)
            ran.add(lattice.NAME if members.sum() > 1 else NAME)  # One class's recurrence is MVA.
        for ours, theirs in zip(solution[1:4], found[1:4], strict=True):
            if ours is not None:
                ours[*divmod(i, problem.shape[1]), members] = theirs[0, 0, members]
        workers.report(done + 1, len(left))
    return solution._replace(method=" + ".join(sorted(ran))), reports


def _first_pass(problem: Problem, workers: Workers, seconds: float) -> tuple[Solution, Floats]:
    """Solve the groups that take at most this long, with the entries spread over the threads."""
    count, solution = problem.entries, problem.empty_solution(NAME)
    reports, limits = np.empty((count, problem.shape[2], COLUMNS)), _limits(seconds)

    def task(models: Arrays, answers: tuple[Floats, ...], progress: Ints) -> None:
        _run(problem, models, answers, limits, _alone(problem.shape, 0, progress))

    batch = problem.flat_arrays(), (*solution.flat_arrays()[:3], reports)
    price, units = Cost(count * _TYPICAL_ENTRY), count * PROGRESS_PER_ENTRY
    workers.map(task, count, price, batch, units=units, at_worst=count * seconds)
    return solution, reports


def _run(
    problem: Problem, models: Arrays, answers: tuple[Floats, ...], limits: Limits, team: Team
) -> None:
    tables = problem.has_speedup if problem.load_dependent else None
    invert_each(models, answers, tables, problem.all_stretches, limits, team)


def _means(one: Problem, limits: Limits, reports: Floats, team: Team) -> Solution:
    solution = one.empty_solution(NAME)
    _run(one, one.flat_arrays(), (*solution.flat_arrays()[:3], reports), limits, team)
    return solution


def _distribution(
    one: Problem, station: int, length: int, limits: Limits, reports: Floats, team: Team
) -> Floats:
    out, model = np.empty(length), tuple(array[0] for array in one.flat_arrays())
    distribution_of(model, station, out, reports[0], limits, team)
    return out


def _invert(
    entry: int,
    group: Problem,
    attempt: Attempt,
    report: Floats,
    lattice: Cost,
    workers: Workers,
    length: int,
) -> Any:
    """Invert a group that the first pass left, on all threads; or None if it is for the lattice.

    ``report`` is the first pass's, and is brought up to date. ``length`` is a distribution's, or 0.
    """
    budget, lone = max_seconds(), np.count_nonzero(group.populations) == 1
    if lattice.fits() and (group.lattice_seconds < math.inf or lone):
        budget = min(budget, _patience(group) * lattice.seconds)
    is_affordable = report[SECONDS] <= budget and report[BYTES] <= max_bytes()
    if is_tried := report[OUTCOME] == TOO_COSTLY and is_affordable:
        room = max_bytes() / (_GROWTH * report[BYTES] + 1)
        threads = max(1, int(min(workers.threads(report[SECONDS]), room)))
        shared = _shared(group.shape, threads, length)
        reports, answers = np.empty((threads, 1, group.shape[2], COLUMNS)), {}

        def task(members: slice, progress: Ints) -> None:
            i = members.start
            answers[i] = attempt(_limits(budget), reports[i], (i, *shared, progress))

        workers.together(task, threads, report[SECONDS], units=threads * PROGRESS_PER_ENTRY)
        faults = reports[0, 0, :, OUTCOME]
        report[:] = reports[0, 0, faults.argmax() if faults.any() else int(report[GROUP])]
        if not faults.any():
            return answers[0]
    if lattice.fits():
        return None
    if report[OUTCOME] == TOO_COSTLY:
        points = report[FIGURE]
        what = f"its grid of about {points:.2g} points" if points > 1 else "the population"
        what += ", which is still growing and may need far more," if is_tried else ""
        fault = refusal(Cost(report[SECONDS], report[BYTES]), what)
    else:
        fault = _FAULTS[int(report[OUTCOME])].format(report[FIGURE])
    otherwise = refusal(lattice, "the lattice", _ADVICE * (not length))
    raise EntryRefused(entry, f"inversion gives no answer because {fault}; and {otherwise}")


def _only(one: Problem, members: NDArray[np.bool_]) -> Problem:
    """One model, with the jobs of only these classes."""
    return replace(one, populations=one.populations * members)


def _limits(seconds: float, size: float = 0.0) -> Limits:
    return float(seconds), size or max_bytes(), _ERROR, _NEGLIGIBLE, _TRUNCATION


def _shared(shape: Index, threads: int, length: int) -> tuple[Ints, Floats]:
    """A team's counters and buffers, for the means or a distribution of this length."""
    width = shape[-2] + VALUES + max(length, 2 * shape[-1] + 1)
    room = 2 * max(WAVE_VALUES, LEAST_WAVE * width) + WIDTH
    return np.zeros((threads, CELL), np.int64), np.empty((2, room))


def _alone(shape: Index, length: int, progress: Ints) -> Team:
    """A team of one."""
    return 0, *_shared(shape, 1, length), progress
