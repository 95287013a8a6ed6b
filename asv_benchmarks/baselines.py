"""What qnumba is compared with: the loops that one would write first."""

import numpy as np
from numba import njit


@njit
def _fill_lattice(sizes, demands, think, queues):
    classes, stations = demands.shape
    throughput, residence = np.zeros(classes), np.empty(stations)
    jobs = np.zeros(classes, np.int64)
    for point in range(1, len(queues)):
        for c in range(classes):
            jobs[c] = 0 if jobs[c] + 1 == sizes[c] else jobs[c] + 1
            if jobs[c]:
                break
        queues[point] = 0.0
        back = 1
        for c in range(classes):
            if jobs[c]:
                total = think[c]
                for k in range(stations):
                    residence[k] = demands[c, k] * (1 + queues[point - back, k])
                    total += residence[k]
                throughput[c] = jobs[c] / total
                for k in range(stations):
                    queues[point, k] += throughput[c] * residence[k]
            back *= sizes[c]
    return throughput


def textbook_mva(population, service_times, think_time):
    """Return a function that runs multiclass MVA over a full table, allocated beforehand."""
    sizes = np.asarray(population) + 1
    queues = np.zeros((sizes.prod(), service_times.shape[1]))
    return lambda: _fill_lattice(sizes, service_times, think_time, queues)
