"""SplitMix64 (Steele, Lea and Flood, 2014) on WIDTH streams at once, which needs integer lanes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from .intrinsics import native
from .lanes import LANES, WIDTH, Lanes, Value

STEP = np.uint64(0x9E3779B97F4A7C15)
MIX_1, MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
SHIFT_1, SHIFT_2, SHIFT_3, _EXPONENT_BITS = (np.uint64(n) for n in (30, 27, 31, 12))
_ONE = np.float64(1).view(np.uint64)


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.VectorType(ir.IntType(64), WIDTH)
    states = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.bitcast(states.data, kind.as_pointer())
    offset = builder.mul(arguments[1], kind.element(int(STEP)))
    offsets = kind(ir.Undefined)
    for j in range(WIDTH):
        offsets = builder.insert_element(offsets, offset, ir.IntType(32)(j))
    z = builder.add(builder.load(address, align=8), offsets)
    for shift, factor in (SHIFT_1, MIX_1), (SHIFT_2, MIX_2), (SHIFT_3, 1):
        z = builder.mul(builder.xor(z, builder.lshr(z, kind(int(shift)))), kind(int(factor)))
    z = builder.or_(builder.lshr(z, kind(int(_EXPONENT_BITS))), kind(int(_ONE)))
    return builder.bitcast(z, context.get_value_type(LANES))


@native(LANES, _emit)
def from_1_to_2(states: NDArray[np.uint64], steps: int) -> Lanes:
    """The uniform numbers in [1, 2) that WIDTH contiguous states give after this many steps."""
    z = states + np.full(WIDTH, steps, np.uint64) * STEP
    for shift, factor in (SHIFT_1, MIX_1), (SHIFT_2, MIX_2), (SHIFT_3, np.uint64(1)):
        z = (z ^ (z >> shift)) * factor
    return (z >> _EXPONENT_BITS | _ONE).view(np.float64).view(Value)
