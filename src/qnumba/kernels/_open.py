"""Open classes: each station is an M/M/m queue under the total load on it."""

import numpy as np

from ._compiler.cancellation import stopped
from ._compiler.decorators import Floats, Ints, inline, kernel
from ._compiler.views import entry
from ._erlang import erlang_one
from ._wide import ONE, ZERO, get, narrow, normal, over, plus, put, times, widen


@inline
def station_load(rates: Floats, service: Floats, visits: Floats, k: int) -> float:
    """The mean number of busy servers at station k."""
    load = 0.0
    for c in range(rates.size):
        load += rates[c] * (service[c, k] * visits[c, k])
    return load


@kernel
def open_each(
    rates: Floats,
    service: Floats,
    visits: Floats,
    servers: Floats,
    loads: Floats,
    stretch: Floats,
    pulse: Ints,
) -> int:
    """Fill in loads[b, k] and stretch[b, k]. Returns b * K + k for an overloaded station, or -1."""
    count, stations = stretch.shape
    for b in range(count):
        for k in range(stations):
            m = entry(servers, b)[k]
            loads[b, k] = load = station_load(
                entry(rates, b), entry(service, b), entry(visits, b), k
            )
            if not load < m:
                return b * stations + k
            if m == 1:
                stretch[b, k] = 1 / (1 - load)
            elif m - load > 40 * (np.sqrt(load) + 1):  # The wait is lost in rounding.
                stretch[b, k] = 1.0
            else:
                stretch[b, k] = 1 + erlang_one(load, m, True) / (m - load)
        if stopped(pulse, 0):
            break
    return -1


@kernel
def leftover_rates(loads: Floats, servers: Floats, rates: Floats, pulse: Ints) -> None:
    """Fill rates[i, j - 1] with what j closed jobs get of m servers that carry an open load ρ.

    That is j·F(j - 1) / F(j), where F(j) is derivative j at ρ of the station's generating function.
    It obeys (m - ρ)·F(j) = j·F(j - 1) + S(m - 1 - j), where S is ρ^i / i! summed up twice.
    """
    for i in range(loads.size):
        if not 1 < servers[i] < np.inf:
            continue
        m, load = int(servers[i]), loads[i]
        twice, term, once, total = np.empty((m, 2)), ONE, ZERO, ZERO
        for r in range(m):
            once = normal(plus(once, term))
            total = normal(plus(total, once))
            put(twice, r, total)
            term = normal(times(term, widen(load / (r + 1))))
        derivative = over(total, widen(m - load))
        for j in range(1, min(m, rates.shape[1]) + 1):
            carried = normal(times(widen(float(j)), derivative))
            derivative = over(
                normal(plus(carried, get(twice, m - 1 - j) if j < m else ZERO)), widen(m - load)
            )
            rates[i, j - 1] = narrow(over(carried, derivative))
        if stopped(pulse, 0):
            return
