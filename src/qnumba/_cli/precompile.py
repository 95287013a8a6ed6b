"""Fill the cache, by making the smallest calls that between them reach every kernel."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ProcessPoolExecutor, wait
from functools import partial, reduce
from itertools import chain
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy import sparse
from tqdm import tqdm

import qnumba as qn
from qnumba._support.workers import UNTRACKED
from qnumba.kernels._compiler import cache, notice
from qnumba.markov._solvers.iteration import Iteration
from qnumba.networks.closed import _methods
from qnumba.stations._changing_queue import ChangingQueue

_DEMANDS = np.array([[1.0, 2.0], [2.0, 1.5]])
_GENERATOR = np.ones((3, 3)) - 3 * np.eye(3)
# These start first.
_SLOWEST = "inversion", "linear_response", "single queues", "staffing", "days", "simulation"
_TICK_SECONDS = 0.5

Steps = Iterator[tuple[str, Callable[[], object]]]


def fill_cache() -> Path:
    """Compile every kernel, and return the folder that holds them.

    numba compiles on one thread, so each core gets a process. A terminal gets a progress bar, and
    a file or a pipe gets a line for each quarter of the work.
    """
    if numba.config.DISABLE_JIT:
        raise ValueError("nothing can be compiled while NUMBA_DISABLE_JIT is set")
    if (folder := cache.writable_folder()) is None:
        raise OSError(
            "no cache folder can be used; set NUMBA_CACHE_DIR to one that only you can write to"
        )
    subjects = sorted(dict(steps()), key=lambda subject: subject not in _SLOWEST)
    cores = min(numba.config.NUMBA_NUM_THREADS, len(subjects))
    layout = "compiling {percentage:3.0f}%|{bar:30}| {elapsed} {desc}"
    if not (has_bar := notice.is_interactive()):
        print(f"compiling {len(subjects)} parts on {cores} core(s)", file=sys.stderr, flush=True)
    with (
        ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _ignore_ctrl_c) as pool,
        tqdm(total=len(subjects), bar_format=layout, disable=not has_bar) as bar,
    ):
        waiting = {pool.submit(_compile, subject): subject for subject in subjects}
        try:
            while waiting:
                bar.set_description_str(", ".join(list(waiting.values())[: min(cores, 3)]))
                for done in wait(waiting, _TICK_SECONDS, FIRST_COMPLETED).done:
                    if fault := done.result():
                        raise OSError(f"the cache in {folder} can't be written: {fault}")
                    del waiting[done]
                    bar.update()
                    if not has_bar and len(waiting) in {len(subjects) * i // 4 for i in range(4)}:
                        line = f"compiled {len(subjects) - len(waiting)} of {len(subjects)} parts"
                        print(line, file=sys.stderr, flush=True)
        except BrokenExecutor:
            raise OSError("a compiler was killed; to use fewer, set NUMBA_NUM_THREADS") from None
        finally:
            for process in multiprocessing.active_children() if waiting else ():
                process.terminate()
        bar.set_description_str("")
    return folder


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears it, and ends this process.


def _compile(subject: str) -> str:
    """Make one subject's calls. Return why its kernels were not saved, if they were not."""
    with notice.working_for(notice.SILENT):
        for name, call in steps():
            if name == subject and not cache.failed_saves:
                call()
    return str(cache.failed_saves[0]) if cache.failed_saves else ""


def steps() -> Steps:
    """The calls, each with its subject. Those that share kernels have the same one."""
    return chain(_closed_networks(), _other_networks(), _stations(), _chains(), _public_kernels())


def _closed_networks() -> Steps:
    solve = partial(qn.closed_network, think_time=1, progress=False)
    yield "mva", partial(solve, 3, _DEMANDS[0])
    for method in _methods.METHODS:
        yield method, partial(solve, [3, 4], _DEMANDS[0], method=method)
        if method != "cmva":
            yield method, partial(solve, [3, 4], [_DEMANDS] * 2, method=method)
    yield "mva", partial(solve, [3, 4], _DEMANDS)
    yield "inversion", partial(solve, [3000, 4000], _DEMANDS)
    for jobs in [1000, 1000], [[3, 4], [30, 40]]:
        yield "mva", partial(solve, jobs, [_DEMANDS] * 2, method="mva")
    yield "mva", partial(qn.throughput_gradient, 3, _DEMANDS[0])
    yield "inversion", partial(solve, [3, 4], _DEMANDS, servers=2, method="inversion")
    yield "convolution", lambda: solve([3, 4], _DEMANDS).distribution(0)
    yield "inversion", lambda: solve([300] * 4, [*_DEMANDS, *_DEMANDS + 1]).distribution(0)


