"""Symmetric Gauss-Seidel sweeps for x = b + A·x, where A ≥ 0 has an empty diagonal.

With A = L + U in triangles, a sweep forward renews L·x and a sweep back renews U·x, so the pair
reads each entry of A once. They never subtract, so tiny entries of x converge as large ones do.
Anderson's acceleration is weighted to keep it so.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._numerics.anderson import correction, new_history, remember

from .sparse_rows import Rows

SWEEPS_PER_ROUND = 4  # Each forward and back. Between rounds comes a step of acceleration.
_ROUNDS_PER_REVIEW = 10
_NEAR = 0.5  # Acceleration waits until no entry changes by more than this share in a round.


@inline
def _dot(a: Rows, start: int, stop: int, x: Floats) -> float:
    total = 0.0
    for e in range(start, stop):
        total += a.values[e] * x[a.columns[e]]
    return total


@inline
def _sweep(a: Rows, middle: Ints, b: Floats, x: Floats, other: Floats) -> None:
    """One round. ``other`` holds the half of each row's sum that a sweep doesn't renew."""
    for i in range(x.size):
        other[i] = _dot(a, middle[i], a.starts[i + 1], x)
    for _ in range(SWEEPS_PER_ROUND):
        for i in range(x.size):
            half = b[i] + _dot(a, a.starts[i], middle[i], x)
            x[i], other[i] = half + other[i], half
        for i in range(x.size - 1, -1, -1):
            half = _dot(a, middle[i], a.starts[i + 1], x)
            x[i], other[i] = half + other[i], half


@inline
def _is_too_slow(change: float, earlier: float, goal: float, rounds_left: int) -> bool:
    """Whether the progress since the last review is far short of what the goal needs."""
    reviews = 2 * rounds_left / _ROUNDS_PER_REVIEW
    return earlier < _NEAR and not reviews * math.log(change / earlier) < math.log(goal / change)


@kernel
def settle(
    a: Rows, b: Floats, x: Floats, scale: Floats, goal: float, rounds: int, progress: Ints
) -> int:
    """Improve x until a round changes no entry by over ``goal`` times its ``scale``, or until that
    is out of reach. The scale may be x itself, which then stays positive. Returns the rounds taken.
    """
    n, history = x.size, new_history(x.size)
    middle, before, step, weights = empty_ints(n), empty(n), empty(n), empty(n)
    for i in range(n):
        middle[i] = a.starts[i]
        for e in range(a.starts[i], a.starts[i + 1]):
            middle[i] += a.columns[e] < i
    count, earlier = 0, np.inf
    for done in range(1, rounds + 1):
        for i in range(n):
            before[i] = x[i]
        _sweep(a, middle, b, x, step)
        change = 0.0
        for i in range(n):
            step[i], weights[i] = x[i] - before[i], 1 / scale[i]
            change = max(change, abs(step[i] * weights[i]))
        if change <= goal or stopped(progress, 0):
            return done
        if done % _ROUNDS_PER_REVIEW == 0:
            if _is_too_slow(change, earlier, goal, rounds - done):
                return done
            earlier = change
        if change < _NEAR and done < rounds:
            remember(history, count, before, step)
            correction(history, count, weights, 1.0, step)
            for i in range(n):
                x[i] += max(step[i], -_NEAR * scale[i])
        count = count + 1 if change < _NEAR else 0
    return rounds
