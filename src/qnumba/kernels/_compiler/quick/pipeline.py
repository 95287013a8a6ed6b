"""numba's compiler, with less to do.

Kernels skip the passes for features that they don't use, each operation is typed once for the same
operands, and Python collects no garbage meanwhile. The last pass is that of ``lowering.py``.
"""

import contextlib
import gc
import operator
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, typed_passes

from .lowering import Lower

_UNUSED_PASSES = {"with_lifting", "nopython_rewrites", "inline_inlinables", "inline_overloads"}
_SUBSCRIPTS = (operator.getitem, operator.setitem)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    """numba's pass that writes LLVM's instructions, but by way of ``lowering.Lower``."""

    _name = "qnumba_lowering"
    lowering_class = Lower


class Compiler(compiler.Compiler):
    """A ``pipeline_class`` for ``njit``, which compiles the quick way."""

    def compile_extra(self, function: Any) -> Any:
        """Compile a function, with no garbage collected and with each operation typed once."""
        with _without_collection(), _remembering_types(self.state.typingctx):
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Return a list of one pipeline: numba's own, less the unused passes, with our lowering."""
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes = []
        for step, description in pipeline.passes:
            if step.name() in _UNUSED_PASSES:
                continue
            our_step = _Lowering if step is typed_passes.NativeLowering else step
            passes.append((our_step, description))
        pipeline.passes = passes
        pipeline.finalize()
        return [pipeline]


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Keep Python's garbage collector off, and then put it back as it was."""
    was_collecting = gc.isenabled()
    try:
        gc.disable()
        yield
    finally:
        if was_collecting:
            gc.enable()


@contextlib.contextmanager
def _remembering_types(context: Any) -> Iterator[None]:
    """Have numba's typing context remember the signatures of subscripts and of calls on numbers.

    numba tries dozens of templates each time it meets ``a + b``, ``abs(a)`` or ``x[i]``. The memory
    lasts for one kernel and its routines, so nothing typed under a user's options gets into it.
    """
    # A routine is compiled while its caller is, and then goes on using the caller's ``remember``.
    outer_remember = vars(context).get("resolve_function_type")
    resolve = context.resolve_function_type
    signatures: dict[Any, Any] = {}

    def remember(function: Any, operands: Any, keywords: Any) -> Any:
        """Return the signature of a call, from memory if it is a subscript or on plain numbers."""
        on_numbers = all(isinstance(each, types.Number | types.Boolean) for each in operands)
        if keywords or not (on_numbers or _is_subscript(function)):
            return resolve(function, operands, keywords)
        key = (function, *operands)
        if key not in signatures:
            signatures[key] = resolve(function, operands, keywords)
        return signatures[key]

    try:
        context.resolve_function_type = outer_remember or remember
        yield
    finally:
        if outer_remember is None:
            vars(context).pop("resolve_function_type", None)


def _is_subscript(function: Any) -> bool:
    """Return whether a function, or numba's type for one, is that of ``x[i]`` or ``x[i] = y``."""
    return getattr(function, "typing_key", function) in _SUBSCRIPTS
