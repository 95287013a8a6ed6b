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

Each residue or node gives a part of H, and a *factor* for each value, which turns that part of H
into the part of the value. ``row`` is a row of a wave, whose layout is given in ``recurrence``.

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

_NEGLIGIBLE = 1e-18  # The most that the integral round the circle may be, over the value at θ = 0.
_MOST_CANCELLING = 4.0  # The most that the parts' absolute sum may be, over the value at θ = 0.
_LARGE_THINK = 1000.0  # From this z on, log H at θ = 0 is rounded by more than the values are.


class Poles(NamedTuple):
    """The single class at the saddle point, the circles, and the room for WIDTH points."""

    demands: Floats  # (K + 1, C): as in ``Recurrence``
    loads: Floats  # (K + 1,): d[k] and then z, at θ = 0
    level: int
    circles: Circles
    ties: Ties
    log_scale: Floats  # (1,): log H at θ = 0, less z there
    widest: float  # The most that a replaced polynomial can be, beside its own
    typical: Floats  # (values,): roughly, each value over H at θ = 0
    changes: ComplexArray  # (K + 1,): in each d[k] and in z, from θ = 0
    factors: ComplexArray  # (values,): in one residue or at one node
    sizes: LaneArray  # (values,): the absolute sum of each value's parts


@routine
def find_poles(
    demands: Floats, loads: Floats, level: int, log_scale: float, outputs: int,
    load_filter: Filter | None, circles: Circles,
) -> Poles:  # fmt: skip
    """Allocate the room for residues, and find the sizes that their checks compare with.

    ``demands`` and ``loads`` are those of the ``Recurrence``. ``log_scale`` is the log of H, the
    normalising constant with ``level`` jobs, where all angles are 0. ``outputs`` is the number of
    values at each point.
    """
    stations = len(demands) - 1
    classes = demands.shape[1]
    typical = empty(outputs)
    for k in range(stations):
        typical[k] = 1 / max(1 - loads[k], 1 / (level + 1))
    typical[stations] = 1.0

    widest = 0.0
    if load_filter is not None:
        polynomials = load_filter.polynomials
        for s in range(polynomials.stations.size):
            replacement = 0.0  # The most that it can be
            for j in range(polynomials.lengths[s]):
                replacement += abs(polynomials.terms[s, STRETCH, j])
            typical[polynomials.stations[s]] += replacement
            if stations + 1 + s < outputs:
                typical[stations + 1 + s] = 1 + replacement
            widest = max(widest, replacement)

    poles = Poles(
        demands=demands,
        loads=loads,
        level=level,
        circles=circles,
        ties=find_ties(demands),
        log_scale=empty(1),
        widest=widest + 1,
        typical=typical,
        changes=empty_complex(stations + 1),
        factors=empty_complex(outputs),
        sizes=empty_lanes(outputs),
    )
    poles.log_scale[0] = log_scale - loads[stations]
    if circles.radius > 0 and loads[stations] > _LARGE_THINK:  # Make H at θ = 0 be 1 after all.
        row = empty_complex(classes + VALUES + outputs)
        for c in range(classes):
            row[c] = cartesian(0.0, 0.0)
        if any_lane(residue_values(poles, load_filter, row)):
            constant = lane(row[classes + VALUES + stations].real, 0)
            poles.log_scale[0] += math.log(constant)
    return poles


@inline
def rough_size(z: Complex) -> Lanes:
    """Return a cheap bound on |z|, which is at most √2 times too large."""
    return abs(z.real) + abs(z.imag)


@inline
def _exp(z: Complex) -> Complex:
    """Return e^z."""
    return exp(z.real) * exp_i_pi(z.imag / math.pi)


@inline
def _two_polynomials(terms: Floats, kind: int, length: int, y: Complex) -> tuple[Complex, Complex]:
    """Evaluate a station's polynomial of this kind, and that of the next kind, at y.

    ``terms`` has a row of ``length`` coefficients for each kind: OWN, STRETCH, SHARE and MOMENT.
    """
    one = other = cartesian(0.0, 0.0)
    for j in range(length - 1, -1, -1):
        one = one * y + terms[kind, j]
        other = other * y + terms[kind + 1, j]
    return one, other


