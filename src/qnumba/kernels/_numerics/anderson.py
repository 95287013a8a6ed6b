"""Anderson's acceleration of an iteration y ← y + f(y), with the *state* y and the *residual* f.

The last few steps show how f changes with y. With Δy[a] and Δf[a] the changes in step a, weighted
least squares finds the shares g[a] for which Σa g[a]·Δf[a] is nearest to the current f. Then

    next y = y + damping·f - Σa g[a]·(Δy[a] + damping·Δf[a])

and the last term, with its sign, is the *correction* to the plain step.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, kernel, routine

# These are judgements. More steps cancel more of f, but cost more, and old steps go stale.
# A larger ridge is safer against steps that are nearly parallel, but cancels less of f.
_DEPTH = 5  # The number of steps that are remembered
_RIDGE = 1e-8  # A share of the diagonal of the normal equations
_FINE_RIDGE = 1e-13  # The ridge for a linear iteration, whose steps can be trusted to cancel


class History(NamedTuple):
    """The last few steps of an iteration.

    In ``states`` and ``residuals``, the last row is the latest value. The other rows are the past
    changes, in a ring.
    """

    states: Floats  # (depth + 1, size)
    residuals: Floats  # (depth + 1, size)
    system: Floats  # The normal equations, with their right-hand side as the last column
    ridge: float  # Their diagonal is raised by this share, for steps that are nearly parallel.


@routine
def new_history(size: int, depth: int = _DEPTH, ridge: float = _RIDGE) -> History:
    """Allocate a history of ``depth`` steps, for states of ``size`` numbers.

    ``ridge`` is the share by which the diagonal of the least-squares equations is raised, in case
    the steps are nearly parallel.
    """
    states = empty((depth + 1, size))
    residuals = empty((depth + 1, size))
    system = empty((depth, depth + 1))
    return History(states, residuals, system, ridge)


@inline
def remember(history: History, count: int, state: Floats, residual: Floats) -> None:
    """Record a state and its residual in a history that has been given ``count`` earlier ones.

    The *residual* is the change in the state that the plain iteration calls for. A ``count`` of 0
    starts the history afresh.
    """
    states = history.states
    residuals = history.residuals
    latest = len(history.system)  # The last row, whose index is also the length of the ring
    row = (count + latest - 1) % latest
    for i in range(state.size):
        if count:
            states[row, i] = state[i] - states[latest, i]
            residuals[row, i] = residual[i] - residuals[latest, i]
        states[latest, i] = state[i]
        residuals[latest, i] = residual[i]


@inline
def _write_normal_equations(history: History, depth: int, weights: Floats, size: int) -> None:
    """Fill in the normal equations that fit ``depth`` past changes to the latest residual.

    The residuals have ``size`` elements, and each is multiplied by its entry in ``weights``. The
    upper triangle goes in ``history.system``, with the right-hand side in column ``depth``.
    """
    _, residuals, system, ridge = history
    latest = len(system)
    for a in range(depth):
        for b in range(a, depth + 1):
            other = residuals[b if b < depth else latest]
            total = 0.0
            for i in range(size):
                weighted = residuals[a, i] * weights[i]
                total += weighted * (other[i] * weights[i])
            system[a, b] = total * (1 + ridge) if a == b else total


@inline
def _eliminate(system: Floats, depth: int) -> None:
    """Make ``depth`` symmetric equations triangular, by Gaussian elimination in the upper half.

    It works in place. The right-hand side is column ``depth`` of ``system``.
    """
    for a in range(depth):
        if not system[a, a] > 0:
            # This change adds nothing to the earlier ones. An infinite pivot gives it no share.
            system[a, a] = np.inf
        for row in range(a + 1, depth):
            for b in range(row, depth + 1):
                factor = system[a, row] / system[a, a]
                system[row, b] -= factor * system[a, b]


@inline
def correction(history: History, count: int, weights: Floats, damping: float, out: Floats) -> None:
    """Fill ``out`` with Anderson's correction, which is to be added to the plain step damping·f.

    f is the latest residual in the history. The correction combines the past steps whose changes in
    f best cancel it, by least squares in which ``weights`` multiplies each element of f. ``count``
    is the number of changes that have been recorded, which is one less than the states.
    """
    states, residuals, system, _ = history
    depth = min(count, len(system))
    _write_normal_equations(history, depth, weights, out.size)
    _eliminate(system, depth)

    for i in range(out.size):
        out[i] = 0.0
    for a in range(depth - 1, -1, -1):  # Back substitution gives each step's share in turn.
        share = system[a, depth] / system[a, a]
        for row in range(a):
            system[row, depth] -= system[row, a] * share
        for i in range(out.size):
            change = states[a, i] + damping * residuals[a, i]
            out[i] -= share * change


@kernel
def next_correction(states: Floats, residuals: Floats, out: Floats) -> None:
    """Fill ``out`` with Anderson's correction to the next undamped step of a linear iteration.

    ``states`` and ``residuals`` have a row for each of the last few states, the oldest first.

    A *residual* is the change that the plain iteration makes to its state. The next state is the
    last one, plus its residual, plus the correction.
    """
    history = new_history(out.size, len(states), _FINE_RIDGE)
    for count in range(len(states)):
        remember(history, count, states[count], residuals[count])
    weights = empty(out.size)
    for i in range(out.size):
        weights[i] = 1.0
    correction(history, len(states) - 1, weights, 1.0, out)
