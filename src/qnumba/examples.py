"""Example models.

From M. Marzolla, "A Software Package for Queueing Networks and Markov Chains analysis".
"""

from typing import Any

import numpy as np

__all__ = ["compute_farm"]


def compute_farm() -> dict[str, Any]:
    """Return the compute farm, as keyword arguments for ``closed_network``.

    Three classes of job think on a CPU farm, then use three tape stations and four disk stations.

    Examples
    --------
    >>> result = qn.closed_network(**qn.examples.compute_farm())
    >>> print(f"{result.system_throughput:.7f}")
    0.0053793
    """
    demands = [
        [100, 140, 200, 30, 50, 20, 10],
        [180, 10, 70, 10, 90, 130, 30],
        [280, 160, 150, 90, 20, 50, 18],
    ]
    return {
        "population": np.array([60, 90, 150]),
        "service_times": np.array(demands, float),
        "think_time": np.array([2400.0, 1800.0, 2100.0]),
    }
