"""Queues with Poisson arrivals and exponential service."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from qnumba._support.checks import (
    COUNT_OR_INF,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INF,
    number,
)
from qnumba._support.labels import NO_LABELS, PHASE, Labels
from qnumba.kernels._stations.birth_death import measures_each

from ._elementwise import Formula, evaluate, tabulate
from ._results import StationResult, queue_seconds

OUT_OF_RANGE = "its rates are too far apart for floating point, or its load is beyond about 1e13"


def _error_message(
    where: str, arrival: float, service: float, servers: float, capacity: float, *limits: float
) -> str:
    if capacity < servers:
        return (
            f"capacity{where} is {number(capacity)}, below the {number(servers)} servers; "
            "it counts the jobs in service too"
        )
    if min(capacity, *limits) == math.inf > servers:
        load = Fraction(arrival) / Fraction(service)
        if load >= servers:
            return unstable(where, arrival / service, servers)
    return f"the queue{where} can't be solved: {OUT_OF_RANGE}"


def unstable(where: str, load: float, servers: float) -> str:
    """Say that a queue grows without end."""
    return (
        f"the queue{where} is unstable: load {load:.6g} on {number(servers)} server(s) is "
        f"utilization {load / servers if servers else math.inf:.6g}; "
        f"it needs at least {number(np.floor(load) + 1)} servers"
    )


_DEFAULTS = {"servers": 1.0, "capacity": np.inf, "sources": np.inf, "patience": np.inf}
_MMC = Formula(measures_each, 9, queue_seconds, _error_message)


def mmc(
    arrival_rate: ArrayLike,
    service_rate: ArrayLike,
    servers: ArrayLike = 1,
    *,
    capacity: ArrayLike = np.inf,
    sources: ArrayLike = np.inf,
    patience: ArrayLike = np.inf,
) -> StationResult:
    """Solve M/M/1, M/M/m, M/M/∞, M/M/m/K, a finite-source queue or Erlang A. All broadcast.

    Parameters
    ----------
    arrival_rate
        Arrivals per unit time; with finite ``sources``, from each idle source. May be 0.
    service_rate
        Services per unit time by one server.
    servers
        A whole number, or inf.
    capacity
        The most jobs present, those in service included. Further arrivals are lost.
    sources
        The number of jobs that exist.
    patience
        The mean of the exponential time after which a waiting job leaves.

    Returns
    -------
    StationResult
        ``loss_probability`` is a share of all arrivals. ``throughput`` counts served jobs only.
        The times, ``wait_probability``, ``abandon_probability`` and the service level count all
        admitted jobs, those that leave the line included. With no arrivals, each is its limit.

    Notes
    -----
    The cost is O(√servers), and doesn't grow with ``capacity`` unless ``sources`` or ``patience``
    is finite. The relative error is under 1e-10 up to a million servers or places, for any value
    above 1e-290.

    Examples
    --------
    >>> queue = qn.mmc(4, 1.2, servers=5)
    >>> round(queue.wait_probability, 4), round(queue.service_level(0.5), 4)
    (0.3267, 0.8798)
    """
    return _solve(NO_LABELS, arrival_rate, service_rate, servers, capacity, sources, patience)


def _solve(
    labels: Labels,
    arrival_rate: ArrayLike,
    service_rate: ArrayLike,
    servers: ArrayLike,
    capacity: ArrayLike = np.inf,
    sources: ArrayLike = np.inf,
    patience: ArrayLike = np.inf,
) -> StationResult:
    """``mmc``, lined up with labels that have been taken off some arguments."""
    arguments = {
        "arrival_rate": (arrival_rate, NON_NEGATIVE),
        "service_rate": (service_rate, POSITIVE),
        "servers": (servers, COUNT_OR_INF),
        "capacity": (capacity, COUNT_OR_INF),
        "sources": (sources, COUNT_OR_INF),
        "patience": (patience, POSITIVE_OR_INF),
    }
    table = tabulate(arguments, labels, _DEFAULTS)
    return StationResult(*evaluate(_MMC, table), table, table.labels)  # type: ignore[call-arg]


def asymmetric_mmc(arrival_rate: ArrayLike, service_rates: ArrayLike) -> StationResult:
    """Approximate a queue whose servers differ in speed, as M/M/m at their mean rate.

    This is exact for equal rates, and its stability limit is always exact. Otherwise the true
    answer depends on which idle server takes a job, and the error is largest at light load.

    Parameters
    ----------
    arrival_rate : (...)
    service_rates : (..., m)
        One rate for each server.

    Examples
    --------
    >>> round(qn.asymmetric_mmc(2, [1, 2, 3]).response_time, 4)
    0.5227
    """
    labels = Labels()
    arrival_rate = labels.take_off("arrival_rate", arrival_rate, ())
    rates = labels.checked("service_rates", service_rates, POSITIVE, (PHASE,))
    if rates.shape[-1:] in ((), (0,)):
        raise ValueError(f"service_rates has shape {rates.shape}; it needs a rate for each server")
    fastest = rates.max(-1)
    mean = fastest * (rates / fastest[..., None]).mean(-1)
    return replace(_solve(labels, arrival_rate, mean, rates.shape[-1]), _queue=None)
