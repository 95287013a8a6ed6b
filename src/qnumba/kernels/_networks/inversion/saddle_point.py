"""Find the saddle point, and how far from the wanted mix any other can matter.

With a weight w[c] on each job, the sum of G(p)·w^p over all populations p is

    Φ(w) = e^(w·Z)·Πk F[k](x[k])        x = Dᵀ·w,   F(x) = Σj x^j / (α(1)·…·α(j))

Its terms, over Φ, are a distribution of populations, in which the stations are independent open
queues. The saddle point is the w that makes its mean the wanted population. Since no term is
negative, Φ at other weights bounds its tails, as in Chernoff's bound. None of this grows with the
population.

The last class is the reference: on a level of L jobs in all, its jobs follow from the others'.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .groups import Group, rate

# Where to try Chernoff's bound, as multiples of the tilt that is best for a Gaussian.
_TILTS = (0.07, 0.2, 0.45, 0.8, 1.1, 2.0, 5.0, 16.0)
_LONGEST_TILT = 40  # In any log weight, which keeps the weights far from overflow.
_MOST_STEPS = 200
_SETTLED = 0.01  # Newton's decrement: the mean is then within 0.1 standard deviations.
_STEP_TO_BOUNDARY = 0.98  # The most of the way to zero that one step may go.
_LEAST_VARIANCE = 1e-6  # In jobs², for a class whose number hardly varies.
_LARGE = 1e100  # Sums are scaled down before they can overflow.


class Saddle(NamedTuple):
    """The saddle point for a level."""

    is_found: bool
    goal: Floats  # The wanted population, scaled onto the level
    weights: Floats
    spread: Floats  # (C, C + 1): the factored covariance of a level's mix, and then the level's


@subroutine
def open_queue(group: Group, k: int, load: float) -> tuple[float, float, float]:
    """log F, and the mean and variance of the jobs, at a load of x / μ, which is under 1."""
    m, x = group.servers[k], load * group.rates[k]
    term, total, first, second, log_scale = 1.0, 0.0, 0.0, 0.0, 0.0
    for j in range(int(m) - 1):  # From m - 1 jobs on, the terms are geometric.
        total, first, second = total + term, first + j * term, second + j * j * term
        term *= x / rate(group, k, j + 1.0)
        if term > _LARGE:
            total, first, second = total / term, first / term, second / term
            term, log_scale = 1.0, log_scale + math.log(term)
    inverse = 1 / (1 - load)
    tail, jobs = term * inverse, m - 1 + load * inverse
    total += tail
    mean = (first + tail * jobs) / total
    square = (second + tail * (jobs * jobs + load * inverse * inverse)) / total
    return log_scale + math.log(total), mean, square - mean * mean


@inline
def weigh(group: Group, weights: Floats, loads: Floats) -> None:
    """Fill in each station's x / μ, and then w·Z."""
    for k in range(loads.size):
        loads[k] = 0.0
        for c in range(weights.size):
            loads[k] += weights[c] * group.demands[c, k]


@subroutine
def _factor(matrix: Floats, size: int) -> None:
    """L·V·Lᵀ in place, from the upper triangle: V on the diagonal, and L below it."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[j, i]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k] * matrix[k, k]
            matrix[i, j] = total / matrix[j, j] if j < i else max(total, _LEAST_VARIANCE)


@subroutine
def solve(factors: Floats, x: Floats) -> float:
    """Divide x by L·V·Lᵀ, in place. Returns its product with what it was."""
    product = 0.0
    for c in range(x.size):
        for r in range(c):
            x[c] -= factors[c, r] * x[r]
        product += x[c] * x[c] / factors[c, c]
    for c in range(x.size - 1, -1, -1):
        x[c] /= factors[c, c]
        for r in range(c + 1, x.size):
            x[c] -= factors[r, c] * x[r]
    return product


@subroutine
def _linearise(
    group: Group, goal: Floats, weights: Floats, loads: Floats, duals: Floats, out: Floats
) -> None:
    """Fill in Newton's equations for δw / w, with their right-hand side as the last column.

    ``duals`` are each station's 1 / (1 - load) and each class's 1, at the solution. There the
    matrix is the covariance of the population.
    """
    classes, stations = weights.size, group.stations.size
    for c in range(classes):
        for r in range(classes):
            out[c, r] = goal[c] * duals[stations + c] if r == c else 0.0
        out[c, classes] = goal[c] - weights[c] * group.demands[c, stations]
    for k in range(stations):
        load = loads[k]
        _, mean, variance = open_queue(group, k, load)
        excess = max(variance - mean + load * load * (duals[k] - 1 / (1 - load)) / (1 - load), 0.0)
        for c in range(classes if load > 0 else 0):
            share = weights[c] * group.demands[c, k] / load
            out[c, classes] -= share * mean
            for r in range(classes):
                out[c, r] += share * excess * (weights[r] * group.demands[r, k] / load)


@routine
def factor_covariance(group: Group, saddle: Saddle, loads: Floats) -> Floats:
    """Of the whole population, at the saddle point, which has these loads."""
    classes, stations = group.jobs.size, group.stations.size
    duals, covariance = empty(stations + classes), empty((classes, classes + 1))
    for i in range(duals.size):
        duals[i] = 1 / (1 - loads[i]) if i < stations else 1.0
    _linearise(group, saddle.goal, saddle.weights, loads, duals, covariance)
    _factor(covariance, classes)
    return covariance


@subroutine
def _condition_on_level(spread: Floats, totals: Floats) -> None:
    """Turn the covariance of the population into a ``Saddle``'s spread."""
    classes, everyone = totals.size, 0.0
    for c in range(classes):
        totals[c] = 0.0
        for r in range(classes):
            totals[c] += spread[c, r]
        everyone += totals[c]
    for c in range(classes - 1):
        for r in range(c, classes - 1):
            spread[c, r] -= totals[c] * (totals[r] / everyone)
    _factor(spread, classes - 1)
    spread[classes - 1, classes - 1] = everyone


