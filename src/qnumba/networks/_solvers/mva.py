"""Exact MVA: what it costs, and how its work is divided."""

import math

import numpy as np

from ..._batch import part
from ..._crew import Crew
from ..._limits import Cost
from ...kernels import _mva_lattice, _mva_single
from ...kernels._compiler.decorators import Ints
from ...kernels._compiler.lanes import WIDTH
from .problem import Problem, Solution, cheaper

NAME = "mva"


def obstacle(problem: Problem) -> str | None:
    """What this method can't take, if anything."""
    return "multi-server or load-dependent stations" if problem.load_dependent else None


def cost(problem: Problem) -> Cost:
    """The cost of the cheaper way through the batch."""
    _, _, classes, stations = problem.shape
    if classes == 1:
        return Cost(problem.extent.jobs_shared * (1.2e-8 + 1.5e-10 * stations) + _overhead(problem))
    return _sweep_cost(problem, _shares(problem))


def solve(problem: Problem, crew: Crew) -> Solution:
    """Solve the whole batch."""
    models, each, classes, _ = problem.shape
    if classes == 1:
        return _solve_curves(problem, crew)
    if not _shares(problem):
        return solve(problem.apart(), crew).reshaped(models, each)
    solution, (seconds, size) = problem.blank(NAME), cost(problem)
    threads = crew.threads(seconds)
    # A few large models keep the cores busy only if they share each lattice; so do huge ones
    # that would not fit in memory side by side.
    if models == 1 or (seconds > 1e-3 * models and (models < 4 * threads or size > 1e8)):
        for m in range(models):
            _sweep_together(problem, m, solution, crew, seconds / models)
        return solution

    def task(some: slice, pulse: Ints) -> None:
        model = part(problem.populations, some), problem.demands[some], problem.think[some]
        _mva_lattice.sweep_each(*model, solution.throughput[some], solution.stretch[some], pulse)

    crew.spread(task, models, seconds, units=problem.extent.swept_shared, size=size)
    return solution


def _overhead(problem: Problem) -> float:
    models, each, classes, stations = problem.shape
    return models * each * classes * (1e-8 + 3e-9 * stations)


def _sweep_cost(problem: Problem, shared: bool) -> Cost:
    models, each, classes, stations = problem.shape
    extent = problem.extent
    points = extent.swept_shared if shared else extent.swept_apart
    level = extent.most_level_shared if shared else extent.most_level_apart
    seconds = points * classes * (5e-10 + 1.2e-10 * stations) + _overhead(problem)
    # The ring is WIDTH times the level less its largest class, which is at least the mean one.
    ring = WIDTH * level ** (1 - 1 / (classes - 1))
    size = 8 * (level * (stations + classes) + ring * stations) + extent.most_jobs * 2
    return Cost(seconds + 1e-6 * models * (1 if shared else each), size)


def _shares(problem: Problem) -> bool:
    """Whether one pass for each model beats one for each population."""
    if problem.shape[1] == 1:
        return True
    return cheaper(_sweep_cost(problem, True), _sweep_cost(problem, False))


def _solve_curves(problem: Problem, crew: Crew) -> Solution:
    solution, order = problem.blank(NAME), problem.rising_order()

    def task(some: slice, pulse: Ints) -> None:
        targets = part(problem.populations, some), part(order, some)
        outputs = solution.throughput[some], solution.stretch[some]
        _mva_single.solve_curves(
            *targets, problem.demands[some], problem.think[some], *outputs, pulse
        )

    crew.spread(task, len(problem.demands), cost(problem).seconds, units=problem.extent.jobs_shared)
    return solution


def _sweep_together(
    problem: Problem, m: int, solution: Solution, crew: Crew, seconds: float
) -> None:
    targets = part(problem.populations, slice(m, m + 1))[0]
    *others, top = sorted(int(targets[:, c].max()) + 1 for c in range(targets.shape[1]))
    strips, level = -(-top // WIDTH), math.prod(others)
    halo = np.ones((level * (strips > 1) + _mva_lattice.PADDING, problem.shape[3]))
    reached = np.zeros(strips + 1, np.int64)

    def task(_: slice, pulse: Ints) -> None:
        outputs = solution.throughput[m], solution.stretch[m]
        _mva_lattice.sweep(
            targets, problem.demands[m], problem.think[m], *outputs, halo, reached, pulse
        )

    units = problem.extent.swept_shared / len(problem.demands)
    # A thread trails the one ahead by a leg or two, so a short level has room for few.
    threads = min(crew.threads(seconds), strips, 1 + level // (2 * _mva_lattice.LEG))
    crew.spread(task, threads, seconds, units=units)
