"""Queueing networks, single queues and Markov chains, compiled with numba."""

from . import examples, plot
from .networks._closed import closed_network
from .networks._mixes import population_mixes
from .networks._results import NetworkResult
from .stations._erlang import engset, erlang_b, erlang_c
from .stations._general import mg1, mh1
from .stations._markovian import asymmetric_mmc, mmc
from .stations._results import StationResult
from .stations._staffing import servers_needed

__version__ = "0.1.0"

__all__ = [
    "NetworkResult",
    "StationResult",
    "asymmetric_mmc",
    "closed_network",
    "engset",
    "erlang_b",
    "erlang_c",
    "examples",
    "mg1",
    "mh1",
    "mmc",
    "plot",
    "population_mixes",
    "servers_needed",
]
