"""Queues with Poisson arrivals and exponential service."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import PHASE
from qnumba._support.checks import (
    COUNT_OR_INF,
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INF,
    POSITIVE,
    POSITIVE_OR_INF,
    may_overload,
    number,
    overload_error,
)
from qnumba._support.labels import NO_LABELS, Labels
from qnumba._support.speedups import checked_speedup
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._stations.measures import measures_each
from qnumba.kernels._stations.rows import FIELDS, SERVERS

from ._day_batches import refuse_initial, solve_days, tabulate_days
from ._distributions import Markovian, queue_seconds
from ._elementwise import Arguments, Formula, evaluate, tabulate
from ._results import StationResult

OUT_OF_RANGE = "its rates are too far apart for floating point, or its load is beyond about 1e13"


def _error_message(
    where: str,
    arrival: float,
    service: float,
    servers: float,
    *limits: float,
    speedup: Floats | None = None,
) -> str | ValueError:
    """Say why the Markovian queue that ``where`` names can't be solved.

    ``limits`` are its capacity, and then any sources and patience. An overload gives an exception
    to raise, and any other fault gives only the text.
    """
    capacity = limits[0]
    if capacity < servers:
        return (
            f"capacity{where} is {number(capacity)}, below the {number(servers)} servers; "
            "it counts the jobs in service too"
        )
    unlimited = min(limits) == math.inf
    if servers % 1 > 0 and not unlimited:
        return (
            f"servers{where} is {number(servers)}; with capacity, sources or patience it must be "
            "a whole number"
        )

    most_load = servers if speedup is None else float(speedup[-1])
    is_unstable = servers == 0
    if not is_unstable and unlimited and most_load < math.inf:
        exact_load = Fraction(arrival) / Fraction(service)  # Rounding could cross the limit.
        is_unstable = exact_load >= most_load
    if not is_unstable:
        return f"the queue{where} can't be solved: {OUT_OF_RANGE}"
    if speedup is None:
        return overload_error(unstable(where, arrival / service, servers))
    return overload_error(
        f"the queue{where} is unstable: its load of {arrival / service:.6g} is not below the "
        f"last speedup, {number(most_load)}"
    )


def plain_error_message(
    where: str, arrival: float, service: float, servers: float, *_: float
) -> str | ValueError:
    """Say why a queue can't be solved, if it has no capacity, sources or patience."""
    return _error_message(where, arrival, service, servers, math.inf)


def unstable(where: str, load: float, servers: float) -> str:
    """Say that the queue that ``where`` names grows without end, at this load in erlangs."""
    if servers == 0:
        return f"servers{where} is 0, so the queue is unstable"
    needed = np.floor(load) + 1
    return (
        f"the queue{where} is unstable: load {load:.6g} on {number(servers)} server(s) is "
        f"utilization {load / servers:.6g}; it needs at least {number(needed)} servers"
    )


# The arguments of ``mmc``, in the order of a table's rows
_RULES = {
    "arrival_rate": NON_NEGATIVE,
    "service_rate": POSITIVE,
    "servers": NON_NEGATIVE_OR_INF,
    "capacity": COUNT_OR_INF,
    "sources": COUNT_OR_INF,
    "patience": POSITIVE_OR_INF,
}
_DEFAULTS = {"servers": 1.0, "capacity": np.inf, "sources": np.inf, "patience": np.inf}
_MMC = Formula(measures_each, FIELDS, queue_seconds, _error_message)


