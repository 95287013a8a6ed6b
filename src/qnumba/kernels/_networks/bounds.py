"""Bounds on the throughputs and response times of closed and open networks, in O(K) for each class.

For one class, N is its population, D its demand at the queueing stations, and Z its time at delay
stations and in thinking. In the code they are ``n``, ``demand`` and ``z``. Each method for closed
networks gives a range for the time R that a job spends at the queueing stations in one cycle. The
range of the throughput follows from X = N / (Z + R).

The batches are flat. ``service`` and ``visits`` are indexed [b, c, k], ``servers`` [b, k], and the
other arrays [b, c]. An input with one entry serves the whole batch.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.decorators import inline, kernel

from .demands import LONGEST, SHORTEST

# The methods for closed networks, as bits that can be combined
ASYMPTOTIC = 1
BALANCED = 2
GEOMETRIC = 4
PB = 8  # Proportional bounds
COMPOSITE = 16

_ROUNDING = 4e-16  # The rounding error that each class can add to a station's spare capacity

Range = tuple[float, float]  # A lower bound and an upper bound


class Demand(NamedTuple):
    """A summary of one class's demands. All but ``delay`` are over the queueing stations."""

    total: float
    most: float  # The largest demand per server, which is the bottleneck's
    least: float  # The smallest demand
    stations: float  # The number of queueing stations
    delay: float  # The total demand at the delay stations


@inline
def _summarise(service: Floats, visits: Floats, servers: Floats, demands: Floats) -> Demand:
    """Return a summary of one class's demands, and list them in ``demands``, with 0 at delays.

    The arrays have a number for each station. A demand is service time × visits, and a delay is a
    station with inf servers.
    """
    total = most = stations = delay = 0.0
    least = np.inf
    for k in range(servers.size):
        demand = service[k] * visits[k]
        if servers[k] == np.inf:
            delay += demand
            demands[k] = 0.0
        else:
            total += demand
            stations += 1
            demands[k] = demand
            most = max(most, demand / servers[k])
            least = min(least, demand)
    return Demand(total, most, least, stations, delay)


@inline
def _has_single_servers(servers: Floats) -> bool:
    """Return whether every station is either a single server or a delay."""
    single = True
    for k in range(servers.size):
        single &= servers[k] == 1 or servers[k] == np.inf
    return single


@inline
def _asymptotic(
    n: float, everyone: float, z: float, demand: Demand, demands: Floats, servers: Floats
) -> Range:
    """Return the asymptotic bounds on the time that a job spends at queueing stations in a cycle.

    Its class has n jobs, of ``everyone`` in the network, and spends the time z in thinking and at
    delays. ``demands`` has its demand at each station, with 0 at delays, and ``demand`` summarises
    them.

    At best nobody waits, unless the bottleneck forces it. At worst a job finds all the other jobs
    at every station.
    """
    longest = 0.0
    for k in range(demands.size):
        longest += demands[k] * max(1.0, everyone / servers[k])
    shortest = max(demand.total, n * demand.most - z)
    return shortest, longest


@inline
def _balanced(n: float, z: float, demand: Demand) -> Range:
    """Return the balanced job bounds on the time that a job spends at queueing stations in a cycle.

    The network has single servers and one class of n jobs, which spend the time z of each cycle in
    thinking and at delays. At best every station has the mean demand, and at worst the work is all
    at bottlenecks.
    """
    total = demand.total
    least_wait = (n - 1) * (total / demand.stations) / (1 + z / total)
    shortest = max(total + least_wait, n * demand.most - z)
    most_wait = (n - 1) * demand.most / (1 + z / (n * total))
    return shortest, total + most_wait


@inline
def _balanced_among_classes(n: float, everyone: float, demand: Demand) -> Range:
    """Return the balanced job bounds on the cycle time of one of several classes.

    The class has n jobs, of ``everyone`` in the network. The stations must be single servers, and
    no job may spend time in thinking or at a delay.
    """
    at_bottleneck = n * demand.most
    shortest = max(at_bottleneck, (demand.stations + everyone - 1) * demand.least)
    longest = demand.total + (everyone - 1) * demand.most
    return shortest, longest


