"""Find a likely state, by following the chain for a while."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel

from .sparse_rows import Rows


@kernel
def walk(jumps: Rows, uniforms: Floats) -> int:
    """Follow a chain from state 0, with one jump for each random number, and return its last state.

    Row i of ``jumps`` has the probabilities of the jumps out of state i. The chain has no exits, so
    each row sums to 1. ``uniforms`` are random numbers from 0 to 1.
    """
    state = 0
    for step in range(uniforms.size):
        remainder = uniforms[step]
        last = jumps.starts[state + 1] - 1
        for e in range(jumps.starts[state], last + 1):
            remainder -= jumps.values[e]
            # Rounding may leave a row's sum short of 1, so its last jump takes what is left.
            if remainder < 0 or e == last:
                state = jumps.columns[e]
                break
    return state
