"""``min``, ``max`` and ``int`` of plain numbers, as an instruction or two.

numba compiles a function for each of these and each list of types, which takes longer than many a
kernel. So in a kernel the built-in names stand for those here, which mean the same as Python's.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler_machinery, ir

from .intrinsics import define

_REAL = types.Boolean, types.Integer, types.Float


def _whole_type(kind: Any) -> Any:
    return types.int64 if isinstance(kind, _REAL) else None


def _common_type(*kinds: Any) -> Any:
    """The type that holds all these numbers. Anything else, such as a list, fails to compile."""
    if not all(isinstance(kind, _REAL) for kind in kinds):
        return None
    whole = not any(isinstance(kind, types.Float) or kind == types.uint64 for kind in kinds)
    return types.int64 if whole else types.float64


def _extreme(beats: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, pairs = signature.return_type, zip(arguments, signature.args, strict=True)
        best, *others = (context.cast(builder, *pair, kind) for pair in pairs)
        compare = context.get_function(beats, types.boolean(kind, kind))
        for other in others:
            best = builder.select(compare(builder, (other, best)), other, best)
        return best

    def extreme() -> None: ...

    define(extreme, _common_type, emit)
    return extreme


def _truncate() -> None: ...


define(
    _truncate,
    _whole_type,
    lambda context, builder, signature, x: context.cast(builder, *x, *signature.args, types.int64),
)
_SHORT_FORMS = {min: _extreme(operator.lt), max: _extreme(operator.gt), int: _truncate}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class ReplaceBuiltins(compiler_machinery.FunctionPass):
    """The pass that puts them in."""

    _name = "qnumba_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                value = statement.value
                if isinstance(value, ir.Global) and callable(value.value):
                    value.value = _SHORT_FORMS.get(value.value, value.value)
        return False
