"""Run kernels as Python, under NUMBA_DISABLE_JIT=1, with the arithmetic of compiled code.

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
_MATH = SimpleNamespace(**vars(math) | {function.__name__: function for function in _QUIET})


def interpret(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a kernel. Callers outside the kernels get Python's numbers back, as from numba."""
    if "math" in function.__globals__:
        function.__globals__["math"] = _MATH

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*map(_as_numpy, arguments), **keywords)
        if sys._getframe(1).f_globals.get("__name__", "").startswith("qnumba.kernels."):
            return _as_numpy(result)
        return result.item() if isinstance(result, np.generic) else result

    return call


def _as_numpy(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_numpy, value))
    return np.asarray(value)[()] if type(value) in (float, complex) else value
