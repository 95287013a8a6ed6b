"""An optional way to compile faster. It leans on numba's internals, and nothing needs it."""

import contextlib
import os
from typing import Any

import numba

# The versions of numba that the tests have passed on. Any other compiles with plain ``njit``.
TESTED = ("0.60.", "0.68.")


def _options() -> dict[str, Any]:
    """Return the options of ``njit`` that choose the quick way, or none if it can't be used.

    The quick way is our trimmed pipeline for numba's compiler. The result is empty if this numba
    isn't among those TESTED, if it lacks what the pipeline imports, or if the environment variable
    QNUMBA_PLAIN_NJIT is set to anything but "" or "0".
    """
    plain_is_forced = os.environ.get("QNUMBA_PLAIN_NJIT", "") not in ("", "0")
    if numba.__version__.startswith(TESTED) and not plain_is_forced:
        with contextlib.suppress(ImportError, AttributeError):  # A distribution may patch numba.
            from .pipeline import Compiler

            return {"pipeline_class": Compiler}
    return {}


OPTIONS = _options()  # For ``njit``
