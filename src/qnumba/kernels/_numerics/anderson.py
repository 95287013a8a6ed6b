"""Anderson's acceleration of an iteration y ← y + f(y).

The last few steps show how f changes with y. The combination of them that best cancels the current
f, in weighted least squares, gives a correction to the plain step.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, kernel, routine

_DEPTH, _RIDGE = 5, 1e-8
_FINE_RIDGE = 1e-13  # For a linear iteration, whose steps can be trusted to cancel


class History(NamedTuple):
    """The last row is the latest value, and the others are past changes, in a ring."""

    states: Floats
    residuals: Floats
    system: Floats  # The normal equations, with their right-hand side as the last column
    ridge: float  # Added to their diagonal, relatively, for steps that are nearly parallel


@routine
def new_history(size: int, depth: int = _DEPTH, ridge: float = _RIDGE) -> History:
    """Allocate the room, for states of this size."""
    shape = depth + 1, size
    return History(empty(shape), empty(shape), empty((depth, depth + 1)), ridge)


@inline
def remember(history: History, count: int, state: Floats, residual: Floats) -> None:
    """Record a state and its f, after ``count`` earlier ones."""
    states, residuals, latest = history.states, history.residuals, len(history.system)
    row = (count + latest - 1) % latest
    for i in range(state.size):
        if count:
            states[row, i] = state[i] - states[latest, i]
            residuals[row, i] = residual[i] - residuals[latest, i]
        states[latest, i], residuals[latest, i] = state[i], residual[i]


@inline
def correction(history: History, count: int, weights: Floats, damping: float, out: Floats) -> None:
    """Fill in what to add to the step damping·f, from the ``count`` changes that are recorded."""
    states, residuals, system, ridge = history
    depth = min(count, len(system))
    for a in range(depth):
        for b in range(a, depth + 1):
            total, other = 0.0, residuals[b if b < depth else len(system)]
            for i in range(out.size):
                total += (residuals[a, i] * weights[i]) * (other[i] * weights[i])
            system[a, b] = total * (1 + ridge) if a == b else total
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


@kernel
def next_correction(states: Floats, residuals: Floats, out: Floats) -> None:
    """The same from Python, for a linear f. Each of the last few states has a row."""
    history, weights = new_history(out.size, len(states), _FINE_RIDGE), empty(out.size)
    for count in range(len(states)):
        remember(history, count, states[count], residuals[count])
    for i in range(out.size):
        weights[i] = 1.0
    correction(history, len(states) - 1, weights, 1.0, out)
