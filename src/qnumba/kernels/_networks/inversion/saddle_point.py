"""Plan an inversion: find the saddle point, and a grid of angles with no aliasing to speak of.

Weight class c by w[c] = e^s[c]. Then H(s), the sum of G(p)·w^p over the mixes p of L jobs, is the
constant of a *single* class with demands Σc w[c]·D[c,k]. Those terms, over H, are a distribution
of mixes whose mean and covariance are the derivatives of log H. All that is needed here comes
from single-class MVA, run for WIDTH choices of s at once.

Classes are in order of size. The last is the reference: its s and its angle stay 0.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.lanes import (
    WIDTH,
    LaneArray,
    count_from,
    empty_lanes,
    lane,
    numbers,
    splat,
    where,
)

# Where to try Chernoff's bound, as multiples of the tilt that is best for a Gaussian.
_TILTS = (0.07, 0.2, 0.45, 0.8, 1.1, 2.0, 5.0, 16.0)
_BIG = 2.0**500

_MOST_STEPS = 200
_SETTLED = 0.02  # Newton's decrement: the mean mix is then within 0.15 standard deviations.
_BACKTRACK = 0.4  # The ratio of one trial step to the one before.
_LONGEST_TILT = 40  # In any log weight, which keeps the weights far from overflow.
_LEAST_VARIANCE = 1e-6  # In jobs², for a class whose number hardly varies.


class WeightedModel(NamedTuple):
    """The model, and the room to solve it under WIDTH sets of weights."""

    demands: Floats
    think: Floats
    level: int
    weights: LaneArray  # w[c]
    stations: LaneArray  # Rows: d[k], its derivative, A[k], its derivative
    out: LaneArray  # Rows: the mean mix, its derivative, and log H in column 0
    flows: Floats  # Lane 0's throughput at 1…L jobs, if wanted; one job's cycle takes 1
    progress: Ints


@routine
def _solve(e: WeightedModel, first: int) -> None:
    """Run MVA to L jobs. Lane j also carries the derivative along s[first + j]."""
    classes, stations = e.demands.shape
    d, dd, found, dfound = e.stations[0], e.stations[1], e.stations[2], e.stations[3]
    z, dz, cycle = splat(0.0), splat(0.0), splat(0.0)
    for k in range(stations):
        d[k] = dd[k] = dfound[k] = splat(0.0)
        found[k] = splat(1.0)
    for c in range(classes):
        w = e.weights[c]
        dw = where(count_from(first) == c, w, 0.0)
        z, dz, cycle = z + w * e.think[c], dz + dw * e.think[c], cycle + w * e.think[c]
        for k in range(stations):
            d[k], dd[k] = d[k] + w * e.demands[c, k], dd[k] + dw * e.demands[c, k]
            cycle += w * e.demands[c, k]

    unit, product, overflows = cycle, splat(1.0), splat(0.0)
    dcycle = dz
    for k in range(stations):
        dcycle += dd[k]
    for n in range(1, e.level + 1):
        inverse = 1.0 / cycle
        flow = n * inverse
        dflow = -flow * dcycle * inverse
        if e.flows.size:
            e.flows[n] = lane(flow * unit, 0)
        product *= flow * unit
        overflows += where(product > _BIG, 1.0, 0.0)
        product *= where(product > _BIG, 1 / _BIG, 1.0)
        if n == e.level or (n % JOBS_PER_CHECK == 0 and stopped(e.progress, 0)):
            break
        cycle, dcycle = z, dz
        for k in range(stations):
            time, dtime = d[k] * found[k], dd[k] * found[k] + d[k] * dfound[k]
            found[k], dfound[k] = 1.0 + flow * time, dflow * time + flow * dtime
            cycle += d[k] * found[k]
            dcycle += dd[k] * found[k] + d[k] * dfound[k]

    for c in range(classes):
        time, dtime = splat(e.think[c]), splat(0.0)
        for k in range(stations):
            time, dtime = time + e.demands[c, k] * found[k], dtime + e.demands[c, k] * dfound[k]
        e.out[0, c] = mean = e.weights[c] * time * (e.level / cycle)
        own = where(count_from(first) == c, 1.0, 0.0)
        e.out[1, c] = mean * (own + dtime / time - dcycle / cycle)
    for j in range(WIDTH):
        total = math.log(lane(product, j)) + lane(overflows, j) * math.log(_BIG)
        numbers(e.out)[2, 0, j] = e.level * math.log(lane(unit, j)) - total


@routine
def _solve_along(
    e: WeightedModel, s: Floats, direction: Floats, lengths: Floats, goal: Floats, first: int
) -> None:
    """Solve at s + length·direction, and replace each length by log H - s·goal there."""
    for c in range(s.size):
        for j in range(WIDTH):
            numbers(e.weights)[c, j] = math.exp(s[c] + lengths[j] * direction[c])
    _solve(e, first)
    for j in range(WIDTH):
        value = numbers(e.out)[2, 0, j]
        for c in range(s.size):
            value -= (s[c] + lengths[j] * direction[c]) * goal[c]
        lengths[j] = value


@inline
def _factor(matrix: Floats) -> None:
    """L·V·Lᵀ in place, from the upper triangle: V on the diagonal, and L below it."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[j, i]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k] * matrix[k, k]
            matrix[i, j] = total / matrix[j, j] if j < i else max(total, _LEAST_VARIANCE)


