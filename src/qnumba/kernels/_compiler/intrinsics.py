"""Give a Python function a second body, in LLVM's language, for use inside kernels."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])
Emitter = Callable[..., Any]  # (context, builder, signature, arguments) -> an LLVM value

VIEWS: set[Callable[..., Any]] = set()


def define(
    function: Callable[..., Any],
    result: Callable[..., Any],
    emit: Emitter,
    patterns: Sequence[Sequence[Any]] = ((types.VarArg(types.Any),),),
) -> None:
    """Type ``function`` by ``result(*argument_types)``, None to decline; compile it by ``emit``."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            found = result(*arguments)
            return None if found is None else found(*map(types.unliteral, arguments))

    infer_global(function, types.Function(Template))
    for pattern in patterns:
        lower_builtin(function, *pattern)(emit)


def native(result: Any, emit: Emitter) -> Callable[[Function], Function]:
    """Decorate a function that compiles by ``emit`` and returns the numba type ``result``."""

    def decorate(function: Function) -> Function:
        define(function, (lambda *_: result) if isinstance(result, types.Type) else result, emit)
        return function

    return decorate


def view(function: Function) -> Function:
    """Mark a native function whose result is its argument's memory, so that it can be borrowed."""
    VIEWS.add(function)
    return function
