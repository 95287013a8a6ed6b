"""Transient probabilities, by stepping one vector and mixing its iterates.

With v(k) = v(0)·P^k, a continuous chain has p(t) = Σk Poisson(k; qt)·v(k). Its sojourn times are
the same mixture of Σ_{j<k} v(j), over q. In a discrete chain, the weight is 1 on a single k.

Iterates are kept a block at a time, so that adding them to many times is one matrix product. Only
the *window* of states that probability has reached is ever touched.
"""

import math
from typing import NamedTuple

import numpy as np

from ._blas import add_product
from ._compile import Floats, Ints, inline, kernel
from ._fronts import Rows
from ._lanes import WIDTH, load, splat, store, where
from ._pulse import stopped
from ._runs import deviance, stirling_error

# Tiny weights times tiny probabilities would be denormal, and a hundred times slower.
GAIN = 2.0**960


class Stepper(NamedTuple):
    """The matrix P, transposed.

    In a regular chain, neighbouring states are entered from the same distances. Then each WIDTH
    rows are stored as a few short diagonals, which vectorise. Otherwise the rows are plain.
    """

    rows: Rows
    banded: bool  # A "row" is then WIDTH states, and a "column" the first source of a diagonal
    lowest: Ints  # The lowest state that one step reaches from state i or above
    highest: Ints  # One past the highest that it reaches from state i or below


class Schedule(NamedTuple):
    """The times that are wanted, in rising order, and the steps that count for each."""

    means: Floats  # qt; empty for a discrete chain
    first: Floats
    last: Floats
    cumulative: bool
    cut: float  # Probabilities under this are dropped.


@kernel
def gather_diagonals(plain: Rows, banded: Rows) -> bool:
    """Rewrite the rows as diagonals, into values that start as zeros. False if they don't fit."""
    n, count = plain.starts.size - 1, 0
    place = np.empty(n + WIDTH, np.int64)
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
    matrix: Stepper, old: Floats, new: Floats, low: int, high: int, cut: float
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
def _copy(source: Floats, target: Floats, low: int, high: int, adding: bool) -> None:
    """Copy a window, or add it."""
    tail = high - (high - low) % WIDTH
    for i in range(low, tail, WIDTH):
        store(target, i, load(source, i) + load(target, i) if adding else load(source, i))
    for i in range(tail, high):
        target[i] = source[i] + target[i] if adding else source[i]


@inline
def _poisson(mean: float, k: float) -> float:
    if k == 0:
        return np.exp(-mean)
    return np.exp(-stirling_error(k) - deviance(k, mean, k - mean)) / math.sqrt(2 * math.pi * k)


@inline
def _weigh(schedule: Schedule, t: int, step: int, weights: Floats) -> None:
    """The weights of time t on a block of iterates, which begins at ``step``."""
    weight = 0.0
    for b in range(weights.size):
        k = float(step + b)
        if not schedule.first[t] <= k <= schedule.last[t]:
            weight = 0.0
        elif not schedule.means.size:
            weight = 1.0
        else:
            weight = (
                weight * (schedule.means[t] / k)
                if weight > 1e-300
                else _poisson(schedule.means[t], k)
            )
        weights[b] = GAIN * weight


@kernel
def mix_iterates(
    matrix: Stepper, schedule: Schedule, vectors: Floats, block: Floats, out: Floats, pulse: Ints
) -> None:
    """Add GAIN times each time's mixture to its row of ``out``.

    ``vectors`` has two rows with 2·WIDTH spare places, and v(0) in the first from index WIDTH on.
    The last row of ``block`` holds the running sum. Everything else starts as zeros.
    """
    times, size = len(out), len(block) - 1
    weights, total = np.empty((times, size)), block[size]
    low, high = 0, total.size
    while vectors[0, WIDTH + low] == 0:
        low += 1
    while vectors[0, WIDTH + high - 1] == 0:
        high -= 1
    done = begun = 0
    for step in range(0, int(schedule.last[times - 1]) + 1, size):
        while begun < times and schedule.first[begun] < step + size:
            begun += 1
        while schedule.last[done] < step:
            done += 1
        for b in range(size):
            old, new = vectors[(step + b) % 2], vectors[1 - (step + b) % 2]
            now = old[WIDTH:]
            if done < begun:
                _copy(total if schedule.cumulative else now, block[b], low, high, False)
            if schedule.cumulative:
                _copy(now, total, low, high, True)
            low, high = _step(matrix, old, new, low, high, schedule.cut)
            if stopped(pulse, 1):
                return
        for t in range(done, begun):
            _weigh(schedule, t, step, weights[t])
        if done < begun:
            add_product(1.0, weights[done:begun], block[:size, low:high], out[done:begun, low:high])
