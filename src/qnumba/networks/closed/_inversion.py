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

from qnumba._support.batches import part
from qnumba._support.limits import Cost, max_bytes, max_seconds, refusal, require
from qnumba._support.workers import UNTRACKED, Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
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
from ._problem import EntryRefused, Problem, Solution

NAME = "inversion"
OVERHEAD = 1e-4  # Seconds for an entry with the least of grids; measured.

_ERROR = 2e-11  # The most that aliasing, rounding or imbalance may each amount to, relatively.
_NEGLIGIBLE = 1e-14  # A term this small, against the one at 0, is not followed further.
_TRUNCATION = 5e-12  # The most that the outermost terms may be of any sum.

_QUICK_ALONE, _QUICK_IN_BATCH = 2e-3, 0.05  # Seconds. A dearer group gets all the threads.
_TYPICAL_ENTRY = 3e-4  # Seconds, to decide on threads before any cost is known.
# Give up on a grid that would take this share of the lattice's time. Grids' estimates mostly rise.
_PATIENCE = 0.7
_GROWTH = 4  # Each thread lists the grid, and may need this many times its estimated memory.
_NO_SHARES = np.empty((0, 0, 0))
_LEAST_ANGLES, _LEAST_VALUE = 12, 8e-9  # For a class; and seconds for one of a point's values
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

Team = tuple[int, Ints, Floats, Ints]  # The fields of ``waves.Team``
Attempt = Callable[[Floats, Floats, Team], Solution | Floats]  # From limits and room for reports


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


def is_worth_trying(lattice_seconds: float, points: float, jobs: float, demands: Floats) -> bool:
    """Whether inversion might beat one entry's lattice, going by the least grid that is usual."""
    classes, stations = demands.shape[-2:]
    grid = min(points / (jobs + 1), _LEAST_ANGLES ** min(classes - 1, 9)) / 2
    least = min(grid * _LEAST_VALUE * (classes + 6) * (stations + 8), _QUICK_ALONE)
    return lattice_seconds > OVERHEAD + least


def _patience(problem: Problem) -> float:
    """It is greater against convolution, which can't share one lattice among threads."""
    return _PATIENCE * (3 if problem.load_dependent else 1)


def _lattice(problem: Problem) -> ModuleType:
    return convolution if problem.load_dependent else mva


def solve(problem: Problem, workers: Workers) -> Solution:
    """Solve the whole batch."""
    return _solve(problem, workers, constants=False)[0]


def solve_plain(
    jobs: Floats, demands: Floats, think: Floats, seconds: float
) -> tuple[Floats, Floats] | None:
    """The first pass for one model at single servers: its throughputs and stretches, if solved."""
    classes, stations = demands.shape
    rates, stretch = np.empty((1, classes)), np.empty((1, classes, stations))
    limits = _limits(min(_PATIENCE * seconds, _QUICK_ALONE))
    reports = np.empty((1, classes, COLUMNS))
    invert_each(
        jobs[None], demands[None], think[None], np.ones((1, stations)), np.zeros((1, stations, 1)),
        None, False, limits, rates, stretch, _NO_SHARES, reports, *_alone(demands, 0, UNTRACKED),
    )  # fmt: skip
    return None if any(reports[0, :, OUTCOME].tolist()) else (rates[0], stretch[0])


def marginals(problem: Problem, station: int, out: Floats, workers: Workers) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    rows = out.reshape(problem.entries, -1)
    if station < 0:
        rows[:, 0] = _solve(problem, workers, constants=True)[1][..., FIGURE].sum(1)
        return
    for i, row in enumerate(rows):
        one, reports = problem.entry(i), np.empty((1, problem.shape[2], COLUMNS))
        team = _alone(one.demands, row.size, UNTRACKED)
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
    if not reports[..., OUTCOME].any():
        return solution.reshaped(*problem.shape[:2]), reports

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
            found = lattice.solve(group, own)
            ran.add(lattice.NAME if members.sum() > 1 else NAME)  # One class's recurrence is MVA.
        for ours, theirs in zip(solution[1:4], found[1:4], strict=True):
            if ours is not None:
                ours[i, 0, members] = theirs[0, 0, members]
        workers.report(done + 1, len(left))
    return solution._replace(method=" + ".join(sorted(ran))).reshaped(*problem.shape[:2]), reports


