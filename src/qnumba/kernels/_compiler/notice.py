"""Say so, in one line, when a call has been compiling for a second.

Calls don't announce themselves, which would slow the quick ones. When a kernel starts to compile,
the call that wants it is found on the stack: it is the outermost frame of qnumba or numba.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import NamedTuple

from . import cache

_DELAY_SECONDS = 1.0
_ONCE = "qnumba is compiling its code for this machine; this happens once."
_EVERY_TIME = (
    "qnumba is compiling; to have this happen once, set NUMBA_CACHE_DIR to a writable folder."
)


class Call(NamedTuple):
    """A user's call of the library."""

    site: object  # The code and the instruction that made it
    progress: bool | None  # Its argument of that name, if it has one


SILENT = Call(None, progress=False)


class _Clock:
    """How long the latest call has compiled. numba's compiler lock guards it."""

    site: object = None
    seconds = 0.0
    running = said = False


_clock, _thread = _Clock(), threading.local()


def current_call() -> Call:
    """The call that this thread is working on."""
    if (call := getattr(_thread, "call", None)) is not None:
        return call
    frame: FrameType | None
    frame = outermost = sys._getframe()
    while frame := frame.f_back:
        if str(frame.f_globals.get("__name__")).partition(".")[0] in ("qnumba", "numba"):
            outermost = frame
    caller, code = outermost.f_back, outermost.f_code
    takes_progress = "progress" in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return Call(
        caller and (caller.f_code, caller.f_lasti),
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


def is_interactive() -> bool:
    """Whether this is a notebook, or stderr is a terminal."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no stderr, or it is closed.
        return False


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Time the compiling of a kernel, which includes that of the kernels it calls."""
    if _clock.running:
        yield
        return
    site, progress = current_call()
    if site != _clock.site:
        _clock.site, _clock.seconds, _clock.said = site, 0.0, False
    timer, start = threading.Timer(_DELAY_SECONDS - _clock.seconds, _say), time.monotonic()
    try:
        _clock.running = True
        if not _clock.said and (is_interactive() if progress is None else progress):
            timer.start()
        yield
    finally:
        timer.cancel()
        _clock.running, _clock.seconds = False, _clock.seconds + time.monotonic() - start
        if timer.is_alive():
            timer.join()


def _say() -> None:
    from tqdm import tqdm

    _clock.said = True
    saving = cache.writable_folder() is not None and not cache.failed_saves
    with contextlib.suppress(OSError, ValueError):
        # This writes above any progress bar. tqdm's lock would start a process of its own.
        tqdm.write(_ONCE if saving else _EVERY_TIME, sys.stderr, nolock=True)
        sys.stderr.flush()
