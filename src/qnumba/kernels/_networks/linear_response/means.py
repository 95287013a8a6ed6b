"""From the fixed point to each class's stretches and throughput.

A job of class c meets the stretch that one more job would meet at N - 1c. A small model is solved
again there, for each class. A large one takes the first-order change, Γ[c] / X[c]. The choice goes
by the model's shape alone, so the answer has no jumps as demands and populations vary.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine

from .covariance import find_row, multiply, variance
from .doubt import find_mismatch, first_order_doubt, resolved_doubt
from .finite_source import stretch_at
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


@inline
def _visitors(network: Network, k: int) -> float:
    """The most jobs that can be at a station."""
    jobs = 0.0
    for c in range(len(network.demands)):
        jobs += network.jobs[c] if network.demands[c, k] > 0 else 0.0
    return jobs


@inline
def _load_tables(network: Network, speedup: Floats) -> None:
    """Copy in the rates. The sources that stand for the network can outnumber its jobs.

    So the rates that no job can reach are replaced: they go on in a line from the last two, but
    don't fall, and don't rise faster than servers would.
    """
    length = speedup.shape[1]
    for k in range(len(speedup)):
        table, most = network.speedup[k], max(_visitors(network, k), 1.0)
        copy(speedup[k], table)
        if most < length and table[int(most)] > 0:
            whole = int(most)
            step, next_step = table[whole - 1], table[whole] - table[whole - 1]
            step -= table[whole - 2] if whole > 1 else 0.0
            last = table[whole - 1] + (most - whole) * next_step
            slope = min(max(step + (most - whole) * (next_step - step), 0.0), last / most)
            for j in range(whole, length):
                table[j] = last + slope * (j + 1 - most) if table[j] > 0 else 0.0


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
        it.tie[k] = abs(met) * own**1.5
        step[k] = it.fourth[k] / 6 * met / (1 + _SKEW_RESTRAINT * it.tie[k]) / own
    multiply(cov, step)
    for k in range(stations):
        shifted = it.state[k] + step[k]
        out[k] = shifted if abs(step[k]) < it.state[k] / 2 else it.state[k]


@subroutine
def _find_shares(network: Network, it: Iteration, fewer: float, out: Floats) -> None:
    """At each station with a table, a job's share of the busy time, with some sources fewer."""
    for k in range(out.size):
        out[k] = 0.0
        if network.speedup[k, 0] > 0:
            sources, table = max(it.sources[k] - fewer, 0.0), network.speedup[k]
            out[k] = stretch_at(sources, it.think[k], 0.0, network.servers[k], table).share


@inline
def _keep_shares_within_one(network: Network, share: Floats) -> None:
    classes, stations = share.shape
    for k in range(stations):
        busy = 0.0
        for c in range(classes):
            busy += network.jobs[c] * (network.demands[c, k] / network.cycle[c]) * share[c, k]
        for c in range(classes):
            share[c, k] /= max(busy, 1.0)


@inline
def _first_order(network: Network, it: Iteration, stretch: Floats, share: Floats) -> float:
    """stretch[c] = u + Γ[c] / X[c]. All classes have one share. Returns the worst doubt."""
    (classes, stations), doubt = stretch.shape, 0.0
    skewed, mismatch = it.best[: stretch.shape[1]], it.cov.station_spare
    _corrected_stretch(network, it, skewed)
    find_mismatch(network, it, mismatch)
    _find_shares(network, it, 1.0, share[0])
    for c in range(classes):
        copy(share[0], share[c])
        scale = 1 / math.sqrt(max(network.jobs[c], 1.0))
        for k in range(stations):
            stretch[c, k] = skewed[k] - scale * it.cov.response[c, k] * it.cov.root_s[k]
        if network.jobs[c] > 0:
            doubt = max(doubt, first_order_doubt(network, it, c, stretch[c], skewed, mismatch))
    return doubt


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
            most = max(_visitors(network, k) / servers, 1.0)
        for c in range(classes):
            own = stretch[c, k] if stretch[c, k] > least else least
            stretch[c, k] = min(own, most) if network.demands[c, k] > 0 else own


@inline
def _keep_within_capacity(network: Network, stretch: Floats) -> None:
    """Fill in the cycles, adding to any overloaded station's stretch until it is full.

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
            if load <= capacity:
                break
            more = load * (load / capacity - 1) / slope
            for c in range(classes):
                stretch[c, k], cycle[c] = stretch[c, k] + more, cycle[c] + more * demands[c]


@routine
def _solve_each_class(
    network: Network,
    it: Iteration,
    stretch: Floats,
    share: Floats,
    tol: float,
    max_iter: int,
    progress: Ints,
) -> float:
    """Replace each class's first-order stretches by those at N - 1c. Returns the worst doubt."""
    base, first_order, doubt = empty(it.state.size), empty(stretch.shape[1]), 0.0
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
            if not steps:  # The first-order stretches stay.
                doubt = np.inf
            else:
                copy(stretch[c], first_order)
                _corrected_stretch(network, it, stretch[c])
                doubt = max(doubt, resolved_doubt(network, it, c, stretch[c], first_order))
                _find_shares(network, it, 0.0, share[c])
                for k in range(stretch.shape[1]):
                    stretch[c, k] -= it.shortening[k]
            network.jobs[c] = jobs
    return doubt


@kernel
def linear_response_each(
    batch: tuple[Floats, ...],
    answers: tuple[Floats, ...],
    tol: float,
    max_iter: int,
    progress: Ints,
) -> None:
    """Solve a flat batch. ``share`` is written unless it is empty."""
    populations, demands, think, servers, speedup = batch
    throughput, stretch, share, steps, doubt = answers
    count, classes, stations = stretch.shape
    network = new_network(classes, empty(speedup.shape[1:]))
    it = new_iteration(classes, stations)
    units = empty(classes)
    busy = empty((classes, stations))
    for b in range(count):
        copy(entry(populations, b), network.jobs[:classes])
        _load(network, entry(demands, b), entry(think, b), entry(servers, b), units)
        _load_tables(network, entry(speedup, b))
        restart(network, it, progress)
        steps[b] = converge(network, it, tol, max_iter, progress)
        doubt[b] = _first_order(network, it, stretch[b], busy)
        if steps[b] and classes * stations <= MOST_RESOLVED:
            doubt[b] = _solve_each_class(network, it, stretch[b], busy, tol, max_iter, progress)
        if stopped(progress, 1):
            return
        _keep_in_range(network, stretch[b])
        _keep_within_capacity(network, stretch[b])
        _keep_shares_within_one(network, busy)
        for c in range(classes):
            throughput[b, c] = network.jobs[c] / network.cycle[c] / units[c]
            for k in range(stations if share.size else 0):
                share[b, c, k] = busy[c, k]
