"""Erlang's formulas, for m servers, which may be fractional, and the load A.

    1 / B = 1 + m/A + m(m - 1)/A² + …          C = m / (A + (m - A) / B)

The terms are positive, and within O(√m) of them the sum has either converged or left the range
of a double, which means that B is 0. Independent queues lie along the vector lanes. In the code,
``a`` is the load of a single queue.
"""

import math

import numpy as np

from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import Lanes, any_lane, lane, splat, where

MOST_SERVERS = 1e12  # This limit keeps one evaluation to a fraction of a second.
_NEGLIGIBLE = 1e-17  # A share of a sum that is lost in a double's rounding
_PAIRS_PER_TEST = 4  # Pairs of terms between tests for the end. More waste terms, and fewer, tests.

# For under one server, a series serves loads below _SERIES_LOAD, and a continued fraction the rest.
# These lengths give each of them a double's accuracy.
_SERIES_LOAD = 2
_SERIES_TERMS = 30
_FRACTION_DEPTH = 70

_NO_FRACTION = 45  # With a load and servers past this, the fractional term is under e^-45.


@inline
def sum_whole_terms(loads: Lanes, servers: Lanes) -> Lanes:
    """Sum 1 + m/A + m(m - 1)/A² + … in each lane, as far as its factors m - j are at least 1.

    m is the ``servers``, and A is the offered load. For a whole m the sum is 1 / B, where B is
    Erlang's probability of blocking. A result of NaN or inf means overflow, so B is 0.
    """
    inverse_load = 1.0 / loads
    term = splat(1.0)
    total = splat(1.0)
    factor = servers  # m - j
    while True:
        # Two terms at a time, so that the chain of dependent multiplications is half as long.
        for _ in range(_PAIRS_PER_TEST):
            to_next = where(factor >= 1.0, factor * inverse_load, 0.0)
            to_second = where(factor >= 2.0, to_next * (to_next - inverse_load), 0.0)
            total += term * (to_next + to_second)
            term *= to_second
            factor -= 2.0
        # Past the peak, the rest is less than a geometric series with the current ratio.
        rest_matters = term > _NEGLIGIBLE * total * (1.0 - factor * inverse_load)
        going = rest_matters & (total < np.inf)
        if not any_lane(going & (factor >= 1.0)):
            return total
        term = where(going, term, 0.0)


@inline
def _under_one_server(a: float, f: float) -> float:
    """Return 1 over Erlang B for the offered load ``a`` at 0 < f < 1 servers.

    That is e^a·a^-f·Γ(f + 1, a), where Γ is the upper incomplete gamma function.
    """
    if a < _SERIES_LOAD:
        term = 1.0
        lower = 0.0  # The lower incomplete gamma function, times e^A·A^-f
        for n in range(1, _SERIES_TERMS):
            term *= a / (f + n)
            lower += term
        complete = math.gamma(f + 1) * math.exp(a) / a**f
        return complete - lower

    rest = 0.0  # Legendre's continued fraction, from the inside out
    for n in range(_FRACTION_DEPTH, 0, -1):
        numerator = n * (n - f - 1)
        rest = numerator / (a + 2 * n - f - rest)
    return a / (a - f - rest)


@inline
def add_fractional_server(total: float, a: float, servers: float) -> float:
    """Return 1 over Erlang B at the offered load ``a``, given the total from ``sum_whole_terms``.

    If the servers are fractional, the last term of that series stands for a group of less than one
    server, and so is multiplied by 1 over that group's own Erlang B.
    """
    whole = np.floor(servers)
    if servers == whole or min(a, servers) > _NO_FRACTION:
        return total
    if not total < np.inf:
        return total
    last_term = 1.0
    for j in range(int(whole)):
        last_term *= (servers - j) / a
    return total + last_term * (_under_one_server(a, servers - whole) - 1)


@inline
def probability_from_sum(total: Lanes, loads: Lanes, servers: Lanes, waiting: bool) -> Lanes:
    """Return Erlang C in each lane if ``waiting``, or else Erlang B, given the ``total`` 1 / B.

    B is the probability of blocking, and C is that of waiting. The result is at most 1. A total of
    inf or NaN has overflowed, and gives 0.
    """
    value = servers / (loads + (servers - loads) * total) if waiting else 1.0 / total
    probability = where(value < 1.0, value, 1.0)
    return where(total < np.inf, probability, 0.0)


@inline
def inverse_erlang_b(a: float, servers: float) -> float:
    """Return 1 over Erlang B, the probability of blocking, at the offered load ``a``.

    The servers may be fractional. A result of NaN or inf means overflow, so the probability is 0.
    """
    whole_terms = sum_whole_terms(splat(a), splat(servers))
    return add_fractional_server(lane(whole_terms, 0), a, servers)


@kernel
def erlang_one(a: float, servers: float, waiting: bool) -> float:
    """Return one queue's Erlang C if ``waiting``, or else its Erlang B.

    ``a`` is the offered load: the arrival rate times the mean service time. Nothing is checked.
    """
    total = inverse_erlang_b(a, servers)
    probability = probability_from_sum(splat(total), splat(a), splat(servers), waiting)
    return lane(probability, 0)