@inline
def _proportional(n: float, z: float, demand: Demand, demands: Floats) -> Range:
    """Return Hsieh and Lam's proportional bounds on a cycle's time at the queueing stations.

    The network has single servers and one class of n jobs, which spend the time z of each cycle in
    thinking and at delays. ``demands`` has each station's demand D[k]. ``demand`` is their summary.
    """
    # With y = D[k] / the largest demand, these are Σ y·D[k], Σ y^n and Σ y^(n - 1).
    squares = high_powers = low_powers = 0.0
    for k in range(demands.size):
        y = demands[k] / demand.most
        power = y ** (n - 1)
        squares += y * demands[k]
        high_powers += power * y
        low_powers += power
    least_wait = ((n - 1) * demand.most - z) * (squares / demand.total)
    shortest = max(demand.total + least_wait, n * demand.most - z, 0.0)
    most_wait = (n - 1) * demand.most * high_powers / low_powers
    return shortest, demand.total + most_wait


@inline
def _sum_powers(y: float, count: float) -> float:
    """Return y + y² + … + y^count, for y from 0 to 1."""
    if y <= 0 or y >= 1:
        return count * min(y, 1.0)
    return y * -math.expm1(count * math.log(y)) / (1 - y)


@inline
def _queue_range(own_demand: float, n: float, z: float, demand: Demand, fastest: float) -> Range:
    """Return the geometric bounds on the queue length at a station that is not a bottleneck.

    ``own_demand`` is that station's demand, and ``fastest`` is an upper bound on the throughput.

    The network has one class of n jobs, which spend the time z of each cycle in thinking and at
    delays. ``demand`` summarises all the stations.
    """
    least_ratio = own_demand * n / (z + demand.total + demand.most * n)
    fewest = _sum_powers(least_ratio, n)
    most = _sum_powers(own_demand * fastest, n)
    return fewest, most


@inline
def _larger_root(b: float, z: float, load: float) -> float:
    """Return the larger R for which T = Z + R solves T² - (Z + b)·T + Z·load = 0, or else NaN.

    That is R² - (b - Z)·R - Z·(b - load) = 0. It is scaled, so that its squares can't overflow.

    R is a cycle's time at the queueing stations, and Z is the rest of the cycle. For the geometric
    bounds, the equation is R = b - load·Z / T. There ``b`` is what R would be if no job were
    thinking. The jobs think for the share Z / T of the time, and ``load`` is their demand at the
    bottleneck.
    """
    scale = z + abs(b) + load
    half = (b - z) / scale / 2
    product = (z / scale) * ((b - load) / scale)
    root = np.sqrt(half * half + product)
    # The two forms are equal, but the first would cancel for a negative ``half``.
    scaled_time = half + root if half >= 0 else product / (root - half)
    return scale * scaled_time


@inline
def _geometric(n: float, z: float, demand: Demand, demands: Floats) -> Range:
    """Return Casale, Muntz and Serazzi's geometric bounds on a cycle's time at queueing stations.

    The network has single servers and one class of n jobs, which spend the time z of each cycle in
    thinking and at delays. ``demands`` has each station's demand, and ``demand`` summarises them.
    """
    fastest = min(n / (demand.total + z), 1 / demand.most)
    # Start as if an arriving job found all the others at a bottleneck. Each job that it finds at
    # another station then saves it the difference in demand.
    slow = fast = demand.total + demand.most * (n - 1)
    for k in range(demands.size):
        if demands[k] < demand.most:
            fewest, most = _queue_range(demands[k], n - 1, z, demand, fastest)
            saving = demand.most - demands[k]
            slow -= saving * fewest
            fast -= saving * most
    shortest = _larger_root(fast, z, demand.most * n)
    longest = _larger_root(slow, z, demand.most * (n - 1))

    # A root that doesn't exist is NaN, and so is unequal to itself. The asymptotic bound stands in.
    if shortest == shortest:
        shortest = max(shortest, 0.0)
    else:
        shortest = max(demand.total, n * demand.most - z)
    if longest != longest:
        longest = n * demand.total
    return shortest, longest


@inline
def _composite(c: int, jobs: Floats, longest: Floats, demands: Floats) -> float:
    """Return class c's least cycle time, given the capacity that other classes are sure to take.

    ``jobs`` has each class's population, and ``longest`` an upper bound on its cycle time.
    ``demands`` is indexed [class, station]. The stations are single servers, and no class has
    delays.
    """
    shortest = 0.0
    for k in range(demands.shape[1]):
        spare = 1.0
        for r in range(jobs.size):
            if r != c and jobs[r] > 0:
                spare -= jobs[r] * demands[r, k] / longest[r]
        if demands[c, k] > 0:
            work = jobs[c] * demands[c, k]
            # Rounding in the spare capacity must not tighten the bound.
            shortest = max(shortest, work / (spare + _ROUNDING * jobs.size))
    return shortest


