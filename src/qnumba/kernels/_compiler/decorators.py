"""How every kernel is compiled."""

import contextlib
from typing import Any, cast

import numba
from numba import types

from . import cache, quick
from .interpreted import interpret
from .intrinsics import Function, Register
from .python_first import PythonFirst

# Left unset, fastmath and error_model are inherited from a caller and then cached to disk.
# Fusing a*b + c is the only liberty taken: reordering could undo a guard against overflow.
_ARITHMETIC = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_VALUES = types.Number | types.Boolean | types.NoneType | types.Omitted | Register
_VIEWS = types.Array | types.Record


def _known(option: str) -> bool:
    """Whether this numba has an option that its manual leaves out."""
    with contextlib.suppress(AttributeError):
        sample = numba.njit(lambda: None)
        return hasattr(sample.targetdescr.options, option) and hasattr(sample, "add_overload")
    return False


# These only save time.
_UNKNOWN = {option for option in ("_nrt", "forceinline", "no_cfunc_wrapper") if not _known(option)}


def _compile(function: Function, python_first: bool = True, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, interpret(function))
    options["no_cfunc_wrapper"] = True
    options = {name: value for name, value in options.items() if name not in _UNKNOWN}
    dispatcher = numba.njit(**_ARITHMETIC, **options, **quick.OPTIONS)(function)
    if "<" not in function.__qualname__:  # Pickled by name, it arrives with its cache.
        dispatcher.__reduce_ex__ = lambda _protocol: function.__qualname__
    if not options.get("no_cpython_wrapper"):  # A kernel's machine code includes all that it calls.
        cache.attach(dispatcher, function)
    if not options.get("_nrt", True):
        _refuse_if_it_needs_counting(dispatcher)
    if python_first:
        dispatcher.__class__ = PythonFirst
    return cast(Function, dispatcher)


def _is_made_of(kind: Any, parts: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(_is_made_of(part, parts) for part in kind)
    if isinstance(kind, types.Optional):
        return _is_made_of(kind.type, parts)
    return isinstance(kind, parts)


def _refuse_if_it_needs_counting(dispatcher: Any) -> None:
    """With no references counted, an array that was returned would be freed twice, or never."""
    add = dispatcher.add_overload

    def add_if_safe(compiled: Any) -> None:
        signatures = [compiled.signature]
        with contextlib.suppress(AttributeError):
            for kind in compiled.fndesc.typemap.values():
                if isinstance(kind, types.Dispatcher):
                    signatures += kind.dispatcher.nopython_signatures
        lent = all(_is_made_of(kind, _VALUES | _VIEWS) for kind in compiled.signature.args)
        if not (lent and all(_is_made_of(each.return_type, _VALUES) for each in signatures)):
            raise TypeError(
                f"{dispatcher.__name__} takes a container, or it or a function that it calls "
                "returns an array; make it a @routine"
            )
        add(compiled)

    dispatcher.add_overload = add_if_safe


def kernel(function: Function) -> Function:
    """Compile when that is worth it, release the GIL, and cache on disk where that is possible."""
    return _compile(function, _nrt=True)


def public_kernel(function: Function) -> Function:
    """A kernel that users call. It is one of numba's own dispatchers, and never runs as Python."""
    return _compile(function, python_first=False, _nrt=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, so it may take and return Lanes."""
    return _compile(function, no_cpython_wrapper=True, _nrt=True)


def subroutine(function: Function) -> Function:
    """Compile a routine that makes and returns no array. It counts no references, so is cheap."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a small subroutine, which is copied into its callers."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)
