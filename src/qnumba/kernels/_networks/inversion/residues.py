"""Step 3, by residues: O(K) for each bottleneck, whatever the population.

H(L) is the coefficient of t^L in E(t) / Πk (1 - d[k]·t), where E is e^(z·t) times the polynomials
of the load-dependent stations. It equals the sum, over the poles inside a circle |t| = R, of

    r[k] = d[k]^L·E(1 / d[k]) / Πj≠k (1 - d[j] / d[k])

plus an integral round the circle, which is at most R^-L times the largest value there. Under heavy
load that is negligible. Residues subtract, though, so a point where they cancel or where the bound
is not small is left to the recurrence.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .filtering import Filter
from .recurrence import VALUES

Complexes = NDArray[np.complex128]

_NEGLIGIBLE = 1e-18  # The integral round the circle, likewise.

_MOST_CANCELLING = 4.0  # The residues' absolute sum, over the value at θ = 0.
_DEPTH = 52  # The circle is where the integrand has fallen by about e^-52.


class Poles(NamedTuple):
    """The model at the saddle point, the circle, and the room for one point."""

    demands: Floats  # (C, K + 1), as for the recurrence
    level: int
    log_scale: float  # log H at θ = 0
    radius: float  # 0 if the load is too light for any circle to do
    log_circle: float  # Of the largest integrand there, but for the poles and the think time
    widest: float  # The most that a replaced polynomial can be, beside its own
    found: Floats  # Roughly, each value over H at θ = 0
    work: Complexes
    sizes: Floats


@routine
def find_poles(
    demands: Floats, level: int, log_scale: float, outputs: int, f: Filter | None
) -> Poles:
    """Find the least circle that makes residues enough."""
    stations, found = demands.shape[1] - 1, empty(outputs)
    load = degree = widest = 0.0
    for k in range(stations + 1):
        load = 0.0
        for c in range(len(demands)):
            load += demands[c, k]
        found[k] = 1 / max(1 - load, 1 / (level + 1)) if k < stations else 1.0
    if f is not None:
        for s in range(f.polynomials.stations.size):
            terms, most = f.polynomials.terms[s], 0.0
            for j in range(f.polynomials.lengths[s]):
                most += abs(terms[1, j])
            found[f.polynomials.stations[s]] += most
            if stations + 1 + s < outputs:
                found[stations + 1 + s] = 1 + most
            degree, widest = degree + f.polynomials.lengths[s] - 1, max(widest, most)
    margin = _DEPTH / (level + 1)
    while margin < 2 and level * math.log1p(margin) - (load + degree) * margin <= _DEPTH:
        margin *= 1.2
    log_circle = (degree - level) * math.log1p(margin) - log_scale
    radius, work = 1 + margin if margin < 2 else 0.0, np.empty((4, outputs), np.complex128)
    return Poles(
        demands, level, log_scale, radius, log_circle, widest + 1, found, work, empty(outputs)
    )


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
def _multiply_polynomials(
    f: Filter, turn: Floats, t: complex, factors: Complexes, stations: int
) -> tuple[complex, complex]:
    """Their product at t, and t·d/dt of its log. Adds each one's replacements to its factors."""
    polynomials, product, rise = f.polynomials, 1 + 0j, 0j
    for s in range(polynomials.stations.size):
        terms, y = polynomials.terms[s], (1 + _mix(polynomials.mixes[s], turn)[1]) * t
        value = moment = stretch = share = 0j
        for j in range(polynomials.lengths[s] - 1, -1, -1):
            value, moment = value * y + terms[0, j], moment * y + j * terms[0, j]
            stretch, share = stretch * y + terms[1, j], share * y + terms[2, j]
        inverse = _inverse(value)
        product, rise = product * value, rise + moment * inverse
        factors[polynomials.stations[s]] += stretch * inverse
        if stations + 1 + s < factors.size:
            factors[stations + 1 + s] = share * inverse
    return product, rise


@inline
def _add_residue(model: Poles, f: Filter | None, turn: Floats, k: int) -> None:
    """Add pole k's part of each value to the totals in ``work``."""
    base, change, total, factors = model.work[0], model.work[1], model.work[2], model.work[3]
    stations, pole = model.demands.shape[1] - 1, base[k] + change[k]
    t = _inverse(pole)
    # ``rise`` becomes t·d/dt of the logarithm of everything but this pole.
    rise, product = (base[stations] + change[stations]) * t, 1 + 0j
    exponent = rise + model.level * _logarithm(base[k].real, change[k])
    for j in range(stations):
        if j != k:  # Two bottlenecks' poles are close, so their parts are subtracted separately.
            factors[j] = pole * _inverse((base[k] - base[j]) + (change[k] - change[j]))
            product, rise = product * factors[j], rise + (factors[j] - 1)
    factors[k], factors[stations] = 0j, 1 + 0j
    if f is not None:
        more, steeper = _multiply_polynomials(f, turn, t, factors, stations)
        product, rise = product * more, rise + steeper
    factors[k] += model.level + 1 - rise  # For a[k] itself the pole is double.
    length = math.exp(exponent.real - model.log_scale)
    residue = product * complex(length * math.cos(exponent.imag), length * math.sin(exponent.imag))
    for j in range(total.size):
        total[j] += residue * factors[j]
        model.sizes[j] += _size(residue * factors[j])


@subroutine
def residue_values(model: Poles, f: Filter | None, row: Floats) -> bool:
    """Fill in the values in a point's row of a wave. Returns whether they can be trusted."""
    (classes, size), work = model.demands.shape, model.work
    for k in range(size):
        work[0, k], work[1, k] = _mix(model.demands[:, k], row)
    for k in range(model.sizes.size):
        work[2, k], model.sizes[k] = 0j, 0.0
    gaps, nearest = 1.0, 1.0
    for k in range(size - 1):
        reach = _length(work[0, k] + work[1, k]) * model.radius
        gaps, nearest = gaps * abs(1 - reach), min(nearest, abs(1 - reach))
        if reach > 1:
            _add_residue(model, f, row, k)
    rim = math.exp(model.log_circle + _length(work[0, size - 1] + work[1, size - 1]) * model.radius)
    good = rim * (1 / nearest + model.widest) < _NEGLIGIBLE * gaps
    for k in range(model.sizes.size):
        row[classes + VALUES + k, 0], row[classes + VALUES + k, 1] = (
            work[2, k].real,
            work[2, k].imag,
        )
        good &= model.sizes[k] <= _MOST_CANCELLING * model.found[k]
    return good
