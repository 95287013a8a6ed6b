"""Example models.

From M. Marzolla, "A Software Package for Queueing Networks and Markov Chains analysis".
"""

from typing import Any

import numpy as np

__all__ = ["compute_farm"]


def compute_farm(*, named: bool = False) -> dict[str, Any]:
    """Return the compute farm, as keyword arguments for ``closed_network``.

    Three classes of job think on a CPU farm, then use three tape stations and four disk stations.
    If ``named``, the arguments are dicts with those names, and not arrays.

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
    population = [60, 90, 150]
    think_time = [2400.0, 1800.0, 2100.0]
    if not named:
        return {
            "population": np.array(population),
            "service_times": np.array(demands, float),
            "think_time": np.array(think_time),
        }

    classes = "class A", "class B", "class C"
    stations = "tape 1", "tape 2", "tape 3", "disk 1", "disk 2", "disk 3", "disk 4"
    demands_by_station = [dict(zip(stations, row, strict=True)) for row in demands]
    return {
        "population": dict(zip(classes, population, strict=True)),
        "service_times": dict(zip(classes, demands_by_station, strict=True)),
        "think_time": dict(zip(classes, think_time, strict=True)),
    }


def __dir__() -> list[str]:
    """List only the public names."""
    return __all__
