"""The stations of a network with open classes. Each is an M/M/m queue under the total load on it.

A station's *load* is ρ = Σc rate[c]·service[c,k]·visits[c,k]. With m servers, every job there has
the stretch 1 + C / (m - ρ), where C is Erlang's probability of waiting. A station with a speed-up
is a birth-death chain instead.
"""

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

_SURE_MARGIN = 40  # Standard deviations of spare servers, past which the wait is lost in rounding
_LEAST_LOAD = 1e-308  # It keeps a quotient finite where there is no server and no load.


@inline
def station_load(rates: Floats, service: Floats, visits: Floats, k: int) -> float:
    """Return the load on station k: the work that arrives there in a unit of time.

    rates[c] is class c's arrival rate, and ``service`` and ``visits`` are indexed [class, station].
    At plain servers that keep up, the load is the mean number that are busy.
    """
    load = 0.0
    for c in range(rates.size):
        demand = service[c, k] * visits[c, k]
        load += rates[c] * demand
    return load


@inline
def _stretch_at_servers(load: float, m: float) -> float:
    """Return the response time over the service time at an M/M/m queue, for a load under m.

    The number of servers m may be inf.
    """
    if m == 1:
        return 1 / (1 - load)
    if m - load > _SURE_MARGIN * (np.sqrt(load) + 1):
        return 1.0
    return 1 + erlang_one(load, m, True) / (m - load)


@inline
def _solve_with_speedup(load: float, speedup: Floats, m: int) -> tuple[float, float]:
    """Return the stretch at a station with a table of m rates, and its P(busy) over its load.

    The stretch is the response time over the service time. speedup[j] is the total rate with j + 1
    jobs, and the last rate holds for any more. The load must be under that last rate.
    """
    if load == 0:
        return 1 / speedup[0], 1 / speedup[0]
    last, busy, jobs, _ = sum_speedup(load, 1.0, 0.0, speedup, m)

    # Past m jobs the rate is constant, so the weights of those states are geometric.
    last_rate = speedup[m - 1]
    spare = last_rate - load
    tail = normal(times(last, widen(load / spare)))
    busy = normal(plus(busy, tail))
    jobs_in_tail = widen(m + last_rate / spare)  # Their mean, given that there are over m
    jobs = normal(plus(jobs, times(tail, jobs_in_tail)))

    total = normal(plus(ONE, busy))
    divisor = normal(times(total, widen(load)))
    return narrow(over(jobs, divisor)), narrow(over(busy, divisor))


@kernel
def open_each(
    rates: Floats, service: Floats, visits: Floats, servers: Floats,
    loads: Floats, stretch: Floats, share: Floats,
    speedup: Floats | None, may_overload: bool, progress: Ints,
) -> int:  # fmt: skip
    """Fill in the load, stretch and share of each station k, at [b, k], for open networks b.

    ``rates`` has the arrival rates [b, c], and ``service`` and ``visits`` are indexed [b, c, k].
    The stretch is the response time over the service time, and the share is the utilization over
    the load. All the networks have one table of total rates, ``speedup[k, j]``, or None.

    If ``may_overload``, an overloaded station with a finite load gets a stretch of inf. Returns b *
    stations + k for the first other station that is overloaded, or else -1.
    """
    count, stations = stretch.shape
    for b in range(count):
        for k in range(stations):
            m = entry(servers, b)[k]
            load = station_load(entry(rates, b), entry(service, b), entry(visits, b), k)
            capacity = m  # The total rate with a long queue
            length = 0  # Of the station's table of rates
            if speedup is not None:
                while length < speedup.shape[1] and speedup[k, length] > 0:
                    capacity = speedup[k, length]
                    length += 1

            loads[b, k] = load
            share[b, k] = 1 / m if m < np.inf else 1.0
            if not load < capacity:
                if not (may_overload and load < np.inf):
                    return b * stations + k
                stretch[b, k] = np.inf
                share[b, k] = 1 / max(load, _LEAST_LOAD)
            elif speedup is not None and length:
                table = speedup[k]
                stretch[b, k], share[b, k] = _solve_with_speedup(load, table, length)
            else:
                stretch[b, k] = _stretch_at_servers(load, m)
        if stopped(progress, 0):
            break
    return -1


@kernel
def leftover_rates(loads: Floats, servers: Floats, rates: Floats, progress: Ints) -> None:
    """Fill rates[i, j - 1] with the total rate that j closed jobs get at a mixed station i.

    The station has m servers, which also carry the open classes' load ρ = loads[i], under m. Only j
    up to m is filled in. Stations with one server, or infinitely many, are left as they are.

    The rate is j·F(j - 1) / F(j), where F(j) is derivative j at ρ of the station's generating
    function, Σn ρ^n / (min(1, m)·…·min(n, m)). With S the partial sums of the partial sums of
    ρ^r / r!, it obeys (m - ρ)·F(j) = j·F(j - 1) + S(m - 1 - j).
    """
    for i in range(loads.size):
        if not 1 < servers[i] < np.inf:
            continue
        m = int(servers[i])
        load = loads[i]

        double_sums = empty((m, 2))  # S, as wide numbers
        term = ONE
        single_sum = ZERO
        double_sum = ZERO
        for r in range(m):
            single_sum = normal(plus(single_sum, term))
            double_sum = normal(plus(double_sum, single_sum))
            put(double_sums, r, double_sum)
            term = normal(times(term, widen(load / (r + 1))))

        spare = widen(m - load)
        derivative = over(double_sum, spare)  # F(0)
        for j in range(1, min(m, rates.shape[1]) + 1):
            carried = normal(times(widen(float(j)), derivative))  # j·F(j - 1)
            added = get(double_sums, m - 1 - j) if j < m else ZERO
            derivative = over(normal(plus(carried, added)), spare)
            rates[i, j - 1] = narrow(over(carried, derivative))
        if stopped(progress, 0):
            return
