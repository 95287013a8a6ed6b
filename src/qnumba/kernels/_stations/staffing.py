"""The least number of servers that meets some targets. Every measure improves with servers."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import kernel, routine
from qnumba.kernels._compiler.fused import fma
from qnumba.kernels._numerics.erlang import MOST_SERVERS, erlang_one

from .birth_death import flows, solve
from .waiting_times import service_level

UNSET = -1.0


@routine
def _meets_targets(table: Floats, i: int, servers: float) -> float:
    """1 if the servers meet every target, 0 if they don't, NaN if that can't be worked out."""
    arrival, service, patience = table[0, i], table[1, i], table[2, i]
    waits, mean_wait, level, loss = table[3, i], table[4, i], table[5, i], table[7, i]
    if patience == np.inf:
        if loss != UNSET and erlang_one(arrival / service, servers, False) > loss:
            return 0.0
        if waits == mean_wait == level == UNSET:
            return 1.0
        if fma(servers, service, -arrival) <= 0:
            return 0.0
    queue = solve(arrival, service, servers, np.inf, np.inf, patience)
    delayed, leaving, admitted = flows(queue)
    reached = 1.0 if level == UNSET else service_level(queue, table[6, i] * service)
    if np.isnan(admitted + reached):
        return np.nan
    missed = (
        (waits != UNSET and (delayed + leaving) / admitted > waits)
        or (mean_wait != UNSET and queue.line / admitted / service > mean_wait)
        or (loss != UNSET and leaving / admitted > loss)
        or reached < level
    )
    return 0.0 if missed else 1.0


@kernel
def staffing_each(table: Floats, out: Floats, start: int, stop: int, progress: Ints) -> int:
    """Rows of ``table``: arrival rate, service rate, patience, and the targets: wait probability,
    mean wait, service level, its time, loss probability. Returns an entry that fails, or -1.
    """
    for i in range(start, stop):
        load = table[0, i] / table[1, i]
        perfect = table[3, i] == 0 or table[4, i] == 0 or table[5, i] == 1 or table[7, i] == 0
        if not load <= MOST_SERVERS / 2 or (perfect and table[0, i] > 0):
            return i
        few, enough, stride = 0.0, np.inf, np.floor(np.sqrt(load)) + 1
        while enough - few > 1:
            servers = np.floor((few + enough) / 2 if enough < np.inf else load + stride)
            met = _meets_targets(table, i, servers)
            if np.isnan(met) or servers > MOST_SERVERS:
                return i
            if stopped(progress, 0):
                return -1
            few, enough = (few, servers) if met else (servers, enough)
            stride *= 2
        out[0, i] = enough
    return -1
