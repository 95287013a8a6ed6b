"""A preconditioner for I - P, where P is substochastic with an empty diagonal.

Split P into its lower and upper triangles, P = L + U. The preconditioner is

    (D - L)·D⁻¹·(D - U)

The diagonal matrix D of *pivots* gives that product the same diagonal as I - P:

    D[i] = 1 - Σ P[i, j]·P[j, i] / D[j], over j < i
"""

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import kernel

from .sparse_rows import Rows

_LEAST_PIVOT = 1e-8  # A smaller pivot is raised to this. Any positive one suits a preconditioner.


@kernel
def find_pivots(round_trips: Rows, inverse: Floats) -> None:
    """Fill ``inverse`` with 1 / D, where D holds the pivots of an incomplete LU of I - P.

    D[i] = 1 - Σ P[i, j]·P[j, i] / D[j], over j < i. Entry (i, j) of ``round_trips`` is the product
    P[i, j]·P[j, i].
    """
    for i in range(inverse.size):
        pivot = 1.0
        for e in range(round_trips.starts[i], round_trips.starts[i + 1]):
            j = round_trips.columns[e]
            if j < i:
                pivot -= round_trips.values[e] * inverse[j]
        inverse[i] = 1 / max(pivot, _LEAST_PIVOT)


@kernel
def precondition(lower: Rows, upper: Rows, inverse: Floats, x: Floats) -> None:
    """Solve (I - P)·y = x roughly, and overwrite x with y.

    I - P is replaced by its incomplete factors, (D - L)·D⁻¹·(D - U). ``lower`` and ``upper`` are
    P's triangles L and U, and ``inverse`` is 1 / D, for the diagonal D of ``find_pivots``.
    """
    # A sweep forward divides by D - L.
    for i in range(x.size):
        total = x[i]
        for e in range(lower.starts[i], lower.starts[i + 1]):
            total += lower.values[e] * x[lower.columns[e]]
        x[i] = total * inverse[i]

    # A sweep back divides by D⁻¹·(D - U).
    for i in range(x.size - 1, -1, -1):
        total = 0.0
        for e in range(upper.starts[i], upper.starts[i + 1]):
            total += upper.values[e] * x[upper.columns[e]]
        x[i] += total * inverse[i]