def _other_networks() -> Steps:
    yield "open networks", partial(qn.mixed_network, [0.1, 0], [0, 3], _DEMANDS, servers=2)
    yield "open networks", partial(qn.open_network, 0.1, _DEMANDS[0], speedup={0: [1, 2]})
    yield "bounds", partial(qn.octave.qncsgb, 3, _DEMANDS[0])
    yield "bounds", partial(qn.open_bounds, 0.1, _DEMANDS[0])
    simulate = partial(qn.simulate, [1], cycles=10_000, progress=False)
    for capacity in (np.inf, 1):
        yield "simulation", partial(simulate, population=1, capacity=capacity)
        yield "simulation", partial(qn.replay, [0], [1], capacity=capacity)
    wide = partial(qn.simulate, [[1], [1]], slots=[[1], [2]], servers=3, discipline="fcfs")
    yield "simulation", partial(wide, arrival_rate=[0.1, 0.1], cycles=10_000, progress=False)
    yield "simulation", partial(simulate, arrival_rate=[1, 2], interval=1)
    for shapes in (None, {0: [1, 2]}):
        yield (
            "simulation",
            partial(simulate, arrival_rate=0.1, discipline="fcfs", service_distribution=shapes),
        )
    blocking = partial(qn.blocking_network, [1, 2], 2, [[0, 1], [1, 0]], population=2)
    for method in ("markov", "mvablo"):
        yield "blocking", partial(blocking, method=method)


def _stations() -> Steps:
    for formula in (qn.erlang_b, qn.erlang_c):
        yield "Erlang's formulas", partial(formula, [1, 2], 3)
    yield "Erlang's formulas", partial(qn.erlang_b, 1, 3)
    yield "Erlang's formulas", partial(qn.engset, 1, 2, 3)
    yield "single queues", partial(qn.mh1, 0.5, [1, 2], [0.5, 0.5])
    yield "staffing", lambda: qn.ggc(1, 2).service_level(1)
    for speedup in (None, [1, 2]):
        yield "single queues", partial(_distributions, speedup)
    kinds: list[dict[str, Any]] = [{}, {"speedup": [1, 2]}, {"arrival_cv": 2}]
    for kind in kinds:
        yield "staffing", partial(qn.max_arrival_rate, 1, 2, mean_wait=1, **kind)
        yield "staffing", partial(qn.servers_needed, 1, 2, mean_wait=1, **kind)
    yield "days", _day
    yield "days", partial(qn.mmc, [1, 2], 1, 2, interval=1, initial="periodic")


def _day() -> None:
    queue = ChangingQueue(np.array([[1.0, 2, 1, 5, np.inf, np.inf, 1]] * 2), 0.0)
    queue = queue.working_copy(UNTRACKED)
    queue.solve()
    queue.measures()
    queue.periods_ahead(0, False)
    queue.percentiles(np.zeros(1, np.int64), np.ones(1), False, False)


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
    yield "Markov chains", partial(qn.ctmc.fit, 0, [0, 1, 2, 3], [0, 0, 1, 1])
    yield "sparse chains", partial(qn.ctmc.absorption, ending)
    yield "sparse chains", partial(qn.ctmc.absorption, ending, [1, 0, 0])
    parts = reduce(sparse.kronsum, [sparse.csr_array(_GENERATOR)] * 9)  # Too many for elimination
    yield "sparse chains", partial(qn.ctmc.stationary, parts)
    # Only a chain that is too large for elimination would get here by itself.
    yield "sparse chains", lambda: Iteration(sparse.csr_array(_DEMANDS / 8)).right(np.ones(2))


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
