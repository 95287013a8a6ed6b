"""MVABLO (Akyildiz, 1988): MVA for one class, corrected for blocking after service.

With the service times S and the visits V, each population n from 1 up has

    R[k] = S[k]·(own[k] + Q[k](n - 1)) + held[k]       X = n / Σk V[k]·R[k]       Q[k] = X·V[k]·R[k]

At first own[k] = 1 and held[k] = 0, as in plain MVA. When one job more would take a station's mean
queue past its capacity, arrivals there stop counting their own service, and the stations that feed
it are held up by a share of its service time. Then that population is solved again.
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

# Corrections at one population. A higher limit is slower to give up on a model that can't settle.
_MOST_RETRIES = 10_000


@inline
def _first_overfull(flow: float, visits: Floats, response: Floats, capacity: Floats) -> int:
    """Return the first station whose mean queue is over its capacity, or else -1.

    ``flow`` is the network's throughput, and ``response`` has each station's time for one visit.
    """
    for k in range(response.size):
        if flow * visits[k] * response[k] > capacity[k]:
            return k
    return -1


@inline
def _hold_up_feeders(
    full: int, service: Floats, visits: Floats, routing: Floats, held: Floats
) -> None:
    """Add to held[j] the service time of station ``full``, times j's share of its arrivals.

    held[j] is the time for which a job at station j is blocked on each visit. routing[j, k] is the
    probability of going from station j to k.
    """
    for j in range(held.size):
        work_sent = service[full] * visits[j] * routing[j, full]
        held[j] += work_sent / visits[full]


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
    """Return the throughput of a closed network with blocking, and fill in the response times.

    There is one class. capacity[k] is the most jobs that station k holds, and response[k] gets the
    time of one visit there. routing[j, k] is the probability of going from station j to k. Returns
    -1 if the corrections for blocking don't settle.
    """
    stations = service.size
    own = empty(stations)
    held = empty(stations)
    queue = empty(stations)
    for k in range(stations):
        own[k] = 1.0
        held[k] = 0.0
        queue[k] = 0.0
        response[k] = 0.0

    flow = 0.0
    for n in range(1, jobs + 1):
        for retry in range(_MOST_RETRIES + 1):
            cycle = 0.0
            for k in range(stations):
                services = own[k] + queue[k]
                response[k] = service[k] * services + held[k]
                cycle += visits[k] * response[k]
            flow = n / cycle
            full = _first_overfull(flow, visits, response, capacity)
            if full < 0:
                break
            if retry == _MOST_RETRIES or stopped(progress, 0):
                return -1.0
            own[full] = 0.0
            _hold_up_feeders(full, service, visits, routing, held)
        for k in range(stations):
            queue[k] = flow * visits[k] * response[k]
        if stopped(progress, 1):
            break
    return flow
