"""Queueing networks, single queues and Markov chains, compiled with numba."""

from . import examples, plot
from .networks._closed import closed_network
from .networks._mixes import population_mixes
from .networks._results import NetworkResult

__version__ = "0.1.0"

__all__ = ["NetworkResult", "closed_network", "examples", "plot", "population_mixes"]
