"""Search for the worst errors of method="approximate": python -m tools.worst_approximations

It climbs from random models, by small changes, to those with the largest error in a class's
throughput or response time. It does so over all models; over those in which the method sees too
little cause for doubt to check its answer; and over those where it would not warn if it couldn't.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._networks.linear_response.means import MOST_RESOLVED
from qnumba.networks.closed import _linear_response, _methods, _verification
from qnumba.networks.closed._problem import Problem

PROMISED_ERROR = 0.03  # The method should warn of any larger error, so such a model is printed.
NUDGED_SHARE = 0.4  # Of a model's numbers, in each step of the climb.
REDRAWN_SHARE = 0.03  # Of its numbers that are drawn afresh, which lets them go to 0 or from it.


class Family(NamedTuple):
    """The shape of the models in one search."""

    classes: int
    stations: int
    most_jobs: int  # In a class
    servers: tuple[int, ...] = (1,)  # The numbers that a station may have
    rates: int = 0  # The length of station 0's speedup
    large: bool = False  # With idle classes added, so that the method takes it for a large model


FAMILIES = {
    "1 class, up to 16 servers": Family(1, 4, 200, (1, 2, 4, 16)),
    "2 classes, single servers": Family(2, 3, 200),
    "3 classes, single servers": Family(3, 4, 40),
    "2 classes, up to 64 servers": Family(2, 3, 150, (1, 2, 4, 16, 64)),
    "4 classes, up to 4 servers": Family(4, 3, 10, (1, 2, 4)),
    "2 classes, any speedup": Family(2, 3, 40, rates=10),
    "3 classes in a large model": Family(3, 4, 30, (1, 1, 2, 4), large=True),
}


class Models(NamedTuple):
    """A batch of M models of one family, with C classes and K stations."""

    jobs: np.ndarray  # (M, C)
    demands: np.ndarray  # (M, C, K): for each server
    think: np.ndarray  # (M, C)
    servers: np.ndarray  # (M, K)
    growth: np.ndarray  # Of each rate in the speedup, over the one before; 1 is as a server more


def as_problem(family, models):
    """Return a batch of models as the solvers take it."""
    count = len(models.jobs)
    servers = models.servers.copy()
    speedup = np.zeros((1, family.stations, 1))
    if family.rates:
        ratios = 1 + models.growth / np.arange(1, family.rates)
        later_rates = ratios.clip(0.2, 9).cumprod(axis=1)
        speedup = np.zeros((count, family.stations, family.rates))
        speedup[:, 0] = np.column_stack([np.ones(count), later_rates])
        servers[:, 0] = family.rates

    demands = models.demands * models.servers[:, None]
    has_speedup = family.rates > 0
    return Problem(models.jobs[:, None], demands, models.think, servers, speedup, has_speedup)


def with_idle_classes(problem):
    """Add so many classes without jobs that linear response takes the models for large ones."""
    unchanged = 0, 0
    added = 0, MOST_RESOLVED // problem.shape[3]
    jobs = np.pad(problem.populations, [unchanged, unchanged, added])
    demands = np.pad(problem.demands, [unchanged, added, unchanged])
    think = np.pad(problem.think, [unchanged, added], constant_values=1)
    return Problem(jobs, demands, think, problem.servers, problem.speedup, problem.has_speedup)


def judge(family, models):
    """Return each model's largest relative error by linear response, and that method's doubt."""
    workers = Workers(progress=False)
    problem = as_problem(family, models)
    demands = problem.demands
    method, cost = _methods.choose("exact", problem)
    exact = method.solve(problem, cost, workers)

    if family.large:
        problem = with_idle_classes(problem)
    found = _linear_response.solve(problem, _linear_response.cost(problem), workers)

    own_classes = np.s_[:, 0, : family.classes]
    found_time = (found.stretch[own_classes] * demands).sum(axis=-1)
    exact_time = (exact.stretch[own_classes] * demands).sum(axis=-1)
    time_errors = abs(found_time / exact_time - 1)
    throughput_errors = abs(found.throughput[own_classes] / exact.throughput[own_classes] - 1)
    errors = np.maximum(time_errors, throughput_errors)
    doubt = np.where(found.steps == 0, np.inf, _verification.doubts(problem, found))
    return errors.max(axis=1), doubt[:, 0]


def random_models(family, rng, count):
    """Draw models of a family, with many of their demands and think times at 0."""
    shape = count, family.classes, family.stations
    jobs = np.ceil(family.most_jobs ** rng.random(shape[:2]))
    demands = 10 ** rng.uniform(-1, 0, shape)
    demands *= rng.random(shape) < 0.6
    demands[..., 0] += 0.05
    think = jobs * rng.random(jobs.shape)
    think *= rng.random(jobs.shape) < 0.6
    servers = rng.choice(family.servers, (count, family.stations)).astype(float)
    growth = rng.random((count, max(family.rates - 1, 0)))
    return Models(jobs, demands, think, servers, growth)


def changed(family, rng, models):
    """Nudge some of each model's numbers, by steps of many sizes, and draw a few afresh."""
    count = len(models.jobs)
    fresh = random_models(family, rng, count)
    step_sizes = 10 ** rng.uniform(-2, 0, count)

    def nudges(array):
        """Draw a step for each number in an array. Most steps are 0."""
        steps = rng.normal(size=array.shape)
        steps *= rng.random(array.shape) < NUDGED_SHARE
        return (step_sizes * steps.T).T

    def now_and_then(new, old):
        """Return the old numbers, with a few replaced by the new ones."""
        return np.where(rng.random(old.shape) < REDRAWN_SHARE, new, old)

    demands = models.demands * np.exp(nudges(models.demands))
    demands = now_and_then(fresh.demands, demands)
    has_demand = demands.any(axis=-1, keepdims=True)
    demands = np.where(has_demand, demands, models.demands).clip(0, 100)

    jobs = models.jobs * np.exp(nudges(models.jobs))
    jobs += 2 * nudges(models.jobs)  # A factor alone would seldom move a small class.
    jobs = jobs.round().clip(1, family.most_jobs)

    think = models.think * np.exp(nudges(models.think))
    think = now_and_then(fresh.think, think).clip(0, 1e5)
    servers = now_and_then(fresh.servers, models.servers)
    growth = models.growth + nudges(models.growth)
    return Models(jobs, demands, think, servers, growth)