def _first_pass(problem: Problem, workers: Workers, seconds: float) -> tuple[Solution, Floats]:
    """Solve the groups that take at most this long, with the entries spread over the threads."""
    count, classes = problem.entries, problem.shape[2]
    flat = problem if problem.shape[0] == 1 else problem.one_population_each()
    solution = problem.empty_solution(NAME).reshaped(count, 1)
    reports, limits = np.empty((count, classes, COLUMNS)), _limits(seconds)

    def task(some: slice, progress: Ints) -> None:
        _run(flat, some, solution, limits, reports, _alone(flat.demands, 0, progress))

    units = count * PROGRESS_PER_ENTRY
    workers.spread(task, count, count * _TYPICAL_ENTRY, units=units, at_worst=count * seconds)
    return solution, reports


def _run(
    flat: Problem, some: slice, solution: Solution, limits: Floats, reports: Floats, team: Team
) -> None:
    jobs = flat.populations.reshape(-1, flat.populations.shape[2])
    model = [part(a, some) for a in (jobs, flat.demands, flat.think, flat.servers, flat.speedup)]
    tables = flat.has_speedup if flat.load_dependent else None
    share = _NO_SHARES if solution.share is None else solution.share[some, 0]
    answers = solution.throughput[some, 0], solution.stretch[some, 0], share, reports[some]
    invert_each(*model, tables, flat.all_stretches, limits, *answers, *team)  # type: ignore[arg-type, call-arg]


def _means(one: Problem, limits: Floats, reports: Floats, team: Team) -> Solution:
    solution = one.empty_solution(NAME)
    _run(one, slice(None), solution, limits, reports, team)
    return solution


def _distribution(
    one: Problem, station: int, length: int, limits: Floats, reports: Floats, team: Team
) -> Floats:
    out, model = np.empty(length), (one.demands[0], one.think[0], one.servers[0], one.speedup[0])
    distribution_of(one.populations[0, 0], *model, station, limits, out, reports[0], *team)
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
    if report[OUTCOME] == TOO_COSTLY and report[SECONDS] <= budget and report[BYTES] <= max_bytes():
        room = max_bytes() / (_GROWTH * report[BYTES] + 1)
        threads = max(1, int(min(workers.threads(report[SECONDS]), room)))
        shared = _shared(group.demands, threads, length)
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
        fault = refusal(Cost(report[SECONDS], report[BYTES]), what)
    else:
        fault = _FAULTS[int(report[OUTCOME])].format(report[FIGURE])
    otherwise = refusal(lattice, "the lattice", _ADVICE * (not length))
    raise EntryRefused(entry, f"inversion gives no answer because {fault}; and {otherwise}")


def _only(one: Problem, members: NDArray[np.bool_]) -> Problem:
    """One model, with the jobs of only these classes."""
    return replace(one, populations=one.populations * members)


def _limits(seconds: float) -> Floats:
    return np.array([seconds, max_bytes(), _ERROR, _NEGLIGIBLE, _TRUNCATION])


def _shared(demands: Floats, threads: int, length: int) -> tuple[Ints, Floats]:
    """A team's counters and buffers, for the means or a distribution of this length."""
    classes, stations = demands.shape[-2:]
    width = classes + VALUES + max(length, 2 * stations + 1)
    room = 2 * max(WAVE_VALUES, LEAST_WAVE * width)
    return np.zeros((threads, CELL), np.int64), np.empty((2, room))


def _alone(demands: Floats, length: int, progress: Ints) -> Team:
    """A team of one."""
    return 0, *_shared(demands, 1, length), progress
