"""Erlang B and Erlang C for a batch of queues, with a vector of WIDTH queues at a time.

Both follow from the series 1/B = 1 + m/A + m·(m - 1)/A² + …, for the load A and m servers.
``table`` has two rows, the loads and the servers, and a column for each queue.
"""

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, any_lane, floor, load, store
from qnumba.kernels._numerics.erlang import (
    add_fractional_server,
    erlang_one,
    probability_from_sum,
    sum_whole_terms,
)

_LOAD, _SERVERS = range(2)  # The rows of the table


@inline
def _erlang_each(
    table: Floats, out: Floats, start: int, stop: int, waiting: bool, progress: Ints
) -> None:
    """Fill in out[start:stop] with Erlang C if ``waiting``, or else with Erlang B.

    ``table`` has two rows, the loads and the servers. An interruption leaves ``out`` unfinished.
    """
    vectors_stop = stop - (stop - start) % WIDTH
    for i in range(start, vectors_stop, WIDTH):
        loads = load(table[_LOAD], i)
        servers = load(table[_SERVERS], i)
        total = sum_whole_terms(loads, servers)
        if any_lane(floor(servers) < servers):  # Fractions are added one queue at a time.
            store(out, i, total)
            for j in range(i, i + WIDTH):
                out[j] = add_fractional_server(out[j], table[_LOAD, j], table[_SERVERS, j])
            total = load(out, i)
        store(out, i, probability_from_sum(total, loads, servers, waiting))
        if stopped(progress, 0):
            return

    for i in range(vectors_stop, stop):
        out[i] = erlang_one(table[_LOAD, i], table[_SERVERS, i], waiting)


@kernel
def erlang_b_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Fill in out[0, start:stop] with Erlang B. Return -1, since no queue can fail."""
    _erlang_each(table, out[0], start, stop, False, progress)  # False: B, not C
    return -1


@kernel
def erlang_c_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Fill in out[0, start:stop] with Erlang C. Return the first unstable queue, or -1."""
    for i in range(start, stop):
        if table[_LOAD, i] >= table[_SERVERS, i]:
            return i
    _erlang_each(table, out[0], start, stop, True, progress)  # True: C, not B
    return -1
