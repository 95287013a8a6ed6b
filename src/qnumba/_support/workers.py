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

# Does a slice of the items. It is also handed a kernel's ``progress``, as in ``cancellation``.
Task = Callable[[slice, Ints], object]

# Seconds of work that make one more thread worth its start, which costs about 1e-4 s.
_SECONDS_PER_THREAD = 6e-4
# For work that takes more seconds than this, the calling thread stays in Python, to hear Ctrl-C.
INTERRUPTIBLE_SECONDS = 0.1

# The rest are judgements. Small slices share out the work evenly, but each one costs a call.
_SLICE_SECONDS = 0.02  # Of work that a thread takes at a time
_FEWEST_SLICES = 4  # For each thread, so that uneven slices even out
_MOST_SLICES = 1e4  # For all the threads together
_MOST_THREADS = 1024  # A larger ``workers`` is probably a mistake.
_SMALL_BYTES = 1e6  # A thread's memory up to this is not weighed against the limit.
_POLL_SECONDS = 0.05  # Between updates of the progress bar
_STOP_SECONDS = 0.5  # How long Ctrl-C waits for the threads
_BAR_DELAY_SECONDS = 2.0  # How long a call runs before it shows a bar that wasn't asked for

UNTRACKED = new_progress()  # The ``progress`` of work that is never stopped and never watched


