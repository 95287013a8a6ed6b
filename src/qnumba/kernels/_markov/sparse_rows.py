"""Sparse matrices as kernels take them."""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Indices


class Rows(NamedTuple):
    """A sparse matrix in compressed rows."""

    starts: Indices
    columns: Indices
    values: Floats
