"""The residue at a pole that m identical stations share.

Near the pole d, put t = (1 - s) / d. The residue is then that of a simple pole, times the
coefficient of s^(m - 1) in the series h of everything else, scaled so that h(0) = 1. If ``rise`` is
t·d/dt of the logarithm of the other factors of the generating function,

    (1 - s)·h' = (L + 1 - rise)·h

which gives h term by term. Each other value is H times a ratio, which is a series in s too.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty_ints
from qnumba.kernels._compiler.complex_lanes import Complex, ComplexArray, cartesian, empty_complex
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import LaneArray, Lanes, empty_lanes, splat

from .filtering import Filter
from .polynomials import MOMENT, OWN, SHARE, STRETCH
from .recurrence import change, inverse, modulus

_RISE, _H, _POLYNOMIAL, _RATIO, _SERIES = range(5)


class Ties(NamedTuple):
    """Which stations have the same pole at every angle, and the room for its series."""

    leaders: Ints  # For each station, the first that is the same
    orders: Ints  # For a leader, how many it leads; and 0 for the others
    series: ComplexArray
    bounds: LaneArray  # What h would be if nothing in it cancelled


@routine
def find_ties(demands: Floats) -> Ties:
    """From the weighted demands, whose last row is the think time's."""
    stations, most = len(demands) - 1, 1
    leaders, orders = empty_ints(stations), empty_ints(stations)
    for k in range(stations):
        leader = c = orders[k] = 0
        while c < demands.shape[1]:
            same = demands[leader, c] == demands[k, c]
            leader, c = (leader, c + 1) if same else (leader + 1, 0)
        leaders[k] = leader
        orders[leader] += 1
        most = max(most, orders[leader])
    return Ties(leaders, orders, empty_complex(_SERIES, most + 1), empty_lanes(most + 1))


@subroutine
def _expand(coefficients: Floats, y: Complex, out: ComplexArray, order: int) -> None:
    """A polynomial at y·(1 - s), by Horner's rule."""
    for n in range(order):
        out[n] = cartesian(0.0, 0.0)
    for j in range(coefficients.size - 1, -1, -1):
        for n in range(order - 1, 0, -1):
            out[n] = y * (out[n] - out[n - 1])
        out[0] = y * out[0] + coefficients[j]


@subroutine
def _expand_ratio(ties: Ties, f: Filter, s: int, which: int, y: Complex, order: int) -> None:
    """One of the polynomials of load-dependent station s, over its own."""
    terms, length = f.polynomials.terms[s], f.polynomials.lengths[s]
    own, ratio = ties.series[_POLYNOMIAL], ties.series[_RATIO]
    _expand(terms[OWN, :length], y, own, order)
    _expand(terms[which, :length], y, ratio, order)
    for n in range(order):
        for i in range(n):
            ratio[n] -= ratio[i] * own[n - i]
        ratio[n] *= inverse(own[0])


@inline
def _coefficient(ties: Ties, order: int) -> Complex:
    """Of s^(order - 1), in h times the ratio."""
    total = cartesian(0.0, 0.0)
    for n in range(order):
        total += ties.series[_RATIO, n] * ties.series[_H, order - 1 - n]
    return total


@inline
def _integrate(ties: Ties, level: int, order: int) -> None:
    """Fill in h and its bounds."""
    rise, h, bounds = ties.series[_RISE], ties.series[_H], ties.bounds
    h[0], bounds[0] = cartesian(1.0, 0.0), splat(1.0)
    for n in range(order):
        total, bound = cartesian(0.0, 0.0), splat(0.0)
        for i in range(n + 1):
            factor = (0 if i else level + 1 + n) - rise[i]
            total, bound = total + factor * h[n - i], bound + modulus(factor) * bounds[n - i]
        h[n + 1], bounds[n + 1] = total * (1 / (n + 1)), bound / (n + 1)


@subroutine
def expand_tie(
    ties: Ties, f: Filter | None, turn: ComplexArray, k: int, t: Complex, thinking: Complex,
    level: int, factors: ComplexArray,
) -> tuple[Complex, Lanes]:  # fmt: skip
    """Turn the other stations' factors at pole k into the coefficient for each value.

    ``thinking`` is z·t. Returns the product of the polynomials, and how much cancelled in H's.
    """
    stations, order, product = ties.leaders.size, ties.orders[k], cartesian(1.0, 0.0)
    rise, h = ties.series[_RISE], ties.series[_H]
    for n in range(order):
        rise[n] = thinking * (1.0 if n == 0 else -1.0 if n == 1 else 0.0)
    for j in range(stations):
        term = factors[j]
        for n in range(order if ties.leaders[j] != k else 0):
            rise[n] += term - (0.0 if n else 1.0)
            term *= 1 - factors[j]
    if f is not None:
        for s in range(f.polynomials.stations.size):
            _expand_ratio(ties, f, s, MOMENT, (1 + change(f.polynomials.mixes[s], turn)) * t, order)
            product *= ties.series[_POLYNOMIAL, 0]
            for n in range(order):
                rise[n] += ties.series[_RATIO, n]
    _integrate(ties, level, order)

    for j in range(stations):
        total = cartesian(0.0, 0.0)
        for n in range(order if ties.leaders[j] != k else 0):
            total = total * (1 - factors[j]) + h[n]
        factors[j] = total * factors[j] if ties.leaders[j] != k else h[order]
    factors[stations] = h[order - 1]
    if f is not None:
        for s in range(f.polynomials.stations.size):
            y = (1 + change(f.polynomials.mixes[s], turn)) * t
            _expand_ratio(ties, f, s, STRETCH, y, order)
            factors[f.polynomials.stations[s]] += _coefficient(ties, order)
            if stations + 1 < len(factors):
                _expand_ratio(ties, f, s, SHARE, y, order)
                factors[stations + 1 + s] = _coefficient(ties, order)
    return product, ties.bounds[order - 1] - modulus(h[order - 1])
