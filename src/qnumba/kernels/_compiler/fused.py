"""The fused multiply-add, which keeps 1 - ρ exact next to saturation."""

import math
from fractions import Fraction

from numba import types

from .intrinsics import native


@native(types.float64, lambda _context, builder, _signature, arguments: builder.fma(*arguments))
def fma(a: float, b: float, c: float) -> float:
    """a·b + c, rounded once. All three must be floats."""
    rough = a * b + c
    return float(Fraction(a) * Fraction(b) + Fraction(c)) if math.isfinite(rough) else rough
