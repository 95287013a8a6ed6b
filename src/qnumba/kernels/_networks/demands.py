"""Reduce closed networks to the form that every solver takes."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import entry
from qnumba.kernels._compiler.decorators import inline, kernel

# While a class's cycle time stays in this range, no solver overflows or meets a denormal.
SHORTEST, LONGEST = 1e-280, 1e280


@kernel
def limit_servers(
    populations: Floats, servers: Floats, speedup: Floats, out: Floats, smooth: bool, keep: int,
    _progress: Ints,
) -> None:  # fmt: skip
    """Fill out[m, k] with the jobs from which on a station's rate is constant, or inf for a delay.

    Nobody waits where there is a server for every job, so that is a delay, unless the answer is to
    be ``smooth`` as the population passes the servers. Station ``keep`` is never one.
    """
    for m in range(len(out)):
        jobs, widths, tables = entry(populations, m), entry(servers, m), entry(speedup, m)
        most = np.inf if smooth else 2.0
        for p in range(len(jobs)):
            total = 0.0
            for c in range(jobs.shape[1]):
                total += jobs[p, c]
            most = max(most, total)
        for k in range(widths.size):
            out[m, k] = widths[k] if widths[k] < most else most if k == keep else np.inf
            for j in range(tables.shape[1]):
                out[m, k] = j + 1 if tables[k, j] > 0 else out[m, k]


@kernel
def fold_delays(
    populations: Floats,
    service: Floats,
    visits: Floats,
    servers: Floats,
    think: Floats,
    demands: Floats,
    delays: Floats,
    _progress: Ints,
) -> int:
    """Fill demands[m, c, k] at stations where jobs can wait, and delays[m, c] with the rest.

    Returns m * C + c for the first class that has jobs but no cycle time in range, or -1.
    """
    models, classes, stations = demands.shape
    for m in range(models):
        times, counts, width = entry(service, m), entry(visits, m), entry(servers, m)
        for c in range(classes):
            delay, queueing = entry(think, m)[c], 0.0
            for k in range(stations):
                demand = times[c, k] * counts[c, k]
                if width[k] == np.inf:
                    delay, demand = delay + demand, 0.0
                demands[m, c, k] = demand
                queueing += demand
            delays[m, c] = delay
            if not SHORTEST <= delay + queueing <= LONGEST:
                jobs = entry(populations, m)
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
