"""The fixed point at which every station, seen as a finite-source queue, agrees with the network.

The *state* is one array of 2K + C numbers:

    state[k]          u[k]
    state[K + k]      log(s[k] + s₀[k])
    state[2K + c]     log(X[c]·T[c] / N[c])

Steps in u are taken as they are, not in its logarithm, because tied bottlenecks must keep their sum
to a fraction of a job. The *offset* s₀ is about where s starts to matter, so that a station which
never queues can have s = 0.

Each evaluation gives a *plain step* for the state. That step is limited in size, damped, and
corrected by Anderson's acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._numerics.anderson import History, correction, new_history, remember

from .covariance import Covariance, factorise, multiply, new_covariance, variance
from .finite_source import stretch_at
from .network import Network, find_cycles, find_loads, rate
from .start import guess

# These keep the equations regular. Over a wide range they have no effect on the accuracy, except
# for the last: a station that holds nearly all of a few jobs comes out that share of a job short.
_OFFSET = 0.1  # The value of s₀·α(1)·α(m)
_LEAST_S = 1e-12  # As a share of s₀
_LEAST_LOAD = 1e-100  # As a share of α(1). A station with less load is idle.
_MOST_SOURCES = 1e100
_LEAST_THINK = 1e-14  # As a share of u
_LEAST_FREEDOM = 1e-5  # A station's *freedom* is 1 + γ, which is 0 at a pure bottleneck.
_LEAST_FREEDOM_PER_SOURCE = 0.02  # The freedom is also at least this over the number of sources.

# These were tuned on random hard models, for the fewest failures and then the fewest steps.
_DAMPING = 0.8  # The share of the plain step that is taken at first
_LEAST_DAMPING = 0.1
_PATIENCE = 10  # If this many steps go by,
_PROGRESS = 0.9  # and the error has not fallen by this factor,
_SLOWER = 0.6  # then the share that is taken falls by this factor.
_MOST_CHANGE = 0.5  # The largest relative change in u, in one plain step
_MOST_LOG_S = 6.0  # The largest change in log s, in one plain step
_MOST_CORRECTION = 0.3  # The largest relative change in u, in Anderson's correction
_MOST_LOG_S_CORRECTION = 1.0  # The largest change in log s, in Anderson's correction
_SETBACK = 2.0  # If the error grows by this factor, Anderson's history is forgotten.
_ROUNDING = 1e-12  # An error can't be made less than this,
_ROUNDING_PER_JOB = 1e-14  # plus this much for each job.


class Iteration(NamedTuple):
    """The state of the iteration, and what its last evaluation found."""

    # These are laid out as the state is.
    state: Floats
    residual: Floats  # The plain step
    weights: Floats  # What a change in each part of the state is worth, as a relative change in u
    best: Floats  # The state with the least error so far
    spare: Floats

    # These have a number for each station.
    sources: Floats  # n, or 0 if the station is idle
    think: Floats  # z
    third: Floats  # The stretch's third cumulant, less what the sources alone would give
    fourth: Floats  # Its fourth cumulant, likewise
    shortening: Floats  # Of u, by a speed-up that grows faster than the jobs, which s can't hold
    tie: Floats  # The skewness that the station meets from the others. ``means.py`` fills it in.

    cov: Covariance
    history: History


@routine
def new_iteration(classes: int, stations: int) -> Iteration:
    """Allocate an ``Iteration`` for a model of this shape. ``restart`` gives it a state."""
    size = 2 * stations + classes
    state_rows = empty((5, size))
    station_rows = empty((6, stations))
    return Iteration(
        state=state_rows[0],
        residual=state_rows[1],
        weights=state_rows[2],
        best=state_rows[3],
        spare=state_rows[4],
        sources=station_rows[0],
        think=station_rows[1],
        third=station_rows[2],
        fourth=station_rows[3],
        shortening=station_rows[4],
        tie=station_rows[5],
        cov=new_covariance(classes, stations),
        history=new_history(size),
    )


@inline
def copy(source: Floats, target: Floats) -> None:
    """Fill ``target`` from the start of ``source``, which may be longer."""
    for i in range(target.size):
        target[i] = source[i]


@inline
def _offset(network: Network, k: int) -> float:
    """Return the offset s₀ that is added to station k's s before its logarithm is taken.

    s is the variance of the station's stretch if the loads were held still. The offset is about
    where s starts to matter, and it lets a station that never queues have s = 0.
    """
    return _OFFSET / (rate(network, k, 1.0) * rate(network, k, np.inf))


@inline
def restart(network: Network, iteration: Iteration, progress: Ints) -> None:
    """Set the state of the iteration to the first guess for a network.

    The state has each station's stretch, then each log(s + offset), where s is the stretch's
    variance if the loads were held still, and then each class's log(X·T / N). The last start at 0,
    where the throughput X is the population N over the cycle time T.

    The covariance and the network's cycle times, throughputs, loads and step are overwritten.
    """
    stations = len(network.by_station)
    state = iteration.state
    guess(network, iteration.cov, state, state[stations:], progress)
    for k in range(stations):
        s = state[stations + k]
        state[stations + k] = math.log(s + _offset(network, k))
    for i in range(2 * stations, state.size):
        state[i] = 0.0


@inline
def _solve_station(network: Network, iteration: Iteration, k: int) -> tuple[float, float]:
    """Return the change in u, and the new s, that station k calls for if the others hold still.

    u is the stretch that one more job would meet there, and s is its variance if the loads were
    held still. The station is solved as a queue with a finite number of sources, which stand for
    the rest of the network. Also fills in the station's sources, think time, cumulants and
    shortening, which ``Iteration`` describes.
    """
    u = iteration.state[k]
    load = network.load[k]
    gamma = iteration.cov.station_gamma[k]  # The covariance of the load with u, at most 0
    if not load > _LEAST_LOAD * rate(network, k, 1.0):  # The station is idle.
        iteration.sources[k] = 0.0
        iteration.think[k] = 1.0
        iteration.third[k] = 0.0
        iteration.fourth[k] = 0.0
        iteration.shortening[k] = 0.0
        return 1 / rate(network, k, 1.0) - u, 0.0

    # Find the sources that respond to the station as the network does. There must be at least one,
    # and enough for their think time not to be negative.
    if gamma < 0:
        sources = load * load * variance(iteration.cov, k) / -gamma
        sources = min(sources, _MOST_SOURCES)
    else:
        sources = _MOST_SOURCES
    sources = max(sources, 1.0, load * u + gamma)
    think = max((sources - gamma) / load - u, _LEAST_THINK * u)

    # An arriving job meets the other sources.
    stretch = stretch_at(sources - 1, think, u, network.servers[k], network.speedup[k])
    cycle = think + u + stretch.mean
    spread = max(stretch.variance, 0.0)  # With a speed-up, that "variance" can be negative.
    relative_spread = spread / cycle
    iteration.third[k] = stretch.third - 2 * sources * relative_spread**3
    iteration.fourth[k] = stretch.fourth - 6 * sources * relative_spread**4
    iteration.sources[k] = sources
    iteration.think[k] = think
    iteration.shortening[k] = (spread - stretch.variance) / cycle

    # The freedom is the share of s that is left as u's variance when the loads respond to u.
    freedom = max(1 - sources * relative_spread / cycle, 0.0)
    freedom = _LEAST_FREEDOM + math.sqrt(freedom**2 + (_LEAST_FREEDOM_PER_SOURCE / sources) ** 2)
    change = stretch.mean - gamma * cycle / sources
    return change, spread / freedom


@inline
def _find_covariance(network: Network, iteration: Iteration, progress: Ints) -> None:
    """Fill in the cycle times, and the covariance of the stretches, at the current state.

    The covariance is built from b = X² / max(N, 1) for each class, and from s for each station,
    which is its stretch's variance if the loads were held still. The state has the stretches, then
    each log(s + offset), and then each class's log(X·T / N).
    """
    classes = len(network.demands)
    stations = len(network.by_station)
    state = iteration.state
    cov = iteration.cov
    find_cycles(network, state)
    for c in range(classes):
        jobs = network.jobs[c]
        log_gain = state[2 * stations + c]
        flow = jobs * math.exp(log_gain) / network.cycle[c]
        cov.root_b[c] = flow / math.sqrt(max(jobs, 1.0))
    for k in range(stations):
        offset = _offset(network, k)
        s = math.exp(state[stations + k]) - offset
        cov.root_s[k] = math.sqrt(max(s, _LEAST_S * offset))
    factorise(cov, network.demands, network.by_station, progress)


@inline
def _update_classes(network: Network, iteration: Iteration) -> None:
    """Set each throughput to X = (N - γ) / T, and fill in its plain step and its weight.

    N is the class's population, and T is its cycle time. γ is the covariance of its throughput with
    its cycle time, and is at most 0. The state ends with each class's log(X·T / N), and the plain
    step is the change that takes that to its new value.
    """
    stations = len(network.by_station)
    for c in range(len(network.demands)):
        jobs = network.jobs[c]
        gain = max(-iteration.cov.class_gamma[c] / jobs, 0.0) if jobs else 0.0
        network.flow[c] = jobs * (1 + gain) / network.cycle[c]
        i = 2 * stations + c
        iteration.residual[i] = math.log1p(gain) - iteration.state[i]
        iteration.weights[i] = 1.0


@subroutine
def evaluate(network: Network, iteration: Iteration, progress: Ints) -> float:
    """Fill in the covariance, the plain step and its weights at the current state.

    The plain step is the change in the state that the equations call for, before it is limited,
    damped or accelerated. The state has each station's stretch u, then a logarithm for each
    station's s, which is u's variance if the loads were held still, and then one for each class.
    The weights make each part of the step comparable to a relative change in u.

    Returns the *error*, which is the largest weighted part of the plain step. It is inf if a part
    is NaN, or if the work is to stop.
    """
    stations = len(network.by_station)
    state = iteration.state
    residual = iteration.residual
    weights = iteration.weights
    cov = iteration.cov
    _find_covariance(network, iteration, progress)
    _update_classes(network, iteration)
    find_loads(network)

    for k in range(stations):
        change, s = _solve_station(network, iteration, k)
        i = stations + k
        offset = _offset(network, k)
        own_variance = variance(cov, k)
        network.step[k] = change / own_variance
        residual[i] = math.log(s + offset) - state[i]
        # s counts for little where the other stations hold u still, unless it is to change greatly.
        freedom = own_variance / cov.root_s[k] ** 2
        worth = freedom * math.sqrt(own_variance + offset) / state[k]
        weights[k] = 1 / state[k]
        weights[i] = min(worth * max(abs(residual[i]), 1.0), 1.0)
        if stopped(progress, 0):
            return np.inf
    multiply(cov, network.step)  # This makes it Newton's step for all the stations together.
    copy(network.step, residual[:stations])

    error = 0.0
    for i in range(state.size):
        size = abs(residual[i] * weights[i])
        error = max(error, size) if size == size else np.inf  # Only NaN is unequal to itself.
    return error


@inline
def _limit(step: Floats, weights: Floats, stations: int, most: float, most_log_s: float) -> None:
    """Limit a step in the state, in place.

    The second block of ``stations`` entries has the changes in the logarithms of the stations'
    variances s. Each of those is clipped to ±``most_log_s``. The other entries are all shortened by
    one factor, which keeps their direction, until no |step[i]·weights[i]| is over ``most``.
    """
    size = most
    for i in range(step.size):
        if stations <= i < 2 * stations:
            step[i] = min(max(step[i], -most_log_s), most_log_s)
        else:
            size = max(size, abs(step[i] * weights[i]))
    for i in range(step.size):
        if not stations <= i < 2 * stations:
            step[i] *= most / size


@inline
def _take_step(iteration: Iteration, stations: int, remembered: int, damping: float) -> None:
    """Add the damped plain step and Anderson's correction to the state.

    The *plain step* is the change that the last ``evaluate`` called for. It is limited in size, in
    place, and the share ``damping`` of it is taken. The state and that step join Anderson's
    history, in which ``remembered`` is the number of earlier states.
    """
    state = iteration.state
    plain_step = iteration.residual
    corrections = iteration.spare
    _limit(plain_step, iteration.weights, stations, _MOST_CHANGE, _MOST_LOG_S)
    remember(iteration.history, remembered, state, plain_step)
    correction(iteration.history, remembered, iteration.weights, damping, corrections)
    _limit(corrections, iteration.weights, stations, _MOST_CORRECTION, _MOST_LOG_S_CORRECTION)
    for i in range(state.size):
        state[i] += damping * plain_step[i] + corrections[i]


@subroutine
def converge(
    network: Network, iteration: Iteration, tol: float, max_iter: int, progress: Ints
) -> int:
    """Iterate from the current state to the fixed point, and return the number of steps taken.

    It has converged when the error from ``evaluate``, about the largest relative change still
    called for, is at most ``tol`` or is down to rounding. The evaluation that finds this counts as
    a step.

    It returns 0 if ``max_iter`` steps are not enough, if a step is not finite, or if the work is to
    stop. It then leaves the best state that it found. Either way, the iteration and the network
    hold the evaluation of the state that is left.
    """
    stations = len(network.by_station)
    rounding = _ROUNDING
    for c in range(len(network.demands)):
        rounding += _ROUNDING_PER_JOB * network.jobs[c]
    small_enough = max(tol, min(rounding, _MOST_CHANGE))

    damping = _DAMPING
    remembered = 0  # The states in Anderson's history
    least_error = np.inf
    previous_error = np.inf
    error_to_beat = np.inf  # The error when progress was last made, or the damping last changed
    waited = 0  # The steps since then
    copy(iteration.state, iteration.best)
    for count in range(max_iter):
        error = evaluate(network, iteration, progress)
        if error <= small_enough:
            return count + 1
        if error == np.inf:
            break
        if error < least_error:
            least_error = error
            copy(iteration.state, iteration.best)

        if error < _PROGRESS * error_to_beat:
            error_to_beat = error
            waited = 0
        else:
            waited += 1
        if waited == _PATIENCE:
            damping = max(_SLOWER * damping, _LEAST_DAMPING)
            error_to_beat = error
            waited = 0
            remembered = 0
        if error > min(_SETBACK * previous_error, 1.0):
            remembered = 0
        previous_error = error

        _take_step(iteration, stations, remembered, damping)
        remembered += 1

    copy(iteration.best, iteration.state)
    evaluate(network, iteration, progress)
    return 0
