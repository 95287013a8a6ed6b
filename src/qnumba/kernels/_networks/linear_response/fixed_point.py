"""The fixed point at which every station, seen as a finite-source queue, agrees with the network.

The state is u, then log(s + s₀), then log(X·T / N). Steps in u are taken as they are, not in its
logarithm, because tied bottlenecks must keep their sum to a fraction of a job. The offset s₀ is
about where s starts to matter, so that a station which never queues can have s = 0.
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

# These keep the equations regular. Over a wide range they have no effect on the accuracy, but for
# the last: a station that holds nearly all of a few jobs comes out that share of a job short.
_OFFSET = 0.1  # s₀·α(1)·α(m)
_LEAST_S = 1e-12  # Of s₀
_LEAST_LOAD = 1e-100  # Of α(1); a station with less is idle.
_MOST_SOURCES = 1e100
_LEAST_THINK = 1e-14  # Of u
_LEAST_FREEDOM, _LEAST_FREEDOM_PER_SOURCE = 1e-5, 0.02  # 1 + γ, which is 0 at a pure bottleneck

# These were tuned on random hard models, for the fewest failures and then the fewest steps.
_DAMPING, _LEAST_DAMPING, _SLOWER = 0.8, 0.1, 0.6
_PATIENCE, _PROGRESS = 10, 0.9  # Steps in which the error must fall by this, or damping is raised.
_MOST_CHANGE, _MOST_LOG_S = 0.5, 6.0  # In one plain step: of u, relatively, and of log s
_MOST_CORRECTION, _MOST_LOG_S_CORRECTION = 0.3, 1.0  # The same for Anderson's correction
_SETBACK = 2.0  # If the error grows by this, the history is forgotten.
_ROUNDING, _ROUNDING_PER_JOB = 1e-12, 1e-14  # An error this small can't be improved.


class Iteration(NamedTuple):
    """The state, and what the last evaluation found."""

    state: Floats
    residual: Floats  # The plain step
    weights: Floats  # What a change in each part of the state is worth, as a relative change in u
    best: Floats  # The state with the least error so far
    spare: Floats
    sources: Floats  # Each station's n; 0 if it is idle
    think: Floats  # Its z
    third: Floats  # Its cumulants, less what its sources would have without it
    fourth: Floats
    shortening: Floats  # Of u, by a speed-up that grows faster than the jobs, which s can't hold
    tie: Floats  # The skewness that it meets from the others; the finish fills this in
    cov: Covariance
    history: History


@routine
def new_iteration(classes: int, stations: int) -> Iteration:
    """Allocate the room."""
    whole, by_station = empty((5, 2 * stations + classes)), empty((6, stations))
    return Iteration(
        whole[0], whole[1], whole[2], whole[3], whole[4],
        by_station[0], by_station[1], by_station[2], by_station[3], by_station[4], by_station[5],
        new_covariance(classes, stations), new_history(whole.shape[1]),
    )  # fmt: skip


@inline
def copy(source: Floats, target: Floats) -> None:
    """target = source."""
    for i in range(target.size):
        target[i] = source[i]


@inline
def _offset(network: Network, k: int) -> float:
    return _OFFSET / (rate(network, k, 1.0) * rate(network, k, np.inf))


@inline
def restart(network: Network, it: Iteration, progress: Ints) -> None:
    """Set the state to the first guess."""
    stations = len(network.by_station)
    guess(network, it.cov, it.state, it.state[stations:], progress)
    for k in range(stations):
        it.state[stations + k] = math.log(it.state[stations + k] + _offset(network, k))
    for i in range(2 * stations, it.state.size):
        it.state[i] = 0.0


@inline
def _ask_station(network: Network, it: Iteration, k: int) -> tuple[float, float]:
    """The change in u, and the s, that station k wants if the others hold still."""
    u, x, gamma = it.state[k], network.load[k], it.cov.station_gamma[k]
    if not x > _LEAST_LOAD * rate(network, k, 1.0):
        it.sources[k] = it.third[k] = it.fourth[k] = it.shortening[k] = 0.0
        it.think[k] = 1.0
        return 1 / rate(network, k, 1.0) - u, 0.0
    sources = min(x * x * variance(it.cov, k) / -gamma if gamma < 0 else np.inf, _MOST_SOURCES)
    sources = max(sources, 1.0, x * u + gamma)
    think = max((sources - gamma) / x - u, _LEAST_THINK * u)
    found = stretch_at(sources - 1, think, u, network.servers[k], network.speedup[k])
    cycle, spread = think + u + found.mean, max(found.variance, 0.0)
    relative = spread / cycle
    it.third[k] = found.third - 2 * sources * relative**3
    it.fourth[k] = found.fourth - 6 * sources * relative**4
    it.sources[k], it.think[k], it.shortening[k] = sources, think, (spread - found.variance) / cycle
    freedom = max(1 - sources * relative / cycle, 0.0)
    freedom = _LEAST_FREEDOM + math.sqrt(freedom**2 + (_LEAST_FREEDOM_PER_SOURCE / sources) ** 2)
    return found.mean - gamma * cycle / sources, spread / freedom


@subroutine
def evaluate(network: Network, it: Iteration, progress: Ints) -> float:
    """Fill in the covariance and the residual at the state. Returns the error, or inf."""
    classes, stations = len(network.demands), len(network.by_station)
    state, residual, weights, cov = it.state, it.residual, it.weights, it.cov
    jobs, cycle = network.jobs, network.cycle
    find_cycles(network, state)
    for c in range(classes):
        flow = jobs[c] * math.exp(state[2 * stations + c]) / cycle[c]
        cov.root_b[c] = flow / math.sqrt(max(jobs[c], 1.0))
    for k in range(stations):
        offset = _offset(network, k)
        cov.root_s[k] = math.sqrt(max(math.exp(state[stations + k]) - offset, _LEAST_S * offset))
    factorise(cov, network.demands, network.by_station, progress)

    for c in range(classes):
        i, gain = 2 * stations + c, max(-cov.class_gamma[c] / jobs[c], 0.0) if jobs[c] else 0.0
        network.flow[c] = jobs[c] * (1 + gain) / cycle[c]
        residual[i], weights[i] = math.log1p(gain) - state[i], 1.0
    find_loads(network)
    for k in range(stations):
        change, s = _ask_station(network, it, k)
        i, offset, own = stations + k, _offset(network, k), variance(cov, k)
        network.step[k], residual[i] = change / own, math.log(s + offset) - state[i]
        # s counts for little where the other stations hold u still, unless it is to change greatly.
        worth = own / cov.root_s[k] ** 2 * math.sqrt(own + offset) / state[k]
        weights[k], weights[i] = 1 / state[k], min(worth * max(abs(residual[i]), 1.0), 1.0)
        if stopped(progress, 0):
            return np.inf
    multiply(cov, network.step)
    copy(network.step, residual[:stations])

    error = 0.0
    for i in range(state.size):
        size = abs(residual[i] * weights[i])
        error = max(error, size) if size == size else np.inf
    return error


@inline
def _limit(step: Floats, it: Iteration, stations: int, most: float, most_log_s: float) -> None:
    """Clip a step in each s, and shorten the rest as one, which keeps its direction."""
    size = most
    for i in range(step.size):
        if stations <= i < 2 * stations:
            step[i] = min(max(step[i], -most_log_s), most_log_s)
        else:
            size = max(size, abs(step[i] * it.weights[i]))
    for i in range(step.size):
        step[i] *= 1.0 if stations <= i < 2 * stations else most / size


@subroutine
def converge(network: Network, it: Iteration, tol: float, max_iter: int, progress: Ints) -> int:
    """Iterate from the state. Returns the steps taken; or 0, and leaves the best state found."""
    stations, state = len(network.by_station), it.state
    rounding = _ROUNDING
    for c in range(len(network.demands)):
        rounding += _ROUNDING_PER_JOB * network.jobs[c]
    damping, remembered, waited = _DAMPING, 0, 0
    least = mark = previous = np.inf
    copy(state, it.best)
    for count in range(max_iter):
        error = evaluate(network, it, progress)
        if error <= max(tol, min(rounding, _MOST_CHANGE)):
            return count + 1
        if error == np.inf:
            break
        if error < least:
            least = error
            copy(state, it.best)
        mark, waited = (error, 0) if error < _PROGRESS * mark else (mark, waited + 1)
        if waited == _PATIENCE:
            damping, mark, waited, remembered = max(_SLOWER * damping, _LEAST_DAMPING), error, 0, 0
        if error > min(_SETBACK * previous, 1.0):
            remembered = 0
        previous = error

        _limit(it.residual, it, stations, _MOST_CHANGE, _MOST_LOG_S)
        remember(it.history, remembered, state, it.residual)
        correction(it.history, remembered, it.weights, damping, it.spare)
        _limit(it.spare, it, stations, _MOST_CORRECTION, _MOST_LOG_S_CORRECTION)
        for i in range(state.size):
            state[i] += damping * it.residual[i] + it.spare[i]
        remembered += 1
    copy(it.best, state)
    evaluate(network, it, progress)
    return 0
