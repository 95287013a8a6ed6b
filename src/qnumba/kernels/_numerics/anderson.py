"""Anderson's acceleration of an iteration y ← y + f(y).

The last few steps show how f changes with y. The combination of them that best cancels the current
f, in weighted least squares, gives a correction to the plain step.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine

DEPTH = 5  # The steps that are remembered.
_RIDGE = 1 + 1e-8  # On the diagonal, for steps that are nearly parallel.


class History(NamedTuple):
    """Rows 0…DEPTH - 1 are past changes, in a ring. The last row is the latest value."""

    states: Floats
    residuals: Floats
    system: Floats  # The normal equations, with their right-hand side as the last column


@routine
def new_history(size: int) -> History:
    """Allocate the room, for states of this size."""
    shape = DEPTH + 1, size
    return History(empty(shape), empty(shape), empty((DEPTH, DEPTH + 1)))


@inline
def remember(history: History, count: int, state: Floats, residual: Floats) -> None:
    """Record a state and its f, after ``count`` earlier ones."""
    states, residuals, row = history.states, history.residuals, (count + DEPTH - 1) % DEPTH
    for i in range(state.size):
        if count:
            states[row, i] = state[i] - states[DEPTH, i]
            residuals[row, i] = residual[i] - residuals[DEPTH, i]
        states[DEPTH, i], residuals[DEPTH, i] = state[i], residual[i]


@inline
def correction(history: History, count: int, weights: Floats, damping: float, out: Floats) -> None:
    """Fill in what to add to the step damping·f, from the ``count`` changes that are recorded."""
    states, residuals, system = history
    depth = min(count, DEPTH)
    for a in range(depth):
        for b in range(a, depth + 1):
            total, other = 0.0, residuals[b if b < depth else DEPTH]
            for i in range(out.size):
                total += (residuals[a, i] * weights[i]) * (other[i] * weights[i])
            system[a, b] = total * _RIDGE if a == b else total
    for a in range(depth):
        if not system[a, a] > 0:  # This change adds nothing.
            system[a, a] = np.inf
        for row in range(a + 1, depth):
            for b in range(row, depth + 1):
                system[row, b] -= system[a, row] / system[a, a] * system[a, b]
    for i in range(out.size):
        out[i] = 0.0
    for a in range(depth - 1, -1, -1):
        share = system[a, depth] / system[a, a]
        for row in range(a):
            system[row, depth] -= system[row, a] * share
        for i in range(out.size):
            out[i] -= share * (states[a, i] + damping * residuals[a, i])
