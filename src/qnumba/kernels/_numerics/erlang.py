"""Erlang's formulas, for whole or fractional servers m and load A.

    1 / B = 1 + m/A + m(m - 1)/A² + …          C = m / (A + (m - A) / B)

The terms are positive, and within O(√m) of them the sum has either converged or left the range
of a double, which means that B is 0. Independent queues lie along the vector lanes.
"""

import math

import numpy as np

from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import (
    Lanes,
    any_lane,
    lane,
    splat,
    where,
)

MOST_SERVERS = 1e12  # Keeps one evaluation to a fraction of a second.
_NEGLIGIBLE = 1e-17

_SERIES_TERMS, _FRACTION_DEPTH = 30, 70  # Enough for a double, on either side of a load of 2.
_NO_FRACTION = 45  # With a load and servers past this, the fractional term is under e^-45.


@inline
def sum_whole_terms(loads: Lanes, servers: Lanes) -> Lanes:
    """Sum the series as far as its factors m - j are at least 1. NaN and inf mean overflow."""
    inverse, term, total = 1.0 / loads, splat(1.0), splat(1.0)
    while True:
        # Two terms at a time, so that the chain of dependent multiplications is half as long.
        for _ in range(4):
            near = where(servers >= 1.0, servers * inverse, 0.0)
            both = where(servers >= 2.0, near * (near - inverse), 0.0)
            total += term * (near + both)
            term *= both
            servers -= 2.0
        # Past the peak, the rest is less than a geometric series with the current ratio.
        going = (term > _NEGLIGIBLE * total * (1.0 - servers * inverse)) & (total < np.inf)
        if not any_lane(going & (servers >= 1.0)):
            return total
        term = where(going, term, 0.0)


@inline
def _under_one_server(a: float, f: float) -> float:
    """1 / B for 0 < f < 1 servers, which is e^A·A^-f·Γ(f + 1, A)."""
    if a < 2:
        term, lower = 1.0, 0.0
        for n in range(1, _SERIES_TERMS):
            term *= a / (f + n)
            lower += term
        return math.gamma(f + 1) * math.exp(a) / a**f - lower
    rest = 0.0  # Legendre's continued fraction, from the inside out.
    for n in range(_FRACTION_DEPTH, 0, -1):
        rest = n * (n - f - 1) / (a + 2 * n - f - rest)
    return a / (a - f - rest)


@inline
def add_fractional_server(total: float, a: float, servers: float) -> float:
    """Complete the series: its last term stands for a group of less than one server."""
    whole = np.floor(servers)
    if servers == whole or min(a, servers) > _NO_FRACTION or not total < np.inf:
        return total
    term = 1.0
    for j in range(int(whole)):
        term *= (servers - j) / a
    return total + term * (_under_one_server(a, servers - whole) - 1)


@inline
def probability_from_sum(total: Lanes, loads: Lanes, servers: Lanes, waiting: bool) -> Lanes:
    """Erlang C if ``waiting``, else Erlang B, from 1 / B."""
    value = servers / (loads + (servers - loads) * total) if waiting else 1.0 / total
    return where(total < np.inf, where(value < 1.0, value, 1.0), 0.0)


@inline
def inverse_erlang_b(a: float, servers: float) -> float:
    """1 / B for one queue. NaN and inf mean overflow."""
    return add_fractional_server(lane(sum_whole_terms(splat(a), splat(servers)), 0), a, servers)


@kernel
def erlang_one(a: float, servers: float, waiting: bool) -> float:
    """Erlang C if ``waiting``, else Erlang B, for checked input."""
    total = inverse_erlang_b(a, servers)
    return lane(probability_from_sum(splat(total), splat(a), splat(servers), waiting), 0)
