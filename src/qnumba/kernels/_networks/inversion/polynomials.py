"""A load-dependent station is a single server times a polynomial.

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

OWN, STRETCH, SHARE, MOMENT = range(4)  # P, its two replacements, and x·P'


class Polynomials(NamedTuple):
    """They act as a filter on the recurrence's last steps. Each is scaled by one factor."""

    stations: Ints
    lengths: Ints
    mixes: Floats  # (stations, C): each class's part of the station's load at θ = 0
    terms: Floats  # (stations, 4, longest): of those four, at θ = 0
    taps: Floats  # The weight of step L - i, such that the whole is 1 at θ = 0
    chances: Floats  # For a distribution: β(j)·x^j at its station, whose mix is the last row
    log_scale: float  # Of the taps: log H at θ = 0, less that of the single servers at step L
    log_factors: float  # Of the polynomials
    cancelling: float  # How many times the sum at θ = 0 its absolute terms come to


@subroutine
def _from_ratios(values: Floats, wide: Floats) -> float:
    """Turn 1, r0, r1, … into their running products, over the largest. Returns the log of that."""
    largest = product = ONE
    for j in range(values.size):
        product = normal(times(product, widen(values[j])))
        put(wide, j, product)
        largest = product if logarithm(product) > logarithm(largest) else largest
    for j in range(values.size):
        values[j] = narrow(over(get(wide, j), largest))
    return logarithm(largest)


@subroutine
def _station_weights(
    group: Group, loads: Floats, k: int, mix: Floats, out: Floats, wide: Floats
) -> float:
    """Fill in the mix at station k, and β(j)·x^j over the largest. Returns the log of that."""
    load = 0.0
    for c in range(mix.size):
        load += loads[k, c]
    for c in range(mix.size):
        mix[c] = loads[k, c] / load if load > 0 else 0.0
    for j in range(out.size):
        out[j] = load * group.rates[k] / rate(group, k, float(j)) if j else 1.0
    return _from_ratios(out, wide)


@inline
def _gain(
    terms: Floats, lengths: Ints, taps: Floats, chances: Floats, sizes: bool, room: Floats
) -> float:
    """The filtered sum at θ = 0; if ``sizes``, that of its absolute terms."""
    for i in range(taps.size):
        room[i] = taps[i]
    for s in range(lengths.size):
        for i in range(taps.size):
            total = 0.0
            for j in range(min(lengths[s], taps.size - i)):
                total += (abs(terms[s, OWN, j]) if sizes else terms[s, OWN, j]) * room[i + j]
            room[i] = total
    total = 0.0
    for j in range(chances.size):
        total += chances[j] * room[j]
    return total


@routine
def find_polynomials(group: Group, loads: Floats, flows: Floats, station: int) -> Polynomials:
    """From the weighted demands, and the throughputs at θ = 0 without the polynomials.

    For a distribution, ``station`` is its place in the group, and otherwise it is -1.
    """
    level, count, longest, window = flows.size - 1, 0, 1, 1
    stations = empty_ints(group.stations.size)
    lengths = empty_ints(group.stations.size)
    for k in range(group.stations.size):
        if k != station and is_load_dependent(group.servers[k], group.speedup[group.stations[k]]):
            stations[count], lengths[count] = k, min(int(group.servers[k]), level + 1)
            longest = max(longest, lengths[count])
            window = window + lengths[count] - 1
            count = count + 1
    window = level + 1 if station >= 0 else min(window, level + 1)
    mixes, terms = empty((count + 1, group.jobs.size)), empty((count, 4, longest))
    taps, chances = empty(window), empty(window if station >= 0 else 1)
    wide, room, log_factors, worst = empty((window, 2)), empty(window), 0.0, 1.0

    for s in range(count):
        k, weights, size = stations[s], room[: lengths[s]], 0.0
        log_factors += _station_weights(group, loads, k, mixes[s], weights, wide)
        for j in range(weights.size):
            terms[s, OWN, j] = 1 - rate(group, k, float(j)) / group.rates[k] if j else 1.0
            size += weights[j] * abs(terms[s, OWN, j])
            worst = max(worst, 1 - terms[s, OWN, j])
        for j in range(weights.size):
            terms[s, OWN, j] *= weights[j] / size
            terms[s, SHARE, j] = weights[j] / size * (group.rates[k] / rate(group, k, j + 1.0) - 1)
            terms[s, STRETCH, j] = (j + 1) * terms[s, SHARE, j]
            terms[s, MOMENT, j] = j * terms[s, OWN, j]
        terms[s, SHARE, 0] += weights[0] / size
        log_factors += math.log(size)
    chances[0] = 1.0
    if station >= 0:
        log_factors += _station_weights(group, loads, station, mixes[count], chances, wide)
    for i in range(window):
        taps[i] = flows[level + 1 - i] if i else 1.0
    log_scale = _from_ratios(taps, wide)
    gain = _gain(terms, lengths[:count], taps, chances, False, room)
    cancelling = (
        worst * _gain(terms, lengths[:count], taps, chances, True, room) / gain
        if worst > 1
        else 1.0
    )
    for i in range(window):
        taps[i] /= gain
    log_scale += math.log(gain)
    return Polynomials(
        stations[:count], lengths[:count], mixes, terms, taps, chances,
        log_scale, log_factors, cancelling if gain > 1e-100 else np.inf,
    )  # fmt: skip
