"""The fused multiply-add, which keeps 1 - ρ exact next to saturation."""

import math
from fractions import Fraction
from typing import Any

from numba import types

from .intrinsics import native


def _emit_fma(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    """Emit the fused multiply-add of three floats."""
    return builder.fma(*arguments)


@native(types.float64, _emit_fma)
def fma(a: float, b: float, c: float) -> float:
    """Return a·b + c, rounded only once. All three arguments must be floats."""
    rough = a * b + c
    if not math.isfinite(rough):
        return rough
    exact = Fraction(a) * Fraction(b) + Fraction(c)
    return float(exact)
