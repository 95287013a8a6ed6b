"""Derivatives of a closed network's throughputs, from its means at N and at each N - 1c.

X[c] is G(N - 1c) / G(N), where G is the normalising constant. The derivative of log G by class r's
think time is X[r], and by its demand at station k it is X[r]·stretch[r,k]. So each derivative of
log X[c] is a difference, between such a value at N - 1c and the same value at N.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import entry
from qnumba.kernels._compiler.decorators import kernel


@kernel
def differentiate_each(
    rates: Floats, stretch: Floats, visits: Floats,
    throughput: Floats, by_service: Floats, by_think: Floats, _progress: Ints,
) -> int:  # fmt: skip
    """Fill in each throughput[b, c], and its derivatives by the service and think times.

    rates[b, 0] has every class's throughput at entry b's population, and rates[b, 1 + c] has them
    with one job of class c fewer. ``stretch``, the response time over the service time, is laid out
    alike, with one more axis for the stations. by_think[b, c, r] gets the derivative by class r's
    think time, and by_service[b, c, r, k] by its service time at station k.

    Returns the first entry b with a derivative that is not finite, or else -1.
    """
    count, classes, _, stations = by_service.shape
    for b in range(count):
        own_visits = entry(visits, b)
        finite = True
        for c in range(classes):
            flow = rates[b, 0, c]
            throughput[b, c] = flow
            for r in range(classes):
                flow_fewer = rates[b, 1 + c, r]
                flow_full = rates[b, 0, r]
                flow_change = flow_fewer - flow_full
                by_think[b, c, r] = flow * flow_change
                finite &= abs(by_think[b, c, r]) < np.inf
                for k in range(stations):
                    stretch_fewer = stretch[b, 1 + c, r, k]
                    stretch_full = stretch[b, 0, r, k]
                    # This form of the change in flow·stretch is exactly 0 if neither one changes.
                    from_flow = flow_change * stretch_fewer
                    from_stretch = flow_full * (stretch_fewer - stretch_full)
                    change = from_flow + from_stretch
                    by_service[b, c, r, k] = change * (flow * own_visits[r, k])
                    finite &= abs(by_service[b, c, r, k]) < np.inf
        if not finite:
            return b
    return -1
