"""With several bottlenecks, take out the part of each one's queue that is always there.

A station's factor 1 / (1 - x) is the integral of e^(-u·(1 - x)) over u ≥ 0, and in G that u has
the station's stretch for its mean (McKenna and Mitra, 1982). At a bottleneck it is within some √N
of a mean of order N. So the integral may start from a *backlog* b in place of 0, which gives

    e^-b · e^(b·x) / (1 - x)

That is the same station, with b of its services added to the think time. Its queue is then of order
√N, and the grid no longer grows with the population. Chernoff's bound, at weights that take x past
1, gives a b below which the integral is negligible.

If every class has a bottleneck, the integrals may as well start from -∞. Then G(n) is a constant
over w^n, where w is the throughputs that keep all the bottlenecks busy, and no grid is needed.

Φ and *loads* are as in ``saddle_point``, and a row of sums is as in ``solver``.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .groups import Group
from .saddle_point import Saddle, factor_covariance, open_queue, solve, weigh

_LONG_QUEUE = 30  # Jobs. A shorter queue is empty too often to have a backlog.
# Where to try Chernoff's bound, as multiples of the tilt that is best for a Gaussian.
_TILTS = (0.25, 0.5, 1.0, 2.0, 4.0)
_SPARE_DEPTH = 8  # The wanted mix may be e^-8 less likely than a Gaussian says, and more by class.
_SATURATED = 1 - 2.0**-53  # The largest double under 1, which stands for a load of 1.


class Backlogs(NamedTuple):
    """The bottlenecks that are never nearly empty."""

    stations: Ints  # Their places in the group
    sizes: Floats  # Their backlogs b, in services
    log_error: float  # The log of the most that each backlog leaves out of any wanted G(p)·w^p


@subroutine
def _log_factors(group: Group, loads: Floats, left_out: int) -> float:
    """Return log Φ without one station's factor, or inf if another station is overloaded.

    Φ is the product of the stations' normalising constants as open queues, times e to the last of
    the ``loads``, which is the think time's. If ``left_out`` is -1, every station counts.
    """
    stations = loads.size - 1
    total = loads[stations]
    for k in range(stations):
        if k != left_out:
            total += open_queue(group, k, loads[k])[0] if loads[k] < 1 else np.inf
    return total


@routine
def _backlog(
    group: Group, saddle: Saddle, loads: Floats, k: int, direction: Floats, log_error: float
) -> float:
    """Return the largest backlog at station k that is shown to leave out at most e^log_error.

    The weights are tilted along ``direction``, which changes little but that station's load. A
    backlog is the part of a queue that is always there, in services. The result is 0 if none can be
    shown.
    """
    goal = saddle.goal
    tilted = empty(goal.size)
    tilted_loads = empty(loads.size)
    variance = 0.0
    for c in range(goal.size):
        variance += goal[c] * direction[c] * direction[c]
    depth = _log_factors(group, loads, -1) - log_error
    log_factor = open_queue(group, k, loads[k])[0]
    log_polynomial = log_factor + math.log(1 - loads[k])

    best = 0.0
    for multiple in _TILTS:
        tilt = multiple * math.sqrt(2 * depth / variance)
        log_bound = 0.0
        longest = 0.0
        for c in range(goal.size):
            tilted[c] = saddle.weights[c] * (1 + tilt * direction[c])
            log_change = math.log1p(tilt * direction[c])
            log_bound -= goal[c] * log_change
            longest = max(longest, abs(log_change))
        weigh(group, tilted, tilted_loads)
        overload = tilted_loads[k] - 1

        log_growth = math.log(tilted_loads[k] / loads[k])
        log_bound += log_polynomial + (group.servers[k] - 1) * log_growth
        # The mixes that are wanted lie within one job of the goal.
        log_bound += _log_factors(group, tilted_loads, k) - math.log(overload) + 2 * longest
        # The integral up to b is at most e^(b·overload) times the bound.
        if overload > 0 and log_error - log_bound > 1 + overload * best:
            best = (log_error - log_bound - 1) / overload
    return best


@routine
def find_backlogs(group: Group, saddle: Saddle, margin: float) -> Backlogs:
    """Find the bottlenecks' backlogs, each of which leaves out about e^-margin of a wanted G.

    A station with a speed-up has none. Nor has a lone bottleneck, as it doesn't widen the grid. A
    backlog is the part of a queue that is always there, and G is a normalising constant.
    """
    classes = group.jobs.size
    stations = group.stations.size
    loads = empty(stations + 1)
    weigh(group, saddle.weights, loads)

    chosen = empty_ints(stations)
    sizes = empty(stations)
    candidates = 0
    for k in range(stations):
        has_speedup = group.speedup[group.stations[k], 0] != 0
        if loads[k] > 1 - 1 / _LONG_QUEUE and not has_speedup:
            chosen[candidates] = k
            candidates += 1
    if candidates < 2 or classes < 2:
        return Backlogs(chosen[:0], sizes[:0], 0.0)

    # A Gaussian says what part of Φ the wanted mix has.
    log_error = _log_factors(group, loads, -1) - margin - _SPARE_DEPTH - classes
    for c in range(classes):
        variance = saddle.spread[c, c]
        log_error -= 0.5 * math.log(1 + 2 * math.pi * variance)

    covariance = factor_covariance(group, saddle, loads)
    direction = empty(classes)
    count = 0
    for i in range(candidates):
        k = chosen[i]
        for c in range(classes):
            direction[c] = saddle.weights[c] * group.demands[c, k]
        solve(covariance, direction)
        backlog = _backlog(group, saddle, loads, k, direction, log_error)
        if backlog > 0:
            chosen[count] = k
            sizes[count] = backlog
            count += 1
    if count == 1:
        count = 0
    return Backlogs(chosen[:count], sizes[:count], log_error)


@routine
def without_backlogs(group: Group, backlogs: Backlogs) -> Group:
    """Return a copy of a group, with the backlogs' services added to its think times.

    A backlog is the part of a bottleneck's queue that is always there.
    """
    stations = group.stations.size
    demands = empty(group.demands.shape)
    for c in range(len(demands)):
        for k in range(stations + 1):
            demands[c, k] = group.demands[c, k]
        for i in range(backlogs.sizes.size):
            demands[c, stations] += backlogs.sizes[i] * demands[c, backlogs.stations[i]]
    return Group(group.jobs, demands, group.servers, group.rates, group.stations, group.speedup)


@subroutine
def add_backlogs(backlogs: Backlogs, stations: int, sums: Floats) -> float:
    """Put the backlogs back into their stations' sums, and return the log of their factor on G.

    Each row of ``sums`` has a sum for each of the ``stations``, and then the normalising constant
    G. A backlog of b services adds b times that constant to its station's sum.
    """
    log_factor = 0.0
    for i in range(backlogs.sizes.size):
        backlog = backlogs.sizes[i]
        log_factor -= backlog
        for mix in range(len(sums)):
            sums[mix, backlogs.stations[i]] += backlog * sums[mix, stations]
    return log_factor


@subroutine
def _invert_matrix(pair: Floats) -> float:
    """Turn [A, I] into [I, A⁻¹], by Gauss and Jordan's method, and return log |det A|."""
    size = len(pair)
    log_determinant = 0.0
    for i in range(size):
        pivot_row = i
        for r in range(i + 1, size):
            if abs(pair[r, i]) > abs(pair[pivot_row, i]):
                pivot_row = r
        pivot = pair[pivot_row, i]
        log_determinant += math.log(abs(pivot))

        for j in range(2 * size):  # Swap the two rows, and divide the new row i by the pivot.
            value = pair[pivot_row, j] / pivot
            pair[pivot_row, j] = pair[i, j]
            pair[i, j] = value
        for r in range(size):
            # Row i itself is left alone, unless its pivot was 0. It then becomes NaN throughout.
            factor = pair[r, i] * (0.0 if r == i else 1.0)
            for j in range(2 * size):
                pair[r, j] -= factor * pair[i, j]
    return log_determinant


