"""The terms by residues: O(K) for each bottleneck, whatever the population.

H(L) is the coefficient of t^L in E(t) / Πk (1 - d[k]·t), where E is e^(z·t) times the polynomials
of the load-dependent stations. It equals the sum, over the poles inside a circle |t| = R, of

    r[k] = d[k]^L·E(1 / d[k]) / Πj≠k (1 - d[j] / d[k])

plus an integral round the circle, which is at most R^-L times the largest value there. Under heavy
load that is negligible.

Under lighter load, the trapezoid rule with M nodes on the unit circle gives H(L) + H(L + M) +
H(L + 2M) + …, where M is too large for H(L - M) to matter. Those later levels are under heavy load,
so their residues, a geometric series, are taken off. Only a few tens of nodes count, because
e^(z·t) falls away so fast.

Both ways subtract, so a point where they cancel or where the bound is not small is left to the
recurrence.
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
    floor,
    lane,
    minimum,
    splat,
    where,
)
from qnumba.kernels._numerics.elementary import atan2, exp, exp_i_pi, log1p

from .circles import Circles
from .filtering import Filter
from .polynomials import OWN, SHARE, STRETCH
from .recurrence import VALUES, change, inverse, modulus
from .tied_poles import Ties, expand_tie, find_ties

_NEGLIGIBLE = 1e-18  # The integral round the circle, over the value at θ = 0.
_MOST_CANCELLING = 4.0  # The residues' absolute sum, likewise.
_LARGE_THINK = 1000.0  # From here on, log H at θ = 0 is rounded by more than the values are.


class Poles(NamedTuple):
    """The model at the saddle point, the circles, and the room for WIDTH points."""

    demands: Floats  # As for the recurrence
    loads: Floats
    level: int
    circles: Circles
    ties: Ties
    log_scale: Floats  # (1,): log H at θ = 0, less z there
    widest: float  # The most that a replaced polynomial can be, beside its own
    found: Floats  # Roughly, each value over H at θ = 0
    changes: ComplexArray  # In each d[k] and in z, from θ = 0
    factors: ComplexArray  # Each value over H, in one residue or at one node
    sizes: LaneArray  # Each value's absolute sum


@routine
def find_poles(
    demands: Floats, loads: Floats, level: int, log_scale: float, outputs: int, f: Filter | None,
    circles: Circles,
) -> Poles:  # fmt: skip
    """Allocate the room, and find what the checks compare with."""
    (size, classes), found, scale, widest = demands.shape, empty(outputs), empty(1), 0.0
    stations = size - 1
    for k in range(size):
        found[k] = 1 / max(1 - loads[k], 1 / (level + 1)) if k < stations else 1.0
    if f is not None:
        for s in range(f.polynomials.stations.size):
            terms, most = f.polynomials.terms[s], 0.0
            for j in range(f.polynomials.lengths[s]):
                most += abs(terms[STRETCH, j])
            found[f.polynomials.stations[s]] += most
            if size + s < outputs:
                found[size + s] = 1 + most
            widest = max(widest, most)
    scale[0] = log_scale - loads[stations]
    poles = Poles(
        demands, loads, level, circles, find_ties(demands), scale, widest + 1, found,
        empty_complex(size), empty_complex(outputs), empty_lanes(outputs),
    )  # fmt: skip
    if circles.radius > 0 and loads[stations] > _LARGE_THINK:  # Make H at θ = 0 be 1 after all.
        row = empty_complex(classes + VALUES + outputs)
        for c in range(classes):
            row[c] = cartesian(0.0, 0.0)
        if any_lane(residue_values(poles, f, row)):
            scale[0] += math.log(lane(row[classes + VALUES + stations].real, 0))
    return poles


@inline
def rough_size(z: Complex) -> Lanes:
    """A cheap bound on |z|, at most √2 times too large."""
    return abs(z.real) + abs(z.imag)


@inline
def _exp(z: Complex) -> Complex:
    return exp(z.real) * exp_i_pi(z.imag / math.pi)


@inline
def _two_polynomials(terms: Floats, first: int, length: int, y: Complex) -> tuple[Complex, Complex]:
    one = other = cartesian(0.0, 0.0)
    for j in range(length - 1, -1, -1):
        one, other = one * y + terms[first, j], other * y + terms[first + 1, j]
    return one, other


@inline
def _multiply_polynomials(
    f: Filter, turn: ComplexArray, t: Complex, factors: ComplexArray, stations: int, at_pole: bool
) -> tuple[Complex, Complex]:
    """Their product at t, and at a pole t·d/dt of its log. Adds replacements to the factors."""
    polynomials, product, rise = f.polynomials, cartesian(1.0, 0.0), cartesian(0.0, 0.0)
    for s in range(polynomials.stations.size):
        terms, y = polynomials.terms[s], (1 + change(polynomials.mixes[s], turn)) * t
        value, stretch = _two_polynomials(terms, OWN, polynomials.lengths[s], y)
        product, over, has_share = product * value, inverse(value), stations + 1 < len(factors)
        factors[polynomials.stations[s]] += stretch * over
        if at_pole or has_share:
            share, moment = _two_polynomials(terms, SHARE, polynomials.lengths[s], y)
            rise += moment * over
            if has_share:
                factors[stations + 1 + s] = share * over
    return product, rise


@inline
def _add_values(model: Poles, row: ComplexArray, part: Complex, wanted: Mask) -> None:
    """Add this part of H, and by the factors those of the other values."""
    first = model.demands.shape[1] + VALUES
    for j in range(len(model.factors)):
        term = part * model.factors[j]
        term = cartesian(where(wanted, term.real, 0.0), where(wanted, term.imag, 0.0))
        row[first + j] += term
        model.sizes[j] += rough_size(term)


@inline
def _add_residue(model: Poles, f: Filter | None, row: ComplexArray, k: int, inside: Mask) -> None:
    """Add pole k's part of each value, at the points where it is inside the circle."""
    loads, changes, factors, nodes = model.loads, model.changes, model.factors, model.circles.nodes
    stations, pole = loads.size - 1, loads[k] + changes[k]
    t, x = inverse(pole), changes[k] * (1 / loads[k])
    # The pole's logarithm gets multiplied by L, so its change must not be rounded away.
    log_length = math.log(loads[k]) + 0.5 * log1p(x.real * (2 + x.real) + x.imag * x.imag)
    log_pole = cartesian(log_length, atan2(x.imag, 1 + x.real))
    thinking = (changes[stations] + loads[stations] * ((1 - loads[k]) - changes[k])) * t  # z·t - z
    product = _exp(thinking + (model.level + nodes) * log_pole - model.log_scale[0])
    # ``rise`` becomes t·d/dt of the logarithm of everything but this pole.
    rise = loads[stations] + thinking
    for j in range(stations):
        if model.ties.leaders[j] != k:  # Bottlenecks' poles are close, so subtract them in parts.
            factors[j] = factor = pole * inverse((loads[k] - loads[j]) + (changes[k] - changes[j]))
            product, rise = product * factor, rise + (factor - 1)
    if model.ties.orders[k] > 1:
        more, cancelled = expand_tie(
            model.ties, f, row, k, t, loads[stations] + thinking, model.level, factors
        )
        model.sizes[stations] += where(inside, rough_size(product * more) * cancelled, 0.0)
        _add_values(model, row, product * more, inside)
        return
    factors[k], factors[stations] = cartesian(0.0, 0.0), cartesian(1.0, 0.0)
    if f is not None:
        more, steeper = _multiply_polynomials(f, row, t, factors, stations, True)
        product, rise = product * more, rise + steeper
    if nodes:
        series = inverse(_exp(nodes * log_pole) - 1)
        product, rise = product * series, rise + nodes * series
    factors[k] += model.level + 1 - rise  # For a[k] itself the pole is double.
    _add_values(model, row, product, inside)


