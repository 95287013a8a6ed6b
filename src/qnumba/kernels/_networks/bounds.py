"""Bounds on closed and open networks, each O(K) a class.

For a class, D is the demand at queueing stations and Z the time at delays. A closed bound is
written as a range for the time R at those stations in one cycle, so that X = N / (Z + R).
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.decorators import inline, kernel

from .demands import LONGEST, SHORTEST

ASYMPTOTIC, BALANCED, GEOMETRIC, PB, COMPOSITE = 1, 2, 4, 8, 16

_ROUNDING = 4e-16  # In a station's spare capacity, for each class.

Range = tuple[float, float]


class Demand(NamedTuple):
    """One class's demands at the queueing stations."""

    total: float
    most: float  # Per server
    least: float
    stations: float
    delay: float  # At the delay stations


@inline
def _summarise(service: Floats, visits: Floats, servers: Floats, demands: Floats) -> Demand:
    """Also lists the demands, with 0 at delay stations."""
    total, most, least, stations, delay = 0.0, 0.0, np.inf, 0.0, 0.0
    for k in range(servers.size):
        d = service[k] * visits[k]
        if servers[k] == np.inf:
            demands[k], delay = 0.0, delay + d
        else:
            demands[k], total, stations = d, total + d, stations + 1
            most, least = max(most, d / servers[k]), min(least, d)
    return Demand(total, most, least, stations, delay)


@inline
def _asymptotic(
    jobs: float, everyone: float, z: float, d: Demand, demands: Floats, servers: Floats
) -> Range:
    """Nobody waits, unless a bottleneck forces it; or everybody is in the way everywhere."""
    longest = 0.0
    for k in range(demands.size):
        longest += demands[k] * max(1.0, everyone / servers[k])
    return max(d.total, jobs * d.most - z), longest


@inline
def _balanced(n: float, z: float, d: Demand) -> Range:
    """Balanced job bounds for one class of n jobs."""
    shortest = d.total + (n - 1) * (d.total / d.stations) / (1 + z / d.total)
    return max(shortest, n * d.most - z), d.total + (n - 1) * d.most / (1 + z / (n * d.total))


@inline
def _proportional(n: float, z: float, d: Demand, demands: Floats) -> Range:
    """Hsieh and Lam's proportional bounds."""
    squares = upper = lower = 0.0
    for k in range(demands.size):
        y = demands[k] / d.most
        power = y ** (n - 1)
        squares, upper, lower = squares + y * demands[k], upper + power * y, lower + power
    shortest = d.total + ((n - 1) * d.most - z) * (squares / d.total)
    return max(shortest, n * d.most - z, 0.0), d.total + (n - 1) * d.most * upper / lower


@inline
def _powers(y: float, count: float) -> float:
    """y + y² + … + y^count, for y from 0 to 1."""
    if y <= 0 or y >= 1:
        return count * min(y, 1.0)
    return y * -math.expm1(count * math.log(y)) / (1 - y)


@inline
def _queue_range(demand: float, jobs: float, z: float, d: Demand, fastest: float) -> Range:
    """Geometric bounds on the queue at a station that is not a bottleneck."""
    return _powers(demand * jobs / (z + d.total + d.most * jobs), jobs), _powers(
        demand * fastest, jobs
    )


@inline
def _geometric(n: float, z: float, d: Demand, demands: Floats) -> Range:
    """Casale, Muntz and Serazzi's geometric bounds."""
    fastest = min(n / (d.total + z), 1 / d.most)
    slow = fast = d.total + d.most * (n - 1)
    for k in range(demands.size):
        if demands[k] < d.most:
            fewest, most = _queue_range(demands[k], n - 1, z, d, fastest)
            slow, fast = slow - (d.most - demands[k]) * fewest, fast - (d.most - demands[k]) * most
    shortest, longest = _larger_root(fast, z, d.most * n), _larger_root(slow, z, d.most * (n - 1))
    return (
        max(shortest, 0.0) if shortest == shortest else max(d.total, n * d.most - z),
        longest if longest == longest else n * d.total,
    )


@inline
def _larger_root(b: float, z: float, load: float) -> float:
    """The R for which T = Z + R solves T² - (Z + b)·T + Z·load = 0; NaN if there is none."""
    scale = z + abs(b) + load
    half, product = (b - z) / scale / 2, (z / scale) * ((b - load) / scale)
    root = np.sqrt(half * half + product)
    return scale * (half + root if half >= 0 else product / (root - half))


@inline
def _composite(c: int, jobs: Floats, longest: Floats, demands: Floats) -> float:
    """The least time for class c, given the capacity that the others are sure to take."""
    shortest = 0.0
    for k in range(demands.shape[1]):
        spare = 1.0
        for r in range(jobs.size):
            if r != c and jobs[r] > 0:
                spare -= jobs[r] * demands[r, k] / longest[r]
        if demands[c, k] > 0:  # Rounding in the spare capacity must not tighten the bound.
            shortest = max(shortest, jobs[c] * demands[c, k] / (spare + _ROUNDING * jobs.size))
    return shortest


@inline
def _tighten(a: Range, b: Range) -> Range:
    return max(a[0], b[0]), min(a[1], b[1])


