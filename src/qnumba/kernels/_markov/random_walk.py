"""Find a likely state, by following the chain for a while."""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel

from .sparse_rows import Rows


@kernel
def walk(jumps: Rows, uniforms: Floats) -> int:
    """Where a chain with no exits is after a jump for each random number, from state 0."""
    state = 0
    for step in range(uniforms.size):
        left, last = uniforms[step], jumps.starts[state + 1] - 1
        for e in range(jumps.starts[state], last + 1):
            left -= jumps.values[e]
            if left < 0 or e == last:
                state = jumps.columns[e]
                break
    return state
