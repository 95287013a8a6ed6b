"""How busy jobs of several widths can keep a station, when nobody overtakes."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel
from qnumba.kernels._simulation.structures.heaps import first_key, new_heap, pop, push


@kernel
def packed_share(services: Floats, widths: Floats, servers: float) -> float:
    """The share of the servers in use while these jobs, all there at once, are still in line."""
    serving, now, used, busy = new_heap(services.size), 0.0, 0.0, 0.0
    for j in range(services.size):
        while used + widths[j] > servers:
            busy, now = busy + used * (first_key(serving) - now), first_key(serving)
            used -= widths[pop(serving)]
        push(serving, now + services[j], j)
        used += widths[j]
    return busy / (now * servers) if now else 1.0