class Workers:
    """The threads and the progress bar of one call. As a context manager, it closes the bar."""

    def __init__(
        self, workers: int | Executor | None = None, progress: bool | None = None, hint: str = ""
    ) -> None:
        """Check a call's ``workers`` and ``progress``. The ``hint`` is shown after the bar.

        ``workers`` is a number of threads, an executor, or None to choose the threads by the size
        of the work. ``progress`` says whether to show a bar. With None, only a long call in an
        interactive session shows one.
        """
        self.executor: Executor | None = None
        self._fixed_threads = 0  # 0 leaves the number of threads to the size of the work.
        if isinstance(workers, Executor):
            self.executor = workers
        elif workers is not None:
            if isinstance(workers, bool) or not hasattr(workers, "__index__"):
                raise TypeError(f"workers is {workers!r}; give None, an integer or an Executor")
            self._fixed_threads = operator.index(workers)
            if not 1 <= self._fixed_threads <= _MOST_THREADS:
                raise ValueError(f"workers is {workers}; it must be from 1 to {_MOST_THREADS}")

        # NumPy's boolean is called "bool" or "bool_", depending on its version.
        if progress is not None and type(progress).__name__ not in ("bool", "bool_"):
            raise TypeError(f"progress is {progress!r}; give None, True or False")
        self._show_bar = progress
        self._hint = hint
        self._bar: Any = None
        self._start_time = time.monotonic()
        self._finished_seconds = 0.0  # The estimated time of the work that has been done

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None and (self._show_bar or self._bar is not None):
            self.report(1.0, 1.0)
        if self._bar is not None:
            self._bar.close()

    def advise(self, hint: str) -> None:
        """Change the hint that is shown after the bar."""
        self._hint = hint
        if self._bar is not None:
            self._bar.set_postfix_str(hint)

    def quiet(self) -> "Workers":
        """Return the same workers with no bar, for a step whose caller reports the progress."""
        workers = self.executor or self._fixed_threads or None
        return Workers(workers, progress=False)

    def threads(self, seconds: float) -> int:
        """Return how many threads to put on work that one thread would do in ``seconds``."""
        if self._fixed_threads:
            return self._fixed_threads
        permitted: int = numba.config.NUMBA_NUM_THREADS
        worthwhile = seconds / _SECONDS_PER_THREAD
        return max(1, int(min(permitted, worthwhile)))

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

        The task is called as ``task(items, progress)``. ``items`` is a slice, and ``progress`` is
        the array through which a kernel reports its work and is told to stop.

        Parameters
        ----------
        seconds
            The expected time on one thread.
        units
            The work that the tasks will report in all. Without it, progress is counted in items.
        at_worst
            A longer time that the work may take, if ``seconds`` is in doubt.
        size
            The bytes of memory that each thread will need.
        """
        threads = min(self.threads(seconds), count)
        if threads > 1 and size > _SMALL_BYTES:
            threads_that_fit = max_bytes() / size
            threads = max(1, int(min(threads, threads_that_fit)))
        interruptible = max(seconds, at_worst) > INTERRUPTIBLE_SECONDS
        with notice.compiled_if(threads > 1 or seconds > SLOW_SECONDS):
            if threads == 1 and not interruptible:
                task(slice(0, count), UNTRACKED)
            elif count:
                self._run_on_threads(task, count, seconds, units, threads, interruptible)
        self._finished_seconds += seconds

    def _run_on_threads(
        self,
        task: Task,
        count: int,
        seconds: float,
        units: float,
        threads: int,
        interruptible: bool,
    ) -> None:
        """Cut ``count`` items into slices, run them on threads, and move the bar until they end.

        If the work is ``interruptible``, the calling thread only watches. Otherwise it is one of
        the ``threads``. The other arguments are as in ``spread``.
        """
        slices_by_time = int(min(seconds / _SLICE_SECONDS, _MOST_SLICES))
        slices = min(count, max(_FEWEST_SLICES * threads, slices_by_time))
        group = _ThreadGroup(task, count, slices, threads)
        try:
            if interruptible:
                group.start(threads)
            else:
                group.start(threads - 1)
                group.work(threads - 1)
            while group.wait(_POLL_SECONDS):
                done = self._finished_seconds + seconds * group.fraction_done(units)
                self.report(done, self._finished_seconds + seconds)
        finally:
            group.stop()
        if group.errors:
            raise group.errors[0]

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

        ``progress`` is the array through which a kernel reports its work and is told to stop. A
        fault is something in the input that the kernel refuses. Its place is
        ``entry * places + i``, where i says where in the entry it is, such as at which station.

        Parameters
        ----------
        kernel
            May return the place of a fault, counted from the first entry that it was handed.
        count
            The number of entries in the batch.
        cost
            The time of the whole batch on one thread, and the memory that each thread needs.
        batch
            Arrays, or tuples of arrays, each with ``count`` entries or with one for all.
        rest
            Arguments that every slice gets whole.
        units, at_worst
            As in ``spread``.
        grain
            The batch is cut only at multiples of this many entries.
        places
            How many places for a fault each entry has.

        Returns
        -------
        int
            The place of the first fault in the whole batch, or -1 if there is none.
        """
        is_quick = cost.seconds < _SECONDS_PER_THREAD and at_worst <= INTERRUPTIBLE_SECONDS
        if count and is_quick and self._fixed_threads < 2:
            fault = kernel(*batch, *rest, UNTRACKED)
            return -1 if fault is None else fault

        def run_slice(grains: slice, progress: Ints) -> int:
            """Run the kernel on some groups of ``grain`` entries. Return a fault's place, or -1."""
            entries = slice(grains.start * grain, grains.stop * grain)
            arrays = [part(array, entries) for array in batch]
            fault = kernel(*arrays, *rest, progress)
            if fault is None or fault < 0:
                return -1
            return entries.start * places + fault

        grain_count = (count + grain - 1) // grain
        return self.first_fault(
            run_slice, grain_count, cost.seconds, units=units, at_worst=at_worst, size=cost.bytes
        )

    def together(self, task: Task, threads: int, seconds: float, units: float) -> None:
        """Run ``task`` on one item in each of this many threads, which may wait for each other.

        Each thread gets a slice of one item, which is its number from 0. ``seconds`` is the
        expected time of all the work on one thread. ``units`` is the work that the tasks will
        report in all.
        """
        team = copy.copy(self)
        team._fixed_threads = threads
        try:
            team.spread(task, threads, seconds, units=units, at_worst=math.inf)
        finally:
            self._bar = team._bar
            self._finished_seconds = team._finished_seconds

    def first_fault(
        self, task: Callable[[slice, Ints], int], count: int, seconds: float, **details: float
    ) -> int:
        """Run a task over slices of ``count`` items, and return the first fault's place, or -1.

        A fault is something in the input that the task refuses. The task returns its place, counted
        over all the items and not within the slice, or -1 if there is none. ``seconds`` is the
        expected time on one thread, and the ``details`` are the keywords of ``spread``.
        """
        faults: list[int] = []

        def run_and_note_fault(items: slice, progress: Ints) -> None:
            """Run the task on some items, and keep the place of any fault."""
            fault = task(items, progress)
            if fault >= 0:
                faults.append(fault)

        self.spread(run_and_note_fault, count, seconds, **details)
        return min(faults, default=-1)

    def run(self, action: Callable[[Ints], Any], seconds: float, **details: float) -> Any:
        """Return ``action(progress)``. If it may take long, run it on a thread, to hear Ctrl-C.

        ``seconds`` is the expected time, and the ``details`` are the keywords of ``spread``.

        ``progress`` is the array through which a kernel reports its work and is told to stop.
        """
        if max(seconds, details.get("at_worst", 0)) <= INTERRUPTIBLE_SECONDS:
            with notice.compiled_if(seconds > SLOW_SECONDS):
                return action(UNTRACKED)
        results: list[Any] = []

        def run_and_keep_result(_: slice, progress: Ints) -> None:
            """Run the action as a task of one item."""
            results.append(action(progress))

        self.spread(run_and_keep_result, 1, seconds, **details)
        return results[0]

    def report(self, done: float, total: float) -> None:
        """Move the progress bar to ``done`` out of ``total``, and open it first if it is due."""
        if notice.is_compiling() and done < total:
            return
        if self._bar is None:
            if self._show_bar is None:
                is_late = time.monotonic() - self._start_time > _BAR_DELAY_SECONDS
                is_due = is_late and notice.is_interactive()
            else:
                is_due = self._show_bar
            if not is_due:
                return
            self._bar = _open_bar(self._hint)
        percent = min(100 * done / total, 100)
        self._bar.update(percent - self._bar.n)


