"""Spread a batch over a ``concurrent.futures.Executor``, in chunks."""

import math
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from types import ModuleType

import numpy as np

from qnumba._support.executors import remotely
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler import notice

from ._methods import METHODS, check_cost, cost_to_start
from ._problem import EntryRefused, Problem, Solution

_CHUNK_SECONDS = 1.0  # Enough work to hide the cost of sending it.
_FEWEST, _MOST = 16, 4096  # Chunks.


class ChunkFailed(Exception):
    """A worker raised something other than a refusal. The cause is that error."""


def _solve_chunk(method: str, problem: Problem) -> Solution:
    """This runs on the worker. The executor decides how many cores are used, so it takes one."""
    with notice.working_for(notice.SILENT):
        solver = METHODS[method]
        return solver.solve(problem, cost_to_start(solver, problem), Workers(1, progress=False))


def _divide(method: ModuleType, problem: Problem, cost: Cost) -> list[tuple[int, Problem]]:
    """Chunks of consecutive entries, each with its first. A shared pass is never split."""
    models, each, _, _ = problem.shape
    wanted = int(min(max(cost.seconds / _CHUNK_SECONDS, _FEWEST), _MOST))
    across = min(models, wanted)
    shares_a_pass = method.NAME in ("mva", "convolution", "cmva")
    within = 1 if shares_a_pass else min(each, math.ceil(wanted / models))
    chunks = []
    for i, j in np.ndindex(across, within):
        some = slice(models * i // across, models * (i + 1) // across)
        few = slice(each * j // within, each * (j + 1) // within)
        chunks.append((some.start * each + few.start, problem.select(some, few)))
    return chunks


def solve_remotely(
    method: ModuleType, problem: Problem, cost: Cost, executor: Executor, workers: Workers
) -> Solution:
    """Solve the batch. The limits on time and memory apply to each chunk."""
    chunks = _divide(method, problem, cost)
    for _, chunk in chunks:
        check_cost(method, method.cost(chunk), chunk)
    parts, send = [], partial(_solve_chunk, method.NAME)
    with closing(remotely(send, [chunk for _, chunk in chunks], executor, workers)) as futures:
        for (first, chunk), future in zip(chunks, futures, strict=True):
            try:
                parts.append(future.result().reshaped(1, chunk.entries))
            except EntryRefused as refusal:
                raise EntryRefused(first + refusal.entry, refusal.reason) from None
            except Exception as error:
                raise ChunkFailed(first, first + chunk.entries - 1) from error
    names = sorted({name for part in parts for name in part.method.split(" + ")})
    arrays = (
        None if column[0] is None else np.concatenate(column, 1)
        for column in list(zip(*parts, strict=True))[1:]
    )
    return Solution(" + ".join(names), *arrays).reshaped(*problem.shape[:2])  # type: ignore[arg-type]
