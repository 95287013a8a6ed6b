"""Warn where linear response is, or may be, far off.

Its own signs of doubt miss no large error, but raise many false alarms on small models. Those are
the models that can be solved exactly in a moment, so doubtful ones are.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qnumba._support.batches import part
from qnumba._support.messages import RoughAnswerWarning, warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from . import _linear_response, _methods
from ._problem import EntryRefused, Problem, Solution

WORTH_A_CHECK = 0.3  # Of doubt. With no check to be had, it takes 1 to warn.
_TOLERATED = 0.025  # Of a class's throughput or response time
_CHECK_SECONDS, _CHECK_SECONDS_EACH = 0.5, 0.005  # For a call, and more for each doubtful entry
_UNEVEN = 0.01  # A speedup that bends up or falls by more than this share is not like servers.
_LIGHT = 0.1  # A load under this share of the least rate leaves a station all but empty.


def doubts(problem: Problem, solution: Solution) -> Floats:
    """The doubt about each entry, (M, P). From 1 on, a class may be off by 3%."""
    assert solution.doubt is not None
    return np.where(_may_jam(problem, solution) | np.isnan(solution.doubt), np.inf, solution.doubt)


def _may_jam(problem: Problem, solution: Solution) -> NDArray[np.bool_]:
    """A station that slows down under load, or leaps ahead, can give a network two states."""
    rates = problem.speedup
    if not problem.has_speedup:
        return np.zeros(problem.shape[:2], bool)
    with np.errstate(all="ignore"):
        given = np.where(rates > 0, rates, np.nan)
        steps = np.diff(given, prepend=0)
        uneven = (given < (1 - _UNEVEN) * np.fmax.accumulate(given, -1)) | (
            steps > np.fmin.accumulate(steps, -1).clip(0) + _UNEVEN * given
        )
        first = np.where(uneven.any(-1), uneven.argmax(-1), np.inf)[:, None]
        reached = problem.populations @ (problem.demands > 0) > first
        loaded = solution.throughput @ problem.demands > _LIGHT * np.fmin.reduce(given, -1)[:, None]
    return (reached & loaded).any(-1)


def verify(
    problem: Problem, solution: Solution, workers: Workers, name: Callable[[int, int | None], str]
) -> None:
    """``name`` puts an entry, and maybe a class, into words."""
    assert solution.steps is not None
    doubt = np.where(solution.steps > 0, doubts(problem, solution), 0.0).ravel()
    entries = np.flatnonzero(doubt >= WORTH_A_CHECK)
    if not entries.size:
        return
    errors = _errors(_whole_numbers(problem, entries), workers.quiet())
    if errors is None:
        if doubt.max() < 1:
            return
        entry = int(doubt.argmax())
        cause = (
            "a speedup leaps, or slows down enough under load to jam"
            if _may_jam(problem, solution).flat[entry]
            else "stations are nearly tied, or a few large jobs share one with many small jobs"
        )
        warn(
            f"the approximation may be off by over 3% for {name(entry, None)}, "
            f"since {cause}; check it with simulate, or with method='exact' on fewer classes",
            RoughAnswerWarning,
        )
    elif (worst := errors.max()) > _TOLERATED:
        i, c = np.unravel_index(errors.argmax(), errors.shape)
        warn(
            f"the approximation is off by {worst:.1%} for {name(entries[i], int(c))}; "
            "method='exact' is quick on this model, for a whole number of jobs",
            RoughAnswerWarning,
        )


def _whole_numbers(problem: Problem, entries: NDArray[np.intp]) -> Problem:
    """Some entries, each as a model of its own, with the nearest whole populations."""
    models, places = np.divmod(entries, problem.shape[1])
    jobs = problem.populations[models * (len(problem.populations) > 1), places]
    return replace(
        problem,
        populations=np.maximum(jobs.round(), jobs > 0)[:, None],
        demands=problem.demands[models],
        think=problem.think[models],
        servers=part(problem.servers, models),
        speedup=part(problem.speedup, models),
    )


def _errors(problem: Problem, workers: Workers) -> Floats | None:
    """Each class's error, (M, C); or None if the exact answer is not to be had at once."""
    try:
        method, cost = _methods.choose("exact", problem)
        cost = cost if cost.seconds else method.cost(problem)  # Inversion put off its estimate.
        seconds = _CHECK_SECONDS + _CHECK_SECONDS_EACH * problem.entries
        if not cost.fits() or cost.seconds > seconds:
            return None
        exact = method.solve(problem, cost, workers)
    except (EntryRefused, ValueError):
        return None
    found = _linear_response.solve(problem, _linear_response.cost(problem), workers)
    with np.errstate(all="ignore"):
        times = [(each.stretch[:, 0] * problem.demands).sum(-1) for each in (found, exact)]
        errors = np.fmax(
            abs(times[0] / times[1] - 1), abs(found.throughput / exact.throughput - 1)[:, 0]
        )
    return np.where(problem.populations[:, 0] > 0, np.nan_to_num(errors), 0.0)
