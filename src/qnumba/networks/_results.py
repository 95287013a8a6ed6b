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
    model: ClosedModel | None = None  # The model, if it is closed and was solved exactly
    stuck: Floats | None = None  # (..., C, K): closed jobs held by an overloaded station
    blocks: bool = False  # Utilization includes time in which a server was blocked.


def _product(*factors: Floats) -> Floats:
    """Multiply arrays from left to right, and refuse a product that overflows."""
    return _in_range(reduce, np.multiply, factors)


def _in_range(operation: Callable[..., Any], *operands: Any) -> Any:
    """Return ``operation(*operands)``, or raise ValueError if it overflows."""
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
        fields["class_throughput"] = class_throughput
        fields["method"] = method
        fields["converged"] = converged
        fields["_source"] = _source

    @cached_property
    def _flows(self) -> Flows:
        """The solver's findings. A quick solver leaves a function that builds them when needed."""
        return self._source if isinstance(self._source, Flows) else self._source()

    def _shaped(self, array: Floats) -> Floats:
        """Drop the class axis from an array (..., C, K), if the model was given without one."""
        return array[..., 0, :] if self._flows.single else array

    def _load(self) -> Floats:
        """Return the offered load, (..., C, K): the mean number of jobs in service."""
        flows = self._flows
        rate = flows.rate[..., None]
        # Where a class has no flow, service times visits must not get the chance to overflow.
        service = np.where(rate > 0, flows.service, 0.0)
        return _product(service, flows.visits, rate)

    def _stretched(self, array: Floats) -> Floats:
        """Multiply service times or loads by the stretch, to take in the waiting.

        A zero stays zero, even at an overloaded station, where the stretch is inf.
        """
        stretch = np.where(array > 0, self._flows.stretch, 0.0)
        return _product(array, stretch)

    def _busy(self) -> Floats:
        """Return the utilization with its class axis, (..., C, K)."""
        flows = self._flows
        is_queueing = np.isfinite(flows.servers)[..., None, :]
        if flows.share is None:
            busy = self._load() / np.where(is_queueing, flows.servers[..., None, :], 1.0)
        else:
            busy = self._load() * flows.share
        # At saturation, rounding can leave a utilization an ulp above 1.
        return np.minimum(busy, 1.0, out=busy, where=is_queueing)

    @cached_property
    def utilization(self) -> Floats:
        """The mean share of servers busy; at a delay station, the traffic intensity.

        At a station with ``speedup`` it sums over the classes to the probability of being busy.
        """
        return self._shaped(self._busy())

    @cached_property
    def station_utilization(self) -> Floats:
        """(..., K): each station's ``utilization``, summed over the classes."""
        total = self._busy().sum(axis=-2)
        is_queueing = np.isfinite(self._flows.servers)
        return np.minimum(total, 1.0, out=total, where=is_queueing)

    @cached_property
    def response_time(self) -> Floats:
        """The time per visit, waiting and service; 0 where the class has no flow."""
        flows = self._flows
        flowing = (flows.rate[..., None] > 0) & (flows.visits > 0)
        times = self._stretched(np.where(flowing, flows.service, 0.0))
        if flows.stuck is not None:
            times = np.where(flows.stuck, np.inf, times)
        return self._shaped(times)

    @cached_property
    def queue_length(self) -> Floats:
        """The mean number of jobs present, those in service included."""
        jobs = self._stretched(self._load())
        if self._flows.stuck is not None:
            jobs = jobs + self._flows.stuck
        return self._shaped(jobs)

    @cached_property
    def throughput(self) -> Floats:
        """Visits completed per unit time."""
        flows = self._flows
        return self._shaped(_product(flows.rate[..., None], flows.visits))

    @cached_property
    def class_response_time(self) -> Measure:
        """The time per cycle or arrival, think time excluded; 0 where the class has no flow."""
        flows = self._flows
        jobs = self._stretched(self._load()).sum(axis=-1)
        has_flow = flows.cycles > 0
        # By Little's law
        time = np.divide(jobs, flows.cycles, out=np.zeros(jobs.shape), where=has_flow)
        if flows.stuck is not None:
            time = np.where(flows.stuck.any(axis=-1), np.inf, time)
        if flows.single:
            time = time[..., 0][()]  # [()] turns an array with no axes into a number.
        return cast(Measure, time)

    @cached_property
    def system_throughput(self) -> Measure:
        """The sum of the classes' throughputs."""
        return _in_range(np.sum, self._flows.cycles, -1)

    @cached_property
    def bottleneck(self) -> Count:
        """The index of the busiest queueing station; -1 if there are only delay stations.

        Time in which a server is blocked doesn't count.
        """
        flows = self._flows
        busy = self._busy().sum(axis=-2)
        if flows.blocks:
            busy = self._load().sum(axis=-2) / flows.servers
        overloaded = np.isinf(flows.stretch).any(axis=-2) & (busy > 0)
        if overloaded.any():
            # Overloaded stations go by their load for each server. Adding 2 ranks them first.
            with np.errstate(all="ignore"):
                load_per_server = self._load().sum(axis=-2) / flows.servers
                busy = np.where(overloaded, 2 + load_per_server, busy)
        return busiest(busy, flows.servers)

    @cached_property
    def log_normalizing_constant(self) -> Measure:
        """The logarithm of G, for a closed network solved exactly. Think time is part of G."""
        model = self._closed_model("log_normalizing_constant")
        return cast(Measure, _marginals.log_constant(model))

    def distribution(self, station: Hashable) -> Floats:
        """Return the probabilities of 0…N jobs at a station, all classes together: (..., N + 1).

        The station is a name or a position. This needs a closed network that was solved exactly.
        In a batch, N is the largest.
        """
        return _marginals.distribution(self._closed_model("distribution"), station)

    def _closed_model(self, what: str) -> ClosedModel:
        """Return the closed model that was solved exactly, or refuse ``what`` for lack of one."""
        if self._flows.model is None:
            raise ValueError(f"{what} needs a result of closed_network, by an exact method")
        return self._flows.model

    def _names(self) -> Labels:
        """Return the names along the tables' axes."""
        return self._flows.labels

    def _servers(self) -> Floats:
        """Return each station's servers, (..., K), with inf at a delay station."""
        return self._flows.servers

    def _title(self) -> str:
        """Return the line that is printed above the tables."""
        return network_title(f"NetworkResult by {self.method}", self)

    def _is_single(self) -> bool:
        """Return whether the measures have no class axis."""
        return self._flows.single

    def _by_station(self) -> Columns:
        """Return the table of each station's measures, over all the classes."""
        return station_totals(self)


def network_result(flows: Flows, method: str, converged: Any = True) -> NetworkResult:
    """Wrap a solver's findings as a result.

    The class throughputs are copied, so that a user who changes them can't change other measures.
    """
    cycles = flows.cycles[..., 0] if flows.single else flows.cycles
    class_throughput = cycles.copy()[()]  # [()] turns an array with no axes into a number.
    return NetworkResult(class_throughput, method, converged, flows)
