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

_DELAY_SECONDS = 1.0  # A shorter wait than this isn't worth a line on the screen.
_TICK_SECONDS = 0.25  # Between two writings of the line, so that its whole seconds keep up
_UNSAVED = "To keep what is compiled, set NUMBA_CACHE_DIR to a folder that only you can write to."


class Call(NamedTuple):
    """A user's call of the library."""

    site: object  # The code and the instruction that made the call
    name: str  # The name of the function that was called, or "" if that is not public
    progress: bool | None  # The function's argument of that name, or None if it has none
    compiled: bool = False  # Whether none of the call's kernels may run as Python


SILENT = Call(None, "", progress=False, compiled=True)  # A call that compiles, and says nothing

_thread = threading.local()


def _package(frame: FrameType) -> str:
    """Return the name of the top-level package whose code a frame is running."""
    module = str(frame.f_globals.get("__name__"))
    return module.partition(".")[0]


def current_call() -> Call:
    """Return the user's call that this thread is working on.

    That is any call given to ``working_for``. Otherwise it is found on the stack, as the outermost
    frame of qnumba or numba. The result says where the call was made, the function's name if it is
    public, and its ``progress`` argument if it has one.
    """
    given_call = getattr(_thread, "call", None)
    if given_call is not None:
        return given_call

    outermost = sys._getframe()
    frame = outermost.f_back
    while frame is not None:
        if _package(frame) in ("qnumba", "numba"):
            outermost = frame
        frame = frame.f_back

    caller = outermost.f_back
    site = None if caller is None else (caller.f_code, caller.f_lasti)

    code = outermost.f_code
    is_public = code.co_name[0].isalpha() and _package(outermost) == "qnumba"
    name = code.co_name if is_public else ""

    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    progress = outermost.f_locals["progress"] if "progress" in parameters else None
    return Call(site, name, progress)


@contextlib.contextmanager
def working_for(call: Call) -> Iterator[None]:
    """Count this thread's compiling as that of a given call, such as another thread's."""
    outer_call = getattr(_thread, "call", None)
    _thread.call = call
    try:
        yield
    finally:
        _thread.call = outer_call


def compiled_if(condition: bool) -> contextlib.AbstractContextManager[None]:
    """Return a context in which, if the condition holds, no kernel runs as Python.

    That goes for this thread, and for the threads that it starts.
    """
    if not condition:
        return contextlib.nullcontext()
    return working_for(current_call()._replace(compiled=True))


def is_interactive() -> bool:
    """Return whether this is a notebook, or stderr is a terminal."""
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
    shell = None if get_ipython is None else get_ipython()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no stderr, or it is closed.
        return False


class _Line(threading.Thread):
    """The line of text for one kernel, which a thread writes again as the seconds pass."""

    def __init__(self, subject: str, earlier: float) -> None:
        """Start timing. The same call has compiled for ``earlier`` seconds that no line showed."""
        super().__init__(name="qnumba notice", daemon=True)
        self.subject = subject
        self.since = time.monotonic() - earlier
        self.ended = threading.Event()
        self.shown = False

    def seconds(self) -> float:
        """Return the seconds of compiling so far."""
        return time.monotonic() - self.since

    def run(self) -> None:
        """Keep the line up to date until compiling ends. If it was shown, say how that ended."""
        while not self.ended.wait(self._seconds_to_next_writing()):
            self.shown = True
            self._write(f"qnumba is compiling {self.subject}: {self.seconds():.0f} s")
        if not self.shown:
            return

        done = f"qnumba compiled {self.subject} in {self.seconds():.0f} s"
        if cache.writable_folder() is None or cache.failed_saves:
            self._write(f"{done}.", f"\n{_UNSAVED}\n")
        else:
            self._write(f"{done}, and keeps it.", "\n")

    def _seconds_to_next_writing(self) -> float:
        """Return the seconds to wait before the line about compiling is next written.

        At first that is what is left of _DELAY_SECONDS. Once the line has been shown, it is
        _TICK_SECONDS.
        """
        shortest = _TICK_SECONDS if self.shown else 0.0
        return max(_DELAY_SECONDS - self.seconds(), shortest)

    def _write(self, text: str, end: str = "") -> None:
        """Write text over the current line of stderr, and then any ``end``.

        With no ``end``, the text is cut to the terminal's width. A stderr that is missing or closed
        is ignored.
        """
        width = shutil.get_terminal_size().columns - 1
        if not end:  # A line that wrapped couldn't be written over.
            text = text[:width]
        with contextlib.suppress(AttributeError, OSError, ValueError):
            # Padding with spaces wipes out any progress bar.
            sys.stderr.write(f"\r{text:{width}}{end}")
            sys.stderr.flush()


