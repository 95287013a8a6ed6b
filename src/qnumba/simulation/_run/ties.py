"""Where the closed jobs start, if stations are nearly tied as the bottleneck.

N jobs take about N² cycles to forget how they were split between two such stations. So each
replication starts from its own draw of the product-form distribution, and their spread includes
that doubt. Given a stretch u at each station, a class's jobs are spread in proportion to its think
time Z and to D·u, where D are its demands. The stretches have the density

    Π (Z + D·u)^N · exp(-Σ u)

with a factor for each class, of N jobs. That density is sampled by Metropolis's method, with a
*walker* for each replication. A station's m servers count as one that is m times as fast, and a
delay.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.simulation._model.model import Model

from .rough import Rough

# These thresholds are judgements. Lower ones would spend time on sampling in more networks.
_TIED = 0.85  # Two stations above this utilization are a tie.
_BUSY = 0.5  # In a tie, the stretch is sampled at each station above this utilization.
_FEWEST_JOBS = 30  # Fewer closed jobs forget their start in the usual warm-up.

# A *sweep* is a step along each busy station's direction. More sweeps mix better, but take longer.
_SWEEPS = 120
_MOST_STEPS = 20_000  # With many stations there are fewer sweeps, to stay within this many steps.
_FEWEST_SWEEPS = 4
_LOG_STEPS = -0.5, 0.7  # A step is from 10^-0.5 to 10^0.7 deviations, as the guess may be far off.


class Start(NamedTuple):
    """Where the closed jobs of a network's replications start, for C classes and K stops."""

    residence: Floats  # (replications, C, K): jobs start in proportion to these and the think times
    variance: Floats  # (K,): of the closed jobs at each station that is in a tie, or else 0


def draw_start(
    model: Model, rough: Rough, replications: int, seed: np.random.SeedSequence
) -> Start:
    """Draw the residence times by which each replication's closed jobs are first spread.

    They are those of the rough solution, unless stations are tied as the bottleneck.

    A residence time is a cycle's whole time at a station or pool. ``rough`` is the network's
    approximate solution. In a tie, jobs are slow to forget how they were split between the tied
    stations, so each replication gets its own draw of that split from the product-form
    distribution.
    """
    given = model.given
    residence = np.broadcast_to(rough.residence, (replications, *rough.residence.shape))
    variance = np.zeros(rough.servers.size)
    if given.population.sum() < _FEWEST_JOBS:
        return Start(residence, variance)

    # From here on there is a row for each class that has closed jobs, with the sums over its chain.
    closed = given.population > 0
    together = model.together[closed]
    work = rough.service * given.visits
    with np.errstate(all="ignore"):
        open_load = (rough.flow * model.is_open) @ work
        demands = together @ (work / (rough.servers - open_load))
        flows = rough.flow[closed] / (together @ closed)  # Such classes share their chain's flow.
        loads = flows @ demands
    if np.count_nonzero(loads > _TIED) < 2 or not np.isfinite(residence).all():
        return Start(residence, variance)

    busy = loads > _BUSY
    demands = demands[:, busy]
    times = together @ rough.residence
    delays = (together @ work * (1 - 1 / rough.servers))[:, busy]
    at_other_stops = times[:, ~busy].sum(1)
    elsewhere = given.think_time[closed] + at_other_stops + delays.sum(1)
    guess = 1 + flows @ (times[:, busy] - delays).clip(0)
    rng = np.random.default_rng(seed)
    path = _sample(given.population[closed], demands, elsewhere, guess, replications, rng)

    residence = residence.copy()
    sampled = np.ix_(np.arange(replications), closed, busy)
    residence[sampled] = delays + demands * path[-1, :, None]
    later_half = path[len(path) // 2 :]
    variance[busy] = later_half.var((0, 1))
    if model.effects.hides_load:
        # Jobs can't wander further than there is room. This is a uniform distribution's variance.
        room = model.effects.room * given.replicas
        variance = np.minimum(variance, room**2 / 12)
    return Start(residence, variance)


def _sample(
    jobs: Floats,
    demands: Floats,
    elsewhere: Floats,
    guess: Floats,
    walkers: int,
    rng: np.random.Generator,
) -> Floats:
    """Sample the busy stations' stretches by Metropolis's method, and return each walker's path.

    A stretch u is a station's queueing time over its demand, and the stretches have the density Π
    (Z + D·u)^N · exp(-Σ u), with a factor for each class. N is the class's ``jobs``, and D is its
    row of ``demands``, (classes, stations). Z is its time ``elsewhere``, which is all of a cycle
    but the busy stations' queues. Each of the ``walkers`` is an independent sampler that starts
    from ``guess``. A sweep tries one step for each station. The result is (sweeps, walkers,
    stations).
    """
    cycle_times = elsewhere + demands @ guess
    directions = _directions(jobs, demands, cycle_times, guess)

    def log_density(stretches: Floats) -> Floats:
        """Return the log of the density at each row of stretches, over the density at the guess."""
        with np.errstate(invalid="ignore", divide="ignore"):
            shifts = stretches - guess
            growth = shifts @ demands.T / cycle_times
            logs = np.log1p(growth) @ jobs - shifts.sum(1)
        return np.where(stretches.min(1) > 0, logs, -np.inf)

    stretches = np.tile(guess, (walkers, 1))
    heights = log_density(stretches)
    sweeps = max(min(_SWEEPS, _MOST_STEPS // guess.size), _FEWEST_SWEEPS)
    shape = guess.size, walkers
    path = []
    for _ in range(sweeps):
        steps = rng.normal(size=shape) * 10 ** rng.uniform(*_LOG_STEPS, shape)
        # Metropolis's rule takes a step unless the log density falls by over an exponential draw.
        slacks = rng.exponential(size=shape)
        for direction, step, slack in zip(directions, steps, slacks, strict=True):
            trials = stretches + step[:, None] * direction
            trial_heights = log_density(trials)
            taken = trial_heights > heights - slack
            stretches[taken] = trials[taken]
            heights[taken] = trial_heights[taken]
        path.append(stretches.copy())
    return np.array(path)


def _directions(jobs: Floats, demands: Floats, cycle_times: Floats, guess: Floats) -> Floats:
    """Return a direction in which to step for each busy station, as the rows of a matrix.

    A direction moves one stretch by a standard deviation, and the others as they respond to it. The
    covariance is that of a normal approximation, around the guess, to the stretches' logarithms.

    A stretch is a station's queueing time over its demand, and ``guess`` has one for each station.
    ``demands`` is (classes, stations). ``jobs`` has each class's population, and ``cycle_times``
    its time for a cycle at the guess.
    """
    slopes = demands * guess * (np.sqrt(jobs) / cycle_times)[:, None]
    curvature = np.eye(guess.size) + slopes.T @ slopes
    covariance = np.linalg.pinv(curvature, 0, hermitian=True)
    deviations = np.sqrt(abs(covariance.diagonal()) + 1e-300)  # Never 0, even after rounding
    directions: Floats = guess * covariance / deviations[:, None]
    return directions
