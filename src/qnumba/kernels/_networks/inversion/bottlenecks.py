"""Several bottlenecks: take out the part of each one's queue that is always there.

A station's factor 1 / (1 - x) is the integral of e^(-u·(1 - x)) over u ≥ 0, and in G that u has
the station's stretch for its mean (McKenna and Mitra, 1982). At a bottleneck it is within some √N
of a mean of order N. So the integral may start from a *backlog* b in place of 0, which gives

    e^-b · e^(b·x) / (1 - x)

That is the same station, with b of its services added to the think time. Its queue is then of order
√N, and the grid no longer grows with the population. Chernoff's bound, at weights that take x past
1, gives a b below which the integral is negligible.

If every class has a bottleneck, the integrals may as well start from -∞. Then G(n) is a constant
over w^n, where w is the throughputs that keep all the bottlenecks busy, and no grid is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import routine, subroutine

from .groups import Group
from .saddle_point import Saddle, factor_covariance, open_queue, solve, weigh

_LONG_QUEUE = 30  # Jobs. A shorter one is empty too often to have a backlog.
_TILTS = (0.25, 0.5, 1.0, 2.0, 4.0)  # Multiples of the one that is best for a Gaussian
_SPARE_DEPTH = 8  # The wanted mix may be e^-8 less likely than a Gaussian says, and more by class.
_SATURATED = 1 - 2.0**-53  # The load that stands for 1


class Backlogs(NamedTuple):
    """The bottlenecks that are never nearly empty."""

    stations: Ints
    sizes: Floats
    log_error: float  # Of the most that each leaves out of any wanted G(p)·w^p


@subroutine
def _log_factors(group: Group, loads: Floats, without: int) -> float:
    """log Φ, without one station; inf if another is overloaded."""
    total = loads[loads.size - 1]
    for k in range(loads.size - 1):
        if k != without:
            total += open_queue(group, k, loads[k])[0] if loads[k] < 1 else np.inf
    return total


@routine
def _backlog(
    group: Group, saddle: Saddle, loads: Floats, k: int, direction: Floats, log_error: float
) -> float:
    """Tilt the weights along a direction that changes little but station k's load."""
    goal, weights = saddle.goal, saddle.weights
    tilted, after, variance, best = empty(goal.size), empty(loads.size), 0.0, 0.0
    for c in range(goal.size):
        variance += goal[c] * direction[c] * direction[c]
    depth = _log_factors(group, loads, -1) - log_error
    log_polynomial = open_queue(group, k, loads[k])[0] + math.log(1 - loads[k])
    for multiple in _TILTS:
        tilt, bound, longest = multiple * math.sqrt(2 * depth / variance), 0.0, 0.0
        for c in range(goal.size):
            tilted[c] = weights[c] * (1 + tilt * direction[c])
            change = math.log1p(tilt * direction[c])
            bound, longest = bound - goal[c] * change, max(longest, abs(change))
        weigh(group, tilted, after)
        excess = after[k] - 1
        bound += log_polynomial + (group.servers[k] - 1) * math.log(after[k] / loads[k])
        # The mixes that are wanted lie within one job of the goal.
        bound += _log_factors(group, after, k) - math.log(excess) + 2 * longest
        if excess > 0 and log_error - bound > 1 + excess * best:
            best = (log_error - bound - 1) / excess
    return best


@routine
def find_backlogs(group: Group, saddle: Saddle, margin: float) -> Backlogs:
    """Each leaves out about e^-margin of a wanted G. A station with a speed-up has none."""
    classes, stations = group.jobs.size, group.stations.size
    loads, chosen, sizes, count = empty(stations + 1), empty_ints(stations), empty(stations), 0
    weigh(group, saddle.weights, loads)
    for k in range(stations):
        chosen[count] = k
        count += loads[k] > 1 - 1 / _LONG_QUEUE and not group.speedup[group.stations[k], 0]
    if count < 2 or classes < 2:
        return Backlogs(chosen[:0], sizes[:0], 0.0)
    log_error = _log_factors(group, loads, -1) - margin - _SPARE_DEPTH - classes
    for c in range(classes):
        log_error -= 0.5 * math.log(1 + 2 * math.pi * saddle.spread[c, c])
    covariance, direction, found = factor_covariance(group, saddle, loads), empty(classes), 0
    for i in range(count):
        k = chosen[found] = chosen[i]
        for c in range(classes):
            direction[c] = saddle.weights[c] * group.demands[c, k]
        solve(covariance, direction)
        sizes[found] = _backlog(group, saddle, loads, k, direction, log_error)
        found += sizes[found] > 0
    found *= found > 1  # One bottleneck doesn't widen the grid.
    return Backlogs(chosen[:found], sizes[:found], log_error)


