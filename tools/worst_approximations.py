"""Search for the worst errors of method="approximate": python -m tools.worst_approximations

It climbs from random models, by small changes, to those with the largest error in a class's
throughput or response time. It does so over all models; over those in which the method sees too
little cause for doubt to check its answer; and over those where it would not warn if it couldn't.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np

import qnumba as qn
from qnumba._support.workers import Workers
from qnumba.kernels._networks.linear_response.means import MOST_RESOLVED
from qnumba.networks.closed import _linear_response, _verification
from qnumba.networks.closed._problem import Problem


class Family(NamedTuple):
    classes: int
    stations: int
    most: int  # Jobs in a class
    servers: tuple[int, ...] = (1,)
    rates: int = 0  # In station 0's speedup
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
    jobs: np.ndarray
    demands: np.ndarray  # For each server
    think: np.ndarray
    servers: np.ndarray
    growth: np.ndarray  # Of each rate in the speedup, over the one before; 1 is as a server more


def arguments(family, models):
    """As the solvers take them, after the populations."""
    servers, speedup = models.servers.copy(), np.zeros((1, family.stations, 1))
    if family.rates:
        speedup = np.zeros((len(servers), family.stations, family.rates))
        steps = 1 + models.growth / np.arange(1, family.rates)
        speedup[:, 0] = np.column_stack([np.ones(len(steps)), steps.clip(0.2, 9).cumprod(1)])
        servers[:, 0] = family.rates
    return models.demands * models.servers[:, None], models.think, servers, speedup


def judge(family, models):
    """Each model's error, and the method's doubt."""
    demands, think, servers, speedup = arguments(family, models)
    workers, rest = Workers(progress=False), (servers, speedup, bool(family.rates))
    problem = Problem(models.jobs[:, None], demands, think, *rest)
    method, cost = qn.networks.closed._methods.choose("exact", problem)
    exact = method.solve(problem, cost, workers)
    if family.large:
        idle = [(0, 0), (0, MOST_RESOLVED // family.stations)]
        jobs, think = np.pad(models.jobs, idle), np.pad(think, idle, constant_values=1)
        problem = Problem(jobs[:, None], np.pad(demands, [*idle, (0, 0)]), think, *rest)
    found = _linear_response.solve(problem, _linear_response.cost(problem), workers)
    own = np.s_[:, 0, : family.classes]
    times = (found.stretch[own] * demands).sum(-1) / (exact.stretch[own] * demands).sum(-1)
    errors = np.maximum(abs(times - 1), abs(found.throughput[own] / exact.throughput[own] - 1))
    doubt = np.where(found.steps == 0, np.inf, _verification.doubts(problem, found))
    return errors.max(1), doubt[:, 0]


def start(family, rng, count):
    shape = count, family.classes, family.stations
    jobs = np.ceil(family.most ** rng.random(shape[:2]))
    demands = 10 ** rng.uniform(-1, 0, shape) * (rng.random(shape) < 0.6)
    demands[..., 0] += 0.05
    think = jobs * rng.random(jobs.shape) * (rng.random(jobs.shape) < 0.6)
    servers = rng.choice(family.servers, (count, family.stations)).astype(float)
    return Models(jobs, demands, think, servers, rng.random((count, max(family.rates - 1, 0))))


def changed(family, rng, models):
    """Nudge some numbers, by steps of many sizes, and now and then set one to 0 or from it."""
    fresh, size = start(family, rng, len(models.jobs)), 10 ** rng.uniform(-2, 0, len(models.jobs))

    def nudge(array):
        return (size * (rng.normal(size=array.shape) * (rng.random(array.shape) < 0.4)).T).T

    def now_and_then(new, old):
        return np.where(rng.random(old.shape) < 0.03, new, old)

    demands = now_and_then(fresh.demands, models.demands * np.exp(nudge(models.demands)))
    jobs = models.jobs * np.exp(nudge(models.jobs)) + 2 * nudge(models.jobs)
    return Models(
        jobs.round().clip(1, family.most),
        np.where(demands.any(-1, keepdims=True), demands, models.demands).clip(0, 100),
        now_and_then(fresh.think, models.think * np.exp(nudge(models.think))).clip(0, 1e5),
        now_and_then(fresh.servers, models.servers),
        models.growth + nudge(models.growth),
    )


def climb(family, most_doubt, seed=0, climbers=48, steps=1000):
    """The largest error found, and its model."""

    def height(models):
        errors, doubt = judge(family, models)
        return np.where(doubt <= most_doubt, errors, 0)

    rng = np.random.default_rng(seed)
    models = start(family, rng, climbers)
    best = height(models)
    for _ in range(steps):
        others = changed(family, rng, models)
        better = (heights := height(others)) >= best
        for old, new in zip([*models, best], [*others, heights], strict=True):
            old[better] = new[better]
    return best.max(), Models(*(each[best.argmax()] for each in models))


def main():
    warnings.simplefilter("error")
    print("| Models | Worst | With no warning | With none, if too large to check |")
    print("|---|--:|--:|--:|")
    for name, family in FAMILIES.items():
        found = [climb(family, doubt) for doubt in (np.inf, _verification.WORTH_A_CHECK, 1)]
        print(f"| {name} | {' | '.join(f'{error:.1%}' for error, _ in found)} |", flush=True)
        for error, model in found[1:]:
            if error > 0.03:
                print(model, file=sys.stderr)


if __name__ == "__main__":
    main()
