"""Conditional MVA (Casale, 2008), for one class and at most one load-dependent station.

*Shift* t is the network in which the load-dependent station runs as if t - 1 more jobs were there.
With e(1, t) = 1 / α(t), that station's service is slowed by the factor

    e(n, t) = e(n - 1, t)·X(n - 1, t) / X(n - 1, t + 1)

and a job that arrives there finds Q(n - 1, t + 1) others. Every other station is as in plain MVA.
No probability is needed, so nothing cancels. The shifts from the number of servers m on are all
alike, which makes the cost O(N·m·K).

The arrays have a row for each shift, so row 0 is the real network. For the job to be added next,

    found[t, k]    is 1 + Q, the jobs that it finds at station k, itself included
    slowdown[t]    is e
    flow[t]        is room for the throughput X
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .demands import is_load_dependent, total_rate


@inline
def _find_dependent_station(servers: Floats, speedup: Floats) -> tuple[int, int]:
    """Return the load-dependent station and the number of shifts, or (-1, 1) if there is none.

    Shift t is the network in which that station runs as if t - 1 more jobs were there. The shifts
    are all alike from its number of servers on, so that number of them is enough.
    """
    dependent = -1
    shifts = 1
    for k in range(servers.size):
        if is_load_dependent(servers[k], speedup[k]):
            dependent = k
            shifts = int(servers[k])
    return dependent, shifts


@inline
def _start(
    servers: Floats, speedup: Floats, dependent: int, found: Floats, slowdown: Floats
) -> None:
    """Fill in ``found`` and ``slowdown`` for the first job, which finds the network empty.

    Row t is for the network whose load-dependent station, ``dependent`` (or -1 for none), runs as
    if t more jobs were there. found[t, k] counts the jobs at station k, the new one included.
    slowdown[t] is the factor on the service time at the load-dependent station.
    """
    shifts, stations = found.shape
    for t in range(shifts):
        if dependent >= 0:
            slowdown[t] = 1 / total_rate(servers[dependent], speedup[dependent], t + 1.0)
        else:
            slowdown[t] = 1.0
        for k in range(stations):
            found[t, k] = 1.0


@inline
def _stretch(t: int, k: int, dependent: int, found: Floats, slowdown: Floats) -> float:
    """Return the next job's response time at station k over its service time, in row t.

    Row t is for the network whose load-dependent station, ``dependent`` (or -1 for none), runs as
    if t more jobs were there. found[t, k] counts the jobs that the job finds, itself included.
    slowdown[t] is the factor on the service time at the load-dependent station.
    """
    if k == dependent:
        next_shift = min(t + 1, len(slowdown) - 1)
        return slowdown[t] * found[next_shift, k]
    return found[t, k]


@inline
def _add_job(
    n: int, demands: Floats, think: float, dependent: int,
    found: Floats, slowdown: Floats, flow: Floats,
) -> None:  # fmt: skip
    """Take ``found`` and ``slowdown`` from those of job n to those of job n + 1, in place.

    Row t is for the network whose load-dependent station, ``dependent`` (or -1 for none), runs as
    if t more jobs were there. found[t, k] counts the jobs that a job finds at station k, itself
    included. slowdown[t] is the factor on the service time at the load-dependent station. flow[t]
    gets the throughput with n jobs.
    """
    shifts = len(slowdown)
    stations = demands.size
    for t in range(shifts):
        cycle = think
        for k in range(stations):
            stretch = _stretch(t, k, dependent, found, slowdown)
            found[t, k] = demands[k] * stretch  # For now, it is the time at the station.
            cycle += found[t, k]
        flow[t] = n / cycle
        for k in range(stations):
            found[t, k] = 1 + flow[t] * found[t, k]
    for t in range(shifts - 1):
        slowdown[t] *= flow[t] / flow[t + 1]


@kernel
def cmva_each(
    order: Ints,
    populations: Floats,
    demands: Floats,
    think: Floats,
    servers: Floats,
    speedup: Floats,
    throughput: Floats,
    stretch: Floats,
    share: Floats,
    progress: Ints,
) -> None:
    """Solve each model by conditional MVA, at all its populations in one pass.

    The arrays are those of a ``Problem``, with one class and at most one load-dependent station.
    order[m] has the indexes of model m's populations, from the smallest population up.

    The answers are indexed [model, population, class], and then by station. ``stretch`` gets the
    response time over the service time. ``share`` gets the utilization over the offered load, and
    is written only at a station with a speed-up.
    """
    stations = demands.shape[2]
    for m in range(len(demands)):
        own_servers = entry(servers, m)
        own_speedup = entry(speedup, m)
        dependent, shifts = _find_dependent_station(own_servers, own_speedup)
        found = empty((shifts, stations))
        slowdown = empty(shifts)
        flow = empty(shifts)
        _start(own_servers, own_speedup, dependent, found, slowdown)

        n = 1
        for p in entry(order, m):
            goal = entry(populations, m)[p, 0]
            while n < goal:
                _add_job(n, demands[m, 0], think[m, 0], dependent, found, slowdown, flow)
                n += 1
                if stopped(progress, 1):
                    return
            cycle = think[m, 0]
            for k in range(stations):
                stretch[m, p, 0, k] = _stretch(0, k, dependent, found, slowdown)
                cycle += demands[m, 0, k] * stretch[m, p, 0, k]
            throughput[m, p, 0] = goal / cycle
            if dependent >= 0 and own_speedup[dependent, 0] > 0:
                share[m, p, 0, dependent] = slowdown[0]
