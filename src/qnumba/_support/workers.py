"""Threads, progress and Ctrl-C for one call.

Kernels release the GIL, so plain threads use the cores, and none of them outlives its call. (A
numba ``parallel=True`` pool would: OpenMP's kills forked children, and the default one aborts when
two threads share it.)
"""

import copy
import math
import operator
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Self

import numba

from qnumba.kernels._compiler import notice
from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.cancellation import DONE, STOP, new_progress
from qnumba.kernels._compiler.python_first import SLOW_SECONDS

from .batches import part
from .limits import Cost, max_bytes

Task = Callable[[slice, Ints], object]  # Does a slice of the items, and may report progress.

_SECONDS_PER_THREAD = 6e-4  # Seconds of work for each thread. Starting one costs about 1e-4.
INTERRUPTIBLE_SECONDS = 0.1  # Seconds. For longer work the caller stays in Python, to hear Ctrl-C.
_SLICE_SECONDS = 0.02  # Seconds of work that a thread takes at a time.
_FEWEST_SLICES = 4  # For each thread, so that uneven slices even out.
_MOST_SLICES = 1e4
_SMALL_BYTES = 1e6  # A thread's memory up to this is not weighed against the limit.
_POLL_SECONDS = 0.05  # Between updates of the bar.
_STOP_SECONDS = 0.5  # How long Ctrl-C waits for the threads.
_BAR_DELAY_SECONDS = 2.0
UNTRACKED = new_progress()  # Never stopped and never read.


