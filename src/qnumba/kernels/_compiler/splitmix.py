"""SplitMix64 (Steele, Lea and Flood, 2014) on WIDTH streams at once, which needs integer lanes.

Each draw adds STEP to a stream's state z, and then mixes a copy of it, modulo 2⁶⁴:

    z = (z ^ (z >> SHIFT_1)) · MIX_1
    z = (z ^ (z >> SHIFT_2)) · MIX_2
    z = z ^ (z >> SHIFT_3)

So the number that is any count of steps ahead can be found without those before it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from .intrinsics import native
from .lanes import LANES, WIDTH, Lanes, Value

# The constants of SplitMix64
STEP = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)
SHIFT_1 = np.uint64(30)
SHIFT_2 = np.uint64(27)
SHIFT_3 = np.uint64(31)
_ROUNDS = ((SHIFT_1, MIX_1), (SHIFT_2, MIX_2), (SHIFT_3, np.uint64(1)))

# Random bits become a float in [1, 2) when their first 12, for the sign and the exponent, are
# replaced by those of 1.0.
_EXPONENT_BITS = np.uint64(12)
_ONE = np.float64(1).view(np.uint64)


def _emit_from_1_to_2(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit ``from_1_to_2``, which gives each of WIDTH streams a uniform number in [1, 2).

    The ``arguments`` are the array of the streams' states, and the number of draws to look ahead.
    """
    vector = ir.VectorType(ir.IntType(64), WIDTH)
    states = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.bitcast(states.data, vector.as_pointer())

    steps = arguments[1]
    offset = builder.mul(steps, vector.element(int(STEP)))
    offsets = vector(ir.Undefined)
    for lane in range(WIDTH):
        offsets = builder.insert_element(offsets, offset, ir.IntType(32)(lane))
    z = builder.add(builder.load(address, align=8), offsets)

    for shift, factor in _ROUNDS:
        shifted = builder.lshr(z, vector(int(shift)))
        z = builder.mul(builder.xor(z, shifted), vector(int(factor)))

    fraction = builder.lshr(z, vector(int(_EXPONENT_BITS)))
    bits = builder.or_(fraction, vector(int(_ONE)))
    return builder.bitcast(bits, context.get_value_type(LANES))


@native(LANES, _emit_from_1_to_2)
def from_1_to_2(states: NDArray[np.uint64], steps: int) -> Lanes:
    """Return the uniform numbers in [1, 2) that WIDTH contiguous states give after so many steps.

    The states are left as they are.

    Each state is that of one SplitMix64 stream, and a step is one draw. So with ``steps`` as 1, the
    result is each stream's next number.
    """
    z = states + np.full(WIDTH, steps, np.uint64) * STEP
    for shift, factor in _ROUNDS:
        z = (z ^ (z >> shift)) * factor
    bits = (z >> _EXPONENT_BITS) | _ONE
    return bits.view(np.float64).view(Value)