class _ThreadGroup:
    """Threads that take slices from one list until it is empty or one of them fails."""

    def __init__(self, task: Task, count: int, slices: int, threads: int) -> None:
        """Cut ``count`` items into this many even ``slices``, for this many ``threads``."""
        self._task = task
        self._count = count
        # The first slice is at the end of the list, where ``pop`` takes it from.
        self._slices_left: list[slice] = []
        for i in reversed(range(slices)):
            start = count * i // slices
            stop = count * (i + 1) // slices
            self._slices_left.append(slice(start, stop))
        self._progress = [new_progress() for _ in range(threads)]
        self._items_done = [0] * threads
        self._call = notice.current_call()
        self._threads: list[tuple[threading.Thread, threading.Event]] = []
        self.errors: list[BaseException] = []

    def start(self, threads: int) -> None:
        """Start this many threads, numbered from 0."""
        for i in range(threads):
            ended = threading.Event()
            thread = threading.Thread(target=self._run, args=(i, ended), name="qnumba", daemon=True)
            thread.start()
            self._threads.append((thread, ended))

    def _run(self, i: int, ended: threading.Event) -> None:
        """Work as thread i, keep any error for the caller, and set ``ended`` whatever happens."""
        try:
            with notice.working_for(self._call):
                self.work(i)
        except BaseException as error:
            self.errors.append(error)
        finally:
            ended.set()

    def work(self, i: int) -> None:
        """Run slices as thread i, until none is left, a thread fails, or the group is stopped."""
        progress = self._progress[i]
        while not self.errors and not progress[STOP]:
            try:
                items = self._slices_left.pop()
            except IndexError:
                return
            self._task(items, progress)
            self._items_done[i] += items.stop - items.start

    def wait(self, seconds: float) -> bool:
        """Wait up to ``seconds`` for each thread, and return whether any is still at work.

        Once a thread has failed, return False without waiting.
        """
        if self.errors:
            return False
        # This waits on Events, because Ctrl-C during Thread.join can mark a live thread as stopped.
        return not all(ended.wait(seconds) for _, ended in self._threads)

    def fraction_done(self, units: float) -> float:
        """Return the share of the ``units`` of work that is done, or of the items if that is 0."""
        if not units:
            return sum(self._items_done) / self._count
        units_done = sum(int(progress[DONE]) for progress in self._progress)
        return min(1.0, units_done / units)

    def stop(self) -> None:
        """Tell the threads to stop, and wait a short while for them."""
        for progress in self._progress:
            progress[STOP] = 1
        # A thread inside the compiler or SciPy can't be stopped, and is left to end by itself.
        deadline = time.monotonic() + _STOP_SECONDS
        for thread, _ in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))


def _open_bar(hint: str) -> Any:
    """Return a new progress bar that runs from 0 to 100, with a hint after it."""
    from tqdm import tqdm

    class Bar(tqdm):
        """A bar without tqdm's monitor thread, which would outlive the call."""

        monitor_interval = 0

    layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    return Bar(total=100, desc="qnumba", bar_format=layout, postfix=hint)