@inline
def _guess(e: WeightedModel, goal: Floats, s: Floats) -> None:
    """Weights are nearly throughputs. Take those behind the queues that form if nobody waits."""
    classes, stations = e.demands.shape
    for c in range(classes):
        cycle = e.think[c]
        for k in range(stations):
            queue = 1.0
            for r in range(classes):
                queue += goal[r] * e.demands[r, k]
            cycle += e.demands[c, k] * queue
        s[c] = math.log(goal[c] / cycle)
    for c in range(classes):
        s[c] -= s[classes - 1]


@kernel
def find_saddle(
    demands: Floats,
    think: Floats,
    goal: Floats,
    margin: float,
    s: Floats,
    spread: Floats,
    reach: Floats,
    flows: Floats,
    progress: Ints,
) -> float:
    """Minimise log H - s·goal, for classes whose cycles each take 1. Returns log H, or NaN.

    ``spread`` gets the factored covariance of the mix, and ``flows`` the throughputs. Among mixes
    that agree with the goal in the classes before c, those with class c ``reach[c]`` or more away
    on one side have a chance under ``reach[-1]``, which is e^-margin of the goal's own.
    """
    classes, stations = demands.shape
    free = classes - 1
    room = empty_lanes(classes), empty_lanes(4, stations), empty_lanes(3, classes)
    e = WeightedModel(demands, think, flows.size - 1, room[0], room[1], room[2], flows, progress)
    step, trial, out = np.empty(classes), np.empty(WIDTH), numbers(e.out)
    _guess(e, goal, s)
    for c in range(classes):
        step[c] = 0.0

    least, value, settled = np.inf, np.inf, False
    for _ in range(_MOST_STEPS):
        for first in range(0, free, WIDTH):
            for j in range(WIDTH):
                trial[j] = 1.0
            _solve_along(e, s, step, trial, goal, first)
            for j in range(first, min(first + WIDTH, free)):
                for c in range(j + 1):
                    spread[c, j] = out[1, c, j - first]
        value = trial[0]
        if stopped(progress, 0):
            break
        if not value < least:  # Newton overshot, so try shorter steps, all at once.
            for j in range(WIDTH):
                trial[j] = _BACKTRACK ** (j + 1.0)
            _solve_along(e, s, step, trial, goal, first)
            best = 0
            for j in range(WIDTH):
                best = j if trial[j] < trial[best] else best
            for c in range(free):
                step[c] *= _BACKTRACK ** (best + 1.0)
            continue
        least, decrement = value, 0.0
        for c in range(free):
            s[c] += step[c]
            step[c] = goal[c] - out[0, c, 0]
            spread[c, c] += 0.5 * abs(step[c])  # This keeps a step within about 2.
        _factor(spread)
        for c in range(free):
            for r in range(c):
                step[c] -= spread[c, r] * step[r]
            decrement += step[c] ** 2 / spread[c, c]
        settled = decrement < _SETTLED
        if settled:
            break
        for c in range(free - 1, -1, -1):
            step[c] /= spread[c, c]
            for r in range(c + 1, free):
                step[c] -= spread[r, c] * step[r]
    log_h = out[2, 0, 0]
    if not settled:
        return np.nan

    depth = margin
    for c in range(free):
        depth += 0.5 * math.log(1 + 2 * math.pi * spread[c, c])
    reach[free] = math.exp(-depth)
    quiet = WeightedModel(demands, think, e.level, room[0], room[1], room[2], flows[:0], progress)
    for c in range(free):
        # Tilt along the part of class c that the classes before it don't explain.
        longest = 1.0
        for r in range(classes - 1, -1, -1):
            step[r] = r == c
            for later in range(r + 1, c + 1):
                step[r] -= spread[later, r] * step[later]
            longest = max(longest, abs(step[r]))
        reach[c], gaussian = 0.0, math.sqrt(2 * depth / spread[c, c])
        for sign in (1.0, -1.0):
            for j in range(WIDTH):
                trial[j] = sign * min(gaussian * _TILTS[j], _LONGEST_TILT / longest)
            _solve_along(quiet, s, step, trial, goal, c)
            nearest = np.inf
            for j in range(WIDTH):
                nearest = min(
                    nearest,
                    (trial[j] - least + depth) / min(gaussian * _TILTS[j], _LONGEST_TILT / longest),
                )
            # The mixes that are wanted lie within one job of the goal.
            reach[c] = max(reach[c], nearest + 2 * longest)
    return log_h
