"""From the fixed point to each class's stretches and throughput.

A job of class c meets the stretch that one more job would meet at N - 1c. A small model is solved
again there, for each class. A large one takes the first-order change, Γ[c] / X[c]. The choice goes
by the model's shape alone, so the answer has no jumps as demands and populations vary.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
from qnumba.kernels._compiler.views import entry

from .covariance import find_row, multiply, variance
from .fixed_point import Iteration, converge, copy, new_iteration, restart
from .network import Network, new_network, rate

MOST_RESOLVED = 2048  # Classes × stations. Solving again for each class then takes about 10 ms.
MOST_SKEWED = 2048  # Stations. The correction for skew looks at every pair of them.
_SKEW_RESTRAINT = 2.0  # Fitted: unrestrained, the first-order correction overshoots at a near tie.
_MOST_CAPACITY_STEPS = 100


@inline
def _load(network: Network, demands: Floats, think: Floats, servers: Floats, units: Floats) -> None:
    """Copy in a model. A delay station has no demands left, so any servers will do for it."""
    classes, stations = demands.shape
    for k in range(stations):
        network.servers[k] = servers[k] if servers[k] < np.inf else 1.0
    for c in range(classes):
        units[c] = think[c]
        for k in range(stations):
            units[c] += demands[c, k]
        network.think[c] = think[c] / units[c]
        for k in range(stations):
            network.demands[c, k] = network.by_station[k, c] = demands[c, k] / units[c]


@subroutine
def _corrected_stretch(network: Network, it: Iteration, out: Floats) -> None:
    """u at the fixed point, with the shift that each station gets from the skew of the others."""
    stations, cov, step = len(network.by_station), it.cov, network.step
    row, skew = cov.station_spare, it.spare  # Skew: a third cumulant, over its variance cubed
    for k in range(stations):
        skew[k] = it.third[k] / variance(cov, k) ** 3
    for k in range(stations):
        met, own = 0.0, variance(cov, k)
        if stations <= MOST_SKEWED and it.fourth[k] != 0:
            find_row(cov, k, row)
            for j in range(stations):
                met += skew[j] * (row[j] / own) ** 3
        step[k] = it.fourth[k] / 6 * met / (1 + _SKEW_RESTRAINT * abs(met) * own**1.5) / own
    multiply(cov, step)
    for k in range(stations):
        shifted = it.state[k] + step[k]
        out[k] = shifted if abs(step[k]) < it.state[k] / 2 else it.state[k]


@inline
def _first_order(network: Network, it: Iteration, stretch: Floats) -> None:
    """stretch[c] = u + Γ[c] / X[c]."""
    classes, stations = stretch.shape
    _corrected_stretch(network, it, stretch[0])
    for c in range(classes - 1, -1, -1):
        scale = 1 / math.sqrt(max(network.jobs[c], 1.0))
        for k in range(stations):
            stretch[c, k] = stretch[0, k] - scale * it.cov.response[c, k] * it.cov.root_s[k]


@inline
def _keep_in_range(network: Network, stretch: Floats) -> None:
    """No job does better than with the best number present, or worse than with all the visitors."""
    classes, stations = stretch.shape
    for k in range(stations):
        least, most, servers = 1.0, np.inf, network.servers[k]
        if network.speedup[k, 0] > 0:
            least = np.inf
            for j in range(1, int(servers) + 1):
                least = min(least, j / rate(network, k, float(j)))
        else:
            visitors = 0.0
            for c in range(classes):
                visitors += network.jobs[c] if network.demands[c, k] > 0 else 0.0
            most = max(visitors / servers, 1.0)
        for c in range(classes):
            own = stretch[c, k] if stretch[c, k] > least else least
            stretch[c, k] = min(own, most) if network.demands[c, k] > 0 else own


@inline
def _keep_within_capacity(network: Network, stretch: Floats) -> None:
    """Fill in the cycles and loads, adding to any overloaded station's stretch until it is full.

    That only slows the classes, so it overloads no other. Newton's steps approach from below.
    """
    (classes, stations), cycle = stretch.shape, network.cycle
    for c in range(classes):
        cycle[c] = network.think[c]
        for k in range(stations):
            cycle[c] += network.demands[c, k] * stretch[c, k]
    for k in range(stations):
        capacity, demands = rate(network, k, np.inf), network.by_station[k]
        for j in range(network.speedup.shape[1]):
            capacity = max(capacity, network.speedup[k, j])
        for _ in range(_MOST_CAPACITY_STEPS):
            load = slope = 0.0
            for c in range(classes):
                part = demands[c] / cycle[c]
                load, slope = load + network.jobs[c] * part, slope + network.jobs[c] * part * part
            network.load[k] = load
            if load <= capacity:
                break
            more = load * (load / capacity - 1) / slope
            for c in range(classes):
                stretch[c, k], cycle[c] = stretch[c, k] + more, cycle[c] + more * demands[c]


@routine
def _solve_each_class(
    network: Network, it: Iteration, stretch: Floats, tol: float, max_iter: int, progress: Ints
) -> None:
    """Replace each class's first-order stretches by those at N - 1c, if that converges."""
    base = np.empty(it.state.size)
    copy(it.state, base)
    for c in range(len(stretch)):
        jobs = network.jobs[c]
        if jobs > 0 and not stopped(progress, 0):
            network.jobs[c] = max(jobs - 1, 0.0)
            copy(base, it.state)
            steps = converge(network, it, tol, max_iter, progress)
            if not steps:
                restart(network, it, progress)
                steps = converge(network, it, tol, max_iter, progress)
            if steps:
                _corrected_stretch(network, it, stretch[c])
            network.jobs[c] = jobs


@kernel
def linear_response_each(
    populations: Floats,
    demands: Floats,
    think: Floats,
    servers: Floats,
    speedup: Floats,
    throughput: Floats,
    stretch: Floats,
    share: Floats,
    steps: Floats,
    tol: float,
    max_iter: int,
    progress: Ints,
) -> None:
    """Solve a flat batch. ``share`` is written unless it is empty."""
    count, classes, stations = stretch.shape
    network = new_network(classes, np.empty(speedup.shape[1:]))
    it, units, busy = new_iteration(classes, stations), np.empty(classes), np.empty(stations)
    for b in range(count):
        for k in range(stations):
            copy(entry(speedup, b)[k], network.speedup[k])
        copy(entry(populations, b), network.jobs[:classes])
        _load(network, entry(demands, b), entry(think, b), entry(servers, b), units)
        restart(network, it, progress)
        steps[b] = converge(network, it, tol, max_iter, progress)
        _first_order(network, it, stretch[b])
        copy(it.share, busy)
        if steps[b] and classes * stations <= MOST_RESOLVED:
            _solve_each_class(network, it, stretch[b], tol, max_iter, progress)
        if stopped(progress, 1):
            return
        _keep_in_range(network, stretch[b])
        _keep_within_capacity(network, stretch[b])
        for c in range(classes):
            throughput[b, c] = network.jobs[c] / network.cycle[c] / units[c]
            for k in range(stations if share.size else 0):
                share[b, c, k] = min(busy[k], 1 / network.load[k])
