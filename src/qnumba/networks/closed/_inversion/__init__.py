"""Exact answers beyond the lattice, by inverting the generating function; see docs/inversion.md.

Each entry of a batch is split into groups of classes that share stations. A group is inverted, or
goes to the lattice if it has one class, if the inversion fails a check, or if it proves the dearer.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.limits import Cost, refusal
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.networks.closed import _convolution as convolution
from qnumba.networks.closed import _mva as mva
from qnumba.networks.closed._problem import SPEEDUP, EntryRefused, Problem, Solution

from . import model
from .grid import SECONDS_PER_POINT
from .integrands import AccuracyError, Network, planning_seconds, point_seconds

NAME = "inversion"
OVERHEAD = 7e-4  # Seconds of Python for each entry.
_PATIENCE = 1.5  # Give up on a grid that would take this many times as long as the lattice.
_RADIUS = 12.0  # Of the ball of grid points that matter, as measured on random models.
_ADVICE = "use method='approximate' or method='linearizer' (a rougher approximation)"


class Group(NamedTuple):
    """Classes of one entry that share stations, and where they belong in it."""

    network: Network
    classes: Ints
    stations: Ints
    cycles: Floats  # What each class's times were divided by

    def as_problem(self) -> Problem:
        jobs, demands, think, servers = self.network
        arrays = jobs[None, None], demands[None], think[None], servers[None]
        return Problem(*arrays, np.zeros((1, servers.size, 1)), bool((servers > 1).any()))


def unsupported(problem: Problem) -> str | None:
    """What this method can't take, if anything."""
    return SPEEDUP if problem.has_speedup else None


def cost(problem: Problem) -> Cost:
    """The cost with a typical grid, if no point can be had from residues."""
    models, each, classes, stations = problem.shape
    entries = models * each
    if not entries:
        return Cost(0.0)
    typical = problem.populations[0, 0] if entries == 1 else problem.populations.mean((0, 1))
    groups = [typical]
    if classes > 3 and not problem.all_stretches:
        groups = [
            typical[members]
            for members in _connect((problem.demands > 0).any(0), np.arange(classes))
        ]
    seconds, size = OVERHEAD, 32 * problem.sizes.most_jobs
    for group in groups:
        *others, largest = sorted(n for n in group.tolist() if n > 0) or [0.0]
        level, free = largest + sum(others), min(len(others), 100)
        ball = (_RADIUS * math.sqrt(math.pi)) ** free / math.gamma(free / 2 + 1)
        points = min(ball, math.prod([min(largest + 1, 100.0)] * free)) / 2 + 8
        seconds += points * (
            SECONDS_PER_POINT + point_seconds(level, stations, *problem.load_dependent_stations)
        )
        seconds += planning_seconds(level, free + 1, stations)
        size = max(size, 16 * points * (free + 2))
    return Cost(seconds * entries, size)


def solve(problem: Problem, workers: Workers) -> Solution:
    """Solve the whole batch."""
    solution, ran = problem.empty_solution(NAME), set()

    def solve_entry(m: int, p: int, groups: Iterator[Group], workers: Workers) -> None:
        throughput, stretch = solution.throughput[m, p], solution.stretch[m, p]
        throughput[:], stretch[:] = 0.0, 1.0
        for group in groups:
            flows, own, method = _means(group, problem, workers)
            ran.add(method)
            throughput[group.classes] = flows / group.cycles
            if group.classes.size < throughput.size:  # What a class would find if it came here.
                stretch[:, group.stations] += flows @ (group.network.demands * own)
            stretch[group.classes[:, None], group.stations] = own

    _for_each_entry(problem, workers, solve_entry)
    return solution._replace(method=" + ".join(sorted(ran - {""})) or NAME)