class _Watch:
    """The state of the outermost kernel that is compiling. numba's compiler lock guards it."""

    depth = 0  # The functions that are compiling, each one for the one before
    line: _Line | None = None
    site: object = None  # Where the latest call that compiled was made
    unsaid = 0.0  # The seconds that the call at that site has compiled since its last line


def is_compiling() -> bool:
    """Return whether a kernel is being compiled, in which case progress bars stand aside."""
    return _Watch.depth > 0


def _subject(kernel: Any, call: Call) -> str:
    """Return the words for what is compiling: the user's function, and the kernel's algorithm."""
    # Each algorithm has a file or a folder, as in ``qnumba.kernels.<subject>.<algorithm>``.
    algorithm = kernel.__module__.split(".")[3].replace("_", " ")
    if algorithm == "for njit":  # Users call these kernels themselves, by name.
        algorithm = f"kernels.{kernel.__name__}"
    return f"{call.name} ({algorithm})" if call.name else algorithm


def _start(kernel: Any) -> None:
    """Note that a function has started to compile. If it is the outermost, give it a line.

    The outermost function is the kernel for which the others are compiled. Its line is the notice
    on stderr of how long that has taken. The notice is wanted if the user's ``progress`` is true,
    or if that is None and the session is interactive.
    """
    _Watch.depth += 1
    if _Watch.depth != 1:
        return

    call = current_call()
    if call.site != _Watch.site:
        _Watch.site = call.site
        _Watch.unsaid = 0.0
    _Watch.line = _Line(_subject(kernel, call), _Watch.unsaid)
    is_wanted = is_interactive() if call.progress is None else call.progress
    if is_wanted:
        _Watch.line.start()


def _end(_kernel: Any) -> None:
    """Note that a function has compiled. If it is the outermost, finish its line.

    The outermost function is the kernel for which the others are compiled, and its line is the
    notice on stderr. If the line was never shown, its seconds are carried over to the call's next
    kernel.
    """
    _Watch.depth = max(_Watch.depth - 1, 0)
    line = _Watch.line
    if _Watch.depth > 0 or line is None:
        return

    line.ended.set()
    if line.is_alive():
        line.join()
    _Watch.line = None
    _Watch.unsaid = 0.0 if line.shown else line.seconds()


def _call_if_ours(action: Callable[[Any], None], event: Any) -> None:
    """Call ``action`` with the function of one of numba's events, if that is one of our kernels."""
    with contextlib.suppress(AttributeError, LookupError):
        dispatcher = event.data["dispatcher"]
        if dispatcher.__module__.startswith("qnumba.kernels._"):
            action(dispatcher)


with contextlib.suppress(ImportError, AttributeError):  # numba calls its events experimental.
    from numba.core import event as _events

    class _Listener(_events.Listener):
        """The object that numba tells whenever it compiles any function."""

        def on_start(self, event: Any) -> None:
            """Handle the start of a function's compiling."""
            _call_if_ours(_start, event)

        def on_end(self, event: Any) -> None:
            """Handle the end of a function's compiling."""
            _call_if_ours(_end, event)

    _events.register("numba:compile", _Listener())
