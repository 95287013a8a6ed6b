"""Sparse matrices as kernels take them."""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Indices


class Rows(NamedTuple):
    """A sparse matrix in compressed rows (CSR).

    Row i has an entry for each e in ``range(starts[i], starts[i + 1])``. That entry lies in column
    ``columns[e]`` and is ``values[e]``.
    """

    starts: Indices
    columns: Indices
    values: Floats