@inline
def _multiply_polynomials(
    load_filter: Filter, turns: ComplexArray, t: Complex, factors: ComplexArray, stations: int,
    at_pole: bool,
) -> tuple[Complex, Complex]:  # fmt: skip
    """Return the product of the polynomials at t, and at a pole also t·d/dt of its logarithm.

    Each load-dependent station has its own polynomial, and replacements for it that give its
    stretch and its share. This also adds the first replacement, over the station's own, to the
    station's place in ``factors``, and puts the second in its share's place, if there is one.
    ``turns`` has e^(iθ[c]) - 1 for each class's angle.
    """
    polynomials = load_filter.polynomials
    has_shares = stations + 1 < len(factors)
    product = cartesian(1.0, 0.0)
    rise = cartesian(0.0, 0.0)
    for s in range(polynomials.stations.size):
        terms = polynomials.terms[s]
        y = (1 + change(polynomials.class_shares[s], turns)) * t
        own, stretch = _two_polynomials(terms, OWN, polynomials.lengths[s], y)
        product *= own
        over_own = inverse(own)
        factors[polynomials.stations[s]] += stretch * over_own
        if at_pole or has_shares:
            share, moment = _two_polynomials(terms, SHARE, polynomials.lengths[s], y)
            rise += moment * over_own
            if has_shares:
                factors[stations + 1 + s] = share * over_own
    return product, rise


@inline
def _add_values(poles: Poles, row: ComplexArray, part: Complex, wanted: Mask) -> None:
    """Add a part of H, times each value's factor, to that value at the wanted points.

    H is the normalising constant, and the part is one residue's or one node's. The values are in
    ``row``. Each term's size is added to ``poles.sizes``, to show how much cancels.
    """
    first_value = poles.demands.shape[1] + VALUES
    for j in range(len(poles.factors)):
        term = part * poles.factors[j]
        term = cartesian(where(wanted, term.real, 0.0), where(wanted, term.imag, 0.0))
        row[first_value + j] += term
        poles.sizes[j] += rough_size(term)


@inline
def _log_load(load: float, load_change: Complex) -> Complex:
    """Return log(load + load_change).

    The result gets multiplied by the total jobs, so a small change must not be rounded away.
    """
    x = load_change * (1 / load)
    square_change = x.real * (2 + x.real) + x.imag * x.imag  # |1 + x|² - 1
    log_modulus = math.log(load) + 0.5 * log1p(square_change)
    return cartesian(log_modulus, atan2(x.imag, 1 + x.real))


@inline
def _add_residue(
    poles: Poles, load_filter: Filter | None, row: ComplexArray, k: int, inside: Mask
) -> None:
    """Add pole k's part of each value, at the points where that pole is inside the circle.

    The pole is at t = 1 / d[k], for station k's complex load d[k]. It also stands for the stations
    that are identical to k. The values are in ``row``, and ``poles.changes`` must be filled in.
    """
    loads = poles.loads
    changes = poles.changes
    factors = poles.factors
    nodes = poles.circles.nodes
    stations = loads.size - 1

    load = loads[k] + changes[k]  # d[k]
    t = inverse(load)
    log_load = _log_load(loads[k], changes[k])
    idle = (1 - loads[k]) - changes[k]
    thinking_change = (changes[stations] + loads[stations] * idle) * t  # z·t, less z at θ = 0
    thinking = loads[stations] + thinking_change
    product = _exp(thinking_change + (poles.level + nodes) * log_load - poles.log_scale[0])

    rise = thinking  # It becomes t·d/dt of the logarithm of everything but this pole.
    for j in range(stations):
        if poles.ties.leaders[j] != k:
            # Bottlenecks' poles are close, so subtract them in parts.
            gap = (loads[k] - loads[j]) + (changes[k] - changes[j])
            factor = load * inverse(gap)
            factors[j] = factor
            product *= factor
            rise += factor - 1

    if poles.ties.orders[k] > 1:
        polynomials, cancelled = expand_tie(
            poles.ties, load_filter, row, k, t, thinking, poles.level, factors
        )
        product *= polynomials
        poles.sizes[stations] += where(inside, rough_size(product) * cancelled, 0.0)
        _add_values(poles, row, product, inside)
        return

    factors[k] = cartesian(0.0, 0.0)
    factors[stations] = cartesian(1.0, 0.0)
    if load_filter is not None:
        polynomials, their_rise = _multiply_polynomials(
            load_filter, row, t, factors, stations, True
        )
        product *= polynomials
        rise += their_rise
    if nodes:  # Take off the levels L + M, L + 2M, …
        series = inverse(_exp(nodes * log_load) - 1)
        product *= series
        rise += nodes * series
    factors[k] += poles.level + 1 - rise  # For a[k] itself the pole is double.
    _add_values(poles, row, product, inside)


