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
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline, kernel

from .recurrence import Filter

Complexes = NDArray[np.complex128]

_NEGLIGIBLE = 1e-18  # The integral round the circle, likewise.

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
    """A cheap bound on |x|, at most √2 times too large."""
    return abs(x.real) + abs(x.imag)


@inline
def _length(x: complex) -> float:
    return math.sqrt(x.real * x.real + x.imag * x.imag)


@inline
def _inverse(x: complex) -> complex:
    scale = 1 / (x.real * x.real + x.imag * x.imag)
    return complex(x.real * scale, -x.imag * scale)


@inline
def _mix(weights: Floats, turn: Floats) -> tuple[float, complex]:
    """Σc weights[c]·e^(iθ[c]), as its value at θ = 0 and its change from there."""
    total = re = im = 0.0
    for c in range(weights.size):
        total += weights[c]
        re += weights[c] * turn[c, 0]
        im += weights[c] * turn[c, 1]
    return total, complex(re, im)


@inline
def _logarithm(base: float, change: complex) -> complex:
    """log(base + change). It gets multiplied by L, so the change must not be rounded away."""
    re, im = change.real / base, change.imag / base
    return complex(
        math.log(base) + 0.5 * math.log1p(re * (2 + re) + im * im), math.atan2(im, 1 + re)
    )


@inline
def _add_residue(
    model: Poles, bank: Filter, turn: Floats, k: int, work: Complexes, sizes: Floats
) -> None:
    """Add pole k's part of each a[j] and of H to the totals in ``work``."""
    base, change, total, factors, stations = work[0], work[1], work[2], work[3], sizes.size - 1
    pole = base[k] + change[k]
    t = _inverse(pole)
    # ``rise`` becomes t·d/dt of the logarithm of everything but this pole.
    rise, product = (base[stations] + change[stations]) * t, 1 + 0j
    exponent = rise + model.level * _logarithm(base[k].real, change[k])
    for j in range(stations):
        if j != k:  # Two bottlenecks' poles are close, so their parts are subtracted separately.
            factors[j] = pole * _inverse((base[k] - base[j]) + (change[k] - change[j]))
            product, rise = product * factors[j], rise + (factors[j] - 1)
    factors[k], factors[stations] = 0, 1
    for s in range(bank.stations.size):
        m, y = bank.servers[s], (1 + _mix(bank.shares[s], turn)[1]) * t
        value = slope = moment = 0j
        for j in range(int(m) - 1, -1, -1):
            term = bank.terms[s, j]
            value = value * y + term
            moment = moment * y + j * term
            slope = slope * y + term * (m * (m - 1 - j) / (m - j))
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
    """Fill values[i] with a[k](L) and then H(L). Lists and counts the points that are left."""
    size, count = model.demands.shape[1], 0
    work, sizes = np.empty((4, size), np.complex128), np.empty(size)
    log_circle, widest = -model.level * math.log(model.radius) - model.log_scale, 0.0
    for m in bank.servers:
        log_circle, widest = log_circle + (m - 1) * math.log(model.radius), max(widest, m)
    for i in range(len(turns)):
        for k in range(size):
            work[0, k], work[1, k] = _mix(model.demands[:, k], turns[i])
            work[2, k] = sizes[k] = 0.0
        gaps, nearest = 1.0, 1.0
        for k in range(size - 1):
            reach = _length(work[0, k] + work[1, k]) * model.radius
            gaps, nearest = gaps * abs(1 - reach), min(nearest, abs(1 - reach))
            if reach > 1:
                _add_residue(model, bank, turns[i], k, work, sizes)
        rim = math.exp(log_circle + _length(work[0, size - 1] + work[1, size - 1]) * model.radius)
        good = rim * (1 / nearest + widest) < _NEGLIGIBLE * gaps
        for k in range(size):
            values[i, k, 0], values[i, k, 1] = work[2, k].real, work[2, k].imag
            good &= sizes[k] <= _MOST_CANCELLING * model.found[k]
        left[count] = i
        count += not good
    return count
