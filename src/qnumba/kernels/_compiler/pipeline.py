"""numba's compiler, with the changes that hold in every kernel.

- Code is optimised for size. LLVM then doesn't unroll and vectorise every loop, which halves the
  time to compile. The loops that matter are vectorised by hand, with ``Lanes``.
- Array indices are unsigned, so no access pays for a test of its sign. **A kernel must never use
  a negative index**; slices are as usual.
- Work that only costs time is left out. A function that Python can't call is neither optimised nor
  turned into machine code by itself, since each kernel does both to its own copy. Nor do LLVM's
  passes over single functions run, or numba's for features that kernels don't use, or Python's
  collection of garbage. If numba renames one of those steps, it merely runs again.
"""

import contextlib
import gc
from collections.abc import Iterator
from functools import partial
from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes

from . import notice
from .compatibility import is_tested, unsupported

_UNUSED = "with_lifting", "inline_closure_likes", "nopython_rewrites", "inline_inlinables"


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


def _without_wraparound(signature: Any) -> Any:
    container, index, *value = signature.args
    if not isinstance(container, types.Array):
        return signature
    return signature.replace(args=(container, _unsigned(index), *value))


def _keep_for_linking(library: Any) -> None:
    """Set a copy aside for the callers to link in, and leave LLVM nothing to emit."""
    library._shared_module = library._final_module.clone()
    for function in library._shared_module.functions:
        if not function.is_declaration and function.linkage.name == "external":
            function.linkage = "linkonce_odr"
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        layout = str(self.context.target_data)
        self.library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
        if self.flags.no_cpython_wrapper:
            self.library._optimize_final_module = partial(_keep_for_linking, self.library)

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        return super().lower_getitem(result, expr, array, index, _without_wraparound(signature))

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        return super().lower_setitem(array, index, value, _without_wraparound(signature))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "qnumba_lowering"
    lowering_class = _Lower


class Compiler(compiler.Compiler):
    """The ``pipeline_class`` of every kernel."""

    _trusted = is_tested()

    def compile_extra(self, function: Any) -> Any:
        with notice.compiling(), _without_collection():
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


def _run_self_test() -> None:
    from . import self_test  # It is made of kernels, which need this module.

    Compiler._trusted = True  # For the test's own kernels.
    try:
        self_test.run()
    except BaseException:
        Compiler._trusted = False
        raise