@inline
def _add_node(
    poles: Poles, load_filter: Filter | None, row: ComplexArray, j: Lanes, wanted: Mask
) -> None:
    """Add the trapezoid rule's part of each value from the node t = e^(2πi·j/M).

    M is the number of nodes, and each lane has its own j. Only the ``wanted`` lanes of ``row`` gain
    a part.
    """
    loads = poles.loads
    changes = poles.changes
    factors = poles.factors
    nodes = poles.circles.nodes
    stations = loads.size - 1

    half = exp_i_pi(j / nodes)
    turn = cartesian(-half.imag, half.real) * (2 * half.imag)  # t - 1
    t = 1 + turn
    steps = j * (poles.level % nodes)  # t^L is this many nodes round the circle.
    angle = (steps - nodes * floor(steps / nodes)) * (2 * math.pi / nodes)
    thinking_change = changes[stations] * t + loads[stations] * turn  # z·t, less z at θ = 0
    product = _exp(thinking_change - cartesian(poles.log_scale[0], angle)) * (1 / nodes)

    for k in range(stations):
        load_change = changes[k] * t + loads[k] * turn
        factor = inverse((1 - loads[k]) - load_change)
        factors[k] = factor
        product *= factor
    factors[stations] = cartesian(1.0, 0.0)
    if load_filter is not None:
        product *= _multiply_polynomials(load_filter, row, t, factors, stations, False)[0]
    _add_values(poles, row, product, wanted)


@inline
def _add_nodes(poles: Poles, load_filter: Filter | None, row: ComplexArray) -> None:
    """Add the trapezoid rule's nodes, both ways from where z·t is real, while they matter.

    z is the complex think time, and t is a node on the unit circle. The integrand has the factor
    e^(z·t), which falls away on both sides. The parts are added to the values in ``row``.
    """
    stations = poles.loads.size - 1
    nodes = poles.circles.nodes
    negligible = _NEGLIGIBLE / poles.widest
    for k in range(stations):
        negligible *= 1 - poles.loads[k]
    # A node matters if the real part of z·t is above this.
    least = poles.loads[stations] + poles.log_scale[0] + math.log(negligible)

    z = poles.loads[stations] + poles.changes[stations] + 1e-100  # Its angle must exist.
    z_modulus = modulus(z)
    middle = floor(0.5 - atan2(z.imag, z.real) * (nodes / (2 * math.pi)))
    for i in range(nodes):
        distance = (i + 1) // 2
        least_angle = max(2 * distance - 1, 0) * math.pi / nodes  # Of z·t
        wanted = z_modulus * math.cos(least_angle) > least
        if not any_lane(wanted):
            return
        offset = distance if i % 2 else -distance
        _add_node(poles, load_filter, row, middle + offset, wanted)


@subroutine
def residue_values(poles: Poles, load_filter: Filter | None, row: ComplexArray) -> Mask:
    """Fill in the values in a row of a wave, and return the points where they can be trusted.

    The row has one grid point in each lane, and its classes' turns must be filled in. The values
    come from the residues of the poles inside the outer circle, and from any nodes of the trapezoid
    rule.
    """
    stations = len(poles.demands) - 1
    first_value = poles.demands.shape[1] + VALUES
    radius = poles.circles.radius
    for k in range(stations + 1):
        poles.changes[k] = change(poles.demands[k], row)
    for k in range(len(poles.sizes)):
        row[first_value + k] = cartesian(0.0, 0.0)
        poles.sizes[k] = splat(0.0)

    gaps = splat(1.0)  # The least that Πk |1 - d[k]·t| can be on the circle
    least_gap = splat(1.0)
    for k in range(stations):
        reach = modulus(poles.loads[k] + poles.changes[k]) * radius
        gap = abs(1 - reach)
        gaps *= gap
        least_gap = minimum(gap, least_gap)
        inside = reach > 1.0
        if poles.ties.orders[k] and any_lane(inside):
            _add_residue(poles, load_filter, row, k, inside)
    if poles.circles.nodes:
        _add_nodes(poles, load_filter, row)

    # The integral round the circle must be negligible, and the parts must not have cancelled.
    thinking = poles.loads[stations]
    most_thinking = modulus(thinking + poles.changes[stations]) * radius
    log_bound = most_thinking - thinking - poles.log_scale[0] + poles.circles.log_polynomials
    largest_factor = 1 / least_gap + poles.widest
    is_trusted = exp(log_bound) * largest_factor < _NEGLIGIBLE * gaps
    for k in range(len(poles.sizes)):
        is_trusted = is_trusted & (poles.sizes[k] <= _MOST_CANCELLING * poles.typical[k])
    return is_trusted
