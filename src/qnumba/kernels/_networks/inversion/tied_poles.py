"""The residue at a pole that m identical stations share.

Near the pole of the load d, put t = (1 - s) / d. The residue is then that of a simple pole, times
the coefficient of s^(m - 1) in the series h of everything else, scaled so that h(0) = 1. If *rise*
is t·d/dt of the logarithm of the other factors of the generating function,

    (1 - s)·h' = (L + 1 - rise)·h

which gives h term by term. Each other value is H times a ratio, which is a series in s too.
The number m is the pole's *order*.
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

# The rows of ``Ties.series``.
_RISE = 0
_H = 1
_POLYNOMIAL = 2  # One load-dependent station's own polynomial
_RATIO = 3  # Another of its polynomials, over its own
_SERIES = 4


class Ties(NamedTuple):
    """Which stations have the same pole at every angle, and the room for that pole's series."""

    leaders: Ints  # (K,): for each station, the first station that has the same demands
    orders: Ints  # (K,): for a leader, how many stations it leads; and 0 for the others
    series: ComplexArray  # (_SERIES, highest order + 1): the coefficients of powers of s
    bounds: LaneArray  # What h's coefficients would be if nothing in them cancelled


@inline
def _are_identical(demands: Floats, j: int, k: int) -> bool:
    """Return whether stations j and k have the same demand from every class."""
    for c in range(demands.shape[1]):  # noqa: SIM110
        if demands[j, c] != demands[k, c]:
            return False
    return True


@routine
def find_ties(demands: Floats) -> Ties:
    """Find the identical stations, from weighted demands whose last row is the think time's."""
    stations = len(demands) - 1
    leaders = empty_ints(stations)
    orders = empty_ints(stations)
    highest_order = 1
    for k in range(stations):
        orders[k] = 0
        leader = 0
        while leader < k and not _are_identical(demands, leader, k):
            leader += 1
        leaders[k] = leader
        orders[leader] += 1
        highest_order = max(highest_order, orders[leader])
    length = highest_order + 1
    return Ties(leaders, orders, empty_complex(_SERIES, length), empty_lanes(length))


@subroutine
def _expand(coefficients: Floats, y: Complex, out: ComplexArray, order: int) -> None:
    """Fill in the first ``order`` terms in s of a polynomial at y·(1 - s), by Horner's rule.

    Both ``coefficients`` and ``out`` start from the constant term.
    """
    for n in range(order):
        out[n] = cartesian(0.0, 0.0)
    for j in range(coefficients.size - 1, -1, -1):
        for n in range(order - 1, 0, -1):
            out[n] = y * (out[n] - out[n - 1])
        out[0] = y * out[0] + coefficients[j]


@subroutine
def _expand_ratio(
    ties: Ties, load_filter: Filter, index: int, kind: int, y: Complex, order: int
) -> None:
    """Fill in the series of a station's own polynomial, and of another kind of polynomial over it.

    ``index`` is the station's place among the load-dependent ones, and y is its load times t, over
    its load at θ = 0. The series have ``order`` powers of s, at y·(1 - s), and go into
    ``ties.series``.
    """
    terms = load_filter.polynomials.terms[index]
    length = load_filter.polynomials.lengths[index]
    own = ties.series[_POLYNOMIAL]
    ratio = ties.series[_RATIO]
    _expand(terms[OWN, :length], y, own, order)
    _expand(terms[kind, :length], y, ratio, order)
    for n in range(order):
        for i in range(n):
            ratio[n] -= ratio[i] * own[n - i]
        ratio[n] *= inverse(own[0])


@inline
def _coefficient(ties: Ties, order: int) -> Complex:
    """Return the coefficient of s^(order - 1) in h times the ratio.

    Both are power series in ``ties.series``. That coefficient gives the residue at a pole of this
    order.
    """
    total = cartesian(0.0, 0.0)
    for n in range(order):
        total += ties.series[_RATIO, n] * ties.series[_H, order - 1 - n]
    return total


