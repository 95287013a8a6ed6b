"""Say what is being compiled, and for how long so far, once a call has compiled for a second.

Calls don't announce themselves, which would slow the quick ones. When a kernel starts to compile,
the call that wants it is found on the stack: it is the outermost frame of qnumba or numba.
"""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NamedTuple

from . import cache

_DELAY_SECONDS = 1.0
_TICK_SECONDS = 0.25
_UNSAVED = "To keep what is compiled, set NUMBA_CACHE_DIR to a folder that only you can write to."


class Call(NamedTuple):
    """A user's call of the library."""

    site: object  # The code and the instruction that made it
    name: str  # Of the function, if that is public
    progress: bool | None  # Its argument of that name, if it has one
    compiled: bool = False  # Whether none of its kernels may run as Python


SILENT = Call(None, "", progress=False, compiled=True)

_thread = threading.local()


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def current_call() -> Call:
    """The call that this thread is working on."""
    if (call := getattr(_thread, "call", None)) is not None:
        return call
    frame: FrameType | None
    frame = outermost = sys._getframe()
    while frame := frame.f_back:
        if _package(frame) in ("qnumba", "numba"):
            outermost = frame
    caller, code = outermost.f_back, outermost.f_code
    takes_progress = "progress" in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return Call(
        caller and (caller.f_code, caller.f_lasti),
        code.co_name if code.co_name[0].isalpha() and _package(outermost) == "qnumba" else "",
        outermost.f_locals["progress"] if takes_progress else None,
    )


@contextlib.contextmanager
def working_for(call: Call) -> Iterator[None]:
    """Count this thread's compiling as that of a given call, such as another thread's."""
    outer, _thread.call = getattr(_thread, "call", None), call
    try:
        yield
    finally:
        _thread.call = outer


def compiled_if(condition: bool) -> contextlib.AbstractContextManager[None]:
    """Have this thread, and those that it starts, run no kernel as Python."""
    if not condition:
        return contextlib.nullcontext()
    return working_for(current_call()._replace(compiled=True))


def is_interactive() -> bool:
    """Whether this is a notebook, or stderr is a terminal."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no stderr, or it is closed.
        return False


class _Line(threading.Thread):
    """The line for one kernel, which is written again as the seconds pass."""

    def __init__(self, subject: str, earlier: float) -> None:
        """``earlier`` is the seconds that the same call has compiled, and not yet accounted for."""
        super().__init__(name="qnumba notice", daemon=True)
        self.subject, self.since = subject, time.monotonic() - earlier
        self.ended, self.shown = threading.Event(), False

    def seconds(self) -> float:
        return time.monotonic() - self.since

    def run(self) -> None:
        while not self.ended.wait(max(_DELAY_SECONDS - self.seconds(), _TICK_SECONDS * self.shown)):
            self.shown = True
            self._write(f"qnumba is compiling {self.subject}: {self.seconds():.0f} s")
        if self.shown:
            done = f"qnumba compiled {self.subject} in {self.seconds():.0f} s"
            if cache.writable_folder() is None or cache.failed_saves:
                self._write(f"{done}.", f"\n{_UNSAVED}\n")
            else:
                self._write(f"{done}, and keeps it.", "\n")

    def _write(self, text: str, end: str = "") -> None:
        width = shutil.get_terminal_size().columns - 1  # Spaces wipe out any progress bar.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(f"\r{text if end else text[:width]:{width}}{end}")
            sys.stderr.flush()


class _Watch:
    """The outermost kernel that is compiling. numba's compiler lock guards this."""

    depth = 0
    line: _Line | None = None
    site: object = None
    unsaid = 0.0  # Seconds that the call at that site has compiled since its last line


def is_compiling() -> bool:
    """Whether a kernel is being compiled, in which case progress bars stand aside."""
    return _Watch.depth > 0


def _start(kernel: Any) -> None:
    _Watch.depth += 1
    if _Watch.depth == 1:
        call = current_call()
        if call.site != _Watch.site:
            _Watch.site, _Watch.unsaid = call.site, 0.0
        # Each algorithm has a file or a folder, in that of its subject.
        algorithm = kernel.__module__.split(".")[3].replace("_", " ")
        algorithm = f"kernels.{kernel.__name__}" if algorithm == "for njit" else algorithm
        _Watch.line = _Line(f"{call.name} ({algorithm})" if call.name else algorithm, _Watch.unsaid)
        if is_interactive() if call.progress is None else call.progress:
            _Watch.line.start()


def _end(_kernel: Any) -> None:
    _Watch.depth = max(_Watch.depth - 1, 0)
    if _Watch.depth == 0 and (line := _Watch.line):
        line.ended.set()
        if line.is_alive():
            line.join()
        _Watch.line, _Watch.unsaid = None, 0.0 if line.shown else line.seconds()


def _tell(action: Callable[[Any], None], event: Any) -> None:
    with contextlib.suppress(AttributeError, LookupError):
        if event.data["dispatcher"].__module__.startswith("qnumba.kernels._"):
            action(event.data["dispatcher"])


with contextlib.suppress(ImportError, AttributeError):  # numba calls its events experimental.
    from numba.core import event as _events

    class _Listener(_events.Listener):
        def on_start(self, event: Any) -> None:
            _tell(_start, event)

        def on_end(self, event: Any) -> None:
            _tell(_end, event)

    _events.register("numba:compile", _Listener())