@routine
def find_saddle(group: Group, scale: float) -> Saddle:
    """For the group's jobs times ``scale``, by primal-dual Newton steps."""
    classes, stations = group.jobs.size, group.stations.size
    goal, weights, spread = empty(classes), empty(classes), empty((classes, classes + 1))
    loads, step = empty(stations + 1), empty(classes)
    duals, changes = empty(stations + classes), empty(stations + classes)
    crowd = 2.0  # A stretch that keeps every load under 1/2.
    for c in range(classes):
        goal[c] = group.jobs[c] * scale
        crowd += 2 * goal[c]
    for i in range(duals.size):
        duals[i] = crowd if i < stations else 1.0
    for c in range(classes):
        cycle = group.demands[c, stations]
        for k in range(stations):
            cycle += crowd * group.demands[c, k]
        weights[c] = goal[c] / cycle

    error = np.inf
    for _ in range(_MOST_STEPS):
        weigh(group, weights, loads)
        _linearise(group, goal, weights, loads, duals, spread)
        if not error > _SETTLED:
            break
        _factor(spread, classes)
        for c in range(classes):
            step[c] = spread[c, classes]
        error, fall, dual_fall = solve(spread, step), _STEP_TO_BOUNDARY, _STEP_TO_BOUNDARY
        for c in range(classes):
            changes[stations + c], fall = 1 / duals[stations + c] - 1 - step[c], max(fall, -step[c])
        for k in range(stations):
            rise = 0.0
            for c in range(classes):
                rise += step[c] * weights[c] * group.demands[c, k] / (1 - loads[k])
            changes[k], fall = 1 / (duals[k] * (1 - loads[k])) - 1 + rise, max(fall, rise)
        for i in range(duals.size):
            error, dual_fall = error + changes[i] * changes[i], max(dual_fall, -changes[i])
        for i in range(duals.size):
            duals[i] *= 1 + _STEP_TO_BOUNDARY / dual_fall * changes[i]
        for c in range(classes):
            growth = 1 + _STEP_TO_BOUNDARY / fall * step[c]
            weights[c], duals[stations + c] = weights[c] * growth, duals[stations + c] * growth
    _condition_on_level(spread, step)
    return Saddle(error <= _SETTLED, goal, weights, spread)


@subroutine
def _log_level_bound(group: Group, level: float, loads: Floats, busiest: float) -> float:
    """A bound on the log of the sum over a level: log Φ(t·w) - L·log t holds for any t.

    The best t is found roughly, from the one that gives the busiest station this load.
    """
    stations, top, value = loads.size - 1, 0.0, np.inf
    for k in range(stations):
        top = max(top, loads[k])
    t = min(busiest / top if top > 0 else np.inf, level / loads[stations])
    for _ in range(_MOST_STEPS):
        mean = variance = t * loads[stations]
        value = mean - level * math.log(t)
        for k in range(stations):
            log_sum, jobs, spread = open_queue(group, k, t * loads[k])
            value, mean, variance = value + log_sum, mean + jobs, variance + spread
        if not (level - mean) * (level - mean) > 0.1 * variance:
            break
        t = min(t * max(1 + (level - mean) / variance, 0.25), (t + 1 / top) / 2)
    return value


@routine
def find_reach(group: Group, saddle: Saddle, margin: float, reach: Floats) -> float:
    """Fill in how far each class but the last can matter, and return the log of a bound.

    Take the mixes that agree with the goal in the classes before c, and have class c ``reach[c]``
    or more away on one side. Their G(p)·w^p sum to less than the bound, which is about e^-margin
    of the goal's own.
    """
    _, goal, weights, spread = saddle
    classes, stations = weights.size, group.stations.size
    loads, direction, tilted = empty(stations + 1), empty(classes), empty(classes)
    level, depth, busiest = 0.0, margin, 0.0
    for c in range(classes):
        level, depth = level + goal[c], depth + 0.5 * math.log(1 + 2 * math.pi * spread[c, c])
    weigh(group, weights, loads)
    for k in range(stations):
        busiest = max(busiest, loads[k])
    bound = _log_level_bound(group, level, loads, busiest) - depth
    for c in range(classes - 1):
        # Tilt along the part of class c that the classes before it don't explain.
        longest, offset = 1.0, 0.0
        for r in range(classes - 1, -1, -1):
            direction[r] = 1.0 if r == c else 0.0
            for later in range(r + 1, c + 1):
                direction[r] -= spread[later, r] * direction[later]
            longest, offset = max(longest, abs(direction[r])), offset + direction[r] * goal[r]
        reach[c], gaussian = 0.0, math.sqrt(2 * depth / spread[c, c])
        for sign in (1.0, -1.0):
            nearest = np.inf
            for multiple in _TILTS:
                tilt = min(gaussian * multiple, _LONGEST_TILT / longest)
                for r in range(classes):
                    tilted[r] = weights[r] * math.exp(sign * tilt * direction[r])
                weigh(group, tilted, loads)
                value = _log_level_bound(group, level, loads, busiest) - sign * tilt * offset
                nearest = (value - bound) / tilt if (value - bound) / tilt < nearest else nearest
            # The mixes that are wanted lie within one job of the goal.
            reach[c] = max(reach[c], nearest + 2 * longest)
    return bound
