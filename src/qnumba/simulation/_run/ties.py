"""Where the closed jobs start, if stations are nearly tied as the bottleneck.

N jobs take about N² cycles to forget how they were split between two such stations. So each
replication starts from its own draw of the product-form distribution, and their spread includes
that doubt. Given a stretch u at each station, a class's jobs are spread in proportion to its think
time and D·u. The stretches have the density Π (Z + D·u)^N · exp(-Σ u), which is sampled by
Metropolis's method. m servers count as one that is m times as fast, and a delay.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.simulation._model.model import Model

from .rough import Rough

_TIED, _BUSY = 0.85, 0.5  # Utilizations: of two stations for a tie, and of those that are sampled
_FEWEST_JOBS = 30  # Fewer forget their start in the usual warm-up.
_SWEEPS = 120  # Steps along each station's direction
_LOG_STEPS = -0.5, 0.7  # A step is from 10^-0.5 to 10^0.7 deviations, as the guess may be far off.
_MOST_STEPS = 20_000


class Start(NamedTuple):
    """Of a network's replications."""

    residence: Floats  # (replications, C, K): in proportion to these and the think times
    variance: Floats  # (K,): of the closed jobs at each station that is in a tie, or else 0


def draw_start(
    model: Model, rough: Rough, replications: int, seed: np.random.SeedSequence
) -> Start:
    """As the rough solution has them, unless there is a tie."""
    given, servers = model.given, rough.servers
    residence = np.broadcast_to(rough.residence, (replications, *rough.residence.shape))
    closed, variance = given.population > 0, np.zeros(servers.size)
    if given.population.sum() < _FEWEST_JOBS:
        return Start(residence, variance)
    together, work = model.together[closed], rough.service * given.visits
    with np.errstate(all="ignore"):
        demands = together @ (work / (servers - (rough.flow * model.is_open) @ work))
        loads = (rough.flow[closed] / (together @ closed)) @ demands
    if np.count_nonzero(loads > _TIED) < 2 or not np.isfinite(residence).all():
        return Start(residence, variance)
    busy, jobs, residence = loads > _BUSY, given.population[closed], residence.copy()
    demands, times = demands[:, busy], together @ rough.residence
    delays = (together @ work * (1 - 1 / servers))[:, busy]
    elsewhere = given.think_time[closed] + times[:, ~busy].sum(1) + delays.sum(1)
    guess = 1 + (rough.flow[closed] / (together @ closed)) @ (times[:, busy] - delays).clip(0)
    path = _sample(jobs, demands, elsewhere, guess, replications, np.random.default_rng(seed))
    residence[np.ix_(np.arange(replications), closed, busy)] = delays + demands * path[-1, :, None]
    variance[busy] = path[len(path) // 2 :].var((0, 1))
    if model.effects.hides_load:  # Jobs can't wander further than there is room.
        variance = np.minimum(variance, (model.effects.room * given.replicas) ** 2 / 12)
    return Start(residence, variance)


def _sample(
    jobs: Floats,
    demands: Floats,
    elsewhere: Floats,
    guess: Floats,
    walkers: int,
    rng: np.random.Generator,
) -> Floats:
    """Each walker's stretches after each sweep. A step moves one, and the others respond."""
    cycles = elsewhere + demands @ guess
    slopes = demands * guess * (np.sqrt(jobs) / cycles)[:, None]
    covariance = np.linalg.pinv(np.eye(guess.size) + slopes.T @ slopes, 0, hermitian=True)
    directions = guess * covariance / np.sqrt(abs(covariance.diagonal()) + 1e-300)[:, None]

    def log_density(u: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            shifts = u - guess
            density = np.log1p(shifts @ demands.T / cycles) @ jobs - shifts.sum(1)
        return np.where(u.min(1) > 0, density, -np.inf)

    stretches = np.tile(guess, (walkers, 1))
    heights, path = log_density(stretches), []
    for _ in range(max(min(_SWEEPS, _MOST_STEPS // guess.size), 4)):
        shape = guess.size, walkers
        steps = rng.normal(size=shape) * 10 ** rng.uniform(*_LOG_STEPS, shape)
        for direction, step, slack in zip(
            directions, steps, rng.exponential(size=shape), strict=True
        ):
            trial = stretches + step[:, None] * direction
            taken = (found := log_density(trial)) > heights - slack
            stretches[taken], heights[taken] = trial[taken], found[taken]
        path.append(stretches.copy())
    return np.array(path)
