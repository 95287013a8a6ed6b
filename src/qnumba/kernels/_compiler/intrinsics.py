"""Give a Python function a second body, in LLVM's language, through numba's extension API."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numba import types
from numba.extending import lower_builtin, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])
Emitter = Callable[..., Any]  # (context, builder, signature, arguments) -> an LLVM value

# numba would pack ``*arguments`` into a tuple, so it is shown optional ones: enough for BLAS.
_ANY_ARGUMENTS = inspect.Signature(
    [inspect.Parameter(f"x{i}", inspect.Parameter.POSITIONAL_ONLY, default=None) for i in range(13)]
)


class Register(types.Type):
    """A type of ours whose values, like numbers, own no memory."""


def define(
    function: Callable[..., Any],
    result: Callable[..., Any],
    emit: Emitter,
    patterns: Sequence[Sequence[Any]] = ((types.VarArg(types.Any),),),
) -> None:
    """Type ``function`` by ``result(*argument_types)``, None to decline; compile it by ``emit``."""

    def signature(*arguments: Any) -> Any:
        found = result(*arguments)
        return None if found is None else found(*map(types.unliteral, arguments))

    signature.__signature__ = _ANY_ARGUMENTS  # type: ignore[attr-defined]
    type_callable(function)(lambda _context: signature)
    for pattern in patterns:
        lower_builtin(function, *pattern)(emit)


def native(result: Any, emit: Emitter) -> Callable[[Function], Function]:
    """Decorate a function that compiles by ``emit`` and returns the numba type ``result``."""

    def decorate(function: Function) -> Function:
        define(function, (lambda *_: result) if isinstance(result, types.Type) else result, emit)
        return function

    return decorate