@kernel
def closed_bounds_each(
    populations: Floats, service: Floats, visits: Floats, servers: Floats, think: Floats,
    least_rate: Floats, most_rate: Floats, least_time: Floats, most_time: Floats,
    methods: int, _progress: Ints,
) -> int:  # fmt: skip
    """Fill in, at [b, c], the bounds on throughput and response time.

    Returns b if the entry has no cycle time in range, or no method applies to it; else -1.
    """
    classes, stations = service.shape[1:]
    demands, longest = empty((classes, stations)), empty(classes)
    for b in range(len(least_rate)):
        jobs = entry(populations, b)
        widths = entry(servers, b)
        everyone = 0.0
        delays = False
        plain = True
        for k in range(stations):
            plain &= widths[k] == 1 or widths[k] == np.inf
        for c in range(classes):
            d = _summarise(entry(service, b)[c], entry(visits, b)[c], widths, demands[c])
            everyone += jobs[c]
            delays = delays or (jobs[c] > 0 and d.delay + entry(think, b)[c] > 0)
            longest[c] = d.most
        usable = methods & (ASYMPTOTIC | plain * (BALANCED | GEOMETRIC | PB if classes == 1 else 0))
        usable |= methods & (BALANCED | COMPOSITE) if plain and not delays else 0
        if not usable:
            return b
        for c in range(classes if usable & COMPOSITE else 0):
            longest[c] *= everyone - 1
            for k in range(stations):
                longest[c] += demands[c, k]

        for c in range(classes):
            n = jobs[c]
            d = _summarise(entry(service, b)[c], entry(visits, b)[c], widths, demands[c])
            z, time = d.delay + entry(think, b)[c], (0.0, np.inf if d.total else 0.0)
            if n == 0:
                least_rate[b, c] = most_rate[b, c] = least_time[b, c] = most_time[b, c] = 0.0
                continue
            if not SHORTEST <= z + d.total <= LONGEST:
                return b
            if d.total and usable & ASYMPTOTIC:
                time = _tighten(time, _asymptotic(n, everyone, z, d, demands[c], widths))
            if d.total and usable & BALANCED:
                several = (
                    max(n * d.most, (d.stations + everyone - 1) * d.least),
                    d.total + (everyone - 1) * d.most,
                )
                time = _tighten(time, _balanced(n, z, d) if classes == 1 else several)
            if d.total and usable & GEOMETRIC:
                time = _tighten(time, _geometric(n, z, d, demands[c]))
            if d.total and usable & PB:
                time = _tighten(time, _proportional(n, z, d, demands[c]))
            if d.total and usable & COMPOSITE:
                time = _tighten(time, (_composite(c, jobs, longest, demands), longest[c]))
            low, high = min(time[0], time[1]), time[1]
            least_rate[b, c], most_rate[b, c] = n / (z + high), n / (z + low)
            least_time[b, c], most_time[b, c] = d.delay + low, d.delay + high
    return -1


@kernel
def geometric_queues(
    n: float, service: Floats, visits: Floats, servers: Floats, think: float, out: Floats
) -> None:
    """Fill out[:, k] with the geometric bounds on each queue of a checked model with jobs."""
    demands = empty(servers.size)
    d = _summarise(service, visits, servers, demands)
    z = think + d.delay
    slowest, fastest = n / (n * d.total + z), min(n / (d.total + z), 1 / d.most)
    # The jobs that are not at a delay, N - Z·X, written so as not to cancel.
    low_rest, high_rest = fastest * max(d.total, n * d.most - z), slowest * n * d.total
    bottlenecks = 0
    for k in range(servers.size):
        if servers[k] == np.inf:
            out[0, k] = slowest * service[k] * visits[k]
            out[1, k] = fastest * service[k] * visits[k]
        elif demands[k] < d.most:
            out[0, k], out[1, k] = _queue_range(demands[k], n, z, d, fastest)
            low_rest, high_rest = low_rest - out[1, k], high_rest - out[0, k]
        else:
            bottlenecks += 1
    for k in range(servers.size):
        if servers[k] < np.inf and demands[k] == d.most:
            out[0, k] = max(low_rest, 0.0) / bottlenecks
            out[1, k] = max(high_rest, 0.0) / bottlenecks


@kernel
def open_bounds_each(
    rates: Floats, service: Floats, visits: Floats, servers: Floats,
    least_rate: Floats, most_rate: Floats, least_time: Floats, most_time: Floats,
    balanced: bool, _progress: Ints,
) -> None:  # fmt: skip
    """Fill in the bounds, as for closed networks. A time is inf past its own saturation."""
    classes, stations = service.shape[1:]
    demands = empty(stations)
    for b in range(len(least_rate)):
        plain = True
        for k in range(stations):
            plain &= entry(servers, b)[k] == 1 or entry(servers, b)[k] == np.inf
        for c in range(classes):
            d = _summarise(entry(service, b)[c], entry(visits, b)[c], entry(servers, b), demands)
            rate, low, high = entry(rates, b)[c], d.total, np.inf
            if balanced and plain and classes == 1:
                mean = min(d.total / d.stations, d.most) if d.total else 0.0
                low = d.total / max(1 - rate * mean, 0.0)
                high = d.total / max(1 - rate * d.most, 0.0)
            least_rate[b, c], most_rate[b, c] = 0.0, 1 / d.most
            least_time[b, c], most_time[b, c] = d.delay + low, d.delay + high
