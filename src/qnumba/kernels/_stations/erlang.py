"""Erlang's formulas for a batch of queues, WIDTH at a time."""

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


@inline
def _erlang_each(
    table: Floats, out: Floats, start: int, stop: int, waiting: bool, progress: Ints
) -> None:
    whole_groups = stop - (stop - start) % WIDTH
    for i in range(start, whole_groups, WIDTH):
        loads, servers = load(table[0], i), load(table[1], i)
        total = sum_whole_terms(loads, servers)
        if any_lane(floor(servers) < servers):
            store(out, i, total)
            for j in range(i, i + WIDTH):
                out[j] = add_fractional_server(out[j], table[0, j], table[1, j])
            total = load(out, i)
        store(out, i, probability_from_sum(total, loads, servers, waiting))
        if stopped(progress, 0):
            return
    for i in range(whole_groups, stop):
        out[i] = erlang_one(table[0, i], table[1, i], waiting)


@kernel
def erlang_b_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Rows of ``table``: load, servers."""
    _erlang_each(table, out[0], start, stop, False, progress)
    return -1


@kernel
def erlang_c_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Rows of ``table``: load, servers. Returns the first unstable entry, or -1."""
    for i in range(start, stop):
        if table[0, i] >= table[1, i]:
            return i
    _erlang_each(table, out[0], start, stop, True, progress)
    return -1
