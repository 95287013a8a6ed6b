"""Find the saddle point, and how far from the wanted mix any other can matter.

With a weight w[c] on each job, the sum of G(p)·w^p over all populations p is

    Φ(w) = e^(w·Z)·Πk F[k](x[k])        x = Dᵀ·w,   F(x) = Σj x^j / (α(1)·…·α(j))

Its terms, over Φ, are a distribution of populations, in which the stations are independent open
queues. The saddle point is the w that makes its mean the wanted population. Since no term is
negative, Φ at other weights bounds its tails, as in Chernoff's bound. None of this grows with the
population.

An array of *loads* has x[k] / μ[k] for each station, and then w·Z. A *factored* matrix holds
L·V·Lᵀ, for a unit triangular L and a diagonal V, with V on its diagonal and L below it.

The last class is the reference: on a level of L jobs in all, its jobs follow from the others'.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .groups import Group, rate

# Where to try Chernoff's bound, as multiples of the tilt that is best for a Gaussian. More tries
# would give a slightly smaller grid, but each takes time.
_TILTS = (0.07, 0.2, 0.45, 0.8, 1.1, 2.0, 5.0, 16.0)
_LONGEST_TILT = 40  # In any log weight, which keeps the weights far from overflow.
_MOST_STEPS = 200  # Of Newton's method.
_SETTLED = 0.01  # Newton's decrement: the mean is then within 0.1 standard deviations.
_ROUGHLY_SETTLED = 0.1  # The same for the best bound on a level, which holds wherever it stops.
_STEP_TO_BOUNDARY = 0.98  # The most of the way to zero that one step may go.
_LEAST_VARIANCE = 1e-6  # In jobs², for a class whose number hardly varies.
_LARGE = 1e100  # Sums are scaled down past this, before they can overflow.


class Saddle(NamedTuple):
    """The saddle point for a level."""

    is_found: bool
    goal: Floats  # (C,): the wanted population, scaled onto the level
    weights: Floats  # (C,): w
    # (C, C + 1): the factored covariance of the first C - 1 classes' jobs on the level. After it on
    # the diagonal comes the variance of the level itself.
    spread: Floats


@subroutine
def open_queue(group: Group, k: int, load: float) -> tuple[float, float, float]:
    """Return log F, and the mean and variance of the jobs, at station k as an open queue.

    F is the queue's normalising constant, Σj x^j / (α(1)·…·α(j)), where α(j) is its total rate with
    j jobs. Its ``load``, which is x over its rate with very many jobs, must be under 1.
    """
    servers = group.servers[k]
    x = load * group.rates[k]

    # Sum F's terms, times 1, j and j², in units of e^log_scale.
    term = 1.0
    total = 0.0
    first_moment = 0.0
    second_moment = 0.0
    log_scale = 0.0
    for j in range(int(servers) - 1):
        total += term
        first_moment += j * term
        second_moment += j * j * term
        term *= x / rate(group, k, j + 1.0)
        if term > _LARGE:
            total /= term
            first_moment /= term
            second_moment /= term
            log_scale += math.log(term)
            term = 1.0

    # From m - 1 jobs on, the terms are geometric.
    stretch = 1 / (1 - load)
    tail = term * stretch
    tail_mean = servers - 1 + load * stretch
    tail_square = tail_mean * tail_mean + load * stretch * stretch
    total += tail
    mean = (first_moment + tail * tail_mean) / total
    square = (second_moment + tail * tail_square) / total
    return log_scale + math.log(total), mean, square - mean * mean


@inline
def weigh(group: Group, weights: Floats, loads: Floats) -> None:
    """Fill in each station's load, and then the think time's, for these weights on the classes.

    A load is the weighted sum of the classes' demands, over the station's full rate.
    """
    for k in range(loads.size):
        loads[k] = 0.0
        for c in range(weights.size):
            loads[k] += weights[c] * group.demands[c, k]


@subroutine
def _factor(matrix: Floats, size: int) -> None:
    """Factor the first ``size`` rows of a symmetric matrix in place, from its upper triangle.

    The result is L·V·Lᵀ, with the diagonal V on the diagonal and the unit triangular L below it. No
    entry of V is left under _LEAST_VARIANCE.
    """
    for i in range(size):
        for j in range(i + 1):
            total = matrix[j, i]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k] * matrix[k, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            else:
                matrix[i, i] = max(total, _LEAST_VARIANCE)


@subroutine
def solve(factors: Floats, x: Floats) -> float:
    """Divide x by a factored matrix, in place, and return the dot product of the old x and new.

    The matrix is L·V·Lᵀ. ``factors`` has V on its diagonal, and the unit triangular L below it.
    """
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
    """Fill in Newton's equations for the weights' relative steps, δw / w.

    The steps should bring the mean population to ``goal``. ``out`` is (C, C + 1), with the
    right-hand side as its last column.

    There is a *dual* for each station, and then for each class. At the solution, a station's is
    1 / (1 - load) and a class's is 1, and the matrix is the covariance of the population.
    """
    classes = weights.size
    stations = group.stations.size
    for c in range(classes):
        for r in range(classes):
            out[c, r] = 0.0
        out[c, c] = goal[c] * duals[stations + c]
        thinking = weights[c] * group.demands[c, stations]
        out[c, classes] = goal[c] - thinking

    for k in range(stations):
        load = loads[k]
        _, mean, variance = open_queue(group, k, load)
        dual_excess = duals[k] - 1 / (1 - load)
        # The variance beyond a Poisson number's, with the dual in place of one 1 / (1 - load)
        excess = max(variance - mean + load * load * dual_excess / (1 - load), 0.0)
        if load > 0:
            for c in range(classes):
                share = weights[c] * group.demands[c, k] / load
                out[c, classes] -= share * mean
                for r in range(classes):
                    other_share = weights[r] * group.demands[r, k] / load
                    out[c, r] += share * excess * other_share


@routine
def factor_covariance(group: Group, saddle: Saddle, loads: Floats) -> Floats:
    """Return the factored covariance of the population, at a saddle point with these loads.

    The covariance is L·V·Lᵀ. The result has V on its diagonal, and the unit triangular L below it.
    """
    classes = group.jobs.size
    stations = group.stations.size
    duals = empty(stations + classes)
    for i in range(duals.size):
        duals[i] = 1 / (1 - loads[i]) if i < stations else 1.0
    covariance = empty((classes, classes + 1))
    _linearise(group, saddle.goal, saddle.weights, loads, duals, covariance)
    _factor(covariance, classes)
    return covariance


@subroutine
def _condition_on_level(spread: Floats, row_sums: Floats) -> None:
    """Turn the covariance of the population into its factored covariance given the total jobs.

    The last class is left out, and its place on the diagonal gets the variance of the total. This
    works in place. ``row_sums``, (C,), is scratch space.
    """
    classes = row_sums.size
    level_variance = 0.0
    for c in range(classes):
        row_sums[c] = 0.0
        for r in range(classes):
            row_sums[c] += spread[c, r]
        level_variance += row_sums[c]
    for c in range(classes - 1):
        for r in range(c, classes - 1):
            spread[c, r] -= row_sums[c] * (row_sums[r] / level_variance)
    _factor(spread, classes - 1)
    spread[classes - 1, classes - 1] = level_variance


@inline
def _first_guess(group: Group, goal: Floats, weights: Floats, duals: Floats) -> None:
    """Fill in the weights and duals from which Newton's method starts.

    The weights are the throughputs of the population ``goal``, if every service were stretched so
    much that every load is under 1/2. A station's dual is that stretch, and a class's is 1.
    """
    stations = group.stations.size
    stretch = 2.0
    for c in range(goal.size):
        stretch += 2 * goal[c]
    for i in range(duals.size):
        duals[i] = stretch if i < stations else 1.0
    for c in range(goal.size):
        cycle_time = group.demands[c, stations]
        for k in range(stations):
            cycle_time += stretch * group.demands[c, k]
        weights[c] = goal[c] / cycle_time


@inline
def _find_dual_steps(
    group: Group, weights: Floats, loads: Floats, duals: Floats, step: Floats, dual_steps: Floats
) -> float:
    """Fill in the duals' relative steps that go with the weights' relative ``step``.

    Returns the largest relative fall in a weight or in a station's idle time, but at least
    _STEP_TO_BOUNDARY. The duals are the stations' estimates of 1 / (1 - load), and then the
    classes' estimates of 1.
    """
    stations = group.stations.size
    fall = _STEP_TO_BOUNDARY
    for c in range(weights.size):
        dual_steps[stations + c] = 1 / duals[stations + c] - 1 - step[c]
        fall = max(fall, -step[c])
    for k in range(stations):
        idle = 1 - loads[k]
        idle_fall = 0.0
        for c in range(weights.size):
            idle_fall += step[c] * weights[c] * group.demands[c, k] / idle
        dual_steps[k] = 1 / (duals[k] * idle) - 1 + idle_fall
        fall = max(fall, idle_fall)
    return fall


@routine
def find_saddle(group: Group, scale: float) -> Saddle:
    """Find the saddle point for a group's jobs times ``scale``, by primal-dual Newton steps.

    That is the weights on the classes at which the stations, as open queues, and the think times
    hold that population on average. The result's ``is_found`` says whether the steps settled.
    """
    classes = group.jobs.size
    stations = group.stations.size
    goal = empty(classes)
    for c in range(classes):
        goal[c] = group.jobs[c] * scale
    weights = empty(classes)
    duals = empty(stations + classes)
    _first_guess(group, goal, weights, duals)

    loads = empty(stations + 1)
    equations = empty((classes, classes + 1))
    step = empty(classes)
    dual_steps = empty(stations + classes)
    error = np.inf
    for _ in range(_MOST_STEPS):
        weigh(group, weights, loads)
        _linearise(group, goal, weights, loads, duals, equations)
        if not error > _SETTLED:
            break
        _factor(equations, classes)
        for c in range(classes):
            step[c] = equations[c, classes]
        error = solve(equations, step)

        # Steps are shortened so that every weight, idle time and dual stays positive.
        fall = _find_dual_steps(group, weights, loads, duals, step, dual_steps)
        dual_fall = _STEP_TO_BOUNDARY
        for i in range(duals.size):
            error += dual_steps[i] * dual_steps[i]
            dual_fall = max(dual_fall, -dual_steps[i])
        for i in range(duals.size):
            duals[i] *= 1 + _STEP_TO_BOUNDARY / dual_fall * dual_steps[i]
        for c in range(classes):
            growth = 1 + _STEP_TO_BOUNDARY / fall * step[c]
            weights[c] *= growth
            duals[stations + c] *= growth

    _condition_on_level(equations, step)
    return Saddle(error <= _SETTLED, goal, weights, equations)


@inline
def _highest_load(loads: Floats) -> float:
    """Return the load of the busiest station.

    The last of the ``loads`` is the think time's, and is left out.
    """
    highest = 0.0
    for k in range(loads.size - 1):
        highest = max(highest, loads[k])
    return highest


@subroutine
def _log_level_bound(group: Group, level: float, loads: Floats, start_load: float) -> float:
    """Return an upper bound on the log of the sum of G(p)·w^p over a level, from w's loads.

    The level is the populations p with ``level`` jobs in all, L. G(p) is the normalising constant,
    w^p is its weight, and Φ(w) is the sum of their products over all levels.

    The bound log Φ(t·w) - L·log t holds for any t. The best t is found roughly, by Newton steps
    from the t that gives the busiest station ``start_load``.
    """
    stations = loads.size - 1
    thinking = loads[stations]
    highest = _highest_load(loads)
    t = min(start_load / highest if highest > 0 else np.inf, level / thinking)
    bound = np.inf
    for _ in range(_MOST_STEPS):
        mean = t * thinking
        variance = mean
        bound = mean - level * math.log(t)
        for k in range(stations):
            log_factor, station_mean, station_variance = open_queue(group, k, t * loads[k])
            bound += log_factor
            mean += station_mean
            variance += station_variance

        gap = level - mean
        if not gap * gap > _ROUGHLY_SETTLED * variance:
            break
        growth = max(1 + gap / variance, 0.25)
        halfway_to_overload = (t + 1 / highest) / 2
        t = min(t * growth, halfway_to_overload)
    return bound


@inline
def _find_direction(saddle: Saddle, c: int, direction: Floats) -> tuple[float, float]:
    """Fill in the direction of the part of class c's jobs that the earlier classes don't explain.

    That is the combination of classes 0…c, with 1 for class c, that is uncorrelated with each
    earlier class. Returns the largest size of a component, and the direction's dot product with the
    saddle point's population.
    """
    longest = 1.0
    offset = 0.0
    for r in range(direction.size - 1, -1, -1):
        direction[r] = 1.0 if r == c else 0.0
        for later in range(r + 1, c + 1):
            direction[r] -= saddle.spread[later, r] * direction[later]
        longest = max(longest, abs(direction[r]))
        offset += direction[r] * saddle.goal[r]
    return longest, offset


@routine
def find_reach(group: Group, saddle: Saddle, margin: float, reach: Floats) -> float:
    """Fill in how far each class but the last can matter, and return the log of a bound.

    Take the mixes that agree with the goal in the classes before c, and have class c ``reach[c]``
    or more jobs away on one side. Their G(p)·w^p sum to less than the bound, which is about
    e^-margin of the goal's own.

    The goal is the saddle point's population, and a mix p is any population with the same total.
    G(p) is its normalising constant, and w^p its weight.
    """
    _, goal, weights, spread = saddle
    classes = weights.size
    loads = empty(group.stations.size + 1)
    direction = empty(classes)
    tilted = empty(classes)

    level = 0.0
    depth = margin  # How far the bound is below the level's sum, if the mixes are a Gaussian
    for c in range(classes):
        level += goal[c]
        depth += 0.5 * math.log(1 + 2 * math.pi * spread[c, c])
    weigh(group, weights, loads)
    highest = _highest_load(loads)
    log_bound = _log_level_bound(group, level, loads, highest) - depth

    for c in range(classes - 1):
        longest, offset = _find_direction(saddle, c, direction)
        gaussian_tilt = math.sqrt(2 * depth / spread[c, c])
        reach[c] = 0.0
        for sign in (1.0, -1.0):
            nearest = np.inf
            for multiple in _TILTS:
                tilt = min(gaussian_tilt * multiple, _LONGEST_TILT / longest)
                for r in range(classes):
                    tilted[r] = weights[r] * math.exp(sign * tilt * direction[r])
                weigh(group, tilted, loads)
                log_level = _log_level_bound(group, level, loads, highest)
                log_tilted = log_level - sign * tilt * offset
                distance = (log_tilted - log_bound) / tilt
                if distance < nearest:
                    nearest = distance
            # The mixes that are wanted lie within one job of the goal.
            reach[c] = max(reach[c], nearest + 2 * longest)
    return log_bound
