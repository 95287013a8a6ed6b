"""The terms by recurrence: O(LK) for each point, with points along the lanes.

At angles θ the single class has complex demands d[k] and think time z. With H(0) = 1 = a[k](0),

    j·H(j) = z·H(j - 1) + Σk d[k]·a[k](j - 1)          a[k](j) = H(j) + d[k]·a[k](j - 1)

where a[k] / H is 1 + Q[k]. Step j is scaled by the throughput at θ = 0, so |H| stays within 1.

A *wave* has a row of complex numbers for each WIDTH points: e^(iθ[c]) - 1 for each class, then
e^(-iθ·N), then 1 where it needs the recurrence, then the values: a[k](L), H(L) and any shares.
"""

import math
from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.complex_lanes import Complex, ComplexArray, cartesian
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._compiler.lanes import WIDTH, Lanes, numbers, sqrt

PHASE, IS_SLOW, VALUES = 0, 1, 2  # Places in a wave's row, counted from after the classes

_SMALL = 2.0**-400  # A long product is kept within this of 1.


class Recurrence(NamedTuple):
    """The model at the saddle point, and the room for WIDTH points."""

    demands: Floats  # (K + 1, C): w[c]·D[c,k] / μ[k], and then w[c]·Z[c]
    loads: Floats  # Their sums over the classes: d[k] and z at θ = 0
    flows: Floats  # The throughput at θ = 0 with 1…L jobs
    turn: ComplexArray  # e^(iθ[c]) - 1
    d: ComplexArray  # d[k], and then z
    p: ComplexArray  # d[k]·a[k] of the step before, and then H
    out: ComplexArray


@inline
def modulus(z: Complex) -> Lanes:
    """|z|."""
    return sqrt(z.real * z.real + z.imag * z.imag)


@inline
def inverse(z: Complex) -> Complex:
    """1 / z."""
    return cartesian(z.real, -z.imag) * (1 / (z.real * z.real + z.imag * z.imag))


@inline
def change(weights: Floats, turn: ComplexArray) -> Complex:
    """How far Σc weights[c]·e^(iθ[c]) is from its value at θ = 0."""
    total = cartesian(0.0, 0.0)
    for c in range(weights.size):
        total += weights[c] * turn[c]
    return total


@inline
def start(model: Recurrence, wave: Floats, chosen: Ints) -> None:
    """Load up to WIDTH points from a wave's numbers, at step 0."""
    turn, d = numbers(model.turn), model.d
    for j in range(WIDTH):
        i = chosen[min(j, chosen.size - 1)]
        for c in range(len(turn)):
            for part in range(2):
                turn[c, part, j] = wave[i // WIDTH, c, part, i % WIDTH]
    for k in range(len(d)):
        d[k] = model.loads[k] + change(model.demands[k], model.turn)
        model.p[k] = cartesian(1.0 if k == len(d) - 1 else 0.0, 0.0)


@inline
def advance(model: Recurrence, jobs: int, goal: int, progress: Ints) -> None:
    """Go from step ``jobs`` to step ``goal``."""
    flows, d, p, stations = model.flows, model.d, model.p, len(model.p) - 1
    h = p[stations]
    for j in range(jobs + 1, goal + 1):
        total, before = d[stations] * h, flows[j - 1]
        for k in range(stations):
            p[k] = term = d[k] * (h + before * p[k])
            total += term
        h = total * (flows[j] / j)
        if j % JOBS_PER_CHECK == 0 and stopped(progress, 0):
            break
    p[stations] = h


@inline
def found(model: Recurrence, jobs: int, k: int) -> Complex:
    """a[k] at the current step, or H if k is past the stations."""
    stations = len(model.p) - 1
    return model.p[stations] + (model.flows[jobs] if k < stations else 0.0) * model.p[k]


@inline
def plain_values(model: Recurrence, progress: Ints) -> None:
    """Fill in a[k](L) and H(L), where every station is a single server."""
    level = model.flows.size - 1
    advance(model, 0, level, progress)
    for k in range(len(model.p)):
        model.out[k] = found(model, level, k)


@inline
def unload(model: Recurrence, wave: Floats, chosen: Ints) -> None:
    """Copy the lanes out to their points' places among a wave's numbers."""
    out, first = numbers(model.out), len(model.turn) + VALUES
    for j in range(chosen.size):
        row, place = chosen[j] // WIDTH, chosen[j] % WIDTH
        for k in range(len(out)):
            for part in range(2):
                wave[row, first + k, part, place] = out[k, part, j]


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
