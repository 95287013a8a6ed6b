"""How every kernel is compiled."""

from typing import Any, cast

import numba

from .cache import Cache
from .interpreted import interpret
from .intrinsics import Function
from .pipeline import Compiler


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, interpret(function))
    # Left unset, fastmath and error_model are inherited from a caller and then cached to disk.
    # Fusing a*b + c is the only liberty taken: reordering could undo a guard against overflow.
    options.update(nogil=True, fastmath={"contract"}, error_model="numpy", no_cfunc_wrapper=True)
    dispatcher = numba.njit(pipeline_class=Compiler, **options)(function)
    if not options.get("no_cpython_wrapper"):  # A kernel's machine code includes all that it calls.
        dispatcher._cache = Cache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk where that is possible."""
    return _compile(function, _nrt=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, so it may take and return Lanes."""
    return _compile(function, no_cpython_wrapper=True, _nrt=True)


def subroutine(function: Function) -> Function:
    """Compile a routine that doesn't allocate. Counting no references makes its calls cheap."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a small subroutine, which is copied into its callers."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)