@routine
def without_backlogs(group: Group, backlogs: Backlogs) -> Group:
    """The same group, with them in its think times."""
    demands = empty(group.demands.shape)
    for c in range(len(demands)):
        for k in range(demands.shape[1]):
            demands[c, k] = group.demands[c, k]
        for i in range(backlogs.sizes.size):
            demands[c, group.stations.size] += backlogs.sizes[i] * demands[c, backlogs.stations[i]]
    return Group(group.jobs, demands, group.servers, group.rates, group.stations, group.speedup)


@subroutine
def add_backlogs(backlogs: Backlogs, stations: int, sums: Floats) -> float:
    """Put them back into the sums. Returns the log of the factor that they put on G."""
    total = 0.0
    for i in range(backlogs.sizes.size):
        total -= backlogs.sizes[i]
        for mix in range(len(sums)):
            sums[mix, backlogs.stations[i]] += backlogs.sizes[i] * sums[mix, stations]
    return total


@subroutine
def _invert_matrix(both: Floats) -> float:
    """Turn [A, I] into [I, A⁻¹], by Gauss and Jordan's method. Returns log |det A|."""
    size, log_determinant = len(both), 0.0
    for i in range(size):
        best = i
        for r in range(i + 1, size):
            best = r if abs(both[r, i]) > abs(both[best, i]) else best
        pivot = both[best, i]
        log_determinant += math.log(abs(pivot))
        for j in range(2 * size):
            value, both[best, j] = both[best, j] / pivot, both[i, j]
            both[i, j] = value
        for r in range(size):
            factor = both[r, i] * (r != i)
            for j in range(2 * size):
                both[r, j] -= factor * both[i, j]
    return log_determinant


@routine
def solve_saturated(
    group: Group, bottlenecks: Ints, fewer: int, weights: Floats, sums: Floats
) -> tuple[float, float]:
    """With as many bottlenecks as classes, fill in w and the sums, in which each G(p)·w^p is 1.

    Returns the log of their unit, and their condition number.
    """
    classes, stations = group.jobs.size, group.stations.size
    both, loads, times = empty((classes, 2 * classes)), empty(stations + 1), empty(classes)
    for b in range(classes):
        for c in range(classes):
            both[b, c], both[b, classes + c] = group.demands[c, bottlenecks[b]], b == c
    log_unit, sensitivity, condition = -_invert_matrix(both), 1.0, 1.0
    for c in range(classes):
        weights[c] = size = 0.0
        for b in range(classes):
            weights[c], size = weights[c] + both[c, classes + b], size + abs(both[c, classes + b])
        log_unit -= math.log(weights[c])
        sensitivity = max(sensitivity, size / weights[c])
        times[c] = (group.jobs[c] + 1) / weights[c] - group.demands[c, stations]

    # The other stations are open queues, and the bottlenecks take the time that is left.
    weigh(group, weights, loads)
    for b in range(classes):
        loads[bottlenecks[b]] = _SATURATED
    log_unit += _log_factors(group, loads, -1) + classes * math.log(1 - _SATURATED)
    for k in range(stations + 1):
        stretch, load = 1.0, max(loads[k], 1e-300)
        if k < stations and load != _SATURATED:
            stretch = open_queue(group, k, load)[1] / load
            condition = max(condition, 1 / (1 - load))
            for c in range(classes):
                times[c] -= group.demands[c, k] * stretch
        for mix in range(len(sums)):
            sums[mix, k] = stretch
    for b in range(classes):
        stretch = size = 0.0
        for c in range(classes):
            stretch += both[c, classes + b] * times[c]
            size += abs(both[c, classes + b]) * group.jobs[c] / weights[c]
        condition = max(condition, size / abs(stretch))
        for mix in range(len(sums)):
            sums[mix, bottlenecks[b]] = stretch - fewer * both[mix, classes + b] / weights[mix]
    return log_unit, sensitivity * condition
