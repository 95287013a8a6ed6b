"""Run a kernel that has no machine code yet as Python, until that has cost about a second.

A dispatcher starts out as a ``PythonFirst``, which differs from numba's own class only in what a
call from Python does. Once it has machine code it is given numba's class back, so compiled calls
pay nothing for any of this. From then on, it compiles any other types of argument at once.

Kernels only write into arrays that they are given. So a run that is given up, for want of time or
because Python's arithmetic raised, is undone by putting those arrays back as they were. That is
why a call whose threads share arrays is compiled first; see ``notice.compiled_if``.
"""

import contextlib
import functools
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from types import FunctionType
from typing import Any

import numba
import numpy as np

from . import cache, notice
from .interpreted import QUIET_MATH, as_numpy, as_python

_ALLOWED_SECONDS = 1.0
SLOW_SECONDS = 0.03  # Of machine code, as estimated. Python would surely run out of time.
_MOST_BYTES = 1e7  # Of arguments. Python could not read more in the time.
_SHORT_LOOP = 64  # Turns. A loop of no more looks at the clock only as it starts.
_NOTICE = (
    "qnumba is answering before compiling, so don't time it. "
    "To compile now, run `qnumba compile` or set QNUMBA_COMPILE=first.\n"
)

_Dispatcher: Any = object if numba.config.DISABLE_JIT else type(numba.njit(lambda: None))
_GIVEN_UP = object()


class _Clock(threading.local):
    deadline: float | None = None  # While this thread runs a kernel as Python


_clock = _Clock()


class _Account:
    """What Python has cost since its time last ran out."""

    def __init__(self) -> None:
        self.seconds, self.told = 0.0, False
        self.kernels: dict[Any, float] = {}  # With the seconds at which each last ran
        self.late_site = object()  # Where the call was made that ran out of time

    def charge(self, kernel: Any, seconds: float, call: notice.Call) -> None:
        """When time is up, the kernels that ran in its second half will compile, and all else that
        this call needs. Another question then gets a second of its own.
        """
        self.seconds = self.kernels[kernel] = self.seconds + seconds
        if self.seconds >= _ALLOWED_SECONDS:
            spent, self.kernels, self.seconds, self.late_site = self.kernels, {}, 0.0, call.site
            for each, last in list(spent.items()):
                if last > _ALLOWED_SECONDS / 2:
                    each.__class__ = _Dispatcher


_account = _Account()


class PythonFirst(_Dispatcher):
    """A dispatcher that may answer a call from Python without compiling."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if _clock.deadline is not None:
            _check_clock()
            return as_numpy(_python_copy(self)(*map(as_numpy, arguments), **keywords))
        if _may_compile_later(call := notice.current_call()):
            start = time.monotonic()
            with contextlib.suppress(cache.NotCompiled), cache.without_compiling():
                answer = _Dispatcher.__call__(self, *arguments, **keywords)
                self.__class__ = _Dispatcher
                return answer
            answer = _try_python(self, arguments, keywords)
            _account.charge(self, time.monotonic() - start, call)
            if answer is not _GIVEN_UP:
                _tell_once(call)
                return answer
        self.__class__ = _Dispatcher
        return self(*arguments, **keywords)


def _may_compile_later(call: notice.Call) -> bool:
    setting = os.environ.get("QNUMBA_COMPILE", "")
    if setting not in ("", "first", "later"):
        raise ValueError(f"QNUMBA_COMPILE is {setting!r}; set it to first or later, or unset it")
    wanted = setting == "later" if setting else _can_be_told(call)
    return wanted and not call.compiled and call.site != _account.late_site


def _can_be_told(call: notice.Call) -> bool:
    return (call.progress is None or bool(call.progress)) and notice.is_interactive()


def _tell_once(call: notice.Call) -> None:
    if not _account.told and _can_be_told(call):
        _account.told = True
        with contextlib.suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(_NOTICE)


def _try_python(kernel: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """The kernel's answer; or _GIVEN_UP, with its arguments as they were."""
    names = kernel.py_func.__code__.co_varnames
    arrays = list(_writable_arrays([*zip(names, arguments, strict=False), *keywords.items()]))
    if sum(array.nbytes for array in arrays) > _MOST_BYTES:
        return _GIVEN_UP
    copies = [array.copy() for array in arrays]
    try:
        _clock.deadline = time.monotonic() + _ALLOWED_SECONDS - _account.seconds
        with np.errstate(all="ignore"):
            return as_python(PythonFirst.__call__(kernel, *arguments, **keywords))
    except Exception:
        for array, copy in zip(arrays, copies, strict=True):
            array[...] = copy
        return _GIVEN_UP
    finally:
        _clock.deadline = None


def _writable_arrays(named: Iterable[tuple[str, Any]]) -> Iterator[Any]:
    """All but ``progress``, in which another thread may have asked for a stop."""
    for name, value in named:
        if isinstance(value, tuple):
            fields = getattr(value, "_fields", [""] * len(value))
            yield from _writable_arrays(zip(fields, value, strict=True))
        elif isinstance(value, np.ndarray) and value.flags.writeable and name != "progress":
            yield value


@functools.cache
def _python_copy(kernel: Any) -> FunctionType:
    """The function with globals of its own, since numba couldn't compile these."""
    f = kernel.py_func
    names = f.__globals__ | {"math": QUIET_MATH, "range": _timed_range}
    return FunctionType(f.__code__, names, f.__name__, f.__defaults__, f.__closure__)


def _check_clock() -> bool:
    if time.monotonic() > (_clock.deadline or 0.0):
        raise TimeoutError
    return True


def _timed_range(*bounds: int) -> Iterable[int]:
    _check_clock()
    turns = range(*bounds)
    return turns if len(turns) <= _SHORT_LOOP else (i for i in turns if _check_clock())
