"""Mean first-passage times."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from .._checks import Rule, checked
from .._crew import Crew
from .._limits import Cost, require
from ..kernels._compiler.decorators import Floats, Ints
from ._absorption import escape_from, holding_times, time_to_leave
from ._chain import Chain, as_dense
from ._elimination import SECONDS_PER_PRODUCT
from ._graph import Mask, find_classes, reaching
from ._linear import Escape, in_range


def first_passage(chain: Chain, targets: ArrayLike | None) -> Floats:
    """From each state to a set, or between all pairs."""
    if targets is not None:
        goal = _as_mask(targets, chain.size)
        doubtful = reaching(chain.rates, ~reaching(chain.rates, goal), avoiding=goal)
        return np.where(doubtful, np.inf, time_to_leave(chain, ~goal & ~doubtful))
    n = chain.size
    cost = Cost(3 * SECONDS_PER_PRODUCT * n**3, 48.0 * n * n)
    require(cost, f"first passage between all pairs, a dense {n} × {n} result,", "give targets")
    with Crew() as crew, np.errstate(over="ignore", invalid="ignore"):
        return _all_pairs(chain._replace(rates=as_dense(chain.rates)), crew)


def _as_mask(targets: ArrayLike, n: int) -> Mask:
    listed = sorted(targets) if isinstance(targets, set | frozenset) else targets
    states = checked(
        "targets", listed, Rule(0.0, max(n - 1.0, 1.0), True, f"a state from 0 to {n - 1}")
    )
    if np.asarray(listed).dtype == bool:
        if states.shape != (n,):
            raise ValueError(f"targets is a mask of shape {states.shape}, but there are {n} states")
        states = np.flatnonzero(states).astype(float)
    if not states.size or states.max() >= n:
        raise ValueError(f"targets must name at least one state, from 0 to {n - 1}")
    return np.bincount(states.astype(np.int64).ravel(), minlength=n) > 0


def _all_pairs(chain: Chain, crew: Crew) -> Floats:
    labels, closed = find_classes(chain.rates)
    times, transient = np.full((chain.size, chain.size), np.inf), ~closed[labels]
    np.fill_diagonal(times, 0.0)
    for label in np.flatnonzero(closed & (np.bincount(labels) > 1)):
        states = np.flatnonzero(labels == label)
        times[np.ix_(states, states)] = _halve(
            chain.jumps(states, states), holding_times(chain, states), crew
        )
    if transient.any():
        _from_transient(chain, labels, transient, times, crew)
    if chain.discrete:  # The diagonal is the time to return: one step, and then the way back.
        for state, row in enumerate(chain.rates):
            times[state, state] = 1 + row[row > 0] @ times[row > 0, state]
    return times


def _product(a: Floats, b: Floats) -> Floats:
    """a @ b by SciPy's BLAS. NumPy has its own, whose idle threads would spin against it."""
    return blas.dgemm(1.0, b.T, a.T).T


def _halve(jumps: Floats, stays: Floats, crew: Crew) -> Floats:
    """All pairs of an irreducible chain, in O(n³).

    For targets in one half, the other half is eliminated; what is left is a chain half the size,
    in which a stay includes the excursions through the missing states.
    """
    n = len(stays)
    if n == 1:
        return np.zeros((1, 1))
    if n == 2:
        return in_range(np.array([[0, stays[0] / jumps[0, 1]], [stays[1] / jumps[1, 0], 0]]))
    times, halves = np.empty((n, n)), (slice(0, n // 2), slice(n // 2, n))
    for kept, gone in (halves, halves[::-1]):
        escape = Escape(jumps[gone, gone], jumps[gone, kept].sum(1), crew)
        found = escape.collect(np.column_stack([jumps[gone, kept], stays[gone]]))
        detours = _product(jumps[kept, gone], found)
        times[kept, kept] = _halve(
            jumps[kept, kept] + detours[:, :-1], stays[kept] + detours[:, -1], crew
        )
        times[gone, kept] = found[:, -1:] + _product(found[:, :-1], times[kept, kept])
    return in_range(times)


def _from_transient(chain: Chain, labels: Ints, transient: Mask, times: Floats, crew: Crew) -> None:
    """Fill in the rows of the transient states, given those of the closed classes."""
    states, escape = escape_from(chain, transient, crew)
    ends, stays = np.flatnonzero(~transient), holding_times(chain, states)
    doors = chain.jumps(states, ends)
    found = escape.collect(np.column_stack([doors, stays]))

    # A closed class is sure to be reached from the states that can reach no other.
    lowest, highest = np.full(chain.size, chain.size), np.full(chain.size, -1)
    lowest[ends] = highest[ends] = labels[ends]
    for label in _successors_first(chain, labels):
        members = labels == label
        onward = (chain.rates[members] > 0).any(0) & ~members
        lowest[members], highest[members] = lowest[onward].min(), highest[onward].max()
    sure = (lowest == highest)[states]
    for label in np.unique(lowest[states][sure]):
        rows, columns = sure & (lowest[states] == label), labels[ends] == label
        within = times[np.ix_(ends[columns], ends[columns])]
        total = found[rows, -1:] + found[rows, :-1][:, columns] @ within
        times[np.ix_(states[rows], ends[columns])] = in_range(total)

    # For transient targets, let absorption lead to one state that starts the chain afresh. A
    # target is sure to be reached if the mean number of such restarts on the way is exactly 0.
    restarting = np.pad(chain.jumps(states, states), (0, 1))
    restarting[:-1, -1], restarting[-1, :-1] = doors.sum(1), 1 / states.size
    restarts = _halve(restarting, np.r_[0 * stays, 1.0], crew)
    passage = np.where(restarts > 0, np.inf, _halve(restarting, np.r_[stays, 0.0], crew))
    times[np.ix_(states, states)] = passage[:-1, :-1]


def _successors_first(chain: Chain, labels: Ints) -> list[int]:
    """Order the transient classes so that each follows all those that it leads to."""
    leads = np.zeros((labels.max() + 1,) * 2, bool)
    rows, columns = np.nonzero(chain.rates)
    leads[labels[rows], labels[columns]] = True
    np.fill_diagonal(leads, False)
    pending = leads.sum(1)
    order = np.flatnonzero(pending == 0).tolist()
    closed = len(order)
    for label in order:
        pending -= leads[:, label]
        order += np.flatnonzero(leads[:, label] & (pending == 0)).tolist()
    return order[closed:]
