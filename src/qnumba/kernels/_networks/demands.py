"""Reduce closed networks to the form that every solver takes, and read that form.

Service times and visits are multiplied into demands, and the demands at stations where nobody can
wait are added to the think times. The package's docstring gives the shapes of the arrays.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import entry
from qnumba.kernels._compiler.decorators import inline, kernel

# While a class's cycle time stays in this range, no solver overflows or meets a denormal.
SHORTEST = 1e-280
LONGEST = 1e280

_MOST_POINTS = 1e300  # A count of lattice points stops here, before it can overflow.
_MOST_JOBS = 2.0**53  # Past this, a double can't hold every whole number.


@inline
def _limit_servers(
    populations: Floats, servers: Floats, speedup: Floats, smooth: bool, keep: int, out: Floats
) -> None:
    """Fill out[k] with the jobs from which on station k's rate is constant, or inf for a delay.

    A station of several servers counts as a delay if it has one for every job, in all the
    populations[p, c]. There are two exceptions. If ``smooth``, only infinitely many servers make a
    delay. Otherwise, the station whose index is ``keep`` (-1 for none) gets its servers cut to the
    most jobs instead. A station with a table in speedup[k] gets that table's length.
    """
    most_jobs = np.inf if smooth else 2.0  # It starts at 2, so a single server is never a delay.
    for p in range(len(populations)):
        total = 0.0
        for c in range(populations.shape[1]):
            total += populations[p, c]
        most_jobs = max(most_jobs, total)

    for k in range(servers.size):
        if servers[k] < most_jobs:
            out[k] = servers[k]
        elif k == keep:
            out[k] = most_jobs
        else:
            out[k] = np.inf
        for j in range(speedup.shape[1]):  # With a speed-up, it is the length of the table.
            if speedup[k, j] > 0:
                out[k] = j + 1


@inline
def _has_jobs(populations: Floats, c: int) -> bool:
    """Return whether class c has jobs in any of the populations[p, c]."""
    for p in range(len(populations)):  # noqa: SIM110, since numba can't compile ``any``
        if populations[p, c] > 0:
            return True
    return False


@kernel
def fold_delays(
    batch: tuple[Floats, ...], folded: tuple[Floats, ...], smooth: bool, keep: int, _progress: Ints
) -> int:
    """Split each class's time into its demands where jobs can wait, and its delay elsewhere.

    ``batch`` has the populations, service times, visits, servers, speed-ups and think times.
    ``folded`` gets demands[m, c, k], delays[m, c] and servers[m, k], for model m, class c and
    station k. Those servers are the jobs from which on the rate is constant, or inf at a delay.

    Nobody waits where there is a server for every job, so that is a delay, unless the answer is to
    be ``smooth`` as the population passes the servers. ``keep`` is the index of a station that is
    not to be made a delay in that way, or -1 for none.

    Returns m * classes + c for the first class that has jobs, and whose cycle time with no waiting
    is not from SHORTEST to LONGEST. If there is none, it returns -1.
    """
    populations, service, visits, servers, speedup, think = batch
    demands, delays, limited_servers = folded
    models, classes, stations = demands.shape
    for m in range(models):
        jobs = entry(populations, m)
        own_service = entry(service, m)
        own_visits = entry(visits, m)
        _limit_servers(jobs, entry(servers, m), entry(speedup, m), smooth, keep, limited_servers[m])
        for c in range(classes):
            delay = entry(think, m)[c]
            queueing = 0.0
            for k in range(stations):
                demand = own_service[c, k] * own_visits[c, k]
                if limited_servers[m, k] == np.inf:
                    delay += demand
                    demand = 0.0
                demands[m, c, k] = demand
                queueing += demand
            delays[m, c] = delay

            if not SHORTEST <= delay + queueing <= LONGEST:
                if _has_jobs(jobs, c):
                    return m * classes + c
                # The class is empty, so any harmless times will do.
                delays[m, c] = 1.0
                for k in range(stations):
                    demands[m, c, k] = 0.0
    return -1


@inline
def total_rate(servers: float, speedup: Floats, jobs: float) -> float:
    """Return α(jobs), a station's total rate with this many jobs, relative to one plain server's.

    The rate is constant from ``servers`` jobs on. ``speedup`` is the station's table of rates, or
    zeros if it has plain servers.

    With a table, ``jobs`` must be at least 1, and is rounded down.
    """
    busy = min(jobs, servers)
    if speedup[0] > 0:
        return speedup[int(busy) - 1]
    return busy


@inline
def is_load_dependent(servers: float, speedup: Floats) -> bool:
    """Return whether a station is neither a plain single server nor a delay."""
    return 1 < servers < np.inf or speedup[0] > 0


@inline
def lattice_of(jobs: Floats) -> tuple[float, float]:
    """Return the number of populations from 0 up to ``jobs``, and the largest class's jobs.

    The first is Πc (jobs[c] + 1), the number of *points* in the *lattice*. It is cut off at 1e300.
    """
    points = 1.0
    largest = 0.0
    for c in range(jobs.size):
        points = min(points * (jobs[c] + 1), _MOST_POINTS)
        largest = max(largest, jobs[c])
    return points, largest


@kernel
def is_plain(jobs: Floats, demands: Floats, think: Floats) -> bool:
    """Return whether one model's unchecked values are valid, with every cycle time in range.

    The populations must be whole, and the think times and demands[c, k] must not be negative. Each
    class's think time and demands must sum to between SHORTEST and LONGEST.
    """
    for c in range(jobs.size):
        whole = 0 <= jobs[c] <= _MOST_JOBS and jobs[c] == np.floor(jobs[c])
        if not (whole and think[c] >= 0):
            return False
        cycle = think[c]
        for k in range(demands.shape[1]):
            cycle += demands[c, k] if demands[c, k] >= 0 else np.nan  # NaN is in no range.
        if not SHORTEST <= cycle <= LONGEST:
            return False
    return True
