"""The terms by recurrence: O(LK) for each point of the grid, with points along the lanes.

At angles θ the single class has complex demands d[k] and think time z. With H(0) = 1 = a[k](0),

    j·H(j) = z·H(j - 1) + Σk d[k]·a[k](j - 1)          a[k](j) = H(j) + d[k]·a[k](j - 1)

where a[k] / H is 1 + Q[k]. Step j is scaled by the throughput at θ = 0, so |H| stays within 1.

A *wave* is an array with a row of complex numbers for each WIDTH points. A row has:

    0 … C - 1       each class's *turn*, e^(iθ[c]) - 1
    C + PHASE       e^(-iθ·N), times the point's weight in the sum
    C + IS_SLOW     1 at the points that need the recurrence, and else 0
    C + VALUES …    the values: a[k](L) for each station, H(L), and any shares

A wave's *cells* are the same memory as doubles: (row, place in the row, real or imaginary, lane).
"""

import math
from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.complex_lanes import Complex, ComplexArray, cartesian
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._compiler.lanes import WIDTH, Lanes, numbers, sqrt

# The places in a wave's row, counted from after the classes' turns.
PHASE = 0
IS_SLOW = 1
VALUES = 2

_SMALL = 2.0**-400  # A long product is kept between this and its inverse, far from overflow.


class Recurrence(NamedTuple):
    """The single class at the saddle point, and the room to follow it at WIDTH points."""

    demands: Floats  # (K + 1, C): w[c]·D[c,k] / μ[k], and then w[c]·Z[c]
    loads: Floats  # (K + 1,): their sums over the classes, which are d[k] and z at θ = 0
    flows: Floats  # (L + 1,): the throughput at θ = 0 with 0…L jobs
    turns: ComplexArray  # (C,): e^(iθ[c]) - 1
    turned_loads: ComplexArray  # (K + 1,): d[k], and then z
    state: ComplexArray  # (K + 1,): d[k]·a[k] of the step before, and then H
    out: ComplexArray  # The values


@inline
def modulus(z: Complex) -> Lanes:
    """Return |z|."""
    return sqrt(z.real * z.real + z.imag * z.imag)


@inline
def inverse(z: Complex) -> Complex:
    """Return 1 / z."""
    squared_modulus = z.real * z.real + z.imag * z.imag
    return cartesian(z.real, -z.imag) * (1 / squared_modulus)


@inline
def change(weights: Floats, turns: ComplexArray) -> Complex:
    """Return how far Σc weights[c]·e^(iθ[c]) is from its value at θ = 0.

    ``turns`` has e^(iθ[c]) - 1 for each class c, and may have more after that.
    """
    total = cartesian(0.0, 0.0)
    for c in range(weights.size):
        total += weights[c] * turns[c]
    return total


@inline
def start(recurrence: Recurrence, cells: Floats, chosen: Ints) -> None:
    """Load up to WIDTH chosen points from a wave's cells into the lanes, and go to step 0.

    ``chosen`` has the points' numbers in the wave, or batch of points. ``cells`` is that wave as
    doubles: (row, place in the row, real or imaginary, lane). Spare lanes repeat the last point.
    """
    turns = numbers(recurrence.turns)
    for j in range(WIDTH):
        point = chosen[min(j, chosen.size - 1)]
        row = point // WIDTH
        place = point % WIDTH
        for c in range(len(turns)):
            for part in range(2):
                turns[c, part, j] = cells[row, c, part, place]

    stations = len(recurrence.state) - 1
    for k in range(stations + 1):
        load_change = change(recurrence.demands[k], recurrence.turns)
        recurrence.turned_loads[k] = recurrence.loads[k] + load_change
        recurrence.state[k] = cartesian(1.0 if k == stations else 0.0, 0.0)


@inline
def advance(recurrence: Recurrence, jobs: int, goal: int, progress: Ints) -> None:
    """Take the recurrence from step ``jobs`` to step ``goal``.

    Step j gives H, the scaled normalising constant with j jobs, at one grid point in each lane.
    """
    flows = recurrence.flows
    loads = recurrence.turned_loads
    state = recurrence.state
    stations = len(state) - 1

    constant = state[stations]  # H
    for j in range(jobs + 1, goal + 1):
        total = loads[stations] * constant
        last_flow = flows[j - 1]
        for k in range(stations):
            term = loads[k] * (constant + last_flow * state[k])
            state[k] = term
            total += term
        constant = total * (flows[j] / j)
        if j % JOBS_PER_CHECK == 0 and stopped(progress, 0):
            break
    state[stations] = constant


@inline
def current_value(recurrence: Recurrence, jobs: int, k: int) -> Complex:
    """Return a[k] of a recurrence that is at step ``jobs``, or H if k is past the stations.

    H is the scaled normalising constant with that many jobs, and a[k] is H times 1 more than the
    mean queue at station k. The state holds a[k] of the step before, times the station's load. The
    step's flow brings that to this step's scale.
    """
    state = recurrence.state
    stations = len(state) - 1
    constant = state[stations]
    flow = recurrence.flows[jobs] if k < stations else 0.0
    return constant + flow * state[k]


@inline
def plain_values(recurrence: Recurrence, progress: Ints) -> None:
    """Fill in the values a[k](L) and H(L), for a group whose stations are all single servers.

    H(L) is the scaled normalising constant with all L jobs, and a[k](L) is H(L) times 1 more than
    the mean queue at station k. They go into ``recurrence.out``, with H last.
    """
    level = recurrence.flows.size - 1
    advance(recurrence, 0, level, progress)
    for k in range(len(recurrence.state)):
        recurrence.out[k] = current_value(recurrence, level, k)


@inline
def unload(recurrence: Recurrence, cells: Floats, chosen: Ints) -> None:
    """Copy the values from the lanes to the chosen points' places among a wave's cells.

    Lane j of ``recurrence.out`` is for point chosen[j] of the wave, or batch of points. ``cells``
    is that wave as doubles: (row, place in the row, real or imaginary, lane).
    """
    out = numbers(recurrence.out)
    first_value = len(recurrence.turns) + VALUES
    for j in range(chosen.size):
        row = chosen[j] // WIDTH
        place = chosen[j] % WIDTH
        for k in range(len(out)):
            for part in range(2):
                cells[row, first_value + k, part, place] = out[k, part, j]


@routine
def list_flows(loads: Floats, flows: Floats, progress: Ints) -> float:
    """Fill in the throughputs of one class with 0…L jobs, by MVA, and return log H(L).

    ``loads`` has each station's demand, and then the think time. ``flows`` has L + 1 places, and
    H(L) is the normalising constant with L jobs.
    """
    stations = loads.size - 1
    residences = empty(stations)
    for k in range(stations):
        residences[k] = 1.0
    flows[0] = 0.0

    # H(L) is 1 over the product of the flows, which is ``product`` / _SMALL^rescalings.
    product = 1.0
    rescalings = 0.0
    for n in range(1, flows.size):
        cycle_time = loads[stations]
        for k in range(stations):
            residences[k] = loads[k] * (1 + flows[n - 1] * residences[k])
            cycle_time += residences[k]
        flows[n] = n / cycle_time

        product *= flows[n]
        if not _SMALL < product < 1 / _SMALL:
            power = 1.0 if product > 1 else -1.0
            product *= _SMALL**power
            rescalings += power
        if n % JOBS_PER_CHECK == 0 and stopped(progress, 0):
            break
    return rescalings * math.log(_SMALL) - math.log(product)
