"""Open classes: each station is an M/M/m queue under the total load on it."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._numerics.erlang import erlang_one
from qnumba.kernels._numerics.wide import (
    ONE,
    ZERO,
    get,
    narrow,
    normal,
    over,
    plus,
    put,
    times,
    widen,
)

_SURE_MARGIN = 40  # Standard deviations of spare servers, past which the wait is lost in rounding.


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
    progress: Ints,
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
            elif m - load > _SURE_MARGIN * (np.sqrt(load) + 1):
                stretch[b, k] = 1.0
            else:
                stretch[b, k] = 1 + erlang_one(load, m, True) / (m - load)
        if stopped(progress, 0):
            break
    return -1


@kernel
def leftover_rates(loads: Floats, servers: Floats, rates: Floats, progress: Ints) -> None:
    """Fill rates[i, j - 1] with what j closed jobs get of m servers that carry an open load ρ.

    That is j·F(j - 1) / F(j), where F(j) is derivative j at ρ of the station's generating function.
    It obeys (m - ρ)·F(j) = j·F(j - 1) + S(m - 1 - j), where S is ρ^i / i! summed up twice.
    """
    for i in range(loads.size):
        if not 1 < servers[i] < np.inf:
            continue
        m, load = int(servers[i]), loads[i]
        twice, term, once, total = empty((m, 2)), ONE, ZERO, ZERO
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
        if stopped(progress, 0):
            return
