"""numba's compiler, with two changes that hold in every kernel.

- Code is optimised for size. LLVM then doesn't unroll and vectorise every loop, which halves the
  time to compile. The loops that matter are vectorised by hand, with ``Lanes``.
- Array indices are unsigned, so no access pays for a test of its sign. **A kernel must never use
  a negative index**; slices are as usual.
"""

from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes

from . import notice
from .compatibility import is_tested, unsupported


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


def _without_wraparound(signature: Any) -> Any:
    container, index, *value = signature.args
    if not isinstance(container, types.Array):
        return signature
    return signature.replace(args=(container, _unsigned(index), *value))


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")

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
        with notice.compiling():
            if not Compiler._trusted:
                _run_self_test()
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        if typed_passes.NativeLowering not in dict(pipeline.passes):
            raise unsupported("its compiler no longer has the pass NativeLowering")
        swap = {typed_passes.NativeLowering: _Lowering}
        pipeline.passes = [(swap.get(step, step), text) for step, text in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


def _run_self_test() -> None:
    from . import self_test  # It is made of kernels, which need this module.

    Compiler._trusted = True  # For the test's own kernels.
    try:
        self_test.run()
    except BaseException:
        Compiler._trusted = False
        raise
