"""Compiled functions that can be called inside your own ``@njit`` code.

They take one model at a time, as numbers and NumPy arrays, write into arrays that you provide, and
raise ValueError on bad input. Like all compiled code they don't hear Ctrl-C. Your function's
``fastmath`` and ``error_model`` have no effect on them.

The rest of this package is private: all of qnumba's compiled code, a folder for each subject.
"""

from ._networks.for_njit import multiclass_mva, mva, schweitzer
from ._stations.for_njit import erlang_b, erlang_c

__all__ = ["erlang_b", "erlang_c", "multiclass_mva", "mva", "schweitzer"]
