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

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.complex_lanes import Complex, ComplexArray, cartesian, empty_complex
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import (
    LaneArray,
    Lanes,
    Mask,
    any_lane,
    empty_lanes,
    minimum,
    splat,
    sqrt,
    where,
)
from qnumba.kernels._numerics.elementary import atan2, exp, exp_i_pi, log1p

from .filtering import Filter
from .recurrence import VALUES, change

_NEGLIGIBLE = 1e-18  # The integral round the circle, over the value at θ = 0.
_MOST_CANCELLING = 4.0  # The residues' absolute sum, likewise.
_DEPTH = 52  # The circle is where the integrand has fallen by about e^-52.


class Poles(NamedTuple):
    """The model at the saddle point, the circle, and the room for WIDTH points."""

    demands: Floats  # As for the recurrence
    loads: Floats
    level: int
    log_scale: float  # log H at θ = 0
    radius: float  # 0 if the load is too light for any circle to do
    log_circle: float  # Of the largest integrand there, but for the poles and the think time
    widest: float  # The most that a replaced polynomial can be, beside its own
    found: Floats  # Roughly, each value over H at θ = 0
    changes: ComplexArray  # In each d[k] and in z, from θ = 0
    factors: ComplexArray  # Each value over H, in one residue
    sizes: LaneArray  # Each value's absolute sum


@routine
def find_poles(
    demands: Floats, loads: Floats, level: int, log_scale: float, outputs: int, f: Filter | None
) -> Poles:
    """Find the least circle that makes residues enough."""
    stations, found, degree, widest = loads.size - 1, empty(outputs), 0.0, 0.0
    for k in range(stations + 1):
        found[k] = 1 / max(1 - loads[k], 1 / (level + 1)) if k < stations else 1.0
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
    while margin < 2 and level * math.log1p(margin) - (loads[stations] + degree) * margin <= _DEPTH:
        margin *= 1.2
    log_circle = (degree - level) * math.log1p(margin) - log_scale
    return Poles(
        demands, loads, level, log_scale, 1 + margin if margin < 2 else 0.0, log_circle, widest + 1,
        found, empty_complex(stations + 1), empty_complex(outputs), empty_lanes(outputs),
    )  # fmt: skip


@inline
def rough_size(z: Complex) -> Lanes:
    """A cheap bound on |z|, at most √2 times too large."""
    return abs(z.real) + abs(z.imag)


@inline
def _inverse(z: Complex) -> Complex:
    return cartesian(z.real, -z.imag) * (1 / (z.real * z.real + z.imag * z.imag))


@inline
def _multiply_polynomials(
    f: Filter, turn: ComplexArray, t: Complex, factors: ComplexArray, stations: int
) -> tuple[Complex, Complex]:
    """Their product at t, and t·d/dt of its log. Adds each one's replacements to its factors."""
    polynomials, product, rise = f.polynomials, cartesian(1.0, 0.0), cartesian(0.0, 0.0)
    for s in range(polynomials.stations.size):
        terms, y = polynomials.terms[s], (1 + change(polynomials.mixes[s], turn)) * t
        value = moment = stretch = share = cartesian(0.0, 0.0)
        for j in range(polynomials.lengths[s] - 1, -1, -1):
            value, moment = value * y + terms[0, j], moment * y + j * terms[0, j]
            stretch, share = stretch * y + terms[1, j], share * y + terms[2, j]
        inverse = _inverse(value)
        product, rise = product * value, rise + moment * inverse
        factors[polynomials.stations[s]] += stretch * inverse
        if stations + 1 + s < len(factors):
            factors[stations + 1 + s] = share * inverse
    return product, rise


@inline
def _add_residue(model: Poles, f: Filter | None, row: ComplexArray, k: int, inside: Mask) -> None:
    """Add pole k's part of each value, at the points where it is inside the circle."""
    loads, changes, factors = model.loads, model.changes, model.factors
    stations, first, pole = loads.size - 1, model.demands.shape[1] + VALUES, loads[k] + changes[k]
    t, x = _inverse(pole), changes[k] * (1 / loads[k])
    # The pole's logarithm gets multiplied by L, so its change must not be rounded away.
    log_length = math.log(loads[k]) + 0.5 * log1p(x.real * (2 + x.real) + x.imag * x.imag)
    # ``rise`` becomes t·d/dt of the logarithm of everything but this pole.
    rise, product = (loads[stations] + changes[stations]) * t, cartesian(1.0, 0.0)
    exponent = rise + model.level * cartesian(log_length, atan2(x.imag, 1 + x.real))
    for j in range(stations):
        if j != k:  # Two bottlenecks' poles are close, so their parts are subtracted separately.
            factors[j] = factor = pole * _inverse((loads[k] - loads[j]) + (changes[k] - changes[j]))
            product, rise = product * factor, rise + (factor - 1)
    factors[k], factors[stations] = cartesian(0.0, 0.0), cartesian(1.0, 0.0)
    if f is not None:
        more, steeper = _multiply_polynomials(f, row, t, factors, stations)
        product, rise = product * more, rise + steeper
    factors[k] += model.level + 1 - rise  # For a[k] itself the pole is double.
    residue = product * (exp(exponent.real - model.log_scale) * exp_i_pi(exponent.imag / math.pi))
    for j in range(len(factors)):
        term = residue * factors[j]
        term = cartesian(where(inside, term.real, 0.0), where(inside, term.imag, 0.0))
        row[first + j] += term
        model.sizes[j] += rough_size(term)


@subroutine
def residue_values(model: Poles, f: Filter | None, row: ComplexArray) -> Mask:
    """Fill in the values in a row of a wave. Returns where they can be trusted."""
    size, classes = model.demands.shape
    for k in range(size):
        model.changes[k] = change(model.demands[k], row)
    for k in range(len(model.sizes)):
        row[classes + VALUES + k], model.sizes[k] = cartesian(0.0, 0.0), splat(0.0)
    gaps = nearest = reach = splat(1.0)
    for k in range(size):
        d = model.loads[k] + model.changes[k]
        reach = sqrt(d.real * d.real + d.imag * d.imag) * model.radius
        if k < size - 1:  # The last is the think time, which has no pole.
            gaps, nearest = gaps * abs(1 - reach), minimum(abs(1 - reach), nearest)
            if any_lane(reach > 1.0):
                _add_residue(model, f, row, k, reach > 1.0)
    good = exp(model.log_circle + reach) * (1 / nearest + model.widest) < _NEGLIGIBLE * gaps
    for k in range(len(model.sizes)):
        good = good & (model.sizes[k] <= _MOST_CANCELLING * model.found[k])
    return good
