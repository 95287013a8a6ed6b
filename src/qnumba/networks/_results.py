"""``NetworkResult``: every measure of a network, derived on first use from a few arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple, cast

import numpy as np

from qnumba._support.annotations import Count, Measure
from qnumba._support.labels import Labels
from qnumba._support.tables import Columns
from qnumba.kernels._compiler.array_types import Floats

from ._tables import MeasureTables, busiest, network_title, station_totals
from .closed import _marginals
from .closed._model import ClosedModel


class Flows(NamedTuple):
    """What a solver finds. The arrays have a class axis, and broadcast against one another."""

    cycles: Floats  # (..., C): the class throughputs
    rate: Floats  # (..., C): a station's throughput is rate * visits
    stretch: Floats  # (..., C, K): response time over service time
    service: Floats  # (..., C, K)
    visits: Floats  # (..., C, K)
    servers: Floats  # (..., K)
    single: bool  # Results leave out the class axis.
    labels: Labels
    share: Floats | None = None  # (..., C, K): utilization over offered load, if not 1 / servers
    model: ClosedModel | None = None  # If it is closed and was solved exactly
    stuck: Floats | None = None  # (..., C, K): closed jobs held by an overloaded station
    blocks: bool = False  # Utilization includes time in which a server was blocked.


def _product(*factors: Floats) -> Floats:
    return _in_range(reduce, np.multiply, factors)


def _in_range(operation: Callable[..., Any], *operands: Any) -> Any:
    try:
        with np.errstate(over="raise"):
            return operation(*operands)
    except FloatingPointError:
        raise ValueError(
            "this measure is beyond floating point's range; change the unit of time"
        ) from None


@dataclass(frozen=True, init=False, repr=False, eq=False)
class NetworkResult(MeasureTables):
    """The steady state of a queueing network, or of a batch of them.

    With C classes and K stations, the measures of stations have shape (..., C, K) and those of
    classes (..., C). A model given as 1-D ``service_times`` has no class axis.

    Attributes
    ----------
    class_throughput : (..., C)
        Cycles completed, or arrivals served, per unit time.
    method : str
        The method that ran.
    converged : bool, or (...) of bool
        False where an iteration stopped at ``max_iter``. Only a batch of iterations has an array.
    """

    class_throughput: Measure
    method: str
    converged: Any
    _source: Flows | Callable[[], Flows]

    def __init__(self, class_throughput: Any, method: str, converged: Any, _source: Any) -> None:
        # A frozen dataclass's own __init__ takes as long as solving a small model.
        fields = self.__dict__
        fields["class_throughput"], fields["method"] = class_throughput, method
        fields["converged"], fields["_source"] = converged, _source

    @cached_property
    def _flows(self) -> Flows:
        return self._source if isinstance(self._source, Flows) else self._source()

    def _shaped(self, array: Floats) -> Floats:
        return array[..., 0, :] if self._flows.single else array

    def _load(self) -> Floats:
        flows = self._flows
        return _product(
            np.where(flows.rate[..., None] > 0, flows.service, 0.0),
            flows.visits,
            flows.rate[..., None],
        )

    def _stretched(self, array: Floats) -> Floats:
        """Times the stretch. No service takes no time, even at an overloaded station."""
        return _product(array, np.where(array > 0, self._flows.stretch, 0.0))

    def _busy(self) -> Floats:
        flows = self._flows
        queueing = np.isfinite(flows.servers)[..., None, :]
        if flows.share is None:
            busy = self._load() / np.where(queueing, flows.servers[..., None, :], 1.0)
        else:
            busy = self._load() * flows.share
        # At saturation, rounding can leave a utilization an ulp above 1.
        return np.minimum(busy, 1.0, out=busy, where=queueing)

    @cached_property
    def utilization(self) -> Floats:
        """The mean share of servers busy; at a delay station, the traffic intensity.

        At a station with ``speedup`` it sums over the classes to the probability of being busy.
        """
        return self._shaped(self._busy())

    @cached_property
    def station_utilization(self) -> Floats:
        """(..., K): each station's ``utilization``, summed over the classes."""
        total = self._busy().sum(-2)
        return np.minimum(total, 1.0, out=total, where=np.isfinite(self._flows.servers))

    @cached_property
    def response_time(self) -> Floats:
        """The time per visit, waiting and service; 0 where the class has no flow."""
        flows = self._flows
        flowing = (flows.rate[..., None] > 0) & (flows.visits > 0)
        times = self._stretched(np.where(flowing, flows.service, 0.0))
        return self._shaped(times if flows.stuck is None else np.where(flows.stuck, np.inf, times))

    @cached_property
    def queue_length(self) -> Floats:
        """The mean number of jobs present, those in service included."""
        jobs, stuck = self._stretched(self._load()), self._flows.stuck
        return self._shaped(jobs if stuck is None else jobs + stuck)

    @cached_property
    def throughput(self) -> Floats:
        """Visits completed per unit time."""
        return self._shaped(_product(self._flows.rate[..., None], self._flows.visits))

    @cached_property
    def class_response_time(self) -> Measure:
        """The time per cycle or arrival, think time excluded; 0 where the class has no flow."""
        flows = self._flows
        jobs, rate = self._stretched(self._load()).sum(-1), flows.cycles
        time = np.divide(jobs, rate, out=np.zeros(jobs.shape), where=rate > 0)
        if flows.stuck is not None:
            time = np.where(flows.stuck.any(-1), np.inf, time)
        return cast(Measure, time[..., 0][()] if flows.single else time)

    @cached_property
    def system_throughput(self) -> Measure:
        """The sum of the classes' throughputs."""
        return _in_range(np.sum, self._flows.cycles, -1)

    @cached_property
    def bottleneck(self) -> Count:
        """The index of the busiest queueing station; -1 if there are only delay stations.

        Time in which a server is blocked doesn't count.
        """
        servers, busy = self._flows.servers, self._busy().sum(-2)
        if self._flows.blocks:
            busy = self._load().sum(-2) / servers
        if (overloaded := np.isinf(self._flows.stretch).any(-2) & (busy > 0)).any():
            with np.errstate(all="ignore"):  # Of those, the one with the most load for a server.
                busy = np.where(overloaded, 2 + self._load().sum(-2) / servers, busy)
        return busiest(busy, servers)

    @cached_property
    def log_normalizing_constant(self) -> Measure:
        """log G, for a closed network that was solved exactly. Think time is part of G."""
        model = self._closed_model("log_normalizing_constant")
        return cast(Measure, _marginals.log_constant(model))

    def distribution(self, station: Hashable) -> Floats:
        """Return the probabilities of 0…N jobs at a station, all classes together: (..., N + 1).

        The station is a name or a position. This needs a closed network that was solved exactly.
        In a batch, N is the largest.
        """
        return _marginals.distribution(self._closed_model("distribution"), station)

    def _closed_model(self, what: str) -> ClosedModel:
        if self._flows.model is None:
            raise ValueError(f"{what} needs a result of closed_network, by an exact method")
        return self._flows.model

    def _names(self) -> Labels:
        return self._flows.labels

    def _servers(self) -> Floats:
        return self._flows.servers

    def _title(self) -> str:
        return network_title(f"NetworkResult by {self.method}", self)

    def _is_single(self) -> bool:
        return self._flows.single

    def _by_station(self) -> Columns:
        return station_totals(self)


def network_result(flows: Flows, method: str, converged: Any = True) -> NetworkResult:
    """Wrap a solver's findings. What the caller gets shares no memory with them."""
    cycles = flows.cycles[..., 0] if flows.single else flows.cycles
    return NetworkResult(cycles.copy()[()], method, converged, flows)
