"""The grid of angles on which the generating function is inverted, grown outward from 0.

The grid has an *axis* for each class but the last. Point m stands for the angles
θ[c] = 2π·m[c] / M[c], with each m[c] in (-M[c] / 2, M[c] / 2]. Since θ and -θ give conjugate terms,
only one of each pair is listed. A point's neighbours are listed once its term is known to matter,
and the point is then said to be *followed*.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

# The places in the array of a grid's counters.
NEXT = 0  # The next point to look at
LISTED = 1  # How many points are listed
_ENTERED = 2  # How many of those are in the table
_ROWS = 3  # How many of the table's rows are in use
COUNTERS = 4

# The columns of the table.
_KEY = 0  # 1 + a box's number, or 0 in an empty row
_SEEN = 1  # A bit for each of the box's points

_BOX_BITS = 6  # A box has 2^6 points, so that their bits fill one integer.
_HASH_MULTIPLIER = 1540483477  # MurmurHash2's
_LOW_31_BITS = 2147483647

# The room at the start. More would cost small grids time, and less would make large ones copy more.
_FIRST_POINTS = 1024
_FIRST_ROWS = 256  # It must be a power of 2.


class Grid(NamedTuple):
    """The points found so far. Its arrays have room for more."""

    sizes: Ints  # (axes,): M
    spread: Floats  # The factored covariance of the mix, as in ``Saddle``
    strides: Ints  # Row c: the step to the next point along axis c that keeps the term largest
    points: Ints  # (room, axes)
    magnitude: Floats  # (room,): of each point's term, relative to the term at 0
    followed: Ints  # (room,): 1 if the point's neighbours have been listed
    table: Ints  # (rows, 2): a hash set of the listed points, with a row for each box of them


@subroutine
def choose_sizes(jobs: Floats, reach: Floats, spread: Floats, sizes: Ints, strides: Ints) -> bool:
    """Fill in a grid's sizes and strides, and return whether there can be any aliasing at all.

    The size M[c] is the number of angles for class c, and a stride is the step to a neighbouring
    point. ``spread`` is the factored covariance of the classes' jobs.

    An alias is a population that differs from the wanted one by multiples of M, so M[c] need only
    be as large as class c's ``reach``, the distance in jobs at which populations stop mattering. It
    may be smaller: the first class in which an alias differs can gain only the jobs that the last
    class and the later classes have to lose.
    """
    axes = sizes.size
    last_jobs = jobs[jobs.size - 1]
    spare_jobs = last_jobs
    may_alias = False
    relative_points = 1.0  # Against a grid with last_jobs + 1 angles on every axis
    for c in range(axes - 1, -1, -1):
        size = min(np.ceil(reach[c]), spare_jobs + 1)
        if size <= spare_jobs:
            may_alias = True
        sizes[c] = size
        spare_jobs += size * np.floor(jobs[c] / size)
        relative_points = relative_points * size / (last_jobs + 1)

    if relative_points >= 1:  # That grid has no aliases, as the last class is the largest.
        may_alias = False
        for c in range(axes):
            sizes[c] = last_jobs + 1
    _choose_strides(spread, sizes, strides)
    return may_alias


@inline
def _choose_strides(spread: Floats, sizes: Ints, strides: Ints) -> None:
    """Fill in each axis's stride: one step along it, and on earlier axes the steps to the ridge.

    The ridge is where the terms would be largest if they were a Gaussian, given ``spread``, the
    factored covariance of the classes' jobs. Row c of ``strides`` is for axis c.
    """
    axes = sizes.size
    for c in range(axes):
        for r in range(axes - 1, -1, -1):
            best_angle = 0.0  # In whole circles
            for later in range(r + 1, c + 1):
                best_angle -= spread[later, r] * strides[c, later] / sizes[later]
            nearest_step = np.floor(best_angle * sizes[r] + 0.5)
            strides[c, r] = 1 if r == c else nearest_step


@inline
def _is_expected(grid: Grid, i: int, depth: float) -> bool:
    """Return whether the term at point i would be above e^-depth, if the terms were a Gaussian.

    That term is exp(-θᵀ·Σ·θ / 2), for the point's angles θ and the covariance Σ of the classes'
    jobs. ``grid.spread`` holds Σ = L·V·Lᵀ, with V on its diagonal and L below it.
    """
    axes = grid.sizes.size
    exponent = 0.0
    for c in range(axes):
        angle = grid.points[i, c] / grid.sizes[c]
        for later in range(c + 1, axes):
            angle += grid.spread[later, c] * grid.points[i, later] / grid.sizes[later]
        exponent += grid.spread[c, c] * angle * angle
    return 2 * math.pi * math.pi * exponent < depth


@inline
def _centre_and_locate(grid: Grid, i: int, bits: int) -> tuple[int, int]:
    """Bring point i's coordinates into their range, and return its box and its place in the box.

    The range is (-size / 2, size / 2] on each axis. A *box* is a block of nearby points that share
    a row of the hash table. A point and its conjugate, which is its negative, get the same box and
    place. The place has the lowest ``bits`` of each coordinate, and one more of the first few, so
    that it has _BOX_BITS in all.
    """
    axes = grid.sizes.size
    wider_axes = _BOX_BITS - bits * axes
    lead = 0  # The first coordinate that tells the conjugates apart
    box = 0
    place = 0
    for c in range(axes):
        m = grid.points[i, c]
        size = grid.sizes[c]
        while not -size < 2 * m <= size:
            m += size if m < 0 else -size
        grid.points[i, c] = m

        # Take the conjugate whose lead is positive, with coordinates from 0 to size - 1.
        lead = m if lead == 0 and 2 * m != size else lead
        m = -m if lead < 0 else m
        m += size if m < 0 else 0

        shift = bits + 1 if c < wider_axes else bits
        boxes_along = ((size - 1) >> shift) + 1
        low_bits = m & ((1 << shift) - 1)
        box = box * boxes_along + (m >> shift)
        place = (place << shift) + low_bits
    return box, place


@inline
def _enter(grid: Grid, i: int, bits: int, counters: Ints) -> bool:
    """Centre point i and enter it in the table. Return False if it or its conjugate was there.

    The table is a hash set with a row for each *box* of nearby points, which spans ``bits`` bits or
    one more of each coordinate. A point's neighbours are mostly in its own box, so looking them up
    seldom leaves the cache.
    """
    box, place = _centre_and_locate(grid, i, bits)
    table = grid.table
    mask = len(table) - 1
    folded = (box ^ box >> 31) & _LOW_31_BITS
    row = (folded * _HASH_MULTIPLIER >> 20) & mask
    while table[row, _KEY] and table[row, _KEY] != box + 1:
        row = (row + 1) & mask

    seen = table[row, _SEEN]
    table[row, _KEY] = box + 1
    table[row, _SEEN] = seen | (1 << place)
    counters[_ROWS] += not seen  # A new row is counted with no branch.
    return not seen & (1 << place)


@inline
def _fill_table(grid: Grid, bits: int, counters: Ints, progress: Ints) -> None:
    """Enter the listed points that are not in the table yet. A new table is cleared first.

    ``bits`` is how many low bits of each coordinate, at least, vary within one row of the table.
    """
    if counters[_ENTERED] == 0:
        counters[_ROWS] = 0
        for row in range(len(grid.table)):
            grid.table[row, _KEY] = 0
            grid.table[row, _SEEN] = 0
    while counters[_ENTERED] < counters[LISTED] and not stopped(progress, 0):
        _enter(grid, counters[_ENTERED], bits, counters)
        counters[_ENTERED] += 1


@inline
def _follow(grid: Grid, i: int, bits: int, counters: Ints) -> bool:
    """List the new neighbours of point i, or return False if there may be no room for them.

    If there is room, the point is marked as followed. ``bits`` is passed on to the hash table.
    """
    axes = grid.sizes.size
    neighbours = 2 * axes
    listed = counters[LISTED]
    if listed + neighbours > len(grid.points):
        return False
    if 2 * (counters[_ROWS] + neighbours) > len(grid.table):  # The table is kept half empty.
        return False

    for neighbour in range(neighbours):
        axis = neighbour >> 1
        sign = 1 - 2 * (neighbour & 1)
        for c in range(axes):
            step = sign * grid.strides[axis, c]
            grid.points[listed, c] = grid.points[i, c] + step
        grid.followed[listed] = 0
        listed += _enter(grid, listed, bits, counters)  # Only a new one is kept, with no branch.
    counters[LISTED] = listed
    counters[_ENTERED] = listed
    grid.followed[i] = 1
    return True


@subroutine
def _list_neighbours(
    grid: Grid, counters: Ints, evaluated: int, threshold: float, progress: Ints
) -> bool:
    """List the neighbours of the points that matter, or return False if the room runs out.

    A point matters if its term is above the threshold. The points are judged from counters[NEXT] up
    to ``evaluated``. If that is -1, all the rest are judged, by a Gaussian's terms.
    """
    by_terms = evaluated >= 0
    depth = -math.log(threshold)
    bits = _BOX_BITS // max(grid.sizes.size, 1)
    _fill_table(grid, bits, counters, progress)
    while counters[NEXT] < (evaluated if by_terms else counters[LISTED]):
        if stopped(progress, 0):
            break
        i = counters[NEXT]
        if not grid.followed[i]:
            matters = grid.magnitude[i] > threshold if by_terms else _is_expected(grid, i, depth)
            if matters and not _follow(grid, i, bits, counters):
                return False
        counters[NEXT] += 1
    return True


@routine
def new_grid(sizes: Ints, spread: Floats, strides: Ints, counters: Ints) -> Grid:
    """Allocate a small grid with only the point 0 listed, and start its counters.

    ``sizes``, ``spread`` and ``strides`` become the fields of the ``Grid``.
    """
    points = empty_ints((_FIRST_POINTS, sizes.size))
    followed = empty_ints(_FIRST_POINTS)
    for c in range(sizes.size):
        points[0, c] = 0
    followed[0] = 0
    counters[NEXT] = 0
    counters[LISTED] = 1
    counters[_ENTERED] = 0
    table = empty_ints((_FIRST_ROWS, 2))
    return Grid(sizes, spread, strides, points, empty(_FIRST_POINTS), followed, table)


@routine
def _with_more_room(grid: Grid, counters: Ints) -> Grid:
    """Return the grid with a larger table, or with room for more points.

    The table is the one to grow if it is over a quarter full. The listed points are kept.
    A larger table starts with none of them entered.
    """
    sizes, spread, strides, points, magnitude, followed, table = grid
    if 4 * counters[_ROWS] > len(table):
        counters[_ENTERED] = 0  # Every point must be entered again.
        larger_table = empty_ints((4 * len(table), 2))
        return Grid(sizes, spread, strides, points, magnitude, followed, larger_table)

    room = 2 * len(points)
    more_points = empty_ints((room, sizes.size))
    larger = Grid(sizes, spread, strides, more_points, empty(room), empty_ints(room), table)
    for i in range(counters[LISTED]):
        larger.magnitude[i] = magnitude[i]
        larger.followed[i] = followed[i]
        for c in range(sizes.size):
            larger.points[i, c] = points[i, c]
    return larger


@routine
def grow(
    grid: Grid, counters: Ints, evaluated: int, threshold: float, most_points: float, progress: Ints
) -> Grid:
    """List the neighbours of the points that matter, and return the grid, which may have moved.

    A point matters if its term is above the threshold. Only the first ``evaluated`` points, whose
    terms are known, are judged. If that is -1, all the points are judged, by a Gaussian's terms.
    No more room is made once over ``most_points`` are listed.
    """
    while not _list_neighbours(grid, counters, evaluated, threshold, progress):
        if not counters[LISTED] <= most_points:
            break
        grid = _with_more_room(grid, counters)
    return grid
