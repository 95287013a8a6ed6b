"""Repetitive-service blocking, exactly, as a sparse Markov chain on the ways to place the jobs.

An open network is closed by one more station, the outside, which holds the jobs that aren't in it.
"""

import numpy as np

from qnumba._support.limits import Cost, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._networks.repetitive_service import average, list_moves
from qnumba.networks._population_mixes import COUNTING_SECONDS, bounded_mixes, count_mixes

from ._model import Blocking

_ADVICE = 'make the capacities smaller, or use method="mvablo" (approximate)'

# For each transition of the chain, measured.
_LIST_SECONDS, _SOLVE_SECONDS, _SOLVE_BYTES = 2e-8, 1e-5, 100


def solve_markov(model: Blocking) -> Floats:
    """Rows of busy servers, jobs and unblocked services. If open, the outside comes last."""
    rates = model.routing / model.service[:, None]
    room, servers, total = model.capacity, model.servers, model.jobs
    if model.arrivals is not None:
        exits = np.maximum(1 - model.routing.sum(1), 0) / model.service
        rates = np.block([[rates, exits[:, None]], [model.arrivals, np.zeros(1)]])
        total = int(room.sum())
        room, servers = np.r_[room, total], np.r_[servers, 1.0]
    limits = np.minimum(room, total).astype(np.int64)
    states, at_most = _list_states(limits, total, int(np.count_nonzero(rates)))
    means = np.zeros((3, limits.size))
    probabilities = _stationary(states, limits, servers, rates, at_most)
    average(states, probabilities, limits, servers, rates, means)
    return means


def _list_states(limits: Ints, total: int, moves: int) -> tuple[Ints, Ints]:
    """The states in order, and the counts that give a state's rank; unless there are too many."""
    cells = total * limits.size
    require(Cost(COUNTING_SECONDS * cells, 32.0 * cells), f"a state space of {total} jobs", _ADVICE)
    ways = count_mixes(limits[::-1], total)
    count = ways[-1, total]
    entries = count * (moves + 1)
    cost = Cost(_SOLVE_SECONDS * entries, _SOLVE_BYTES * entries + 32 * count * limits.size)
    require(cost, f"a state space of {count:.3g} states", _ADVICE)
    # The counts that a rank needs are at most the number of states. Larger ones can be capped.
    later = np.minimum(ways[-2::-1], count) if limits.size > 1 else np.zeros((1, total + 1))
    return bounded_mixes(total, limits), later.astype(np.int64).cumsum(1)


def _stationary(
    states: Ints, limits: Ints, servers: Floats, rates: Floats, at_most: Ints
) -> Floats:
    """Build the sparse chain on these states, and solve it."""
    from scipy import sparse

    from qnumba.markov._classes import stationary
    from qnumba.markov._states import States
    from qnumba.markov._transitions import Transitions

    n = len(states)
    room = n * (int(np.count_nonzero(rates)) + 1)
    starts, columns, values = np.empty(n + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    arguments = states, limits, servers, rates, at_most, starts, columns, values
    Workers().run(lambda _: list_moves(*arguments), _LIST_SECONDS * room)
    matrix = sparse.csr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape=(n, n))
    matrix.sort_indices()
    leaving = matrix.sum(1)
    return stationary(Transitions(matrix, leaving, -leaving, False, States(n)))
