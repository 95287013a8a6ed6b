"""Give a Python function a second body, in LLVM's language, through numba's extension API.

Compiled code uses the second body, and the Python body serves when a kernel runs as Python.

The second body is written by an *emitter*, ``emit(context, builder, signature, arguments)``. The
``context`` is numba's, and knows how each type is laid out. The ``builder`` appends instructions.
The ``signature`` has the call's numba types, and the ``arguments`` are its LLVM values. The emitter
returns the LLVM value of the result. In this folder a ``kind`` is a numba type or an LLVM type.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numba import types
from numba.extending import lower_builtin, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])
Emitter = Callable[..., Any]  # (context, builder, signature, arguments) -> an LLVM value

_MOST_ARGUMENTS = 13  # As many as BLAS's dgemm takes
# numba would pack ``*arguments`` into a tuple, so it is shown this many optional ones instead.
_ANY_ARGUMENTS = inspect.Signature(
    [
        inspect.Parameter(f"x{i}", inspect.Parameter.POSITIONAL_ONLY, default=None)
        for i in range(_MOST_ARGUMENTS)
    ]
)


class Register(types.Type):
    """A numba type of ours whose values, like numbers, own no memory."""


def define(
    function: Callable[..., Any],
    result: Callable[..., Any],
    emit: Emitter,
    patterns: Sequence[Sequence[Any]] = ((types.VarArg(types.Any),),),
) -> None:
    """Tell numba how to type the calls of a function, and have it compile them by ``emit``.

    ``result(*argument_types)`` returns the type of the result, or None to decline the call.
    ``patterns`` lists the argument types that ``emit`` is for. By default it is for any.

    ``emit(context, builder, signature, arguments)`` writes the LLVM instructions for a call, and
    returns the value of its result.
    """

    def signature(*argument_types: Any) -> Any:
        """Return the signature of a call with these types of argument, or None to decline it."""
        result_type = result(*argument_types)
        if result_type is None:
            return None
        return result_type(*map(types.unliteral, argument_types))

    signature.__signature__ = _ANY_ARGUMENTS  # type: ignore[attr-defined]
    type_callable(function)(lambda _context: signature)
    for pattern in patterns:
        lower_builtin(function, *pattern)(emit)


def native(result: Any, emit: Emitter) -> Callable[[Function], Function]:
    """Return a decorator that has a function compiled by ``emit``, in place of its Python body.

    ``emit(context, builder, signature, arguments)`` writes the LLVM instructions for a call, and
    returns the value of its result. The Python body still serves for calls from Python.

    ``result`` is the numba type of the result. It may instead be a function of the arguments'
    types, which returns that type, or None to decline the call.
    """

    def decorate(function: Function) -> Function:
        """Define the function for numba, and return it as it is."""
        if isinstance(result, types.Type):
            define(function, lambda *_argument_types: result, emit)
        else:
            define(function, result, emit)
        return function

    return decorate
