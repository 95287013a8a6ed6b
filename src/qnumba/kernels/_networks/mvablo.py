"""MVABLO (Akyildiz, 1988): MVA, corrected for blocking after service.

When a job more would take a station's mean queue past its capacity, arrivals there stop counting
their own service, and the stations that feed it are held up by a share of its service time.
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import kernel

_MOST_RETRIES = 10_000


@kernel
def mvablo(
    jobs: int,
    service: Floats,
    visits: Floats,
    capacity: Floats,
    routing: Floats,
    response: Floats,
    progress: Ints,
) -> float:
    """Return the throughput and fill in the response times; -1 if the corrections don't settle."""
    stations, flow = service.size, 0.0
    own, held, queue = empty(stations), empty(stations), empty(stations)
    for k in range(stations):
        own[k], held[k], queue[k], response[k] = 1.0, 0.0, 0.0, 0.0
    for n in range(1, jobs + 1):
        for retry in range(_MOST_RETRIES + 1):
            cycle = 0.0
            for k in range(stations):
                response[k] = service[k] * (own[k] + queue[k]) + held[k]
                cycle += visits[k] * response[k]
            flow, full = n / cycle, 0
            while full < stations and not flow * visits[full] * response[full] > capacity[full]:
                full += 1
            if full == stations:
                break
            if retry == _MOST_RETRIES or stopped(progress, 0):
                return -1.0
            own[full] = 0.0
            for j in range(stations):
                held[j] += service[full] * visits[j] * routing[j, full] / visits[full]
        for k in range(stations):
            queue[k] = flow * visits[k] * response[k]
        if stopped(progress, 1):
            break
    return flow
