"""Bounds on throughput and response time, at O(K) a class whatever the population."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from qnumba._support.annotations import Measure, Values
from qnumba._support.batches import flatten
from qnumba._support.checks import NON_NEGATIVE, Index, check_choice, no_overload_option, unravel
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost
from qnumba._support.tables import Columns
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks import bounds as kernels

from ._arguments import Stations, check_stations
from ._open import load_stations
from ._tables import NetworkTables
from .closed._model import ClosedModel

_CLOSED_SECONDS, _OPEN_SECONDS = 1e-8, 1e-9  # For each bound and station; measured.

_ONE_CLASS = "one class, and single-server or delay stations"
_NO_DELAYS = "single-server stations only, and no think time"
_CLOSED = {
    "asymptotic": (kernels.ASYMPTOTIC, ""),
    "balanced": (kernels.BALANCED, f"{_ONE_CLASS}; or for several classes, {_NO_DELAYS}"),
    "geometric": (kernels.GEOMETRIC, _ONE_CLASS),
    "pb": (kernels.PB, _ONE_CLASS),
    "composite": (kernels.COMPOSITE, _NO_DELAYS),
    "best": (-1, ""),
}


@dataclass(frozen=True, repr=False, eq=False)
class Bounds(NetworkTables):
    """Limits on each class's measures. A model of one class has no class axis.

    Attributes
    ----------
    throughput_lower : (..., C)
        The least that the class's throughput can be.
    throughput_upper : (..., C)
        The most. In an open network, the arrival rate at which the class alone saturates it.
    response_time_lower : (..., C)
        The least that its response time can be, think time excluded.
    response_time_upper : (..., C)
        The most; inf where the method gives no limit.
    method : str
        The bounds that were used.
    """

    throughput_lower: Measure
    throughput_upper: Measure
    response_time_lower: Measure
    response_time_upper: Measure
    method: str
    _single: bool
    _labels: Labels

    def _names(self) -> Labels:
        return self._labels

    def _title(self) -> str:
        return f"Bounds: {self.method}"

    def _tables(self) -> list[Columns]:
        values = {field.name: getattr(self, field.name) for field in fields(self)[:4]}
        return [Columns(() if self._single else ("class",), values)]


def closed_bounds(
    population: Values,
    service_times: Values,
    visits: Values | None = None,
    *,
    servers: Values = 1,
    think_time: Values = 0,
    method: str = "best",
) -> Bounds:
    """Bound a closed network, or a batch of them.

    Parameters
    ----------
    population, service_times, visits, servers, think_time
        As in ``closed_network``.
    method : str
        "asymptotic" takes every model. "geometric" and "pb" take one class. "composite" takes
        several, with no delay or think time. "balanced" takes either. Only "asymptotic" takes
        several servers. "best" is the tightest of those that apply.

    Examples
    --------
    >>> bounds = qn.closed_bounds(10, [1, 2, 3], think_time=20)
    >>> print(f"{bounds.throughput_lower:.3f} to {bounds.throughput_upper:.3f}")
    0.265 to 0.318
    """
    check_choice("method", method, _CLOSED)
    earlier = (("population", population, 1, None),)
    stations = check_stations(service_times, visits, servers, earlier=earlier)
    jobs = stations.population(population)
    think = stations.think_times(think_time)
    batch, (flags, needs) = stations.batch(population=jobs, think_time=think), _CLOSED[method]
    model = flatten(jobs, batch, 1), *stations.flattened(batch), flatten(think, batch, 1)
    bounds, fault = _bound(
        kernels.closed_bounds_each, model, flags, _CLOSED_SECONDS, stations, batch, method
    )
    if fault >= 0:
        closed = ClosedModel(jobs, think, stations)
        closed.problem(closed.layout(), Workers())  # This names a class that takes no time.
        where = stations.labels.in_entry(unravel(fault, batch))
        raise ValueError(
            f'method {method!r} needs {needs}{where}; use method="best" or "asymptotic"'
        )
    return bounds


def open_bounds(
    arrival_rate: Values,
    service_times: Values,
    visits: Values | None = None,
    *,
    servers: Values = 1,
    method: str = "best",
) -> Bounds:
    """Bound an open network, or a batch of them.

    The throughput bounds are the range of arrival rates that each class could have by itself.

    Parameters
    ----------
    arrival_rate, service_times, visits, servers
        As in ``open_network``.
    method : str
        "asymptotic" takes every model, but puts no upper limit on the response time. "balanced"
        takes one class, with single-server and delay stations. "best" is the tighter that applies.

    Examples
    --------
    >>> bounds = qn.open_bounds(0.25, [1, 2, 3])
    >>> float(bounds.response_time_lower), float(bounds.response_time_upper)
    (12.0, 24.0)
    """
    return bound_open_network(arrival_rate, service_times, visits, servers, method, stable=True)


def bound_open_network(
    arrival_rate: Values,
    service_times: Values,
    visits: Values | None,
    servers: Values,
    method: str,
    *,
    stable: bool,
) -> Bounds:
    """``open_bounds``, which refuses an overloaded station only if it must be ``stable``."""
    check_choice("method", method, ("asymptotic", "balanced", "best"))
    earlier = (("arrival_rate", arrival_rate, 1, None),)
    stations = check_stations(service_times, visits, servers, earlier=earlier)
    rates = stations.per_class("arrival_rate", arrival_rate, NON_NEGATIVE)
    batch = stations.batch(arrival_rate=rates)
    if method == "balanced" and (rates.shape[-1] > 1 or stations.most_servers() > 1):
        raise ValueError(
            f'method \'balanced\' needs {_ONE_CLASS}; use method="best" or "asymptotic"'
        )
    with no_overload_option():  # With no arrivals, this still checks the ranges.
        load_stations(rates if stable else 0 * rates, stations, batch)
    model, balanced = (flatten(rates, batch, 1), *stations.flattened(batch)), method != "asymptotic"
    return _bound(
        kernels.open_bounds_each, model, balanced, _OPEN_SECONDS, stations, batch, method
    )[0]


def _bound(
    kernel: Callable[..., int | None], model: tuple[Floats, ...], methods: int, seconds: float,
    stations: Stations, batch: Index, name: str,
) -> tuple[Bounds, int]:  # fmt: skip
    """The bounds, and the first entry that the kernel refuses, or -1."""
    count, (classes, width) = math.prod(batch), stations.service.shape[-2:]
    out = np.empty((4, count, classes))
    arrays, cost = (*model, out[0], out[1], out[2], out[3]), Cost(out.size * width * seconds)
    with Workers() as workers:
        fault = workers.map(kernel, count, cost, arrays, methods)
    out = out.reshape((4, *batch) if stations.single else (4, *batch, classes))
    return Bounds(out[0], out[1], out[2], out[3], name, stations.single, stations.labels), fault


def geometric_queue_bounds(
    population: float, service_times: Floats, visits: Floats, servers: Floats, think_time: float
) -> Floats:
    """The lower and upper queue lengths, (2, K), of one model that ``closed_bounds`` has taken."""
    service, counts, widths = check_stations(service_times, visits, servers)[:3]
    out = np.zeros((2, widths.size))
    if population:
        kernels.geometric_queues(population, service[0], counts[0], widths, think_time, out)
    return out
