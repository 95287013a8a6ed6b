"""Measure how busy a station can be kept by jobs that take several servers, if nobody overtakes."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel
from qnumba.kernels._simulation.structures.heaps import first_key, new_heap, pop, push


@kernel
def packed_share(services: Floats, widths: Floats, servers: float) -> float:
    """Return the mean share of the servers that is in use for as long as any job is in line.

    All the jobs are there at time 0, and start in order. Job j takes ``widths[j]`` servers for the
    time ``services[j]``. If no job has to wait, the share is 1.

    No job overtakes another, and no width may be more than ``servers``.
    """
    serving = new_heap(services.size)  # The jobs in service, by when they end
    now = 0.0
    used = 0.0
    busy_time = 0.0  # Summed over the servers
    for j in range(services.size):
        while used + widths[j] > servers:
            next_end = first_key(serving)
            busy_time += used * (next_end - now)
            now = next_end
            used -= widths[pop(serving)]
        push(serving, now + services[j], j)
        used += widths[j]
    return busy_time / (now * servers) if now else 1.0
