"""Write each load-dependent station as a single server times a polynomial.

If its rate is μ from m jobs on, and β(j) = 1 / (α(1)·…·α(j)), then F(x) = P(x) / (1 - x/μ), where

    P(x) = Σ β(j)·(1 - α(j)/μ)·x^j        over j < m

Let c(j) = β(j)·(μ/α(j + 1) - 1). The sum for μ times the stretch there is the single server's, plus
H with P replaced by Σ (j + 1)·c(j)·x^j. The sum for μ times a job's share of the busy time is H
with P replaced by 1 + Σ c(j)·x^j. Terms are negative only where a rate is above μ.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._networks.demands import is_load_dependent
from qnumba.kernels._numerics.wide import (
    ONE,
    get,
    logarithm,
    narrow,
    normal,
    over,
    put,
    times,
    widen,
)

from .groups import Group, rate

# The kinds of polynomial for each station. ``residues`` evaluates them in pairs, in this order.
OWN = 0  # P
STRETCH = 1  # P's replacement for the stretch
SHARE = 2  # P's replacement for the share
MOMENT = 3  # x·P'
_KINDS = 4

_LEAST_GAIN = 1e-100  # A filtered sum this small at θ = 0 may have lost terms to underflow.


class Polynomials(NamedTuple):
    """The S load-dependent stations' polynomials, which filter the recurrence's last steps.

    All the kinds of one station are divided by one factor, to keep them in range.
    """

    stations: Ints  # (S,): their places in the group
    lengths: Ints  # (S,): their numbers of terms
    # (S + 1, C): each class's part of a station's load at θ = 0. The last row is for the station of
    # a distribution.
    class_shares: Floats
    terms: Floats  # (S, _KINDS, longest): each term's value at θ = 0
    taps: Floats  # The weight of step L - i, such that the filtered H is 1 at θ = 0
    chances: Floats  # For a distribution, β(j)·x^j at its station over the largest; otherwise [1]
    log_scale: float  # What was taken out of the taps: log H at θ = 0, less the single servers'
    log_factors: float  # The log of what was taken out of the polynomials
    cancelling: float  # How many times the sum at θ = 0 its absolute terms come to


@subroutine
def _running_products(values: Floats, wide: Floats) -> float:
    """Turn values into their running products, over the largest, and return the largest's log.

    ``wide`` is room for the products as wide numbers, since they may be beyond a double's range.
    """
    product = ONE
    largest = ONE
    for j in range(values.size):
        product = normal(times(product, widen(values[j])))
        put(wide, j, product)
        if logarithm(product) > logarithm(largest):
            largest = product
    for j in range(values.size):
        values[j] = narrow(over(get(wide, j), largest))
    return logarithm(largest)


@subroutine
def _station_weights(
    group: Group, demands: Floats, k: int, class_shares: Floats, weights: Floats, wide: Floats
) -> float:
    """Fill in each class's part of station k's load, and the weights β(j)·x^j over the largest.

    Returns the log of the largest weight. x is the station's weighted demand, and β(j) is 1 over
    the product of its rates with 1…j jobs. ``wide`` is scratch space.
    """
    load = 0.0
    for c in range(class_shares.size):
        load += demands[k, c]
    for c in range(class_shares.size):
        class_shares[c] = demands[k, c] / load if load > 0 else 0.0

    weights[0] = 1.0
    for j in range(1, weights.size):
        weights[j] = load * group.rates[k] / rate(group, k, float(j))
    return _running_products(weights, wide)


@inline
def _fill_terms(group: Group, k: int, weights: Floats, terms: Floats) -> tuple[float, float]:
    """Fill in the terms of each kind for station k, from its weights β(j)·x^j.

    With the rate α(j) for j jobs and μ for very many, the station's own polynomial has the terms
    weights[j]·(1 - α(j) / μ). All the kinds are divided by the absolute sum of those. Returns that
    sum, and the largest α(j) / μ, or 1 if that is larger.
    """
    full_rate = group.rates[k]
    size = 0.0
    fastest = 1.0
    for j in range(weights.size):
        terms[OWN, j] = 1 - rate(group, k, float(j)) / full_rate if j else 1.0
        size += weights[j] * abs(terms[OWN, j])
        fastest = max(fastest, 1 - terms[OWN, j])
    for j in range(weights.size):
        weight = weights[j] / size
        terms[OWN, j] *= weight
        terms[SHARE, j] = weight * (full_rate / rate(group, k, j + 1.0) - 1)
        terms[STRETCH, j] = (j + 1) * terms[SHARE, j]
        terms[MOMENT, j] = j * terms[OWN, j]
    terms[SHARE, 0] += weights[0] / size
    return size, fastest


@inline
def _gain(
    terms: Floats, lengths: Ints, taps: Floats, chances: Floats, absolute: bool, window: Floats
) -> float:
    """Return the filtered sum at θ = 0, or if ``absolute`` the sum of its terms' absolute values.

    The ``taps`` are filtered by each station's own polynomial in turn, and the first of them are
    then summed with the weights ``chances``. ``window`` is scratch space.
    """
    for i in range(taps.size):
        window[i] = taps[i]
    for s in range(lengths.size):
        for i in range(taps.size):
            total = 0.0
            for j in range(min(lengths[s], taps.size - i)):
                term = abs(terms[s, OWN, j]) if absolute else terms[s, OWN, j]
                total += term * window[i + j]
            window[i] = total
    total = 0.0
    for j in range(chances.size):
        total += chances[j] * window[j]
    return total


@routine
def _list_stations(group: Group, level: int, left_out: int) -> tuple[Ints, Ints]:
    """Return the places of a group's load-dependent stations, and their polynomials' lengths.

    Station ``left_out`` is skipped, and -1 means none. No degree is above ``level``, the total
    jobs.
    """
    stations = empty_ints(group.stations.size)
    lengths = empty_ints(group.stations.size)
    count = 0
    for k in range(group.stations.size):
        speedup = group.speedup[group.stations[k]]
        if k != left_out and is_load_dependent(group.servers[k], speedup):
            stations[count] = k
            lengths[count] = min(int(group.servers[k]), level + 1)
            count += 1
    return stations[:count], lengths[:count]


@routine
def find_polynomials(group: Group, demands: Floats, flows: Floats, station: int) -> Polynomials:
    """Find the polynomials of a group's load-dependent stations, and the taps of their filter.

    ``demands`` and ``flows`` are those of the ``Recurrence``, which has only single servers.
    ``station`` is the place in the group of a distribution's station, or -1 for the means.

    Such a station acts as a single server times a polynomial. The taps are the weights with which
    the polynomials sum the recurrence's last steps.
    """
    level = flows.size - 1
    stations, lengths = _list_stations(group, level, station)
    count = stations.size
    longest = 1
    degree = 0
    for s in range(count):
        longest = max(longest, lengths[s])
        degree += lengths[s] - 1
    window = level + 1 if station >= 0 else min(degree, level) + 1
    wide = empty((window, 2))
    room = empty(window)

    class_shares = empty((count + 1, group.jobs.size))
    terms = empty((count, _KINDS, longest))
    log_factors = 0.0
    fastest = 1.0
    for s in range(count):
        weights = room[: lengths[s]]
        log_factors += _station_weights(group, demands, stations[s], class_shares[s], weights, wide)
        size, station_fastest = _fill_terms(group, stations[s], weights, terms[s])
        log_factors += math.log(size)
        fastest = max(fastest, station_fastest)

    chances = empty(window if station >= 0 else 1)
    chances[0] = 1.0
    if station >= 0:
        log_factors += _station_weights(group, demands, station, class_shares[count], chances, wide)

    # The taps undo the recurrence's scaling of each step by its flow.
    taps = empty(window)
    for i in range(window):
        taps[i] = flows[level + 1 - i] if i else 1.0
    log_scale = _running_products(taps, wide)
    gain = _gain(terms, lengths, taps, chances, False, room)
    cancelling = 1.0
    if not gain > _LEAST_GAIN:
        cancelling = np.inf
    elif fastest > 1:
        cancelling = fastest * _gain(terms, lengths, taps, chances, True, room) / gain
    for i in range(window):
        taps[i] /= gain
    log_scale += math.log(gain)
    return Polynomials(
        stations, lengths, class_shares, terms, taps, chances, log_scale, log_factors, cancelling
    )
