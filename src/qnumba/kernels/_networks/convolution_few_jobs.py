"""Convolution for few jobs, in plain doubles and with the stations along the lanes.

The series are those of ``convolution``. Each station is convolved into every lane but its own,
where it has no demands, so lane k gets the constants of the network without station k. One more
series, in which each lane takes its own station, then gives all their stretches at once. The last
lane is no station's, and gets G.

Each class's times are in units of its cycle, so with N jobs G is between 1 / N! and N!.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    count_from,
    empty_lanes,
    lane,
    minimum,
    splat,
    where,
)

GROUP = WIDTH - 1  # Stations in a vector
FEW_JOBS = 150  # 150! is 6e262.
# Past these, convolving every station into every group, or a vector at every point, costs too much.
FEW_STATIONS, FEW_POINTS = 8 * GROUP, 100_000


class Lattice(NamedTuple):
    """Its points are counted through like a number. Rows have one more, which is always 0."""

    below: Ints  # (points, C): the point with one job fewer of each class, or that last one
    delays: Floats  # The constants of the think times alone
    rows: LaneArray  # (3, points + 1): the constants, and room for two partial sums
    demands: LaneArray  # (2, C): those of the pass to come, and the same over its rate
    progress: Ints


@routine
def _new_lattice(sizes: Ints, strides: Ints, think: Floats, progress: Ints) -> Lattice:
    classes, points = sizes.size, 1
    for c in range(classes):
        points *= sizes[c]
    below, delays = empty_ints((points, classes)), empty(points)
    delays[0] = 1.0
    for c in range(classes):
        jobs = since = 0
        for n in range(points):
            below[n, c] = n - strides[c] if jobs else points
            since += 1
            if since == strides[c]:
                jobs, since = jobs + 1 if jobs + 1 < sizes[c] else 0, 0
    for n in range(1, points):
        c = 0
        while below[n, c] == points:
            c += 1
        delays[n] = delays[below[n, c]] * (think[c] / (n // strides[c] % sizes[c]))
    rows = empty_lanes(3, points + 1)
    for i in range(3):
        rows[i, points] = splat(0.0)
    return Lattice(below, delays, rows, empty_lanes(2, classes), progress)


@subroutine
def _pass(lattice: Lattice, out: int, weight: Lanes, g: int, r: int, rate: Lanes) -> None:
    """Row ``out`` = weight·g + y·r / rate. If it is row r itself, that sums a geometric series."""
    below, rows, factors = lattice.below, lattice.rows, lattice.demands[1]
    if stopped(lattice.progress, len(below)):
        return
    for c in range(len(factors)):
        factors[c] = lattice.demands[0, c] / rate
    target, added, source = rows[out], rows[g], rows[r]
    for n in range(len(below)):
        total = weight * added[n]
        for c in range(len(factors)):
            total += factors[c] * source[below[n, c]]
        target[n] = total


@inline
def _add_station(lattice: Lattice, servers: int) -> None:
    """Convolve the station whose demands are set into row 0."""
    row, one = 1 if servers > 1 else 0, splat(1.0)
    _pass(lattice, row, one, 0, row, splat(servers))
    for j in range(servers - 1, 0, -1):
        _pass(lattice, 3 - row if j > 1 else 0, one, 0, row, splat(j))
        row = 3 - row


@inline
def _sum_stretches(lattice: Lattice, servers: Lanes, most: int) -> int:
    """Sum each lane's own series over row 0. Returns the row that has the sums."""
    _pass(lattice, 1, splat(1.0), 0, 1, servers)
    _pass(lattice, 2, splat(most), 0, 1, servers)
    _pass(lattice, 2, 1 / servers, 2, 2, servers)
    row = 2
    for j in range(most - 1, 0, -1):
        rate = minimum(servers, j)
        _pass(lattice, 3 - row, j / rate, 0, row, rate)
        row = 3 - row
    return row


@inline
def _solve_group(lattice: Lattice, demands: Floats, servers: Floats, first: int) -> int:
    """For the stations from ``first`` on. Returns the row that has G times their stretches."""
    classes, stations = demands.shape
    owners, last = count_from(first), min(first + GROUP, stations)
    for n in range(lattice.delays.size):
        lattice.rows[0, n] = splat(lattice.delays[n])
    for k in range(stations):
        if servers[k] < np.inf:
            for c in range(classes):
                lattice.demands[0, c] = where(owners == (k if k < last else -1), 0.0, demands[c, k])
            _add_station(lattice, int(servers[k]))
    widths, most = splat(1.0), 1
    for c in range(classes):
        lattice.demands[0, c] = splat(0.0)
    for k in range(first, last):
        if servers[k] < np.inf:
            widths, most = where(owners == k, servers[k], widths), max(most, int(servers[k]))
            for c in range(classes):
                lattice.demands[0, c] = where(owners == k, demands[c, k], lattice.demands[0, c])
    return _sum_stretches(lattice, widths, most)


@routine
def convolve_few_jobs(
    sizes: Ints, strides: Ints, populations: Floats, demands: Floats, think: Floats,
    servers: Floats, throughput: Floats, stretch: Floats, progress: Ints,
) -> None:  # fmt: skip
    """Solve one model that has no speed-ups, at all its populations."""
    classes, stations = demands.shape
    cycles, delays, scaled = empty(classes), empty(classes), empty((classes, stations))
    for c in range(classes):
        cycles[c] = think[c]
        for k in range(stations):
            cycles[c] += demands[c, k]
        delays[c] = think[c] / cycles[c]
        for k in range(stations):
            scaled[c, k] = demands[c, k] / cycles[c]
    lattice = _new_lattice(sizes, strides, delays, progress)
    for first in range(0, max(stations, 1), GROUP):
        sums, g = lattice.rows[_solve_group(lattice, scaled, servers, first)], lattice.rows[0]
        for p in range(len(populations)):
            point = 0
            for c in range(classes):
                point += int(populations[p, c]) * strides[c]
            for c in range(classes):
                n, has_jobs = lattice.below[point, c], populations[p, c] > 0
                throughput[p, c] = lane(g[n], GROUP) / lane(g[point], GROUP) / cycles[c]
                found = sums[n] / lane(g[n], GROUP) if has_jobs else splat(1.0)
                for k in range(first, min(first + GROUP, stations)):
                    stretch[p, c, k] = lane(found, k - first) if servers[k] < np.inf else 1.0
