"""Open classes: each station is an M/M/m queue under the total load on it."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._numerics.erlang import erlang_one
from qnumba.kernels._numerics.speedups import sum_speedup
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
_LEAST_LOAD = 1e-308  # Keeps a quotient finite where there is no server and no load.


@inline
def station_load(rates: Floats, service: Floats, visits: Floats, k: int) -> float:
    """The mean number of busy servers at station k."""
    load = 0.0
    for c in range(rates.size):
        load += rates[c] * (service[c, k] * visits[c, k])
    return load


@inline
def _with_speedup(load: float, speedup: Floats, m: int) -> tuple[float, float]:
    """The stretch, and P(busy) over the load. Past the table's m rates, the line is geometric."""
    if load == 0:
        return 1 / speedup[0], 1 / speedup[0]
    last, busy, jobs, _ = sum_speedup(load, 1.0, 0.0, speedup, m)
    spare = speedup[m - 1] - load
    line = normal(times(last, widen(load / spare)))
    busy = normal(plus(busy, line))
    jobs = normal(plus(jobs, times(line, widen(m + speedup[m - 1] / spare))))
    scale = normal(times(normal(plus(ONE, busy)), widen(load)))
    return narrow(over(jobs, scale)), narrow(over(busy, scale))


@kernel
def open_each(
    rates: Floats, service: Floats, visits: Floats, servers: Floats,
    loads: Floats, stretch: Floats, share: Floats,
    speedup: Floats | None, may_overload: bool, progress: Ints,
) -> int:  # fmt: skip
    """Fill in, at [b, k], the load, the stretch, and the utilization over the load.

    Returns b * K + k for a station that is overloaded and may not be, or -1.
    """
    count, stations = stretch.shape
    for b in range(count):
        for k in range(stations):
            top = m = entry(servers, b)[k]
            load, length = station_load(entry(rates, b), entry(service, b), entry(visits, b), k), 0
            if speedup is not None:
                while length < speedup.shape[1] and speedup[k, length] > 0:
                    top, length = speedup[k, length], length + 1
            loads[b, k], share[b, k] = load, 1 / m if m < np.inf else 1.0
            if not load < top:
                if not (may_overload and load < np.inf):
                    return b * stations + k
                stretch[b, k], share[b, k] = np.inf, 1 / max(load, _LEAST_LOAD)
            elif speedup is not None and length:
                stretch[b, k], share[b, k] = _with_speedup(load, speedup[k], length)
            elif m == 1:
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
