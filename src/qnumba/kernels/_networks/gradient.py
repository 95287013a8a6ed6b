"""Derivatives of a closed network's throughputs, from its means at N and at each N - 1c.

X[c] is G(N - 1c) / G(N). The derivative of log G by class r's think time is X[r], and by its demand
at a station it is X[r] times its stretch there. So each derivative of log X[c] is a difference.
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
    """Fill in X[b, c] and its derivatives. rates[b, 0] is at N, and rates[b, 1 + c] at N - 1c.

    Returns the first b with a derivative that is out of range, or -1.
    """
    count, classes, _, stations = by_service.shape
    for b in range(count):
        good, counts = True, entry(visits, b)
        for c in range(classes):
            throughput[b, c] = x = rates[b, 0, c]
            for r in range(classes):
                fewer, full = rates[b, 1 + c, r], rates[b, 0, r]
                by_think[b, c, r] = x * (fewer - full)
                good &= abs(by_think[b, c, r]) < np.inf
                for k in range(stations):
                    # In this form, it is exactly 0 where neither factor changes.
                    after, before = stretch[b, 1 + c, r, k], stretch[b, 0, r, k]
                    change = (fewer - full) * after + full * (after - before)
                    by_service[b, c, r, k] = change * (x * counts[r, k])
                    good &= abs(by_service[b, c, r, k]) < np.inf
        if not good:
            return b
    return -1
