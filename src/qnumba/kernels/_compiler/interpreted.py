"""Run kernels as Python, with the arithmetic of compiled code.

In compiled code 1 / 0, log 0 and overflow quietly give infinities, where Python's floats and
``math`` raise errors. NumPy's scalars and functions behave as compiled code does, so they stand in.
"""

import functools
import math
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

# A stand-in for ``math``, with NumPy's functions in place of those that would raise errors.
_QUIET = (np.cos, np.exp, np.expm1, np.log, np.log1p, np.sin, np.sqrt)
_QUIET_BY_NAME = {function.__name__: function for function in _QUIET}
QUIET_MATH = SimpleNamespace(**(vars(math) | _QUIET_BY_NAME))


def interpret(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a kernel so that it always runs as Python, for NUMBA_DISABLE_JIT=1.

    This replaces ``math`` in the kernel's whole module.

    The stand-in, like the NumPy scalars that the kernel is given, yields inf or NaN where Python
    would raise an error. That is what compiled code does.
    """
    if "math" in function.__globals__:
        function.__globals__["math"] = QUIET_MATH

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        """Run the kernel on NumPy's scalars. Give Python's back, except to another kernel."""
        with np.errstate(all="ignore"):
            result = function(*map(as_numpy, arguments), **keywords)
        calling_module = sys._getframe(1).f_globals.get("__name__", "")
        if calling_module.startswith("qnumba.kernels."):
            return as_numpy(result)
        return as_python(result)

    return call


def as_numpy(value: Any) -> Any:
    """Turn a float or a complex number, or any in a tuple, into NumPy's scalar for a kernel.

    NumPy's scalars divide by zero and overflow as compiled code does, with no exception. Any other
    value is returned as it is.
    """
    if isinstance(value, tuple):
        make_tuple = getattr(value, "_make", tuple)  # A named tuple keeps its class.
        return make_tuple(map(as_numpy, value))
    if type(value) in (float, complex):
        return np.asarray(value)[()]
    return value


def as_python(result: Any) -> Any:
    """Turn a result that is NumPy's scalar into Python's, which is what numba would return."""
    return result.item() if isinstance(result, np.generic) else result
