"""Spread a batch of closed networks over a ``concurrent.futures.Executor``, in chunks."""

import math
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

import numpy as np

from qnumba._support.executors import remotely
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler import notice

from ._methods import Method, check_cost, cost_to_start
from ._problem import EntryRefused, Problem, Solution

_CHUNK_SECONDS = 1.0  # Enough work to hide the cost of sending it.
_FEWEST_CHUNKS = 16
_MOST_CHUNKS = 4096
_ONE_PASS_METHODS = "mva", "convolution", "cmva"  # These solve a model's populations together.


class ChunkFailed(Exception):
    """A worker raised something other than a refusal.

    The cause is the worker's error, and the arguments are the chunk's first and last entries.
    """


def solve_remotely(
    method: Method, problem: Problem, cost: Cost, executor: Executor, workers: Workers
) -> Solution:
    """Solve a batch on an executor. The limits on time and memory apply to each chunk.

    ``cost`` is the whole batch's estimate, which sets the number of chunks. Raises EntryRefused if
    an entry has no exact answer, and ChunkFailed for any other error in a worker.
    """
    starts, chunks = _divide(method, problem, cost)
    for chunk in chunks:
        check_cost(method, method.cost(chunk), chunk)

    solutions = []
    with closing(remotely(partial(_solve_chunk, method), chunks, executor, workers)) as futures:
        for start, chunk, future in zip(starts, chunks, futures, strict=True):
            try:
                solutions.append(future.result().reshaped(1, chunk.entries))
            except EntryRefused as refusal:
                raise EntryRefused(start + refusal.entry, refusal.reason) from None
            except Exception as error:
                raise ChunkFailed(start, start + chunk.entries - 1) from error

    return _join(solutions).reshaped(*problem.shape[:2])


def _divide(method: Method, problem: Problem, cost: Cost) -> tuple[list[int], list[Problem]]:
    """Cut a batch into chunks of consecutive entries. Return their first entries, and the chunks.

    A model's populations stay together if the method solves them in one pass. An entry is one model
    with one population. ``cost`` is the whole batch's estimate.
    """
    models, each, _, _ = problem.shape
    wanted = int(min(max(cost.seconds / _CHUNK_SECONDS, _FEWEST_CHUNKS), _MOST_CHUNKS))
    model_parts = min(models, wanted)
    if method.name in _ONE_PASS_METHODS:
        population_parts = 1
    else:
        population_parts = min(each, math.ceil(wanted / models))

    starts = []
    chunks = []
    for i, j in np.ndindex(model_parts, population_parts):
        some_models = _even_slice(models, i, model_parts)
        some_populations = _even_slice(each, j, population_parts)
        starts.append(some_models.start * each + some_populations.start)
        chunks.append(problem.select(some_models, some_populations))
    return starts, chunks


def _even_slice(count: int, index: int, parts: int) -> slice:
    """Return slice number ``index``, when ``count`` items are cut into nearly equal ``parts``."""
    return slice(count * index // parts, count * (index + 1) // parts)


def _solve_chunk(method: Method, problem: Problem) -> Solution:
    """Solve a chunk on a worker, in one thread, since the executor decides on the cores."""
    with notice.working_for(notice.SILENT):
        return method.solve(problem, cost_to_start(method, problem), Workers(1, progress=False))


def _join(solutions: list[Solution]) -> Solution:
    """Join the chunks' solutions end to end, and name every method that ran.

    Each solution's arrays have the leading axes (1, entries), and so have the result's.
    """
    methods, *fields = zip(*solutions, strict=True)
    names = sorted({name for method in methods for name in method.split(" + ")})
    arrays = [None if pieces[0] is None else np.concatenate(pieces, axis=1) for pieces in fields]
    return Solution(" + ".join(names), *arrays)  # type: ignore[arg-type]
