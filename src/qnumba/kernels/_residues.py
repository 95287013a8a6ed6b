"""The terms of an inversion, by residues: O(K) for each bottleneck, whatever the population.

H(L) is the coefficient of t^L in E(t) / Πk (1 - d[k]·t), where E is e^(z·t) times the polynomials
of the multi-server stations. It equals the sum, over the poles inside a circle |t| = R, of

    r[k] = d[k]^L·E(1 / d[k]) / Πj≠k (1 - d[j] / d[k])

plus an integral round the circle, which is at most R^-L times the largest value there. Under heavy
load that is negligible. Residues subtract, though, so a point where they cancel or where the bound
is not small is left to the recurrence.
"""

import math
from typing import NamedTuple

import numpy as np

from ._compile import Floats, Ints, inline, kernel
from ._recurrence import Filter

_MOST_CANCELLING = 4.0  # The residues' absolute sum, over the value at θ = 0.


class Poles(NamedTuple):
    """The model, in a unit of time that makes its throughput at θ = 0 about 1."""

    demands: Floats  # (C, K + 1), as for the recurrence
    level: int
    log_scale: float  # log H at θ = 0
    found: Floats  # Roughly, a[k] / H there
    radius: float


@inline
def _size(x: complex) -> float:
    return abs(x.real) + abs(x.imag)


@inline
def _inverse(x: complex) -> complex:
    scale = 1 / (x.real * x.real + x.imag * x.imag)
    return complex(x.real * scale, -x.imag * scale)


@inline
def _mix(weights: Floats, turn: Floats) -> complex:
    re = im = 0.0
    for c in range(weights.size):
        re, im = re + weights[c] * turn[c, 0], im + weights[c] * turn[c, 1]
    return complex(re, im)


@inline
def _add_residue(model: Poles, bank: Filter, turn: Floats, k: int, work: Floats, sizes: Floats) -> None:
    """Add pole k's part of each a[j] and of H to row 1 of ``work``. Row 0 holds d and z."""
    d, total, factors, stations = work[0], work[1], work[2], sizes.size - 1
    t = _inverse(d[k])
    rise, product = d[stations] * t, 1 + 0j  # t·d/dt of the logarithm of the regular part
    exponent = rise + model.level * complex(0.5 * math.log(d[k].real ** 2 + d[k].imag ** 2), math.atan2(d[k].imag, d[k].real))
    for j in range(stations):
        if j != k:
            factors[j] = _inverse(1 - d[j] * t)
            product, rise = product * factors[j], rise + (factors[j] - 1)
    factors[k], factors[stations] = 0, 1
    for s in range(bank.stations.size):
        m, y = bank.servers[s], _mix(bank.shares[s], turn) * t
        value = slope = moment = 0j
        for j in range(int(m) - 1, -1, -1):
            term = bank.terms[s, j]
            value, moment, slope = value * y + term, moment * y + j * term, slope * y + term * (m * (m - 1 - j) / (m - j))
        product, rise = product * value, rise + moment * _inverse(value)
        factors[bank.stations[s]] += slope * _inverse(value)
    factors[k] += model.level + 1 - rise  # For a[k] itself the pole is double.
    length = math.exp(exponent.real - model.log_scale)
    residue = product * complex(length * math.cos(exponent.imag), length * math.sin(exponent.imag))
    for j in range(stations + 1):
        total[j] += residue * factors[j]
        sizes[j] += _size(residue * factors[j])


@kernel
def residue_values(model: Poles, bank: Filter, turns: Floats, values: Floats, left: Ints) -> int:
    """Fill values[i] with a[k](L) and then H(L). Lists the points that are left, and counts them."""
    size, count = model.demands.shape[1], 0
    work, sizes = np.empty((3, size), np.complex128), np.empty(size)
    log_circle, widest = -model.level * math.log(model.radius) - model.log_scale, 0.0
    for m in bank.servers:
        log_circle, widest = log_circle + (m - 1) * math.log(model.radius), max(widest, m)
    for i in range(len(turns)):
        for k in range(size):
            work[0, k], work[1, k], sizes[k] = _mix(model.demands[:, k], turns[i]), 0, 0.0
        gaps, nearest = 1.0, 1.0
        for k in range(size - 1):
            reach = np.sqrt(work[0, k].real ** 2 + work[0, k].imag ** 2) * model.radius
            gaps, nearest = gaps * abs(1 - reach), min(nearest, abs(1 - reach))
            if reach > 1:
                _add_residue(model, bank, turns[i], k, work, sizes)
        z = np.sqrt(work[0, size - 1].real ** 2 + work[0, size - 1].imag ** 2)
        good = math.exp(log_circle + z * model.radius) * (1 / nearest + widest) < 1e-18 * gaps
        for k in range(size):
            values[i, k, 0], values[i, k, 1] = work[1, k].real, work[1, k].imag
            good &= sizes[k] <= _MOST_CANCELLING * model.found[k]
        left[count] = i
        count += not good
    return count
