"""Compiled functions that can be called inside your own ``@njit`` code.

Each takes one model at a time, as numbers and NumPy arrays. It writes any array of results into an
array of floats that you provide, and raises ValueError on bad input. Like all compiled code, these
functions can't be stopped by Ctrl-C. Your own function's ``fastmath`` and ``error_model`` have no
effect on them.

The rest of this package is private. It holds all of qnumba's compiled code, with a folder for each
subject.
"""

from ._markov.for_njit import stationary
from ._networks.for_njit import convolution, multiclass_mva, mva, schweitzer
from ._stations.for_njit import erlang_b, erlang_c

__all__ = [
    "convolution",
    "erlang_b",
    "erlang_c",
    "multiclass_mva",
    "mva",
    "schweitzer",
    "stationary",
]
