"""The Bard-Schweitzer approximation."""

import numpy as np

from ..._batch import part
from ..._crew import Crew
from ..._limits import Cost
from ...kernels import _schweitzer
from ...kernels._compile import Ints
from ...kernels._lanes import WIDTH
from .problem import Problem, Solution

NAME = "schweitzer"


def obstacle(problem: Problem) -> str | None:
    """What this method can't take, if anything."""
    return "multi-server or load-dependent stations" if problem.load_dependent else None


def cost(problem: Problem) -> Cost:
    """About ten Newton steps for each group of WIDTH models."""
    models, each, classes, stations = problem.shape
    cells = classes * (stations + 1)
    step = 1e-7 + cells * (1.2e-8 + 2e-9 * min(classes, stations))
    return Cost(10 * step * -(-models * each // WIDTH), 8.0 * WIDTH * 5 * cells)


def solve(problem: Problem, crew: Crew) -> Solution:
    """Solve the whole batch."""
    models, each, classes, stations = problem.shape
    flat = problem if models == 1 else problem.apart()
    count, seconds = models * each, cost(problem).seconds
    populations = flat.populations.reshape(-1, classes)
    throughput, stretch = np.empty((count, classes)), np.empty((count, classes, stations))
    steps = np.empty(count)

    def task(groups: slice, pulse: Ints) -> None:
        some = slice(groups.start * WIDTH, groups.stop * WIDTH)
        model = part(populations, some), part(flat.demands, some), part(flat.think, some)
        outputs = throughput[some], stretch[some], steps[some]
        _schweitzer.schweitzer_each(*model, *outputs, problem.tol, problem.max_iter, pulse)

    crew.spread(task, -(-count // WIDTH), seconds, at_worst=seconds * problem.max_iter / 10)
    return Solution(NAME, throughput[:, None], stretch[:, None], None, steps[:, None]).reshaped(
        models, each
    )
