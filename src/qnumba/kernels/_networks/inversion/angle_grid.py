"""The grid of angles on which the generating function is inverted, grown outward from 0.

Point m stands for the angles θ[c] = 2π·m[c] / M[c]. Since θ and -θ give conjugate terms, only one
of each pair is listed. A point's neighbours are listed once its term is known to matter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline, kernel

# The cells of a grid's state: the next point to look at, the points listed, those of them that are
# in the table, and the table's rows in use.
NEXT, LISTED, ENTERED, ROWS = range(4)


class Grid(NamedTuple):
    """The points found so far."""

    sizes: Ints  # M
    spread: Floats  # The covariance of the mix, as L·V·Lᵀ
    strides: Ints  # Row c: the step to the next point along class c that keeps the term largest
    points: Ints
    magnitude: Floats  # Of each point's term, relative to the one at 0
    followed: NDArray[np.bool_]  # Whether its neighbours have been listed
    table: Ints  # A hash set of boxes. A row is 1 + the box's number, or 0, and a bit a point.


@kernel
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
    return 2 * math.pi**2 * exponent < depth


@inline
def _locate(grid: Grid, i: int, sign: int) -> tuple[int, int]:
    """The box of 64 that holds ±point i, and its place in the box.

    A point's neighbours are mostly in its own box, so looking them up seldom leaves the cache.
    """
    box, place, bits = 0, 0, 6 // grid.sizes.size
    wider = 6 - bits * grid.sizes.size
    for c in range(grid.sizes.size):
        m, size, shift = sign * grid.points[i, c], grid.sizes[c], bits + (c < wider)
        m += size * (m < 0)
        box = box * (((size - 1) >> shift) + 1) + (m >> shift)
        place = (place << shift) + (m & ((1 << shift) - 1))
    return box, place


@inline
def _is_new(grid: Grid, i: int, state: Ints) -> bool:
    """Centre point i, and enter it in the table unless it or its conjugate is there."""
    lead = 0  # The first coordinate that tells the two apart.
    for c in range(grid.sizes.size):
        m, size = grid.points[i, c], grid.sizes[c]
        while not -size < 2 * m <= size:
            m += size if m < 0 else -size
        grid.points[i, c] = m
        lead = m if lead == 0 and 2 * m != size else lead
    box, place = _locate(grid, i, -1 if lead < 0 else 1)
    table, mask = grid.table, len(grid.table) - 1
    slot = (box % 2147483647 * 1540483477 >> 20) & mask
    while table[slot, 0] and table[slot, 0] != box + 1:
        slot = (slot + 1) & mask
    seen = table[slot, 1]
    table[slot, 0], table[slot, 1] = box + 1, seen | (1 << place)
    state[ROWS] += not seen
    return not seen & (1 << place)


@kernel
def grow(grid: Grid, state: Ints, stop: int, threshold: float) -> bool:
    """List the neighbours of the points that matter. Returns False if it runs out of room.

    Points up to ``stop`` are judged by their terms. If ``stop`` is -1, before any term is known,
    all are judged by the Gaussian.
    """
    free, depth = grid.sizes.size, -math.log(threshold)
    while state[ENTERED] < state[LISTED]:
        _is_new(grid, state[ENTERED], state)
        state[ENTERED] += 1
    while state[NEXT] < (stop if stop >= 0 else state[LISTED]):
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
                new += _is_new(grid, new, state)
            state[LISTED] = state[ENTERED] = new
            grid.followed[i] = True
        state[NEXT] += 1
    return True


@kernel
def find_turns(points: Ints, sizes: Ints, jobs: Floats, turns: Floats) -> None:
    """Fill turns[i, c] with e^(iθ[c]) - 1, and turns[i, -1] with e^(-iθ·N) times the pair's weight.

    Real and imaginary parts are along the last axis. Leaving out the 1 keeps small angles exact.
    """
    for i in range(len(points)):
        phase, weight = 0.0, 1.0
        for c in range(sizes.size):
            m = points[i, c]
            angle = 2 * math.pi * m / sizes[c]
            sine, cosine = math.sin(angle / 2), math.cos(angle / 2)
            turns[i, c, 0], turns[i, c, 1] = -2 * sine * sine, 2 * sine * cosine
            phase -= m * (int(jobs[c]) % sizes[c]) % sizes[c] / sizes[c]  # In integers, exactly.
            weight = 2.0 if m and 2 * m != sizes[c] else weight
        last = sizes.size
        turns[i, last, 0], turns[i, last, 1] = 0.0, 0.0
        turns[i, last + 1, 0] = weight * math.cos(2 * math.pi * phase)
        turns[i, last + 1, 1] = weight * math.sin(2 * math.pi * phase)


@kernel
def add_terms(
    turns: Floats, values: Floats, scale: Floats, magnitude: Floats, sums: Floats
) -> None:
    """Add Re(values[i, k]·e^(-iθ·(N - 1c))) to sums[c, k], and note each point's largest value."""
    classes, outputs = sums.shape
    part = np.empty((classes, outputs))  # Summing in two stages keeps rounding small.
    for c in range(classes):
        for k in range(outputs):
            part[c, k] = 0.0
    for i in range(len(values)):
        value, largest = values[i], 0.0
        for k in range(outputs):
            largest = max(largest, (abs(value[k, 0]) + abs(value[k, 1])) * scale[k])
        magnitude[i] = largest
        for c in range(classes):
            own, common = turns[i, turns.shape[1] - 1 - classes + c], turns[i, turns.shape[1] - 1]
            re = common[0] * (1 + own[0]) - common[1] * own[1]
            im = common[0] * own[1] + common[1] * (1 + own[0])
            for k in range(outputs):
                part[c, k] += re * value[k, 0] - im * value[k, 1]
    for c in range(classes):
        for k in range(outputs):
            sums[c, k] += part[c, k]