def marginals(problem: Problem, station: int, out: Floats, workers: Workers) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""

    def solve_entry(m: int, p: int, groups: Iterator[Group], workers: Workers) -> None:
        out[m, p], out[m, p, 0] = 0.0, station >= 0
        for group in groups:
            if station < 0:
                rescaling = group.network.jobs @ np.log(group.cycles)
                out[m, p] += _marginal(group, -1, problem, workers) + rescaling
            elif station in group.stations:
                chances = _marginal(group, group.stations.tolist().index(station), problem, workers)
                out[m, p, : chances.size] = chances

    _for_each_entry(problem, workers, solve_entry)


def _for_each_entry(
    problem: Problem, workers: Workers, action: Callable[[int, int, Iterator[Group], Workers], None]
) -> None:
    each, count = problem.shape[1], problem.entries
    for i in range(count):
        m, p = divmod(i, each)
        try:
            action(m, p, _groups(problem, m, p), workers.quiet() if count > 1 else workers)
        except AccuracyError as failure:
            raise EntryRefused(i, str(failure)) from None
        workers.report(i + 1, count)


def _connect(uses: Any, classes: Ints) -> list[Ints]:
    """Split the classes, keeping their order, into groups that share no station."""
    own = uses[classes]
    if np.count_nonzero(own) == own.size > 0:
        return [classes]
    links, groups = own @ own.T, []
    left = np.ones(classes.size, bool)
    while left.any():
        members = np.arange(classes.size) == left.argmax()
        while (more := links[members].any(0) & ~members).any():
            members |= more
        groups.append(classes[members])
        left &= ~members
    return groups


def _groups(problem: Problem, m: int, p: int) -> Iterator[Group]:
    populations, demands, think, servers, _ = [a[0] for a in problem.arrays(slice(m, m + 1))]
    jobs, uses = populations[p], (demands > 0) | (problem.all_stretches and servers < np.inf)
    order = jobs.argsort(kind="stable")[jobs.size - np.count_nonzero(jobs) :]
    for classes in _connect(uses, order):
        stations = uses[classes].any(0).nonzero()[0]
        times, delays = demands[classes[:, None], stations], think[classes]
        cycles = delays + times.sum(1)
        network = Network(
            jobs[classes], times / cycles[:, None], delays / cycles, servers[stations]
        )
        yield Group(network, classes, stations, cycles)


def _or_else(
    group: Group, lattice: Cost, problem: Problem, invert: Callable[[float], Any], advice: str = ""
) -> Any:
    """Invert a group; or return None if it is for the lattice, which costs ``lattice``."""
    failure = None
    if group.classes.size > 1:
        may_switch = problem.may_switch and lattice.fits()
        try:
            return invert(_PATIENCE * lattice.seconds if may_switch else math.inf)
        except AccuracyError as error:
            failure = error
    if not lattice.fits():
        reason = f"inversion gives no answer because {failure}; and " if failure else ""
        raise AccuracyError(reason + refusal(lattice, "the lattice", advice))
    return None


def _means(group: Group, problem: Problem, workers: Workers) -> tuple[Floats, Floats, str]:
    alone = problem if problem.shape == (1, 1, *group.network.demands.shape) else group.as_problem()
    lattice = convolution if alone.load_dependent else mva
    price = lattice.cost(alone)
    invert = partial(model.means, group.network, workers)
    found = _or_else(group, price, problem, invert, _ADVICE)
    if found:
        return found[0], found[1], NAME
    solution = lattice.solve(group.as_problem(), workers)
    # For one class, the inversion's recurrence is the lattice's.
    name = lattice.NAME if group.classes.size > 1 else ""
    return solution.throughput[0, 0], solution.stretch[0, 0], name


def _marginal(group: Group, station: int, problem: Problem, workers: Workers) -> Floats:
    def invert(budget: float) -> Floats:
        if station < 0:
            return np.array([model.means(group.network, workers, budget)[2]])
        return model.distribution(group.network, station, workers, budget)

    alone = group.as_problem()
    price = convolution.marginals_cost(alone, station)
    found = _or_else(group, price, problem, invert)
    if found is None:
        found = np.empty(1 if station < 0 else int(group.network.jobs.sum()) + 1)
        convolution.marginals(alone, station, found[None, None], workers)
    return found
