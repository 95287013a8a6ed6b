"""The grid of angles on which the generating function is inverted, grown outward from 0.

Point m stands for the angles θ[c] = 2π·m[c] / M[c]. Since θ and -θ give conjugate terms, only one
of each pair is listed. A point's neighbours are listed once its term is known to matter.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

# The cells of a grid's state: the next point to look at, the points listed, those of them that are
# in the table, and the table's rows in use.
NEXT, LISTED, ENTERED, ROWS = range(4)
_FIRST_POINTS, _FIRST_ROWS = 1024, 256  # The room at the start.


class Grid(NamedTuple):
    """The points found so far."""

    sizes: Ints  # M
    spread: Floats  # The covariance of the mix, as L·V·Lᵀ
    strides: Ints  # Row c: the step to the next point along class c that keeps the term largest
    points: Ints
    magnitude: Floats  # Of each point's term, relative to the one at 0
    followed: Ints  # 1 if its neighbours have been listed
    table: Ints  # A hash set of boxes. A row is 1 + the box's number, or 0, and a bit a point.


@subroutine
def choose_sizes(jobs: Floats, reach: Floats, spread: Floats, sizes: Ints, strides: Ints) -> bool:
    """Fill in M and the strides. Returns whether there can be any aliasing at all.

    An alias is a mix that differs from the wanted one by multiples of M. The first class in which
    it differs can gain only what the reference class and the later classes have to lose.
    """
    free, reference = sizes.size, jobs[jobs.size - 1]
    spare, points, may_alias = reference, 1.0, False
    for c in range(free - 1, -1, -1):
        size = min(np.ceil(reach[c]), spare + 1)
        may_alias |= size <= spare
        sizes[c] = size
        spare += size * np.floor(jobs[c] / size)
        points = points * size / (reference + 1)
    if points >= 1:
        may_alias = False
        for c in range(free):
            sizes[c] = reference + 1
    for c in range(free):
        for r in range(free - 1, -1, -1):
            ideal = 0.0
            for later in range(r + 1, c + 1):
                ideal -= spread[later, r] * strides[c, later] / sizes[later]
            strides[c, r] = 1 if r == c else np.floor(ideal * sizes[r] + 0.5)
    return may_alias


@inline
def _is_expected(grid: Grid, i: int, depth: float) -> bool:
    """Whether a Gaussian with the mix's covariance has a term above e^-depth here."""
    exponent = 0.0
    for c in range(grid.sizes.size):
        angle = grid.points[i, c] / grid.sizes[c]
        for later in range(c + 1, grid.sizes.size):
            angle += grid.spread[later, c] * grid.points[i, later] / grid.sizes[later]
        exponent += grid.spread[c, c] * angle * angle
    return 2 * math.pi * math.pi * exponent < depth


@inline
def _is_new(grid: Grid, i: int, bits: int, state: Ints) -> bool:
    """Centre point i, and enter it in the table unless it or its conjugate is there.

    The table holds boxes of 64 points, with at least these ``bits`` of each coordinate. A point's
    neighbours are mostly in its own box, so looking them up seldom leaves the cache.
    """
    free, lead = grid.sizes.size, 0  # The first coordinate that tells the conjugates apart
    box, place, wider = 0, 0, 6 - bits * free
    for c in range(free):
        m, size, shift = grid.points[i, c], grid.sizes[c], bits + (c < wider)
        while not -size < 2 * m <= size:
            m += size if m < 0 else -size
        grid.points[i, c] = m
        lead = m if lead == 0 and 2 * m != size else lead
        m = -m if lead < 0 else m
        m += size * (m < 0)
        box = box * (((size - 1) >> shift) + 1) + (m >> shift)
        place = (place << shift) + (m & ((1 << shift) - 1))
    table, mask = grid.table, len(grid.table) - 1
    slot = (((box ^ box >> 31) & 2147483647) * 1540483477 >> 20) & mask
    while table[slot, 0] and table[slot, 0] != box + 1:
        slot = (slot + 1) & mask
    seen = table[slot, 1]
    table[slot, 0], table[slot, 1] = box + 1, seen | (1 << place)
    state[ROWS] += not seen
    return not seen & (1 << place)


@subroutine
def _list_neighbours(grid: Grid, state: Ints, stop: int, threshold: float, progress: Ints) -> bool:
    """List the neighbours of the points that matter. Returns False if it runs out of room."""
    free, depth = grid.sizes.size, -math.log(threshold)
    bits = 6 // max(free, 1)
    if state[ENTERED] == 0:
        state[ROWS] = 0
        for slot in range(len(grid.table)):
            grid.table[slot, 0] = grid.table[slot, 1] = 0
    while state[ENTERED] < state[LISTED] and not stopped(progress, 0):
        _is_new(grid, state[ENTERED], bits, state)
        state[ENTERED] += 1
    while state[NEXT] < (stop if stop >= 0 else state[LISTED]) and not stopped(progress, 0):
        i = state[NEXT]
        if not grid.followed[i] and (
            grid.magnitude[i] > threshold if stop >= 0 else _is_expected(grid, i, depth)
        ):
            new = state[LISTED]
            if new + 2 * free > len(grid.points) or 2 * (state[ROWS] + 2 * free) > len(grid.table):
                return False
            for move in range(2 * free):
                along, sign = move >> 1, 1 - 2 * (move & 1)
                for c in range(free):
                    grid.points[new, c] = grid.points[i, c] + sign * grid.strides[along, c]
                grid.followed[new] = 0
                new += _is_new(grid, new, bits, state)
            state[LISTED] = state[ENTERED] = new
            grid.followed[i] = 1
        state[NEXT] += 1
    return True


@routine
def new_grid(sizes: Ints, spread: Floats, strides: Ints, state: Ints) -> Grid:
    """Room for a small grid, with the point 0 listed."""
    points = empty_ints((_FIRST_POINTS, sizes.size))
    followed = empty_ints(_FIRST_POINTS)
    for c in range(sizes.size):
        points[0, c] = 0
    followed[0], state[NEXT], state[LISTED], state[ENTERED] = 0, 0, 1, 0
    table = empty_ints((_FIRST_ROWS, 2))
    return Grid(sizes, spread, strides, points, empty(_FIRST_POINTS), followed, table)


@routine
def _with_more_room(grid: Grid, state: Ints) -> Grid:
    """For the table if that is what is full, and else for the points."""
    sizes, spread, strides, points, magnitude, followed, table = grid
    if 4 * state[ROWS] > len(table):
        state[ENTERED], larger = 0, empty_ints((4 * len(table), 2))
        return Grid(sizes, spread, strides, points, magnitude, followed, larger)
    room = 2 * len(points)
    new = Grid(
        sizes, spread, strides, empty_ints((room, sizes.size)), empty(room), empty_ints(room), table
    )
    for i in range(state[LISTED]):
        new.magnitude[i], new.followed[i] = magnitude[i], followed[i]
        for c in range(sizes.size):
            new.points[i, c] = points[i, c]
    return new


@routine
def grow(grid: Grid, state: Ints, stop: int, threshold: float, most: float, progress: Ints) -> Grid:
    """List the neighbours of the points that matter, making room for up to about ``most``.

    Points up to ``stop`` are judged by their terms. If ``stop`` is -1, before any term is known,
    all are judged by the Gaussian.
    """
    while not _list_neighbours(grid, state, stop, threshold, progress) and state[LISTED] <= most:
        grid = _with_more_room(grid, state)
    return grid
