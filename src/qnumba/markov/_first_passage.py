"""Mean first-passage times."""

from typing import Any

import numpy as np
from scipy.linalg import blas

from qnumba._support.limits import Cost, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints

from ._absorption import fundamental_matrix, holding_times, time_to_leave
from ._graph import Mask, find_classes, reaching
from ._solvers.elimination import SECONDS_PER_PRODUCT
from ._solvers.linear_systems import FundamentalMatrix, in_range
from ._transitions import Transitions, as_dense


def first_passage(chain: Transitions, targets: Any) -> Any:
    """From each state to a set, or between all pairs."""
    states = chain.states
    if targets is not None:
        goal = states.check_targets(targets)
        may_miss = ~reaching(chain.rates, goal)
        if may_miss.any():
            may_miss = reaching(chain.with_absorbing(goal).rates, may_miss)
        times = np.where(may_miss, np.inf, time_to_leave(chain, ~goal & ~may_miss))
        return states.labelled(times, states.axis)
    n = chain.size
    cost = Cost(3 * SECONDS_PER_PRODUCT * n**3, 48.0 * n * n)
    require(cost, f"first passage between all pairs, a dense {n} × {n} result,", "give targets")
    with Workers() as workers, np.errstate(over="ignore", invalid="ignore"):
        times = _all_pairs(chain._replace(rates=as_dense(chain.rates)), workers)
    return states.labelled(times, states.axis, states.axis)


def _all_pairs(chain: Transitions, workers: Workers) -> Floats:
    """The passage times between all the states of a dense chain."""
    labels, closed = find_classes(chain.rates)
    times, transient = np.full((chain.size, chain.size), np.inf), ~closed[labels]
    np.fill_diagonal(times, 0.0)
    for label in np.flatnonzero(closed & (np.bincount(labels) > 1)):
        states = np.flatnonzero(labels == label)
        times[np.ix_(states, states)] = _all_pairs_irreducible(
            chain.jumps(states, states), holding_times(chain, states), workers
        )
    if transient.any():
        _from_transient(chain, labels, transient, times, workers)
    if chain.discrete:  # The diagonal is the time to return: one step, and then the way back.
        for state, row in enumerate(chain.rates):
            times[state, state] = 1 + row[row > 0] @ times[row > 0, state]
    return times


def _product(a: Floats, b: Floats) -> Floats:
    """a @ b by SciPy's BLAS. NumPy has its own, whose idle threads would spin against it."""
    return blas.dgemm(1.0, b.T, a.T).T


def _all_pairs_irreducible(jumps: Floats, stays: Floats, workers: Workers) -> Floats:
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
        fundamental = FundamentalMatrix(jumps[gone, gone], jumps[gone, kept].sum(1), workers)
        found = fundamental.collect(np.column_stack([jumps[gone, kept], stays[gone]]))
        detours = _product(jumps[kept, gone], found)
        times[kept, kept] = _all_pairs_irreducible(
            jumps[kept, kept] + detours[:, :-1], stays[kept] + detours[:, -1], workers
        )
        times[gone, kept] = found[:, -1:] + _product(found[:, :-1], times[kept, kept])
    return in_range(times)


def _from_transient(
    chain: Transitions, labels: Ints, transient: Mask, times: Floats, workers: Workers
) -> None:
    """Fill in the rows of the transient states, given those of the closed classes."""
    states, fundamental = fundamental_matrix(chain, transient, workers)
    ends, stays = np.flatnonzero(~transient), holding_times(chain, states)
    exits = chain.jumps(states, ends)
    found = fundamental.collect(np.column_stack([exits, stays]))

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
    restarting[:-1, -1], restarting[-1, :-1] = exits.sum(1), 1 / states.size
    restarts = _all_pairs_irreducible(restarting, np.r_[0 * stays, 1.0], workers)
    passage = np.where(
        restarts > 0, np.inf, _all_pairs_irreducible(restarting, np.r_[stays, 0.0], workers)
    )
    times[np.ix_(states, states)] = passage[:-1, :-1]


def _successors_first(chain: Transitions, labels: Ints) -> list[int]:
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
