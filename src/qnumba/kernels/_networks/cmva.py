"""Conditional MVA (Casale, 2008): one class, and one load-dependent station.

Shift t is the network in which that station runs as if t - 1 more jobs were there. With
e(1, t) = 1 / α(t), its service is slowed by

    e(n, t) = e(n - 1, t)·X(n - 1, t) / X(n - 1, t + 1)

and an arrival finds Q(n - 1, t + 1) jobs. No probability is needed, so nothing cancels. Shifts
from the number of servers m on are all alike, which makes the cost O(N·m·K).
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .demands import is_load_dependent, total_rate


@inline
def _add_job(
    n: int, demands: Floats, think: float, special: int, found: Floats, slow: Floats, flow: Floats
) -> None:
    """Go from 1 + Q and e for job n to those for job n + 1, at every shift."""
    shifts, stations = len(slow), demands.size
    for t in range(shifts):
        cycle = think
        for k in range(stations):
            stretch = slow[t] * found[min(t + 1, shifts - 1), k] if k == special else found[t, k]
            found[t, k] = demands[k] * stretch
            cycle += found[t, k]
        flow[t] = n / cycle
        for k in range(stations):
            found[t, k] = 1 + flow[t] * found[t, k]
    for t in range(shifts - 1):
        slow[t] *= flow[t] / flow[t + 1]


@kernel
def cmva_each(
    order: Ints,
    populations: Floats,
    demands: Floats,
    think: Floats,
    servers: Floats,
    speedup: Floats,
    throughput: Floats,
    stretch: Floats,
    share: Floats,
    progress: Ints,
) -> None:
    """Solve each model at all its populations in one pass; ``order`` sorts them upward."""
    stations = demands.shape[2]
    for m in range(len(demands)):
        widths = entry(servers, m)
        table = entry(speedup, m)
        ranks = entry(order, m)
        special = -1
        shifts = 1
        for k in range(stations):
            if is_load_dependent(widths[k], table[k]):
                special, shifts = k, int(widths[k])
        found, slow, flow = empty((shifts, stations)), empty(shifts), empty(shifts)
        for t in range(shifts):
            slow[t] = (
                1 / total_rate(widths[special], table[special], t + 1.0) if special >= 0 else 1.0
            )
            for k in range(stations):
                found[t, k] = 1.0
        n = 1
        for p in ranks:
            goal = entry(populations, m)[p, 0]
            while n < goal:
                _add_job(n, demands[m, 0], think[m, 0], special, found, slow, flow)
                n += 1
                if stopped(progress, 1):
                    return
            cycle = think[m, 0]
            for k in range(stations):
                stretch[m, p, 0, k] = (
                    slow[0] * found[min(1, shifts - 1), k] if k == special else found[0, k]
                )
                cycle += demands[m, 0, k] * stretch[m, p, 0, k]
            throughput[m, p, 0] = goal / cycle
            if special >= 0 and table[special, 0] > 0:
                share[m, p, 0, special] = slow[0]