@inline
def _start_rise(ties: Ties, k: int, thinking: Complex, factors: ComplexArray) -> None:
    """Fill in the series of the rise at pole k, from the think time and the other poles.

    The rise is t·d/dt of the log of the generating function's other factors, in powers of s, where
    t is the pole times 1 - s. ``thinking`` is the think time times the pole, and ``factors`` has
    the other stations' factors there.
    """
    order = ties.orders[k]
    rise = ties.series[_RISE]
    for n in range(order):
        rise[n] = cartesian(0.0, 0.0)
    rise[0] = thinking  # The think time's part is z·t·(1 - s).
    rise[1] = thinking * -1.0

    # A station whose factor is f at the pole adds f / (1 - (1 - f)·s) - 1.
    for j in range(ties.leaders.size):
        if ties.leaders[j] != k:
            term = factors[j]
            for n in range(order):
                rise[n] += term - (0.0 if n else 1.0)
                term *= 1 - factors[j]


@inline
def _integrate(ties: Ties, level: int, order: int) -> None:
    """Fill in the series h and its bounds, from the series of the rise.

    h is the series in s that has h(0) = 1 and (1 - s)·h' = (level + 1 - rise)·h, up to s^order. Its
    bounds are what its coefficients would be if nothing in them cancelled.
    """
    rise = ties.series[_RISE]
    h = ties.series[_H]
    bounds = ties.bounds
    h[0] = cartesian(1.0, 0.0)
    bounds[0] = splat(1.0)
    for n in range(order):
        total = cartesian(0.0, 0.0)
        bound = splat(0.0)
        for i in range(n + 1):
            factor = (0 if i else level + 1 + n) - rise[i]
            total += factor * h[n - i]
            bound += modulus(factor) * bounds[n - i]
        h[n + 1] = total * (1 / (n + 1))
        bounds[n + 1] = bound / (n + 1)


@inline
def _single_server_factors(ties: Ties, k: int, factors: ComplexArray) -> None:
    """Turn the factors at pole k into the coefficients for H, and for each a[j] as one server.

    H is the normalising constant, whose place is after the stations'. a[j] is the sum for station
    j's stretch, which has that station's factor once more. The series h must be filled in.
    """
    stations = ties.leaders.size
    order = ties.orders[k]
    h = ties.series[_H]
    for j in range(stations):
        if ties.leaders[j] == k:  # For a[j], the pole has one more order.
            factors[j] = h[order]
        else:
            total = cartesian(0.0, 0.0)
            for n in range(order):
                total = total * (1 - factors[j]) + h[n]
            factors[j] = total * factors[j]
    factors[stations] = h[order - 1]


@subroutine
def expand_tie(
    ties: Ties, load_filter: Filter | None, turns: ComplexArray, k: int, t: Complex,
    thinking: Complex, level: int, factors: ComplexArray,
) -> tuple[Complex, Lanes]:  # fmt: skip
    """Turn the other stations' factors at the tied pole k into the coefficient for each value.

    A tied pole is one that identical stations share, and k is the first of them. ``t`` is the pole,
    and ``thinking`` is the think time times t. ``level`` is the total jobs. Returns the product of
    the load-dependent stations' polynomials at the pole, and how much cancelled in the coefficient
    for the normalising constant.
    """
    stations = ties.leaders.size
    order = ties.orders[k]
    product = cartesian(1.0, 0.0)
    _start_rise(ties, k, thinking, factors)
    if load_filter is not None:
        polynomials = load_filter.polynomials
        for i in range(polynomials.stations.size):
            y = (1 + change(polynomials.class_shares[i], turns)) * t
            _expand_ratio(ties, load_filter, i, MOMENT, y, order)
            product *= ties.series[_POLYNOMIAL, 0]
            for n in range(order):
                ties.series[_RISE, n] += ties.series[_RATIO, n]
    _integrate(ties, level, order)

    _single_server_factors(ties, k, factors)
    if load_filter is not None:
        polynomials = load_filter.polynomials
        for i in range(polynomials.stations.size):
            y = (1 + change(polynomials.class_shares[i], turns)) * t
            _expand_ratio(ties, load_filter, i, STRETCH, y, order)
            factors[polynomials.stations[i]] += _coefficient(ties, order)
            if stations + 1 < len(factors):
                _expand_ratio(ties, load_filter, i, SHARE, y, order)
                factors[stations + 1 + i] = _coefficient(ties, order)
    cancelled = ties.bounds[order - 1] - modulus(ties.series[_H, order - 1])
    return product, cancelled
