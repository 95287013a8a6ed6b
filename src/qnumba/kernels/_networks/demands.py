"""Reduce closed networks to the form that every solver takes."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import entry
from qnumba.kernels._compiler.decorators import inline, kernel

# While a class's cycle time stays in this range, no solver overflows or meets a denormal.
SHORTEST, LONGEST = 1e-280, 1e280


@inline
def _limit_servers(
    populations: Floats, servers: Floats, speedup: Floats, smooth: bool, keep: int, out: Floats
) -> None:
    """Fill in the jobs from which on each station's rate is constant, or inf for a delay."""
    most = np.inf if smooth else 2.0
    for p in range(len(populations)):
        total = 0.0
        for c in range(populations.shape[1]):
            total += populations[p, c]
        most = max(most, total)
    for k in range(servers.size):
        out[k] = servers[k] if servers[k] < most else most if k == keep else np.inf
        for j in range(speedup.shape[1]):
            out[k] = j + 1 if speedup[k, j] > 0 else out[k]


@kernel
def fold_delays(
    batch: tuple[Floats, ...], folded: tuple[Floats, ...], smooth: bool, keep: int, _progress: Ints
) -> int:
    """Fill demands[m, c, k] at stations where jobs can wait, and delays[m, c] with the rest.

    Nobody waits where there is a server for every job, so that is a delay, unless the answer is to
    be ``smooth`` as the population passes the servers. Station ``keep`` is never one. ``limited``
    gets the servers, as a ``Problem`` has them.

    Returns m * C + c for the first class that has jobs but no cycle time in range, or -1.
    """
    populations, service, visits, servers, speedup, think = batch
    demands, delays, limited = folded
    models, classes, stations = demands.shape
    for m in range(models):
        jobs, times, counts = entry(populations, m), entry(service, m), entry(visits, m)
        _limit_servers(jobs, entry(servers, m), entry(speedup, m), smooth, keep, limited[m])
        for c in range(classes):
            delay, queueing = entry(think, m)[c], 0.0
            for k in range(stations):
                demand = times[c, k] * counts[c, k]
                if limited[m, k] == np.inf:
                    delay, demand = delay + demand, 0.0
                demands[m, c, k] = demand
                queueing += demand
            delays[m, c] = delay
            if not SHORTEST <= delay + queueing <= LONGEST:
                for p in range(len(jobs)):
                    if jobs[p, c] > 0:
                        return m * classes + c
                # The class is empty, so any harmless times will do.
                delays[m, c] = 1.0
                for k in range(stations):
                    demands[m, c, k] = 0.0
    return -1


@inline
def total_rate(servers: float, speedup: Floats, jobs: float) -> float:
    """α(jobs), the rate relative to one plain server. It is constant from ``servers`` on."""
    busy = min(jobs, servers)
    return speedup[int(busy) - 1] if speedup[0] > 0 else busy


@inline
def is_load_dependent(servers: float, speedup: Floats) -> bool:
    """Whether a station is neither a plain single server nor a delay."""
    return 1 < servers < np.inf or speedup[0] > 0


@inline
def lattice_of(jobs: Floats) -> tuple[float, float]:
    """The points up to a population, but at most 1e300; and its largest class."""
    points, top = 1.0, 0.0
    for c in range(jobs.size):
        points, top = min(points * (jobs[c] + 1), 1e300), max(top, jobs[c])
    return points, top


@kernel
def is_plain(jobs: Floats, demands: Floats, think: Floats) -> bool:
    """Whether one model's unchecked values are all valid, with every class's cycle in range."""
    for c in range(jobs.size):
        if not (0 <= jobs[c] <= 2.0**53 and jobs[c] == np.floor(jobs[c]) and think[c] >= 0):
            return False
        cycle = think[c]
        for k in range(demands.shape[1]):
            cycle += demands[c, k] if demands[c, k] >= 0 else np.nan
        if not SHORTEST <= cycle <= LONGEST:
            return False
    return True
