"""Erlang B and Erlang C for users to call from ``@njit``, as ``qnumba.kernels`` exports them.

Each checks its two numbers and calls the library's own kernel. Adding 0.0 makes an integer a float,
so that one compilation of that kernel serves every caller.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import public_kernel
from qnumba.kernels._numerics.erlang import MOST_SERVERS, erlang_one


@public_kernel
def erlang_b(load: float, servers: float) -> float:
    """Return Erlang B, as ``qnumba.erlang_b`` does for two numbers.

    Examples
    --------
    >>> qn.kernels.erlang_b(2.0, 2)
    0.4
    """
    if not (0 <= load < np.inf and 0 <= servers <= MOST_SERVERS):
        raise ValueError("load must be finite and not negative, and servers from 0 to 1e12")
    return erlang_one(load + 0.0, servers + 0.0, False)  # False: B, not C


@public_kernel
def erlang_c(load: float, servers: float) -> float:
    """Return Erlang C, as ``qnumba.erlang_c`` does for two numbers.

    Examples
    --------
    >>> qn.kernels.erlang_c(0.5, 1)
    0.5
    """
    if not 0 <= load < servers <= MOST_SERVERS:
        raise ValueError("load must be from 0 to less than servers, and servers at most 1e12")
    return erlang_one(load + 0.0, servers + 0.0, True)  # True: C, not B
