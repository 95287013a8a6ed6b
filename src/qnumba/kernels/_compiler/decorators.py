"""The decorators by which every kernel is compiled.

Each makes a numba *dispatcher*: the object that stands for the function, and that compiles it for
each new set of argument types. They differ in whether Python can call the function, and in whether
it counts references to arrays, which is numba's option ``_nrt``.
"""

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

# A function that counts no references may take and return values, which own no memory. It may also
# take views of memory, which its caller keeps alive.
_VALUES = types.Number | types.Boolean | types.NoneType | types.Omitted | Register
_VIEWS = types.Array | types.Record


def _numba_has_option(option: str) -> bool:
    """Return whether this numba has an option of ``njit`` that its manual leaves out.

    The answer is False for every option if numba's dispatchers lack ``add_overload``. We wrap that
    method to refuse code that would be unsafe with ``_nrt=False``, which counts no references.
    """
    with contextlib.suppress(AttributeError):
        sample = numba.njit(lambda: None)
        return hasattr(sample.targetdescr.options, option) and hasattr(sample, "add_overload")
    return False


# These options only save time, so they are left out on a numba that lacks them.
_UNDOCUMENTED = ("_nrt", "forceinline", "no_cfunc_wrapper")
_UNKNOWN = {option for option in _UNDOCUMENTED if not _numba_has_option(option)}


def _compile(function: Function, python_first: bool = True, **options: Any) -> Function:
    """Return a dispatcher that compiles a function when needed, with these options of ``njit``.

    With ``python_first``, the dispatcher may run the function as Python until it is compiled.

    A dispatcher is numba's object that stands for the function. It gets our disk cache, unless
    ``no_cpython_wrapper`` says that Python can't call it. With ``_nrt=False`` it counts no
    references to arrays, and refuses code that needs that. Under NUMBA_DISABLE_JIT, return a Python
    wrapper instead.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, interpret(function))

    options["no_cfunc_wrapper"] = True
    options = {name: value for name, value in options.items() if name not in _UNKNOWN}
    dispatcher = numba.njit(**_ARITHMETIC, **options, **quick.OPTIONS)(function)

    is_local = "<" in function.__qualname__
    if not is_local:  # Pickled by its name, a kernel reaches another process with its cache.
        dispatcher.__reduce_ex__ = lambda _protocol: function.__qualname__
    # A kernel's machine code includes all that it calls, so a routine needs no cache of its own.
    if not options.get("no_cpython_wrapper"):
        cache.attach(dispatcher, function)
    counts_references = options.get("_nrt", True)
    if not counts_references:
        _refuse_if_it_needs_counting(dispatcher)
    if python_first:
        dispatcher.__class__ = PythonFirst
    return cast(Function, dispatcher)


def _is_made_of(kind: Any, parts: Any) -> bool:
    """Return whether the numba type ``kind`` is one of ``parts``, or is built only from those.

    ``parts`` is a class of numba's types, or a union of them. Tuples, and optional types that may
    be None, are judged by what they hold.
    """
    if isinstance(kind, types.BaseTuple):
        return all(_is_made_of(part, parts) for part in kind)
    if isinstance(kind, types.Optional):
        return _is_made_of(kind.type, parts)
    return isinstance(kind, parts)


def _needs_counting(compiled: Any) -> bool:
    """Return whether a compiled function needs references to its memory to be counted.

    ``compiled`` is numba's result of compiling it for one signature. It needs counting if it takes
    anything but plain values, arrays and records, such as a list. It also does if it, or a function
    that it calls, returns anything but plain values, such as an array. Plain values are numbers,
    truth values, None and vectors in registers. Tuples are judged by their members.
    """
    signatures = [compiled.signature]
    with contextlib.suppress(AttributeError):
        for kind in compiled.fndesc.typemap.values():
            if isinstance(kind, types.Dispatcher):
                signatures += kind.dispatcher.nopython_signatures

    if not all(_is_made_of(kind, _VALUES | _VIEWS) for kind in compiled.signature.args):
        return True
    return not all(_is_made_of(each.return_type, _VALUES) for each in signatures)


def _refuse_if_it_needs_counting(dispatcher: Any) -> None:
    """Have a dispatcher raise TypeError on compiling code that needs references to be counted.

    With no references counted, an array that was returned would be freed twice, or never.
    """
    add_overload = dispatcher.add_overload

    def add_if_safe(compiled: Any) -> None:
        """Give newly compiled code to the dispatcher, unless it needs references counted."""
        if _needs_counting(compiled):
            raise TypeError(
                f"{dispatcher.__name__} takes a container, or it or a function that it calls "
                "returns an array; make it a @routine"
            )
        add_overload(compiled)

    dispatcher.add_overload = add_if_safe


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, once that is worth the time.

    The kernel releases the GIL, and is cached on disk where that is possible.
    """
    return _compile(function, _nrt=True)


def public_kernel(function: Function) -> Function:
    """Compile a kernel that users call. It is numba's own dispatcher, and never runs as Python."""
    return _compile(function, python_first=False, _nrt=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, so it may take and return Lanes.

    Lanes are vectors of floats in registers, which can't be passed to or from Python. Unlike a
    ``subroutine``, a routine counts references, so it may make and return arrays.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=True)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes and returns no array.

    It counts no references to arrays, so it is cheap to call. Compiling it raises TypeError if it
    takes a container such as a list, or if it or a function that it calls returns an array.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a small function that only kernels call, and that is copied into its callers.

    Like a ``subroutine``, it counts no references to arrays, so it must make and return none.
    """
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)
