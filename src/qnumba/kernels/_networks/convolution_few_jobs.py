"""Convolution for few jobs, in plain doubles and with the stations along the vector lanes.

The series, and the operator y, are those of ``convolution.py``. The stations are solved in groups,
with a lane for each. Every station is convolved into every lane but its own, where it is given no
demands, so lane k gets the constants of the network without station k. One more series, in which
each lane takes its own station, then gives all their stretches at once. The last lane is no
station's, so it gets G, the constants of the whole network.

Each class's times are in units of its cycle with no waiting, so with N jobs G is between 1 / N!
and N!.

There are three *rows*, each with a vector for every point of the lattice. Row 0 has the constants.
Rows 1 and 2 take turns to hold a partial sum, so if one of them is ``row``, the other is 3 - row.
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

GROUP = WIDTH - 1  # The stations in a vector. It is also the index of the lane that gets G.

# The largest models that this method takes
FEW_JOBS = 150  # Jobs in all. 150! is 6e262, so G stays in a double's range.
FEW_STATIONS = 8 * GROUP  # Past this, convolving every station into every group costs too much.
FEW_POINTS = 100_000  # Past this, a vector at every point of the lattice costs too much.


class Lattice(NamedTuple):
    """The lattice of one model, and the room to sum series over it.

    The population n is the point Σc n[c]·strides[c]. Each row has one more point at its end, which
    is always 0, and stands for any population with a negative number of jobs.
    """

    below: Ints  # (points, C): the point with one job fewer of each class, or that extra point
    delays: Floats  # (points,): the constants of the think times alone
    rows: LaneArray  # (3, points + 1): the constants, and room for two partial sums
    demands: LaneArray  # (2, C): the demands of the next pass, and room for them over its rate
    progress: Ints


@inline
def _find_points_below(sizes: Ints, strides: Ints, below: Ints) -> None:
    """Fill below[n, c] with the point n less one job of class c, or len(below) if n has none.

    A *point* is the index of a population. Class c has from 0 to sizes[c] - 1 jobs, and each of
    them adds strides[c] to that index.
    """
    points = len(below)
    for c in range(sizes.size):
        # Class c gains a job every strides[c] points. Counting those is quicker than dividing.
        jobs = 0
        since_change = 0
        for n in range(points):
            below[n, c] = n - strides[c] if jobs else points
            since_change += 1
            if since_change == strides[c]:
                jobs = jobs + 1 if jobs + 1 < sizes[c] else 0
                since_change = 0


@routine
def _new_lattice(sizes: Ints, strides: Ints, think: Floats, progress: Ints) -> Lattice:
    """Return the lattice on which class c has from 0 to sizes[c] - 1 jobs.

    The population n is the point Σc n[c]·strides[c]. One extra point, whose number is ``points``,
    stands for any population with a negative number of jobs, and its values are 0.
    """
    classes = sizes.size
    points = 1
    for c in range(classes):
        points *= sizes[c]
    below = empty_ints((points, classes))
    _find_points_below(sizes, strides, below)

    delays = empty(points)  # Πc Z[c]^n[c] / n[c]!
    delays[0] = 1.0
    for n in range(1, points):
        c = 0
        while below[n, c] == points:  # Find a class that has a job.
            c += 1
        jobs = n // strides[c] % sizes[c]
        delays[n] = delays[below[n, c]] * (think[c] / jobs)

    rows = empty_lanes(3, points + 1)  # For the normalising constants, and two partial sums
    for i in range(3):
        rows[i, points] = splat(0.0)
    return Lattice(below, delays, rows, empty_lanes(2, classes), progress)


@subroutine
def _pass(lattice: Lattice, out: int, weight: Lanes, g: int, r: int, rate: Lanes) -> None:
    """Set row ``out`` to weight·(row g) + y·(row r) / rate, in each lane.

    ``out``, g and r are indexes into ``lattice.rows``. At the population n, y·row is Σc
    D[c]·row(n - 1c), where D is ``lattice.demands[0]`` and n - 1c has one job of class c fewer.

    If row r is another row, the pass is a step of Horner's rule. If it is row ``out`` itself, the
    pass sums a geometric series.
    """
    below = lattice.below
    factors = lattice.demands[1]
    if stopped(lattice.progress, len(below)):
        return
    for c in range(len(factors)):
        factors[c] = lattice.demands[0, c] / rate

    target = lattice.rows[out]
    added = lattice.rows[g]
    source = lattice.rows[r]
    for n in range(len(below)):
        total = weight * added[n]
        for c in range(len(factors)):
            total += factors[c] * source[below[n, c]]
        target[n] = total


@inline
def _add_station(lattice: Lattice, servers: int) -> None:
    """Convolve a station with these servers, and the demands ``lattice.demands[0]``, into row 0.

    Row 0 of ``lattice.rows`` has the normalising constants. Rows 1 and 2 take turns to hold a
    partial sum, so if one of them is ``row``, the other is 3 - row.
    """
    one = splat(1.0)
    row = 1 if servers > 1 else 0  # A single server has only the geometric tail, summed in place.
    _pass(lattice, row, one, 0, row, splat(servers))
    for j in range(servers - 1, 0, -1):
        out = 3 - row if j > 1 else 0
        _pass(lattice, out, one, 0, row, splat(j))
        row = 3 - row


@inline
def _sum_stretches(lattice: Lattice, servers: Lanes, most: int) -> int:
    """Sum the series for the stretch at each lane's own station, and return the row with the sums.

    Each sum is the stretch that one more job would meet, times the network's normalising constant.
    In each lane, row 0 of ``lattice.rows`` has the constants g of the other stations, and
    ``lattice.demands[0]`` has the own station's demands, which define the y of ``_pass``. ``most``
    is the largest of the ``servers``. The result is 1 or 2, and both those rows are overwritten.
    """
    # From term most - 1 on, every lane's rate is constant. Term i of that tail has the factor
    # (most + i) / servers, so with T = 1 / (1 - y / servers) the tail is
    # T·(most·g + y·T·g / servers) / servers.
    _pass(lattice, 1, splat(1.0), 0, 1, servers)
    _pass(lattice, 2, splat(most), 0, 1, servers)
    _pass(lattice, 2, 1 / servers, 2, 2, servers)

    row = 2
    for j in range(most - 1, 0, -1):  # Horner's rule puts term j - 1 in front of the later terms.
        rate = minimum(servers, j)
        _pass(lattice, 3 - row, j / rate, 0, row, rate)
        row = 3 - row
    return row


@inline
def _solve_group(lattice: Lattice, demands: Floats, servers: Floats, first: int) -> int:
    """Solve up to GROUP stations from ``first`` on, and return the index of the row with the sums.

    Lane i is for station first + i. At each population, its sum is G times the stretch that one
    more job would meet there, where G is the network's normalising constant. Row 0 of
    ``lattice.rows`` is left with G in its last lane.
    """
    classes, stations = demands.shape
    owners = count_from(first)  # Each lane's own station
    stop = min(first + GROUP, stations)
    next_demands = lattice.demands[0]

    # Convolve every station into every lane but its own.
    for n in range(lattice.delays.size):
        lattice.rows[0, n] = splat(lattice.delays[n])
    for k in range(stations):
        if servers[k] < np.inf:
            own_lane = owners == (k if k < stop else -1)  # The last lane is no station's.
            for c in range(classes):
                next_demands[c] = where(own_lane, 0.0, demands[c, k])
            _add_station(lattice, int(servers[k]))

    # Give each lane the demands and the servers of its own station.
    own_servers = splat(1.0)
    most_servers = 1
    for c in range(classes):
        next_demands[c] = splat(0.0)
    for k in range(first, stop):
        if servers[k] < np.inf:
            own_lane = owners == k
            own_servers = where(own_lane, servers[k], own_servers)
            most_servers = max(most_servers, int(servers[k]))
            for c in range(classes):
                next_demands[c] = where(own_lane, demands[c, k], next_demands[c])
    return _sum_stretches(lattice, own_servers, most_servers)


@routine
def convolve_few_jobs(
    sizes: Ints, strides: Ints, populations: Floats, demands: Floats, think: Floats,
    servers: Floats, throughput: Floats, stretch: Floats, progress: Ints,
) -> None:  # fmt: skip
    """Solve one model that has few jobs and no speed-ups, at all its populations[p, c].

    Class c has up to sizes[c] - 1 jobs, and each of them adds strides[c] to a population's index. A
    station with inf ``servers`` is a delay, whose demands are already in ``think``. It fills in
    throughput[p, c], and stretch[p, c, k], the response time over the service time.
    """
    classes, stations = demands.shape
    units = empty(classes)  # Each class's cycle time with no waiting
    scaled_think = empty(classes)
    scaled_demands = empty((classes, stations))
    for c in range(classes):
        units[c] = think[c]
        for k in range(stations):
            units[c] += demands[c, k]
        scaled_think[c] = think[c] / units[c]
        for k in range(stations):
            scaled_demands[c, k] = demands[c, k] / units[c]

    lattice = _new_lattice(sizes, strides, scaled_think, progress)
    for first in range(0, max(stations, 1), GROUP):
        row = _solve_group(lattice, scaled_demands, servers, first)
        sums = lattice.rows[row]
        constants = lattice.rows[0]
        for p in range(len(populations)):
            point = 0
            for c in range(classes):
                point += int(populations[p, c]) * strides[c]
            for c in range(classes):
                fewer = lattice.below[point, c]
                has_jobs = populations[p, c] > 0
                g_fewer = lane(constants[fewer], GROUP)  # G(N - 1c)
                throughput[p, c] = g_fewer / lane(constants[point], GROUP) / units[c]
                stretches = sums[fewer] / g_fewer if has_jobs else splat(1.0)
                for k in range(first, min(first + GROUP, stations)):
                    is_queue = servers[k] < np.inf
                    stretch[p, c, k] = lane(stretches, k - first) if is_queue else 1.0