@inline
def _add_node(model: Poles, f: Filter | None, row: ComplexArray, j: Lanes, wanted: Mask) -> None:
    """Add the trapezoid rule's part of each value at t = e^(2πi·j/M)."""
    loads, changes, factors, nodes = model.loads, model.changes, model.factors, model.circles.nodes
    stations, half, phase = loads.size - 1, exp_i_pi(j / nodes), j * (model.level % nodes)
    turn = cartesian(-half.imag, half.real) * (2 * half.imag)  # t - 1
    t, phase = 1 + turn, (phase - nodes * floor(phase / nodes)) * (2 * math.pi / nodes)
    thinking = changes[stations] * t + loads[stations] * turn
    product = _exp(thinking - cartesian(model.log_scale[0], phase)) * (1 / nodes)
    for k in range(stations):
        factors[k] = factor = inverse((1 - loads[k]) - (changes[k] * t + loads[k] * turn))
        product *= factor
    factors[stations] = cartesian(1.0, 0.0)
    if f is not None:
        product *= _multiply_polynomials(f, row, t, factors, stations, False)[0]
    _add_values(model, row, product, wanted)


@inline
def _add_nodes(model: Poles, f: Filter | None, row: ComplexArray) -> None:
    """Start where z·t is real, and go both ways until the rest are negligible."""
    stations, nodes, gaps = model.loads.size - 1, model.circles.nodes, _NEGLIGIBLE / model.widest
    for k in range(stations):
        gaps *= 1 - model.loads[k]
    least = model.loads[stations] + model.log_scale[0] + math.log(gaps)  # Of the real part of z·t
    z = model.loads[stations] + model.changes[stations] + 1e-100  # Its angle must exist.
    size = modulus(z)
    middle = floor(0.5 - atan2(z.imag, z.real) * (nodes / (2 * math.pi)))
    for i in range(nodes):
        away = (i + 1) // 2
        wanted = size * math.cos(max(2 * away - 1, 0) * math.pi / nodes) > least
        if not any_lane(wanted):
            return
        _add_node(model, f, row, middle + (away if i % 2 else -away), wanted)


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
        reach = modulus(model.loads[k] + model.changes[k]) * model.circles.radius
        if k < size - 1:  # The last is the think time, which has no pole.
            gaps, nearest = gaps * abs(1 - reach), minimum(abs(1 - reach), nearest)
            if model.ties.orders[k] and any_lane(reach > 1.0):
                _add_residue(model, f, row, k, reach > 1.0)
    if model.circles.nodes:
        _add_nodes(model, f, row)
    log_bound = reach - model.loads[size - 1] - model.log_scale[0] + model.circles.log_polynomials
    good = exp(log_bound) * (1 / nearest + model.widest) < _NEGLIGIBLE * gaps
    for k in range(len(model.sizes)):
        good = good & (model.sizes[k] <= _MOST_CANCELLING * model.found[k])
    return good
