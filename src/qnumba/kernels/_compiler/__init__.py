"""How kernels are compiled and cached. Nothing else touches numba's or llvmlite's internals."""

from .compatibility import check_internals

check_internals()
