"""numba's compiler, with the changes that hold in every kernel.

``lowering.py``, ``variables.py``, ``scalars.py`` and ``named_tuples.py`` shape the code. Those here
only save time: kernels skip the passes for features that they don't use, each operation is typed
once for the same operands, and Python collects no garbage meanwhile.
"""

import contextlib
import gc
import operator
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, typed_passes, untyped_passes

from . import named_tuples, notice
from .compatibility import is_tested, unsupported
from .lowering import Lower
from .scalars import ReplaceBuiltins

# If numba renames one of these passes, it merely runs again.
_UNUSED = {"with_lifting", "inline_closure_likes", "nopython_rewrites", "inline_inlinables"}
_UNUSED |= {"inline_overloads", "ir_legalization"}  # The last marks each variable's last use.
_SUBSCRIPTS = operator.getitem, operator.setitem

named_tuples.pass_whole()


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "qnumba_lowering"
    lowering_class = Lower


class Compiler(compiler.Compiler):
    """The ``pipeline_class`` of every kernel."""

    _trusted = is_tested()

    def compile_extra(self, function: Any) -> Any:
        with notice.compiling(), _without_collection(), _remembering(self.state.typingctx):
            if not Compiler._trusted:
                _run_self_test()
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        if typed_passes.NativeLowering not in dict(pipeline.passes):
            raise unsupported("its compiler no longer has the pass NativeLowering")
        swap = {typed_passes.NativeLowering: _Lowering}
        pipeline.passes = [
            (swap.get(step, step), text)
            for step, text in pipeline.passes
            if step.name() not in _UNUSED
        ]
        pipeline.add_pass_after(ReplaceBuiltins, untyped_passes.IRProcessing)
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


def _run_self_test() -> None:
    from . import self_test  # It is made of kernels, which need this module.

    Compiler._trusted = True  # For the test's own kernels.
    try:
        self_test.run()
    except BaseException:
        Compiler._trusted = False
        raise