@inline
def _tighten(first: Range, second: Range) -> Range:
    """Return the intersection of two ranges."""
    low = max(first[0], second[0])
    high = min(first[1], second[1])
    return low, high


@inline
def _applicable_methods(servers: Floats, classes: int, delays: bool) -> int:
    """Return the bits of the methods that hold for a closed network.

    ``delays`` is whether any job spends time thinking or at a delay station.
    """
    methods = ASYMPTOTIC
    if _has_single_servers(servers):
        if classes == 1:
            methods |= BALANCED | GEOMETRIC | PB
        if not delays:
            methods |= BALANCED | COMPOSITE
    return methods


@inline
def _find_longest_times(everyone: float, demands: Floats, longest: Floats) -> None:
    """Replace each class's largest demand, in ``longest``, with an upper bound on its cycle time.

    At worst, a job finds all the other jobs at its bottleneck. ``everyone`` is the total
    population, and ``demands`` is indexed [class, station]. Time in thinking and at delays is not
    counted.
    """
    classes, stations = demands.shape
    for c in range(classes):
        longest[c] *= everyone - 1
        for k in range(stations):
            longest[c] += demands[c, k]


@inline
def _time_range(
    methods: int, c: int, jobs: Floats, everyone: float, z: float, demand: Demand,
    demands: Floats, servers: Floats, longest: Floats,
) -> Range:  # fmt: skip
    """Return the tightest bounds on the time that class c spends at queueing stations in a cycle.

    ``methods`` has a bit for each method to use, and they must all hold for this network. ``jobs``
    has each class's population, and ``everyone`` is their sum. z is class c's time in thinking and
    at delays. ``demand`` summarises its row of demands[class, station]. ``longest`` has an upper
    bound on each class's cycle time, and is read only by the composite bound.
    """
    n = jobs[c]
    queues = demand.total != 0  # A class that visits no queueing station has R = 0.
    time = (0.0, np.inf if queues else 0.0)
    if queues and methods & ASYMPTOTIC:
        time = _tighten(time, _asymptotic(n, everyone, z, demand, demands[c], servers))
    if queues and methods & BALANCED:
        among_classes = _balanced_among_classes(n, everyone, demand)
        balanced = _balanced(n, z, demand) if len(demands) == 1 else among_classes
        time = _tighten(time, balanced)
    if queues and methods & GEOMETRIC:
        time = _tighten(time, _geometric(n, z, demand, demands[c]))
    if queues and methods & PB:
        time = _tighten(time, _proportional(n, z, demand, demands[c]))
    if queues and methods & COMPOSITE:
        shortest = _composite(c, jobs, longest, demands)
        time = _tighten(time, (shortest, longest[c]))
    return time


@kernel
def closed_bounds_each(
    populations: Floats, service: Floats, visits: Floats, servers: Floats, think: Floats,
    least_rate: Floats, most_rate: Floats, least_time: Floats, most_time: Floats,
    methods: int, _progress: Ints,
) -> int:  # fmt: skip
    """Fill in the bounds on each class's throughput and response time, for closed networks.

    Each bound is the tightest among those of the ``methods`` that apply. Returns the first entry
    that has a cycle time out of range, or to which none of the methods applies; or else -1.

    ``methods`` has a bit for each method. ``service`` and ``visits`` are indexed [entry, class,
    station], ``servers`` [entry, station], and the rest [entry, class]. The throughput's bounds go
    in ``least_rate`` and ``most_rate``. The response time includes delay stations, but not
    thinking.
    """
    classes, stations = service.shape[1:]
    demands = empty((classes, stations))
    longest = empty(classes)
    for b in range(len(least_rate)):
        jobs = entry(populations, b)
        own_service = entry(service, b)
        own_visits = entry(visits, b)
        own_servers = entry(servers, b)
        own_think = entry(think, b)

        everyone = 0.0
        delays = False
        for c in range(classes):
            demand = _summarise(own_service[c], own_visits[c], own_servers, demands[c])
            everyone += jobs[c]
            if jobs[c] > 0 and demand.delay + own_think[c] > 0:
                delays = True
            longest[c] = demand.most
        usable = methods & _applicable_methods(own_servers, classes, delays)
        if not usable:
            return b
        if usable & COMPOSITE:
            _find_longest_times(everyone, demands, longest)

        for c in range(classes):
            n = jobs[c]
            demand = _summarise(own_service[c], own_visits[c], own_servers, demands[c])
            z = demand.delay + own_think[c]
            if n == 0:
                least_rate[b, c] = most_rate[b, c] = 0.0
                least_time[b, c] = most_time[b, c] = 0.0
                continue
            if not SHORTEST <= z + demand.total <= LONGEST:
                return b
            low, high = _time_range(
                usable, c, jobs, everyone, z, demand, demands, own_servers, longest
            )
            low = min(low, high)  # Rounding can make bounds that meet cross.
            least_rate[b, c] = n / (z + high)
            most_rate[b, c] = n / (z + low)
            least_time[b, c] = demand.delay + low
            most_time[b, c] = demand.delay + high
    return -1