class Workers:
    """The ``workers`` and ``progress`` of a call. As a context manager, it closes its bar."""

    def __init__(
        self, workers: int | Executor | None = None, progress: bool | None = None, hint: str = ""
    ) -> None:
        """``hint`` is shown after the bar."""
        self._hint = hint
        self.executor: Executor | None = None
        self._fixed = 0
        if isinstance(workers, Executor):
            self.executor = workers
        elif workers is not None:
            if isinstance(workers, bool) or not hasattr(workers, "__index__"):
                raise TypeError(f"workers is {workers!r}; give None, an integer or an Executor")
            self._fixed = operator.index(workers)
            if not 1 <= self._fixed <= 1024:
                raise ValueError(f"workers is {workers}; it must be from 1 to 1024")
        if progress is not None and type(progress).__name__ not in ("bool", "bool_"):
            raise TypeError(f"progress is {progress!r}; give None, True or False")
        self._show_bar = progress
        self._bar: Any = None
        self._start = time.monotonic()
        self._finished = 0.0  # Estimated seconds of the work that is behind us.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None and (self._show_bar or self._bar is not None):
            self.report(1.0, 1.0)
        if self._bar is not None:
            self._bar.close()

    def advise(self, hint: str) -> None:
        """Change what is shown after the bar."""
        self._hint = hint
        if self._bar is not None:
            self._bar.set_postfix_str(hint)

    def quiet(self) -> "Workers":
        """The same workers with no bar, for a step whose caller reports the progress."""
        return Workers(self.executor or self._fixed or None, progress=False)

    def threads(self, seconds: float) -> int:
        """How many threads to put on work that one would do in ``seconds``."""
        permitted: int = numba.config.NUMBA_NUM_THREADS
        return self._fixed or max(1, int(min(permitted, seconds / _SECONDS_PER_THREAD)))

    def spread(
        self,
        task: Task,
        count: int,
        seconds: float,
        *,
        units: float = 0,
        at_worst: float = 0,
        size: float = 0,
    ) -> None:
        """Run ``task`` over slices that cover ``count`` independent items.

        ``seconds`` is the expected time on one thread, and ``at_worst`` a longer one if that is in
        doubt. ``units`` is the work that the tasks will report in all; without it,
        progress is counted in items. ``size`` is the memory that each thread will need.
        """
        threads = min(self.threads(seconds), count)
        if threads > 1 and size > _SMALL_BYTES:
            threads = max(1, int(min(threads, max_bytes() / size)))
        interruptible = max(seconds, at_worst) > INTERRUPTIBLE_SECONDS
        with notice.compiled_if(threads > 1 or seconds > SLOW_SECONDS):
            if threads == 1 and not interruptible:
                task(slice(0, count), UNTRACKED)
            elif count:
                slices = int(min(seconds / _SLICE_SECONDS, _MOST_SLICES))
                pieces = min(count, max(_FEWEST_SLICES * threads, slices))
                group = _ThreadGroup(task, count, pieces, threads)
                try:
                    group.start(threads if interruptible else threads - 1)
                    if not interruptible:
                        group.work(threads - 1)
                    while group.wait(_POLL_SECONDS):
                        done = self._finished + seconds * group.fraction(units)
                        self.report(done, self._finished + seconds)
                finally:
                    group.stop()
                if group.errors:
                    raise group.errors[0]
        self._finished += seconds

    def map(
        self,
        kernel: Callable[..., int | None],
        count: int,
        cost: Cost,
        batch: tuple[Any, ...],
        *rest: Any,
        units: float = 0,
        at_worst: float = 0,
        grain: int = 1,
        places: int = 1,
    ) -> int:
        """Run ``kernel(*batch, *rest, progress)``: at once if it is quick, and else in slices.

        The arrays of ``batch``, which may be grouped in tuples, have ``count`` entries or one for
        all. They are cut at multiples of ``grain``. A kernel may return a fault's place, of which
        each entry has ``places``; this returns the first, or -1. The rest is as in ``spread``.
        """
        if (
            count
            and cost.seconds < _SECONDS_PER_THREAD
            and at_worst <= INTERRUPTIBLE_SECONDS
            and self._fixed < 2
        ):
            fault = kernel(*batch, *rest, UNTRACKED)
            return -1 if fault is None else fault

        def task(grains: slice, progress: Ints) -> int:
            some = slice(grains.start * grain, grains.stop * grain)
            fault = kernel(*[part(array, some) for array in batch], *rest, progress)
            return -1 if fault is None or fault < 0 else some.start * places + fault

        details = {"units": units, "at_worst": at_worst, "size": cost.bytes}
        return self.first_fault(task, -(-count // grain), cost.seconds, **details)

    def together(self, task: Task, threads: int, seconds: float, units: float) -> None:
        """Run ``task`` on one item in each of this many threads, which may wait for each other."""
        team = copy.copy(self)
        team._fixed = threads
        try:
            team.spread(task, threads, seconds, units=units, at_worst=math.inf)
        finally:
            self._bar, self._finished = team._bar, team._finished

    def first_fault(
        self, task: Callable[[slice, Ints], int], count: int, seconds: float, **details: float
    ) -> int:
        """Spread a task that returns the place of a fault, or -1. Return the first, or -1."""
        faults = []

        def note(some: slice, progress: Ints) -> None:
            if (fault := task(some, progress)) >= 0:
                faults.append(fault)

        self.spread(note, count, seconds, **details)
        return min(faults, default=-1)

    def run(self, action: Callable[[Ints], Any], seconds: float, **details: float) -> Any:
        """Return ``action(progress)``, run so that Ctrl-C is heard if it may take long."""
        if max(seconds, details.get("at_worst", 0)) <= INTERRUPTIBLE_SECONDS:
            with notice.compiled_if(seconds > SLOW_SECONDS):
                return action(UNTRACKED)
        results = []
        self.spread(lambda _, progress: results.append(action(progress)), 1, seconds, **details)
        return results[0]

    def report(self, done: float, total: float) -> None:
        """Move the progress bar, opening it if its time has come."""
        if notice.is_compiling() and done < total:
            return
        if self._bar is None:
            late = time.monotonic() - self._start > _BAR_DELAY_SECONDS
            if not (
                self._show_bar or (self._show_bar is None and late and notice.is_interactive())
            ):
                return
            self._bar = _open_bar(self._hint)
        self._bar.update(min(100 * done / total, 100) - self._bar.n)


class _ThreadGroup:
    """Threads that take slices from one list until it is empty or one of them fails."""

    def __init__(self, task: Task, count: int, pieces: int, threads: int) -> None:
        self._task, self._count = task, count
        self._slices = [
            slice(count * i // pieces, count * (i + 1) // pieces) for i in reversed(range(pieces))
        ]
        self._progress = [new_progress() for _ in range(threads)]
        self._items = [0] * threads
        self._call = notice.current_call()
        self._threads: list[tuple[threading.Thread, threading.Event]] = []
        self.errors: list[BaseException] = []

    def start(self, threads: int) -> None:
        for i in range(threads):
            ended = threading.Event()
            thread = threading.Thread(target=self._run, args=(i, ended), name="qnumba", daemon=True)
            thread.start()
            self._threads.append((thread, ended))

    def _run(self, i: int, ended: threading.Event) -> None:
        try:
            with notice.working_for(self._call):
                self.work(i)
        except BaseException as error:
            self.errors.append(error)
        finally:
            ended.set()

    def work(self, i: int) -> None:
        while not (self.errors or self._progress[i][STOP]):
            try:
                some = self._slices.pop()
            except IndexError:
                return
            self._task(some, self._progress[i])
            self._items[i] += some.stop - some.start

    def wait(self, seconds: float) -> bool:
        """Wait a while, and return whether there is more to wait for."""
        # An Event, because Ctrl-C during Thread.join can mark a live thread as stopped.
        return not self.errors and not all(ended.wait(seconds) for _, ended in self._threads)

    def fraction(self, units: float) -> float:
        if units:
            return min(1.0, sum(int(progress[DONE]) for progress in self._progress) / units)
        return sum(self._items) / self._count

    def stop(self) -> None:
        for progress in self._progress:
            progress[STOP] = 1
        # A thread inside the compiler or SciPy can't be stopped, and is left to end by itself.
        deadline = time.monotonic() + _STOP_SECONDS
        for thread, _ in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))


def _open_bar(hint: str) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # tqdm's monitor thread would outlive the call.

    layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    return Bar(total=100, desc="qnumba", bar_format=layout, postfix=hint)
