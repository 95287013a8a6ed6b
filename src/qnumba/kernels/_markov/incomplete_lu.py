"""A preconditioner for I - P, where P is substochastic with an empty diagonal.

With P = L + U in triangles, it is (D - L)·D⁻¹·(D - U), and D makes its diagonal match.
"""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel

from .sparse_rows import Rows

_LEAST_PIVOT = 1e-8  # Any positive one will do for a preconditioner.


@kernel
def find_pivots(round_trips: Rows, inverse: Floats) -> None:
    """Fill in 1 / D, from the products P[i, j]·P[j, i]."""
    for i in range(inverse.size):
        pivot = 1.0
        for e in range(round_trips.starts[i], round_trips.starts[i + 1]):
            if round_trips.columns[e] < i:
                pivot -= round_trips.values[e] * inverse[round_trips.columns[e]]
        inverse[i] = 1 / max(pivot, _LEAST_PIVOT)


@kernel
def precondition(lower: Rows, upper: Rows, inverse: Floats, x: Floats) -> None:
    """Apply the preconditioner's inverse in place: a sweep forward and a sweep back."""
    for i in range(x.size):
        total = x[i]
        for e in range(lower.starts[i], lower.starts[i + 1]):
            total += lower.values[e] * x[lower.columns[e]]
        x[i] = total * inverse[i]
    for i in range(x.size - 1, -1, -1):
        total = 0.0
        for e in range(upper.starts[i], upper.starts[i + 1]):
            total += upper.values[e] * x[upper.columns[e]]
        x[i] += total * inverse[i]