@kernel
def geometric_queues(
    n: float, service: Floats, visits: Floats, servers: Floats, think: float, out: Floats
) -> None:
    """Fill in the geometric bounds on each station's queue length, for one class of n > 0 jobs.

    out[0, k] gets the lower bound and out[1, k] the upper. Each station must be a single server, or
    a delay, which has inf ``servers``.
    """
    demands = empty(servers.size)
    demand = _summarise(service, visits, servers, demands)
    z = think + demand.delay
    slowest = n / (n * demand.total + z)  # The asymptotic bounds on the throughput
    fastest = min(n / (demand.total + z), 1 / demand.most)

    # The jobs at bottlenecks are those that are not at a delay, N - Z·X, less the other queues.
    # N - Z·X is written as X·R, so as not to cancel.
    fewest_left = fastest * max(demand.total, n * demand.most - z)
    most_left = slowest * n * demand.total
    bottlenecks = 0
    for k in range(servers.size):
        if servers[k] == np.inf:
            out[0, k] = slowest * service[k] * visits[k]
            out[1, k] = fastest * service[k] * visits[k]
        elif demands[k] < demand.most:
            fewest, most = _queue_range(demands[k], n, z, demand, fastest)
            out[0, k] = fewest
            out[1, k] = most
            fewest_left -= out[1, k]
            most_left -= out[0, k]
        else:
            bottlenecks += 1

    for k in range(servers.size):
        if servers[k] < np.inf and demands[k] == demand.most:
            out[0, k] = max(fewest_left, 0.0) / bottlenecks
            out[1, k] = max(most_left, 0.0) / bottlenecks


@kernel
def open_bounds_each(
    rates: Floats, service: Floats, visits: Floats, servers: Floats,
    least_rate: Floats, most_rate: Floats, least_time: Floats, most_time: Floats,
    balanced: bool, _progress: Ints,
) -> None:  # fmt: skip
    """Fill in the bounds on each class's throughput and response time, for open networks.

    The bounds are asymptotic. If ``balanced``, one class at single servers gets the balanced bounds
    on its time, each of which is inf past the arrival rate that saturates its balanced network.

    ``rates`` has the arrival rates. ``service`` and ``visits`` are indexed [entry, class, station],
    ``servers`` [entry, station], and the rest [entry, class]. ``least_rate`` gets 0, and
    ``most_rate`` the rate at which the class alone would saturate its bottleneck.
    """
    classes, stations = service.shape[1:]
    demands = empty(stations)
    for b in range(len(least_rate)):
        own_service = entry(service, b)
        own_visits = entry(visits, b)
        own_servers = entry(servers, b)
        single_servers = _has_single_servers(own_servers)
        for c in range(classes):
            demand = _summarise(own_service[c], own_visits[c], own_servers, demands)
            rate = entry(rates, b)[c]
            low = demand.total
            high = np.inf
            if balanced and single_servers and classes == 1:
                mean = min(demand.total / demand.stations, demand.most) if demand.total else 0.0
                low = demand.total / max(1 - rate * mean, 0.0)
                high = demand.total / max(1 - rate * demand.most, 0.0)
            least_rate[b, c] = 0.0
            most_rate[b, c] = 1 / demand.most
            least_time[b, c] = demand.delay + low
            most_time[b, c] = demand.delay + high
