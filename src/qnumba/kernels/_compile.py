"""How every kernel is compiled, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]  # As in SciPy's sparse matrices.
Function = TypeVar("Function", bound=Callable[..., Any])


class _CompactLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "qnumba_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(compiler.Compiler):
    """Keeps LLVM from unrolling and vectorising every loop, which halves the time to compile.

    The loops that matter are vectorised by hand, with ``Lanes``.
    """

    def define_pipelines(self) -> Any:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _CompactLowering}
        pipeline.passes = [(swap.get(step, step), text) for step, text in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


def _compile(function: Function, **options: Any) -> Function:
    # Left unset, fastmath and error_model are inherited from a caller and then cached to disk.
    # Fusing a*b + c is the only liberty taken: reordering could undo a guard against overflow.
    options.update(nogil=True, fastmath={"contract"}, error_model="numpy", no_cfunc_wrapper=True)
    options.update(pipeline_class=_CompactCompiler)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache directory is writable.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk where that is possible."""
    return _compile(function)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, so it may take and return Lanes."""
    return _compile(function, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a step of a kernel. It is inlined, and neither allocates nor counts references."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)
