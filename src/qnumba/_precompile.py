"""Fill the cache, by making the smallest calls that between them reach every kernel."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy import sparse
from tqdm import tqdm

import qnumba as qn

from .kernels._compiler import cache, notice
from .markov._iteration import Iteration
from .networks.closed import _methods

_DEMANDS = np.array([[1.0, 2.0], [2.0, 1.5]])
_GENERATOR = np.ones((3, 3)) - 3 * np.eye(3)

Steps = Iterator[tuple[str, Callable[[], object]]]


def fill_cache() -> Path:
    """Compile every kernel under a progress bar, and return the folder that holds them."""
    if numba.config.DISABLE_JIT:
        raise ValueError("nothing can be compiled while NUMBA_DISABLE_JIT is set")
    if (folder := cache.writable_folder()) is None:
        raise OSError("no cache folder is writable; set NUMBA_CACHE_DIR to one that is")
    steps = [*_closed_networks(), *_other_networks(), *_stations(), *_chains(), *_public_kernels()]
    layout = "compiling {percentage:3.0f}%|{bar:30}| {elapsed} {desc}"
    with notice.working_for(notice.SILENT):
        for subject, call in (bar := tqdm(steps, bar_format=layout)):
            bar.set_description_str(subject)
            call()
            if cache.failed_saves:
                bar.close()
                raise OSError(f"the cache in {folder} can't be written: {cache.failed_saves[0]}")
    return folder


def _closed_networks() -> Steps:
    solve = partial(qn.closed_network, think_time=1, progress=False)
    yield "one class", partial(solve, 3, _DEMANDS[0])
    for method in _methods.METHODS:
        yield method, partial(solve, [3, 4], _DEMANDS[0], method=method)
        if method != "cmva":
            yield method, partial(solve, [3, 4], [_DEMANDS] * 2, method=method)
    yield "mva", partial(solve, [3, 4], _DEMANDS)
    yield "inversion", partial(solve, [3000, 4000], _DEMANDS)
    for jobs in [1000, 1000], [[3, 4], [30, 40]]:
        yield "mva", partial(solve, jobs, [_DEMANDS] * 2, method="mva")
    yield "gradients", partial(qn.throughput_gradient, 3, _DEMANDS[0])
    yield "inversion", partial(solve, [3, 4], _DEMANDS, servers=2, method="inversion")
    yield "distributions", lambda: solve([3, 4], _DEMANDS).distribution(0)
    yield "distributions", lambda: solve([300] * 4, [*_DEMANDS, *_DEMANDS + 1]).distribution(0)


def _other_networks() -> Steps:
    yield "open networks", partial(qn.mixed_network, [0.1, 0], [0, 3], _DEMANDS, servers=2)
    yield "open networks", partial(qn.open_network, 0.1, _DEMANDS[0], speedup={0: [1, 2]})
    yield "bounds", partial(qn.octave.qncsgb, 3, _DEMANDS[0])
    yield "bounds", partial(qn.open_bounds, 0.1, _DEMANDS[0])
    yield "simulation", partial(qn.simulate, [1], population=1, cycles=1000, progress=False)
    blocking = partial(qn.blocking_network, [1, 2], 2, [[0, 1], [1, 0]], population=2)
    for method in ("markov", "mvablo"):
        yield "blocking", partial(blocking, method=method)


def _stations() -> Steps:
    for formula in (qn.erlang_b, qn.erlang_c):
        yield "Erlang's formulas", partial(formula, [1, 2], 3)
    yield "Erlang's formulas", partial(qn.erlang_b, 1, 3)
    yield "Erlang's formulas", partial(qn.engset, 1, 2, 3)
    yield "single queues", partial(qn.mh1, 0.5, [1, 2], [0.5, 0.5])
    yield "single queues", partial(qn.ggc, 1, 2)
    for speedup in (None, [1, 2]):
        yield "single queues", partial(_distributions, speedup)
    yield "staffing", partial(qn.max_arrival_rate, 1, 2, mean_wait=1)
    yield "staffing", partial(qn.servers_needed, 1, 2, mean_wait=1)


def _distributions(speedup: Any) -> None:
    queue = qn.mmc(1, 2, speedup=speedup)
    queue.probability(1)
    queue.service_level(1)
    queue.response_time_cdf(1)


def _chains() -> Steps:
    ending = sparse.csr_array(_GENERATOR * [[1], [1], [0]])
    yield "Markov chains", partial(qn.ctmc.stationary, _GENERATOR)
    yield "Markov chains", partial(qn.ctmc.stationary, qn.ctmc.birth_death([1], [1], sparse=True))
    yield "Markov chains", lambda: qn.ctmc.communicating_classes(_GENERATOR).stationary
    yield "Markov chains", partial(qn.ctmc.transient, _GENERATOR, 1, [1, 0, 0])
    yield "sparse chains", partial(qn.ctmc.absorption, ending)
    yield "sparse chains", partial(qn.ctmc.absorption, ending, [1, 0, 0])
    # Only a chain that is too large for elimination would get here by itself.
    yield "sparse chains", partial(Iteration, sparse.csr_array([[0, 0.5], [0.5, 0]]))


def _public_kernels() -> Steps:
    """These compile for each mix of argument types. Counts come as integers or as floats."""
    think, throughput, queues = np.ones(2), np.empty(2), np.empty((2, 2))
    counts: list[Any] = [3, 3.0]
    for count in counts:
        yield "qnumba.kernels", partial(qn.kernels.erlang_b, 1.0, count)
        yield "qnumba.kernels", partial(qn.kernels.erlang_c, 1.0, count)
        yield "qnumba.kernels", partial(qn.kernels.mva, count, _DEMANDS[0], 1.0, queues[0])
        for solve in (qn.kernels.multiclass_mva, qn.kernels.schweitzer):
            model = np.full(2, count), _DEMANDS, think
            yield "qnumba.kernels", partial(solve, *model, throughput, queues)
