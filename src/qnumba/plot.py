"""Plots of results, with matplotlib (the ``plot`` extra).

Each function draws on ``ax``, or on a new figure, and returns the axes.

To compare curves, draw them on the same axes. Each curve takes the axes' next colour. A ``label``
is the legend's text for a lone curve, and follows the name of each of several.
"""

from ._plots.day import day
from ._plots.mixes import population_mix
from ._plots.networks import arrival_rate_curve, response_time_curve, throughput_curve, utilization
from ._plots.probabilities import distribution, transient
from ._plots.tail import tail

__all__ = [
    "arrival_rate_curve",
    "day",
    "distribution",
    "population_mix",
    "response_time_curve",
    "tail",
    "throughput_curve",
    "transient",
    "utilization",
]


def __dir__() -> list[str]:
    """List only the plots, for completion in an editor or a shell."""
    return __all__
