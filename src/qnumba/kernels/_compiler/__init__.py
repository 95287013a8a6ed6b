"""How kernels are compiled and cached. Nothing else imports numba's or llvmlite's modules."""
