"""Step 3, by recurrence: O(LK) for each point, with points along the lanes.

At angles θ the single class has complex demands d[k] and think time z. With H(0) = 1 = a[k](0),

    j·H(j) = z·H(j - 1) + Σk d[k]·a[k](j - 1)          a[k](j) = H(j) + d[k]·a[k](j - 1)

where a[k] / H is 1 + Q[k]. Step j is scaled by the throughput at θ = 0, so |H| stays within 1.

A *wave* has a row of complex numbers for each point: e^(iθ[c]) - 1 for each class, then e^(-iθ·N),
then whether it needs the recurrence, and then the values: each a[k](L), H(L) and any shares.
"""

import math
from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import (
    JOBS_PER_CHECK,
    stopped,
)
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, Lanes, numbers, splat

PHASE, IS_SLOW, VALUES = 0, 1, 2  # Places in a wave's row, counted from after the classes

_SMALL = 2.0**-400  # A long product is kept within this of 1.

Complex = tuple[Lanes, Lanes]


class Recurrence(NamedTuple):
    """The model at the saddle point, and the room for WIDTH points."""

    demands: Floats  # (C, K + 1): w[c]·D[c,k] / μ[k], and then w[c]·Z[c]
    flows: Floats  # The throughput at θ = 0 with 1…L jobs
    turn: LaneArray  # e^(iθ[c]) - 1
    d: LaneArray  # d[k], and then z
    p: LaneArray  # d[k]·a[k] of the step before, and then H
    out: LaneArray


@inline
def multiply(a: Complex, b: Complex) -> Complex:
    """a·b."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def read(array: LaneArray, i: int) -> Complex:
    """Element i of an array of complex numbers."""
    return array[i, 0], array[i, 1]


@inline
def mix(weights: Floats, turn: LaneArray) -> Complex:
    """Σc weights[c]·e^(iθ[c])."""
    total, re, im = 0.0, splat(0.0), splat(0.0)
    for c in range(weights.size):
        total += weights[c]
        re += weights[c] * turn[c, 0]
        im += weights[c] * turn[c, 1]
    return total + re, im


@inline
def start(model: Recurrence, wave: Floats, chosen: Ints) -> None:
    """Load up to WIDTH points, at step 0."""
    turn, d, p = model.turn, model.d, model.p
    for j in range(WIDTH):
        i = chosen[min(j, chosen.size - 1)]
        for c in range(len(turn)):
            numbers(turn)[c, 0, j], numbers(turn)[c, 1, j] = wave[i, c, 0], wave[i, c, 1]
    for k in range(len(d)):
        d[k, 0], d[k, 1] = mix(model.demands[:, k], turn)
        p[k, 0], p[k, 1] = splat(1.0 if k == len(d) - 1 else 0.0), splat(0.0)


@inline
def advance(model: Recurrence, jobs: int, goal: int, progress: Ints) -> None:
    """Go from step ``jobs`` to step ``goal``."""
    flows, d, p, stations = model.flows, model.d, model.p, len(model.p) - 1
    h = read(p, stations)
    for j in range(jobs + 1, goal + 1):
        re, im = multiply(read(d, stations), h)
        before = flows[j - 1]
        for k in range(stations):
            a = h[0] + before * p[k, 0], h[1] + before * p[k, 1]
            p[k, 0], p[k, 1] = term = multiply(read(d, k), a)
            re, im = re + term[0], im + term[1]
        h = re * (flows[j] / j), im * (flows[j] / j)
        if j % JOBS_PER_CHECK == 0 and stopped(progress, 0):
            break
    p[stations, 0], p[stations, 1] = h


@inline
def found(model: Recurrence, jobs: int, k: int) -> Complex:
    """a[k] at the current step, or H if k is past the stations."""
    p, stations = model.p, len(model.p) - 1
    flow = model.flows[jobs] if k < stations else 0.0
    return p[stations, 0] + flow * p[k, 0], p[stations, 1] + flow * p[k, 1]


@inline
def plain_values(model: Recurrence, progress: Ints) -> None:
    """Fill in a[k](L) and H(L), where every station is a single server."""
    level = model.flows.size - 1
    advance(model, 0, level, progress)
    for k in range(len(model.p)):
        model.out[k, 0], model.out[k, 1] = found(model, level, k)


@inline
def unload(model: Recurrence, wave: Floats, chosen: Ints) -> None:
    """Copy the lanes out to their points' rows."""
    out, first = numbers(model.out), len(model.turn) + VALUES
    for j in range(chosen.size):
        for k in range(len(out)):
            wave[chosen[j], first + k, 0], wave[chosen[j], first + k, 1] = (
                out[k, 0, j],
                out[k, 1, j],
            )


@routine
def list_flows(demands: Floats, flows: Floats, progress: Ints) -> float:
    """Fill in the throughputs at θ = 0, from the loads and the think time. Returns log H(L)."""
    stations, product, overflows = demands.size - 1, 1.0, 0.0
    queues, flows[0] = empty(stations), 0.0
    for k in range(stations):
        queues[k] = 1.0
    for n in range(1, flows.size):
        cycle = demands[stations]
        for k in range(stations):
            queues[k] = demands[k] * (1 + flows[n - 1] * queues[k])
            cycle += queues[k]
        flows[n] = n / cycle
        product *= flows[n]
        if not _SMALL < product < 1 / _SMALL:
            shift = 1.0 if product > 1 else -1.0
            product, overflows = product * _SMALL**shift, overflows + shift
        if n % JOBS_PER_CHECK == 0 and stopped(progress, 0):
            break
    return overflows * math.log(_SMALL) - math.log(product)