def mmc(
    arrival_rate: Values,
    service_rate: Values,
    servers: Values = 1,
    *,
    capacity: Values = np.inf,
    sources: Values = np.inf,
    patience: Values = np.inf,
    speedup: Values | None = None,
    overload: str = "raise",
    interval: Values | None = None,
    initial: Values | str = 0,
) -> StationResult:
    """Solve M/M/1, M/M/m, M/M/∞, M/M/m/K, a finite-source queue or Erlang A. All broadcast.

    Parameters
    ----------
    arrival_rate
        Arrivals per unit time; with finite ``sources``, from each idle source. May be 0.
    service_rate
        Services per unit time by one server.
    servers
        A whole number, or inf. Without the three limits below it may be fractional, as in
        ``erlang_c``.
    capacity
        The most jobs present, those in service included. Further arrivals are lost.
    sources
        The number of jobs that exist.
    patience
        The mean of the exponential time after which a waiting job leaves.
    speedup : list, optional
        In place of ``servers``: the total rate with 1, 2, 3… jobs present, relative to
        ``service_rate``. The last value holds from there on. As many jobs share the service as it
        takes to reach that value, and any more wait. One list serves the whole batch.
    overload : str
        What becomes of a queue that grows without end, or has no server. "raise" refuses it. With
        "inf" it gets its limits, such as infinite waits, and the other entries are solved.
    interval : optional
        Makes the last axis consecutive periods of this length, or of these lengths, between which
        the jobs carry over. A period may be overloaded, or have no servers. Servers who go are
        picked at random, and each takes its job with it. Measures of jobs are of those that arrive
        in the period, and the others are averages over it.
    initial
        With ``interval``, the jobs present at first: a number for each day, "steady" for the first
        period's steady state, or "periodic" for a day that repeats for ever.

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
    above 1e-290. With ``interval`` the cost is the events times the spread of the number of jobs,
    and the error is under 1e-9.

    Examples
    --------
    >>> queue = qn.mmc(4, 1.2, servers=5)
    >>> round(queue.wait_probability, 4), round(queue.service_level(0.5), 4)
    (0.3267, 0.8798)
    >>> round(qn.mmc(2, 1, 3).response_time_quantile(0.95), 4)
    4.0207
    >>> qn.mmc([1, 3, 1], 1, [2, 2, 1], interval=4).service_level(0.5).round(4).tolist()
    [0.8972, 0.3712, 0.1218]
    """
    rates = None if speedup is None else checked_speedup("speedup", speedup)
    queue = arrival_rate, service_rate, servers, capacity, sources, patience
    if interval is None:
        refuse_initial(initial)
        return _solve(NO_LABELS, overload, *queue, rates)
    if rates is not None:
        raise ValueError("speedup can't be combined with interval; give servers instead")
    table, starts = tabulate_days(_arguments(*queue), interval, initial, _DEFAULTS)
    days, found = solve_days(table, starts, may_overload(overload))
    results = list(found) if table.shape else found.tolist()  # Arrays, or else floats
    *measures, overtime = results
    return StationResult(*measures, days, table.labels, overtime)  # type: ignore[call-arg]


def _arguments(*values: Values) -> Arguments:
    """Pair the values of a queue's six arguments with their names and rules."""
    named_rules = zip(_RULES.items(), values, strict=True)
    return {name: (value, rule) for (name, rule), value in named_rules}


def _solve(
    labels: Labels,
    overload: str,
    arrival_rate: Values,
    service_rate: Values,
    servers: Values,
    capacity: Values = np.inf,
    sources: Values = np.inf,
    patience: Values = np.inf,
    speedup: Floats | None = None,
) -> StationResult:
    """Solve steady queues as ``mmc`` does, lined up with ``labels`` that are already known."""
    arguments = _arguments(arrival_rate, service_rate, servers, capacity, sources, patience)
    table = tabulate(arguments, labels, _DEFAULTS)
    formula = _MMC
    if speedup is not None:
        if (table.rows[SERVERS] != 1).any():
            raise ValueError("give servers or a speedup, not both; the speedup should include them")
        error_message = partial(_error_message, speedup=speedup)
        formula = _MMC.with_speedup(speedup.size)._replace(error_message=error_message)
    measures = evaluate(formula, table, speedup, may_overload(overload))
    return StationResult(*measures, Markovian(table, speedup), table.labels)  # type: ignore[call-arg]


def asymmetric_mmc(
    arrival_rate: Values, service_rates: Values, *, overload: str = "raise"
) -> StationResult:
    """Approximate a queue whose servers differ in speed, as M/M/m at their mean rate.

    This is exact for equal rates, and its stability limit is always exact. Otherwise the true
    answer depends on which idle server takes a job, and the error is largest at light load.

    Parameters
    ----------
    arrival_rate : (...)
    service_rates : (..., m)
        One rate for each server.
    overload
        As in ``mmc``.

    Examples
    --------
    >>> round(qn.asymmetric_mmc(2, [1, 2, 3]).response_time, 4)
    0.5227
    """
    labels = Labels()
    arrival_rate = labels.take_off("arrival_rate", arrival_rate, ())
    rates = labels.checked("service_rates", service_rates, POSITIVE, (PHASE,))
    if rates.ndim == 0 or rates.shape[-1] == 0:
        raise ValueError(f"service_rates has shape {rates.shape}; it needs a rate for each server")
    servers = rates.shape[-1]
    # Relative to the fastest, the rates can't overflow as they are summed.
    fastest = rates.max(-1)
    relative_rates = rates / fastest[..., None]
    mean_rate = fastest * relative_rates.mean(-1)
    result = _solve(labels, overload, arrival_rate, mean_rate, servers)
    # The distributions of M/M/m don't hold for this queue.
    return replace(result, _queue=None, _approximation="as if every server had the mean rate")
