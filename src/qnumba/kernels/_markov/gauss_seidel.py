"""Symmetric Gauss-Seidel sweeps for x = b + A·x, where A ≥ 0 has an empty diagonal.

Split A into its lower and upper triangles, A = L + U. A sweep sets each entry of x in turn:

    x[i] = (b + L·x)[i] + (U·x)[i]

A sweep forward renews only the first term, and a sweep back only the second, so the pair reads each
entry of A once. Sweeps never subtract, so tiny entries of x converge as large ones do. Anderson's
acceleration is weighted so that the same holds with it.

A is in compressed rows. In each row, the entries of L come before those of U.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._numerics.anderson import correction, new_history, remember

from .sparse_rows import Rows

# A *round* is this many sweeps, each forward and back, and then a step of acceleration. More sweeps
# spread the cost of that step, and fewer take it more often.
SWEEPS_PER_ROUND = 4
# Progress is judged over this many rounds. More give a steadier verdict, and fewer an earlier one.
_ROUNDS_PER_REVIEW = 10
# Acceleration waits until no entry changes by more than this share of its scale in a round. Nor
# does it lower an entry by more than this share.
_NEAR = 0.5


@inline
def _dot(a: Rows, start: int, stop: int, x: Floats) -> float:
    """Return the product of x with the part of a row of A that is stored in start:stop."""
    total = 0.0
    for e in range(start, stop):
        total += a.values[e] * x[a.columns[e]]
    return total


@inline
def _find_upper_starts(a: Rows, upper_starts: Ints) -> None:
    """Fill in the index in ``a.values`` at which each row's entries right of the diagonal begin.

    In each row, the entries left of the diagonal must be stored first.
    """
    for i in range(upper_starts.size):
        upper_starts[i] = a.starts[i]
        for e in range(a.starts[i], a.starts[i + 1]):
            upper_starts[i] += a.columns[e] < i  # Adding the comparison saves a branch.


@inline
def _sweep_one_round(a: Rows, upper_starts: Ints, b: Floats, x: Floats, kept: Floats) -> None:
    """Improve a guess at x = b + A·x in place, by ``SWEEPS_PER_ROUND`` sweeps forward and back.

    ``upper_starts`` has the index at which each row's entries right of the diagonal begin. ``kept``
    is working space. It holds the term of each row's sum that a sweep doesn't renew.
    """
    for i in range(x.size):
        kept[i] = _dot(a, upper_starts[i], a.starts[i + 1], x)
    for _ in range(SWEEPS_PER_ROUND):
        for i in range(x.size):
            lower_term = b[i] + _dot(a, a.starts[i], upper_starts[i], x)
            x[i] = lower_term + kept[i]
            kept[i] = lower_term
        for i in range(x.size - 1, -1, -1):
            upper_term = _dot(a, upper_starts[i], a.starts[i + 1], x)
            x[i] = upper_term + kept[i]
            kept[i] = upper_term


@inline
def _is_too_slow(change: float, earlier: float, goal: float, rounds_left: int) -> bool:
    """Return whether the change in a round would miss its goal even in twice the rounds left.

    ``change`` is the largest relative change that the latest round of sweeps made to any entry.
    ``earlier`` is the same at the last *review*, ``_ROUNDS_PER_REVIEW`` rounds ago, or inf if there
    was none. The change is taken to go on falling by the same factor from each review to the next.
    """
    if not earlier < _NEAR:  # Acceleration had not begun.
        return False
    reviews = 2 * rounds_left / _ROUNDS_PER_REVIEW
    log_expected = reviews * math.log(change / earlier)
    log_needed = math.log(goal / change)
    return not log_expected < log_needed


@kernel
def settle(
    a: Rows, b: Floats, x: Floats, scale: Floats, goal: float, rounds: int, progress: Ints
) -> int:
    """Improve a guess x at the solution of x = b + A·x, in place, and return the rounds taken.

    It stops when a round changes no entry by over ``goal`` times its ``scale``, or when that is out
    of reach within ``rounds``. The scale may be x itself, which then stays positive.

    A round is ``SWEEPS_PER_ROUND`` Gauss-Seidel sweeps, and then a step of Anderson's acceleration.
    A must have an empty diagonal and no negative entry. In each row, the entries left of the
    diagonal must be stored first.
    """
    n = x.size
    history = new_history(n)
    upper_starts = empty_ints(n)
    before = empty(n)
    step = empty(n)
    weights = empty(n)
    _find_upper_starts(a, upper_starts)

    remembered = 0  # The rounds in the history
    change_at_review = np.inf
    for done in range(1, rounds + 1):
        for i in range(n):
            before[i] = x[i]
        _sweep_one_round(a, upper_starts, b, x, step)
        change = 0.0
        for i in range(n):
            step[i] = x[i] - before[i]
            weights[i] = 1 / scale[i]
            change = max(change, abs(step[i] * weights[i]))

        if change <= goal or stopped(progress, 0):
            return done
        if done % _ROUNDS_PER_REVIEW == 0:
            if _is_too_slow(change, change_at_review, goal, rounds - done):
                return done
            change_at_review = change

        if change < _NEAR and done < rounds:
            remember(history, remembered, before, step)
            # A damping of 1.0 keeps the whole of the plain step, which x has already taken.
            correction(history, remembered, weights, 1.0, step)
            for i in range(n):
                x[i] += max(step[i], -_NEAR * scale[i])
            remembered += 1
        else:
            remembered = 0
    return rounds