@inline
def _fill_open_stations(group: Group, loads: Floats, time_left: Floats, sums: Floats) -> float:
    """Fill in a constant of 1, and the stretches of the open queues, in every row of ``sums``.

    The constant is in the column after the stations'. The open queues are the stations whose load
    is not _SATURATED. This takes each class's time at those stations off its ``time_left``. Returns
    the largest of their condition numbers, 1 / (1 - load).
    """
    stations = group.stations.size
    condition = 1.0
    for k in range(stations + 1):
        stretch = 1.0
        load = max(loads[k], 1e-300)
        if k < stations and load != _SATURATED:
            stretch = open_queue(group, k, load)[1] / load
            condition = max(condition, 1 / (1 - load))
            for c in range(time_left.size):
                time_left[c] -= group.demands[c, k] * stretch
        for mix in range(len(sums)):
            sums[mix, k] = stretch
    return condition


@routine
def solve_saturated(
    group: Group, bottlenecks: Ints, fewer: int, weights: Floats, sums: Floats
) -> tuple[float, float]:
    """Fill in the weights and the sums of a group that has as many bottlenecks as classes.

    ``bottlenecks`` has their places in the group. The sums have a row for the population N with one
    job fewer in each class if ``fewer`` is 1, or one row for N if it is 0. In their unit, each
    row's normalising constant times its weight, G(p)·w^p, is 1. Returns the log of that unit, and
    the sums' condition number.
    """
    classes = group.jobs.size
    stations = group.stations.size
    pair = empty((classes, 2 * classes))  # Its right half becomes the inverse of the demands.
    for b in range(classes):
        for c in range(classes):
            pair[b, c] = group.demands[c, bottlenecks[b]]
            pair[b, classes + c] = 1.0 if b == c else 0.0
    log_unit = -_invert_matrix(pair)

    # The weights are the throughputs that keep every bottleneck busy.
    time_left = empty(classes)  # Of each class's cycle, for the bottlenecks
    sensitivity = 1.0
    for c in range(classes):
        weights[c] = 0.0
        absolute_sum = 0.0
        for b in range(classes):
            weights[c] += pair[c, classes + b]
            absolute_sum += abs(pair[c, classes + b])
        log_unit -= math.log(weights[c])
        sensitivity = max(sensitivity, absolute_sum / weights[c])
        cycle_time = (group.jobs[c] + 1) / weights[c]
        time_left[c] = cycle_time - group.demands[c, stations]

    # The other stations are open queues.
    loads = empty(stations + 1)
    weigh(group, weights, loads)
    for b in range(classes):
        loads[bottlenecks[b]] = _SATURATED
    log_unit += _log_factors(group, loads, -1) + classes * math.log(1 - _SATURATED)
    condition = _fill_open_stations(group, loads, time_left, sums)

    # The bottlenecks take the time that is left.
    for b in range(classes):
        stretch = 0.0
        absolute_sum = 0.0
        for c in range(classes):
            coefficient = pair[c, classes + b]
            stretch += coefficient * time_left[c]
            absolute_sum += abs(coefficient) * group.jobs[c] / weights[c]
        condition = max(condition, absolute_sum / abs(stretch))
        for mix in range(len(sums)):
            stretch_saved = fewer * pair[mix, classes + b] / weights[mix]
            sums[mix, bottlenecks[b]] = stretch - stretch_saved
    return log_unit, sensitivity * condition
