"""The iterates v(k) = v(0)·P^k of a distribution, or their running means.

Each step computes v(k + 1)[i] = Σj v(k)[j]·P[j, i], from row i of the transposed matrix.

Only the *window* low:high of states that probability has reached is ever touched. It never shrinks.
An iterate is stored between margins of WIDTH zeros, so state i is at index WIDTH + i, and a vector
of WIDTH numbers may be loaded across either end.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, lane_sum, load, splat, store, where

from .sparse_rows import Rows

# The entries of a *position*: the number of steps that were taken, and the bounds of the window
STEP, LOW, HIGH = 0, 1, 2

_SUMS = 2  # The row of ``vectors`` that holds the sum of the iterates


class StepMatrix(NamedTuple):
    """The matrix P, transposed. Each row begins with its diagonal entry.

    In a regular chain, neighbouring states are entered from the same distances. Then the matrix is
    *banded*: each *band* of WIDTH rows is stored as a few short diagonals, which vectorise.
    ``rows.starts`` then has the first diagonal of each band, ``rows.columns`` the index in an
    iterate of each diagonal's first source, and ``rows.values`` WIDTH numbers for each diagonal.
    Otherwise the rows are plain.
    """

    rows: Rows
    banded: bool
    lowest: Ints  # The lowest state that one step reaches from state i or above
    highest: Ints  # One past the highest state that one step reaches from state i or below


class Outputs(NamedTuple):
    """The distributions to write, in rising order of time."""

    steps: Floats  # The time of each, counted in steps
    rows: Ints  # The row of the output that each one goes to
    totals: Floats  # What each one must sum to


@kernel
def transpose_step(moves: Rows, stay: Floats, plain: Rows, lowest: Ints, highest: Ints) -> None:
    """Fill in ``plain`` with the transpose of a step's matrix P, and find how far a step reaches.

    ``stay`` is the diagonal of P, and ``moves`` has its other entries. Each row of ``plain`` begins
    with its diagonal entry. lowest[i] becomes the lowest state that one step reaches from state i
    or above, and highest[i] one past the highest that it reaches from state i or below.
    """
    n = stay.size
    starts, sources, values = plain

    # Count the entries of each column of P.
    free = np.empty(n, np.int32)
    for i in range(n):
        free[i] = 1
    for e in range(moves.starts[n]):
        free[moves.columns[e]] += 1

    # Begin each row with its diagonal entry. From here on, ``free`` has each row's next free place.
    starts[0] = 0
    for i in range(n):
        start = starts[i]
        starts[i + 1] = start + free[i]
        free[i] = start + 1
        sources[start] = i
        values[start] = stay[i]

    high = 0
    for i in range(n):
        low = i
        high = max(high, i + 1)
        for e in range(moves.starts[i], moves.starts[i + 1]):
            j = moves.columns[e]
            sources[free[j]] = i
            values[free[j]] = moves.values[e]
            free[j] += 1
            low = min(low, j)
            high = max(high, j + 1)
        lowest[i] = low
        highest[i] = high
    for i in range(n - 2, -1, -1):
        lowest[i] = min(lowest[i], lowest[i + 1])


@kernel
def gather_diagonals(plain: Rows, banded: Rows) -> bool:
    """Rewrite the compressed rows ``plain`` as short diagonals, and return whether those fit.

    They are written to ``banded``, whose values start as zeros. A *band* is WIDTH rows.
    ``banded.starts`` gets the first diagonal of each band, ``banded.columns`` each diagonal's first
    column plus WIDTH, and ``banded.values`` WIDTH numbers for each diagonal.
    """
    n = plain.starts.size - 1
    count = 0  # Of the diagonals so far
    latest = empty_ints(n + WIDTH)  # The latest diagonal that begins at each index of an iterate
    for source in range(latest.size):
        latest[source] = -1

    for band in range(banded.starts.size - 1):
        banded.starts[band] = count
        for i in range(band * WIDTH, min((band + 1) * WIDTH, n)):
            lane = i % WIDTH
            for e in range(plain.starts[i], plain.starts[i + 1]):
                source = WIDTH + plain.columns[e] - lane
                if latest[source] < banded.starts[band]:  # The diagonal is new to this band.
                    if count == banded.columns.size:
                        return False
                    latest[source] = count
                    banded.columns[count] = source
                    count += 1
                banded.values[latest[source] * WIDTH + lane] = plain.values[e]
        banded.starts[band + 1] = count
    return True


@inline
def _step(
    matrix: StepMatrix, old: Floats, new: Floats, low: int, high: int, cut: float
) -> tuple[int, int]:
    """Write old·P to ``new``, and return the bounds of the window after that step.

    ``matrix`` holds P. The *window* is the range of states that probability has reached, and
    low:high is that of ``old``. In both vectors, state i is at the index WIDTH + i. Probabilities
    up to ``cut`` are dropped.
    """
    starts, sources, values = matrix.rows
    begin = matrix.lowest[low]
    end = matrix.highest[high - 1]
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

    # The window grows only as far as any probability got.
    while begin < low and new[WIDTH + begin] == 0:
        begin += 1
    while end > high and new[WIDTH + end - 1] == 0:
        end -= 1
    return begin, end


@inline
def _add(source: Floats, target: Floats, low: int, high: int) -> None:
    """Add source[low:high] to target[low:high], and up to WIDTH - 1 entries beyond ``high``."""
    for i in range(low, high, WIDTH):
        store(target, i, load(target, i) + load(source, i))


@inline
def _scale_into(source: Floats, target: Floats, low: int, high: int, total: float) -> None:
    """Copy source[low:high] to the target, scaled to sum to ``total``.

    The scaling also undoes the drift of rounding errors. The source is summed by whole vectors, so
    it must have WIDTH - 1 zeros from ``high`` on.
    """
    masses = splat(0.0)
    for i in range(low, high, WIDTH):
        masses += load(source, i)
    scale = total / lane_sum(masses)

    tail = high - (high - low) % WIDTH  # Where whole vectors end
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
    """Step a distribution on from ``position``, and write it to ``out`` at each wanted step.

    ``out`` starts as zeros. With v(k) the distribution after k steps, row k % 2 of ``vectors`` is
    v(k), between margins of WIDTH zeros. If there is a third row, it is v(0) + … + v(k), and that
    row is written instead. What is written is scaled to its entry of ``wanted.totals``.
    Probabilities up to ``cut`` are dropped.

    ``position`` holds k, and the bounds of the states that probability has reached. Unless
    ``progress`` asks for a stop, it is brought up to date, so that another call can go on from
    there.
    """
    step = position[STEP]
    low = position[LOW]
    high = position[HIGH]
    summing = len(vectors) > _SUMS
    for i in range(wanted.steps.size):
        while step < wanted.steps[i]:
            old = vectors[step % 2]
            new = vectors[1 - step % 2]
            low, high = _step(matrix, old, new, low, high, cut)
            if summing:
                _add(new, vectors[_SUMS], WIDTH + low, WIDTH + high)
            if stopped(progress, 1):
                return
            step += 1
        source = vectors[_SUMS if summing else step % 2]
        target = out[wanted.rows[i]]
        _scale_into(source[WIDTH:], target, low, high, wanted.totals[i])
    position[STEP] = step
    position[LOW] = low
    position[HIGH] = high
