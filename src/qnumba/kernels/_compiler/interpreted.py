"""Run kernels as Python, with the arithmetic of compiled code.

There 1 / 0, log 0 and overflow quietly give infinities, where Python's floats and ``math`` raise.
NumPy's scalars and functions behave as compiled code does, so they stand in.
"""

import functools
import math
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

_QUIET = np.cos, np.exp, np.expm1, np.log, np.log1p, np.sin, np.sqrt
QUIET_MATH = SimpleNamespace(**vars(math) | {function.__name__: function for function in _QUIET})


def interpret(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a kernel for good, under NUMBA_DISABLE_JIT=1."""
    if "math" in function.__globals__:
        function.__globals__["math"] = QUIET_MATH

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*map(as_numpy, arguments), **keywords)
        if sys._getframe(1).f_globals.get("__name__", "").startswith("qnumba.kernels."):
            return as_numpy(result)
        return as_python(result)

    return call


def as_numpy(value: Any) -> Any:
    """What kernels pass to each other."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(as_numpy, value))
    return np.asarray(value)[()] if type(value) in (float, complex) else value


def as_python(result: Any) -> Any:
    """What other callers get back, as from numba."""
    return result.item() if isinstance(result, np.generic) else result