def climb(family, most_doubt, seed=0, climbers=48, steps=1000):
    """Return the largest error found in a model with at most this much doubt, and that model."""

    def height(models):
        """Return each model's error, or 0 if the model has too much doubt."""
        errors, doubt = judge(family, models)
        return np.where(doubt <= most_doubt, errors, 0)

    rng = np.random.default_rng(seed)
    models = random_models(family, rng, climbers)
    best = height(models)
    for _ in range(steps):
        others = changed(family, rng, models)
        heights = height(others)
        is_better = heights >= best
        best[is_better] = heights[is_better]
        for old, new in zip(models, others, strict=True):
            old[is_better] = new[is_better]

    highest = best.argmax()
    return best.max(), Models(*(array[highest] for array in models))


def main():
    """Print the table of worst errors, and on stderr any large error that may get no warning."""
    warnings.simplefilter("error")
    print("| Models | Worst | With no warning | With none, if too large to check |")
    print("|---|--:|--:|--:|")
    for name, family in FAMILIES.items():
        found = [climb(family, doubt) for doubt in (np.inf, _verification.WORTH_A_CHECK, 1)]
        cells = " | ".join(f"{error:.1%}" for error, _ in found)
        print(f"| {name} | {cells} |", flush=True)
        for error, model in found[1:]:
            if error > PROMISED_ERROR:
                print(model, file=sys.stderr)


if __name__ == "__main__":
    main()
