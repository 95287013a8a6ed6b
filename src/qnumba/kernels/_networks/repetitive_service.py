"""The Markov chain of a network with finite buffers and repetitive service.

A state is a mix of the jobs over the stations, within their capacities, and states are numbered
in lexicographic order. An open network is closed by one more station: the outside world.
"""

from qnumba.kernels._compiler.array_types import Floats, Indices, Ints
from qnumba.kernels._compiler.decorators import inline, kernel


@inline
def _rank(state: Ints, total: int, at_most: Ints) -> int:
    """at_most[k, n] counts the ways to place up to n jobs at the stations after k."""
    rank = 0
    for k in range(state.size - 1):
        rank += at_most[k, total] - at_most[k, total - state[k]]
        total -= state[k]
    return rank


@kernel
def list_moves(
    states: Ints, capacity: Ints, servers: Floats, rates: Floats, at_most: Ints,
    starts: Indices, columns: Indices, values: Floats,
) -> None:  # fmt: skip
    """Write the chain in compressed rows. One busy server at i sends jobs to j at rates[i, j]."""
    count, stations = states.shape
    total, end = at_most.shape[1] - 1, 0
    for s in range(count):
        starts[s], state = end, states[s]
        for i in range(stations):
            busy = min(state[i], servers[i])
            for j in range(stations if busy else 0):
                if i != j and rates[i, j] > 0 and state[j] < capacity[j]:
                    state[i], state[j] = state[i] - 1, state[j] + 1
                    columns[end], values[end] = _rank(state, total, at_most), busy * rates[i, j]
                    state[i], state[j] = state[i] + 1, state[j] - 1
                    end += 1
    starts[count] = end


@kernel
def average(
    states: Ints, probability: Floats, capacity: Ints, servers: Floats, rates: Floats, out: Floats
) -> None:
    """Add each station's busy servers, jobs and unblocked services to the rows of ``out``."""
    count, stations = states.shape
    for s in range(count):
        for i in range(stations):
            busy, passing = min(states[s, i], servers[i]), 0.0
            for j in range(stations):
                passing += rates[i, j] if i == j or states[s, j] < capacity[j] else 0.0
            out[0, i] += probability[s] * busy
            out[1, i] += probability[s] * states[s, i]
            out[2, i] += probability[s] * busy * passing
