"""Where a job goes next: by routing probabilities, or through the stations in rounds."""

from qnumba.kernels._compiler.decorators import inline

from .random_times import uniform
from .records import OUTSIDE, Extras, Network, Record


@inline
def choice_stream(net: Network, c: int) -> int:
    """Of the random numbers for class c's routes and patience."""
    return net.visits.shape[1] + net.classes.size + c


@inline
def next_station(net: Network, more: Extras | None, job: Record, c: int, k: int) -> int:
    """For a job of class c at station k; or OUTSIDE if its cycle is over."""
    (starts, chances, ends), stream = net.routes, choice_stream(net, c)
    row = c * (net.visits.shape[1] + 1) + 1
    if starts.size:
        low, high = starts[row + k], starts[row + k + 1] - 1
        chance = uniform(net.streams, stream) if low < high else 0.0
        while low < high:
            middle = (low + high) >> 1
            low, high = (low, middle) if chance < chances[middle] else (middle + 1, high)
        if more is not None and more.next_classes.size:
            job.next_class = more.next_classes[low]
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
