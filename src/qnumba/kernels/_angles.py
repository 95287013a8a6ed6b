"""The grid of angles on which the generating function is inverted, grown outward from 0.

Point m stands for the angles θ[c] = 2π·m[c] / M[c]. Since θ and -θ give conjugate terms, only one
of each pair is listed. A point's neighbours are listed once its term is known to matter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._compile import Floats, Ints, inline, kernel


class Grid(NamedTuple):
    """The points found so far."""

    sizes: Ints  # M
    spread: Floats  # The covariance of the mix, as L·V·Lᵀ
    strides: Ints  # Row c: the step to the next point along class c that keeps the term largest
    points: Ints
    magnitude: Floats  # Of each point's term, relative to the one at 0
    followed: NDArray[np.bool_]  # Whether its neighbours have been listed
    table: Ints  # A hash set of the points' keys, 0 where empty


@kernel
def choose_sizes(jobs: Floats, reach: Floats, spread: Floats, sizes: Ints, strides: Ints) -> bool:
    """Fill in M and the strides. Returns whether there can be any aliasing at all.

    An alias is a mix that differs from the wanted one by multiples of M. The first class in which
    it differs can gain only what the reference class and the later classes have to lose.
    """
    free, reference = sizes.size, jobs[jobs.size - 1]
    spare, points, doubtful = reference, 1.0, False
    for c in range(free - 1, -1, -1):
        size = min(np.ceil(reach[c]), spare + 1)
        doubtful |= size <= spare
        sizes[c] = size
        spare += size * np.floor(jobs[c] / size)
        points = points * size / (reference + 1)
    if points >= 1:
        doubtful = False
        for c in range(free):
            sizes[c] = reference + 1
    for c in range(free):
        for r in range(free - 1, -1, -1):
            ideal = 0.0
            for later in range(r + 1, c + 1):
                ideal -= spread[later, r] * strides[c, later] / sizes[later]
            strides[c, r] = 1 if r == c else np.floor(ideal * sizes[r] + 0.5)
    return doubtful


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
def _is_new(grid: Grid, i: int) -> bool:
    """Centre point i, and enter it in the table unless it or its conjugate is there."""
    key = mirrored = 0
    for c in range(grid.sizes.size):
        m, size = grid.points[i, c], grid.sizes[c]
        while not -size < 2 * m <= size:
            m += size if m < 0 else -size
        grid.points[i, c] = m
        key, mirrored = key * size + m + size * (m < 0), mirrored * size - m + size * (m > 0)
    key, mask = 1 + min(key, mirrored), grid.table.size - 1
    # Points next to one another along the last class stay next to one another in memory.
    slot = (key + ((key >> 3) % 2147483647 * 1540483477 >> 20) * 8) & mask
    while grid.table[slot]:
        if grid.table[slot] == key:
            return False
        slot = (slot + 1) & mask
    grid.table[slot] = key
    return True


@kernel
def grow(grid: Grid, state: Ints, stop: int, threshold: float) -> bool:
    """List the neighbours of the points that matter. Returns False if it runs out of room.

    ``state`` holds the next point to look at, the points listed, and those that are in the table.
    Points up to ``stop`` are judged by their terms. If ``stop`` is -1, before any term is known,
    all are judged by the Gaussian.
    """
    free, depth = grid.sizes.size, -math.log(threshold)
    while state[2] < state[1]:
        _is_new(grid, state[2])
        state[2] += 1
    while state[0] < (stop if stop >= 0 else state[1]):
        i = state[0]
        if not grid.followed[i] and (
            grid.magnitude[i] > threshold if stop >= 0 else _is_expected(grid, i, depth)
        ):
            if state[1] + 2 * free > len(grid.points):
                return False
            for move in range(2 * free):
                for c in range(free):
                    grid.points[state[1], c] = (
                        grid.points[i, c] + (1 - move % 2 * 2) * grid.strides[move // 2, c]
                    )
                state[1] += _is_new(grid, state[1])
            state[2], grid.followed[i] = state[1], True
        state[0] += 1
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
