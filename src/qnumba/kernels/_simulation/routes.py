"""Where a job goes next: by routing probabilities, or through the stations in rounds."""

from qnumba.kernels._compiler.decorators import inline

from .random_times import uniform
from .records import OUTSIDE, Network, Record


@inline
def next_station(net: Network, job: Record) -> int:
    """The station, or OUTSIDE if its cycle is over."""
    (classes, stations), (starts, chances, ends) = net.visits.shape, net.routes
    c, k = job.job_class, job.station
    row, stream = c * (stations + 1) + 1, stations + classes + c
    if starts.size:
        low, high = starts[row + k], starts[row + k + 1] - 1
        chance = uniform(net.streams, stream) if low < high else 0.0
        while low < high:
            middle = (low + high) >> 1
            low, high = (low, middle) if chance < chances[middle] else (middle + 1, high)
        return ends[low]
    while True:
        k = ends[row + k]
        if k == OUTSIDE:
            job.rounds_done += 1
            if job.rounds_done >= net.classes[c].rounds:
                return OUTSIDE
        else:
            left = net.visits[c, k].visits - job.rounds_done
            if left >= 1 or (left > 0 and uniform(net.streams, stream) < left):
                return k
