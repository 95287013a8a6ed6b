"""The Markov chain of a network with finite buffers and repetitive service.

A job whose next station is full is served again where it is. An open network is closed by one more
station, which is the outside world.

A state is the number of jobs at each station, within its capacity. states[s, k] lists them all, in
lexicographic order, and a state's *rank* is its index s. One busy server at station i sends jobs
toward station j at rates[i, j].
"""

from qnumba.kernels._compiler.array_types import Floats, Indices, Ints
from qnumba.kernels._compiler.decorators import inline, kernel

_BUSY, _JOBS, _SERVICES = range(3)  # The rows of the means that ``average`` finds


@inline
def _rank(state: Ints, total: int, at_most: Ints) -> int:
    """Return a state's index in the lexicographic list of all the states that have ``total`` jobs.

    state[k] is the jobs at station k. at_most[k, n] counts the ways to place up to n jobs at the
    stations after k, within their capacities.
    """
    rank = 0
    left = total  # The jobs at station k and those after it
    for k in range(state.size - 1):
        # Count the states that agree with this one before station k, and have fewer jobs at k.
        after = left - state[k]
        rank += at_most[k, left] - at_most[k, after]
        left = after
    return rank


@kernel
def list_moves(
    states: Ints, capacity: Ints, servers: Floats, rates: Floats, at_most: Ints,
    starts: Indices, columns: Indices, values: Floats,
) -> None:  # fmt: skip
    """Write the rates between states into ``starts``, ``columns`` and ``values``, as a CSR matrix.

    states[s, k] is the jobs at station k in state s, and the states are in lexicographic order. One
    busy server at station i sends jobs to station j at rates[i, j], unless j is at its capacity.
    at_most[k, n] counts the ways to place up to n jobs at the stations after k, for n up to the
    population. The matrix gets no diagonal.
    """
    count, stations = states.shape
    total = at_most.shape[1] - 1
    moves = 0
    for s in range(count):
        starts[s] = moves
        state = states[s]
        for i in range(stations):
            busy = min(state[i], servers[i])
            if not busy:
                continue
            for j in range(stations):
                if i != j and rates[i, j] > 0 and state[j] < capacity[j]:
                    # Move a job from i to j for as long as it takes to rank the new state.
                    state[i] -= 1
                    state[j] += 1
                    columns[moves] = _rank(state, total, at_most)
                    state[i] += 1
                    state[j] -= 1
                    values[moves] = busy * rates[i, j]
                    moves += 1
    starts[count] = moves


@kernel
def average(
    states: Ints, probability: Floats, capacity: Ints, servers: Floats, rates: Floats, out: Floats
) -> None:
    """Add each station's means to the three rows of ``out``, given each state's probability.

    The rows are the busy servers, the jobs present, and the rate of services that are not blocked.

    states[s, k] is the jobs at station k in state s. One busy server at station i sends jobs toward
    station j at rates[i, j]. They are blocked if j is another station, and is at its capacity.
    """
    count, stations = states.shape
    for s in range(count):
        for i in range(stations):
            busy = min(states[s, i], servers[i])
            unblocked_rate = 0.0  # Of one busy server
            for j in range(stations):
                has_room = i == j or states[s, j] < capacity[j]
                unblocked_rate += rates[i, j] if has_room else 0.0
            out[_BUSY, i] += probability[s] * busy
            out[_JOBS, i] += probability[s] * states[s, i]
            out[_SERVICES, i] += probability[s] * busy * unblocked_rate
