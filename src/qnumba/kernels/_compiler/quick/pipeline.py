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

_UNUSED = {"with_lifting", "nopython_rewrites", "inline_inlinables", "inline_overloads"}
_SUBSCRIPTS = operator.getitem, operator.setitem


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "qnumba_lowering"
    lowering_class = Lower


class Compiler(compiler.Compiler):
    """A ``pipeline_class`` for ``njit``."""

    def compile_extra(self, function: Any) -> Any:
        with _without_collection(), _remembering(self.state.typingctx):
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, text)
            for step, text in pipeline.passes
            if step.name() not in _UNUSED
        ]
        pipeline.finalize()
        return [pipeline]


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    collecting = gc.isenabled()
    try:
        gc.disable()
        yield
    finally:
        if collecting:
            gc.enable()


@contextlib.contextmanager
def _remembering(context: Any) -> Iterator[None]:
    """numba tries dozens of templates each time it meets ``a + b``, ``abs(a)`` or ``x[i]``.

    The memory lasts for one kernel, so nothing typed under a user's options gets into it.
    """
    outer, resolve = vars(context).get("resolve_function_type"), context.resolve_function_type
    signatures: dict[Any, Any] = {}

    def remember(function: Any, operands: Any, keywords: Any) -> Any:
        plain = all(isinstance(each, types.Number | types.Boolean) for each in operands)
        if keywords or not (plain or getattr(function, "typing_key", function) in _SUBSCRIPTS):
            return resolve(function, operands, keywords)
        if (key := (function, *operands)) not in signatures:
            signatures[key] = resolve(function, operands, keywords)
        return signatures[key]

    try:
        context.resolve_function_type = outer or remember
        yield
    finally:
        if outer is None:
            vars(context).pop("resolve_function_type", None)
