"""The iterates v(k) = v(0)·P^k of a distribution, or their running means.

Only the *window* of states that probability has reached is ever touched. It never shrinks.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, lane_sum, load, splat, store, where

from .sparse_rows import Rows

STEP, LOW, HIGH = 0, 1, 2  # The places in a position


class StepMatrix(NamedTuple):
    """The matrix P, transposed. Each row begins with its diagonal entry.

    In a regular chain, neighbouring states are entered from the same distances. Then each WIDTH
    rows are stored as a few short diagonals, which vectorise. Otherwise the rows are plain.
    """

    rows: Rows
    banded: bool  # A "row" is then WIDTH states, and a "column" the first source of a diagonal
    lowest: Ints  # The lowest state that one step reaches from state i or above
    highest: Ints  # One past the highest that it reaches from state i or below


class Outputs(NamedTuple):
    """The distributions to write, in rising order of time."""

    steps: Floats  # The time, counted in steps
    rows: Ints  # Where each one goes
    totals: Floats  # What it must sum to


@kernel
def transpose_step(moves: Rows, stay: Floats, plain: Rows, lowest: Ints, highest: Ints) -> None:
    """Fill in a plain StepMatrix from P's diagonal and its other entries."""
    n, (starts, sources, values) = stay.size, plain
    free = np.empty(n, np.int32)
    for i in range(n):
        free[i] = 1
    for e in range(moves.starts[n]):
        free[moves.columns[e]] += 1
    starts[0] = 0
    for i in range(n):
        starts[i + 1], free[i] = starts[i] + free[i], starts[i] + 1
        sources[starts[i]], values[starts[i]] = i, stay[i]
    high = 0
    for i in range(n):
        low, high = i, max(high, i + 1)
        for e in range(moves.starts[i], moves.starts[i + 1]):
            j = moves.columns[e]
            sources[free[j]], values[free[j]] = i, moves.values[e]
            free[j] += 1
            low, high = min(low, j), max(high, j + 1)
        lowest[i], highest[i] = low, high
    for i in range(n - 2, -1, -1):
        lowest[i] = min(lowest[i], lowest[i + 1])


@kernel
def gather_diagonals(plain: Rows, banded: Rows) -> bool:
    """Rewrite the rows as diagonals, into values that start as zeros. False if they don't fit."""
    n, count = plain.starts.size - 1, 0
    place = empty_ints(n + WIDTH)
    for source in range(place.size):
        place[source] = -1
    for band in range(banded.starts.size - 1):
        banded.starts[band] = count
        for i in range(band * WIDTH, min((band + 1) * WIDTH, n)):
            for e in range(plain.starts[i], plain.starts[i + 1]):
                source = WIDTH + plain.columns[e] - i % WIDTH
                if place[source] < banded.starts[band]:
                    if count == banded.columns.size:
                        return False
                    place[source], banded.columns[count], count = count, source, count + 1
                banded.values[place[source] * WIDTH + i % WIDTH] = plain.values[e]
        banded.starts[band + 1] = count
    return True


@inline
def _step(
    matrix: StepMatrix, old: Floats, new: Floats, low: int, high: int, cut: float
) -> tuple[int, int]:
    """Take one step, and return the window after it. State i is at index WIDTH + i."""
    starts, sources, values = matrix.rows
    begin, end = matrix.lowest[low], matrix.highest[high - 1]
    if matrix.banded:
        for band in range(begin // WIDTH, (end - 1) // WIDTH + 1):
            totals = splat(0.0)
            for e in range(starts[band], starts[band + 1]):
                totals += load(values, e * WIDTH) * load(old, sources[e])
            store(new, (band + 1) * WIDTH, where(totals > cut, totals, 0.0))
    else:
        for i in range(begin, end):
            total = 0.0
            for e in range(starts[i], starts[i + 1]):
                total += values[e] * old[WIDTH + sources[e]]
            new[WIDTH + i] = total if total > cut else 0.0
    while begin < low and new[WIDTH + begin] == 0:
        begin += 1
    while end > high and new[WIDTH + end - 1] == 0:
        end -= 1
    return begin, end


@inline
def _add(source: Floats, target: Floats, low: int, high: int) -> None:
    for i in range(low, high, WIDTH):
        store(target, i, load(target, i) + load(source, i))


@inline
def _scale_into(source: Floats, target: Floats, low: int, high: int, total: float) -> None:
    """Copy a window, scaled to this total. That also undoes the drift of rounding errors."""
    masses = splat(0.0)
    for i in range(low, high, WIDTH):
        masses += load(source, i)
    scale, tail = total / lane_sum(masses), high - (high - low) % WIDTH
    for i in range(low, tail, WIDTH):
        store(target, i, scale * load(source, i))
    for i in range(tail, high):
        target[i] = scale * source[i]


@kernel
def advance(
    matrix: StepMatrix,
    cut: float,
    vectors: Floats,
    position: Ints,
    wanted: Outputs,
    out: Floats,
    progress: Ints,
) -> None:
    """Step on from ``position``, and write each wanted iterate to ``out``, which starts as zeros.

    Row k % 2 of ``vectors`` is v(k), between margins of WIDTH zeros. If there is a third row, it is
    v(0) + … + v(k), and is written instead. Probabilities under ``cut`` are dropped.
    """
    step, low, high = position[STEP], position[LOW], position[HIGH]
    summing = len(vectors) > 2
    for i in range(wanted.steps.size):
        while step < wanted.steps[i]:
            old, new = vectors[step % 2], vectors[1 - step % 2]
            low, high = _step(matrix, old, new, low, high, cut)
            if summing:
                _add(new, vectors[2], WIDTH + low, WIDTH + high)
            if stopped(progress, 1):
                return
            step += 1
        source = vectors[2 if summing else step % 2]
        _scale_into(source[WIDTH:], out[wanted.rows[i]], low, high, wanted.totals[i])
    position[STEP], position[LOW], position[HIGH] = step, low, high
