"""``SimulationResult``: estimates of a network's measures, and their margins."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnumba._support.annotations import Count, Measure, Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE_OR_INF, PROBABILITY, Index, Rule
from qnumba._support.containers import dimensions, has_labels
from qnumba._support.labels import Labels
from qnumba._support.messages import warn
from qnumba._support.tables import Columns, as_frame
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.structures.histograms import RESPONSE, WAIT
from qnumba.networks._tables import MeasureTables, busiest, network_title, station_totals

from ._estimates.distributions import Distribution, read_each
from ._estimates.measures import Measures
from ._model.model import Batch, Model
from ._study import Entry

_POOL = "pool"


class _Samples(NamedTuple):
    times: NDArray[Any]  # (..., C, 2) of Times, with no class axis if the model has none
    single: bool
    labels: Labels
    servers: Floats
    timetable: dict[str, Floats]  # With an interval, what may change from period to period
    has_callers: bool  # With a deadline or retries
    days: list[tuple[Model, Any]]  # With an interval: each one's network, and its periods' order


@dataclass(frozen=True)
class PoolMeasures:
    """Of one pool: floats, or arrays of the batch's shape.

    Attributes
    ----------
    utilization
        The mean share of its places that are held.
    queue_length
        The mean number of jobs that hold a place or wait for one.
    waiting_time
        The mean wait for a place, of the jobs that get one.
    """

    utilization: Measure
    queue_length: Measure
    waiting_time: Measure


@dataclass(frozen=True, repr=False, eq=False)
class _Figures(MeasureTables):
    """The fields that the estimates and their margins both have."""

    utilization: Floats
    response_time: Floats
    queue_length: Floats
    throughput: Floats
    class_throughput: Measure
    class_response_time: Measure
    system_throughput: Measure
    station_utilization: Floats
    loss_probability: Measure
    abandon_probability: Measure
    waiting_time: Floats
    class_waiting_time: Measure
    failure_probability: Measure
    tries: Measure
    pools: dict[Hashable, PoolMeasures]
    _samples: _Samples
    _is_margin: ClassVar[bool] = False

    @property
    def wait_probability(self) -> Measure:
        """The share of each class's cycles or arrivals that wait at all, lost ones left out."""
        prompt: Any = self.service_level(0)
        return prompt if self._is_margin else 1 - prompt

    def response_time_cdf(self, t: Values) -> Measure:
        """The share of each class's cycles or arrivals that take at most this long, end to end.

        ``t`` broadcasts against (..., C).
        """
        return self._at(RESPONSE, Distribution.cdf, "t", t, NON_NEGATIVE_OR_INF)

    def response_time_quantile(self, q: Values) -> Measure:
        """The time within which this share of each class's cycles or arrivals end: 0.95 is the p95.

        ``q`` broadcasts against (..., C), so ``[[0.5], [0.99]]`` gives two for each class. Times
        are resolved to 0.4%.
        """
        return self._quantile(RESPONSE, q)

    def service_level(self, within: Values) -> Measure:
        """The share of each class's cycles or arrivals that wait at most this long in all.

        That counts time in lines and time blocked, and under "ps" any time beyond the job's own
        service. A job that gives up is a miss, and one that is lost is left out.
        """
        return self._at(WAIT, Distribution.cdf, "within", within, NON_NEGATIVE_OR_INF)

    def waiting_time_quantile(self, q: Values) -> Measure:
        """The least time at which ``service_level`` reaches ``q``; inf if it never does."""
        return self._quantile(WAIT, q)

    def to_frame(
        self, names: bool = False, *, by: str | None = None, within: Values | None = None
    ) -> Any:
        """As for a ``NetworkResult``.

        With ``within``, it is ``by="class"``, with the ``service_level`` and its margin too.
        """
        if within is None:
            return super().to_frame(names, by=by)
        if by not in (None, CLASS):
            raise ValueError("service levels are those of classes, so within needs by='class'")
        columns = self._by_class()
        for name, values in self._staffing().items() if self._servers().shape[-1] == 1 else ():
            columns.values[name] = values[..., 0] if self._is_single() else values
        columns.values.update(self._service_levels(within))
        return as_frame(columns, self._names(), with_arguments=True)

    def _service_levels(self, within: Values) -> dict[str, Any]:
        return {"service_level": self.service_level(within)}

    def _of_a_day(self, *names: str) -> dict[str, Floats]:
        """Those of these columns that it has."""
        return {name: array for name, array in self._samples.timetable.items() if name in names}

    def _staffing(self) -> dict[str, Floats]:
        return self._of_a_day("servers", "replicas")

    def _quantile(self, which: int, q: Values) -> Any:
        times = self._at(which, Distribution.quantile, "q", q, PROBABILITY)
        if not (self._samples.single or has_labels(q)) and dimensions(q) == 1:
            self._warn_of_pairing(np.asarray(q, float))
        return times

    def _warn_of_pairing(self, q: Floats) -> None:
        distributions = self._samples.times[..., RESPONSE]
        if distributions.shape[-1] > 1 and np.ptp(q):
            each = dict(zip(self.classes or range(q.size), q.tolist(), strict=True))
            warn(
                f"q has one value for each class, so each class gets its own quantile. For all of "
                f"them for every class, pass {q.reshape(-1, *[1] * distributions.ndim).tolist()}; "
                f"if one each is meant, pass {each}"
            )

    def _at(
        self, which: int, read: Callable[..., Floats], name: str, value: Values, rule: Rule
    ) -> Any:
        both, single, labels, *_ = self._samples
        distributions = both[..., which]
        values = Labels(labels).checked(name, value, rule, () if single else (CLASS,))

        def one(index: Index, own: Floats) -> Floats:
            if (distribution := distributions[index].distribution()) is None:
                raise ValueError(
                    "the run was too short to show the response times; give it more cycles or time"
                )
            return read(distribution, own, self._is_margin)

        return read_each(one, distributions.shape, name, values)

    def _names(self) -> Labels:
        return self._samples.labels

    def _servers(self) -> Floats:
        return self._samples.servers

    def _is_single(self) -> bool:
        return self._samples.single

    def _by_class(self) -> Columns:
        columns = super()._by_class()
        losses = {name: getattr(self, name) for name in ("loss_probability", "abandon_probability")}
        if self._samples.has_callers:
            columns.values.update(failure_probability=self.failure_probability, tries=self.tries)
        columns.values.update({name: each for name, each in losses.items() if np.any(each)})
        return columns

    def _pool_tables(self) -> list[Columns]:
        values = {
            name: np.stack([getattr(pool, name) for pool in self.pools.values()], -1)
            for name in (PoolMeasures.__annotations__ if self.pools else ())
        }
        return [Columns((_POOL,), {**self._of_a_day("size"), **values})] if values else []


class Margins(_Figures):
    """The half-widths of 95% confidence intervals, under the names of the estimates.

    A margin is inf where the run saw too little to estimate it from.
    """

    _is_margin = True

    def _by_station(self) -> Columns:
        return Columns((STATION,), {"utilization": self.station_utilization})

    def _tables(self) -> list[Columns]:
        return [self._by_class(), self._details(), *self._pool_tables()]


@dataclass(frozen=True, repr=False, eq=False)
class SimulationResult(_Figures):
    """Estimates of the measures of a ``NetworkResult``, with the same names and shapes.

    Attributes
    ----------
    margin : Margins
        Each measure is within its margin of the true value, with 95% confidence. This has
        the distributions too.
    loss_probability : (..., C)
        The share of cycles or arrivals that find no room somewhere; with ``retries``, of tries.
    abandon_probability : (..., C)
        The share of the others that give up.
    failure_probability : (..., C)
        The share of cycles or arrivals that never get an answer in time, for whatever reason.
    tries : (..., C)
        Their mean number of tries.
    waiting_time : (..., C, K)
        The part of ``response_time`` that is spent in line or blocked; under "ps", the time beyond
        the job's own service.
    class_waiting_time : (..., C)
        The same for ``class_response_time``, waits for pools included.
    pools : dict
        Each pool's ``utilization``, ``queue_length`` and ``waiting_time``, as attributes.
    converged : bool, or (...) of bool
        Whether every class's response time is known to ``precision``.
    cycles : int, or (...) of int
        The cycles and arrivals that were measured.
    bottleneck
        The index of the busiest queueing station; -1 if there are only delay stations. If a pool
        is busier still, it is the number of stations plus that pool's place in ``pools``.
    method : str
        "simulation".
    """

    margin: Margins
    converged: Any
    cycles: Count
    bottleneck: Count
    method: str = "simulation"

    def _title(self) -> str:
        title, width = network_title("SimulationResult", self), self.station_utilization.shape[-1]
        if np.ndim(self.bottleneck) or self.bottleneck < width:
            return title
        return (
            f"{title.rpartition(' station ')[0]} pool {list(self.pools)[self.bottleneck - width]}"
        )

    def _tables(self) -> list[Columns]:
        return [*super()._tables(), *self._pool_tables()]

    def _by_class(self) -> Columns:
        columns = super()._by_class()
        losses = {name: columns.values.pop(name) for name in list(columns.values)[2:]}
        columns.values.update({"margin": self.margin.class_response_time} | losses)
        return _with_first(self._of_a_day("arrival_rate"), columns)

    def _by_station(self) -> Columns:
        known = (self.response_time > 0) | (self.margin.response_time < np.inf)
        return _with_first(self._staffing(), station_totals(self, known))

    def _details(self) -> Columns:
        first = {name: rates[..., None] for name, rates in self._of_a_day("arrival_rate").items()}
        for name, values in self._staffing().items():
            first[name] = values if self._is_single() else values[..., None, :]
        return _with_first(first, super()._details())

    def _service_levels(self, within: Values) -> dict[str, Any]:
        margins = {"service_level_margin": self.margin.service_level(within)}
        return super()._service_levels(within) | margins


def _with_first(first: dict[str, Any], columns: Columns) -> Columns:
    return columns._replace(values=first | columns.values)


def _timetable(batch: Batch) -> dict[str, Floats]:
    """The columns that a day's tables have more. ``size`` is that of each pool."""
    given, width = batch.numbers, batch.layout.stations
    found = {
        "arrival_rate": given.arrival_rate[..., 0] if batch.stations.single else given.arrival_rate,
        "servers": given.servers[..., :width],
        "size": given.servers[..., width:],
    }
    return found | ({"replicas": given.replicas[..., :width]} if (given.replicas > 1).any() else {})


def simulation_result(batch: Batch, entries: list[Entry]) -> SimulationResult:
    """Stack the entries' estimates in the batch's shape."""
    estimates = [
        e.estimates[i] for e in entries for i in np.arange(len(e.estimates))[e.order].argsort()
    ]
    converged = [entry.converged for entry in entries for _ in entry.estimates]
    single, classes = batch.stations.single, batch.stations.service.shape[-2]
    width, names = batch.layout.stations, batch.layout.nesting.names
    own_classes = () if single else (classes,)
    shapes = Measures.shapes(batch.shape, own_classes, width + len(names), len(names))

    def stacked(entries: list[Measures]) -> tuple[dict[str, Any], Floats]:
        """The fields, and each stop's utilization."""
        columns = ([entry[i] for entry in entries] for i in range(len(shapes)))
        found = {
            name: np.reshape(np.array(column, float), shape)[()]
            for name, column, shape in zip(Measures._fields, columns, shapes, strict=True)
        }
        busy = found["station_utilization"]
        own: Any = busy[..., width:], found.pop("pool_queue_length"), found.pop("pool_waiting_time")
        for name in (*Measures._fields[:4], "waiting_time", "station_utilization"):
            found[name] = np.ascontiguousarray(found[name][..., :width])
        pools = {name: PoolMeasures(*(x[..., p][()] for x in own)) for p, name in enumerate(names)}
        return found | {"pools": pools}, busy

    labels = batch.stations.labels
    if names:
        labels.name_axis(_POOL, "pools", names)
    times = np.fromiter((each for e in estimates for both in e.times for each in both), object)
    has_callers = bool((batch.numbers.deadline < np.inf).any() or batch.numbers.retries.any())
    days = [(e.blueprint.model, e.order) for e in entries if batch.has_periods and e.blueprint]
    samples = _Samples(
        times.reshape(*batch.shape, *own_classes, 2),
        single,
        labels,
        batch.stations.servers,
        _timetable(batch) if batch.has_periods else {},
        has_callers,
        days if len(days) == len(entries) else [],
    )
    means, busy = stacked([e.means for e in estimates])
    cycles: Any = np.array([e.cycles for e in estimates], np.int64).reshape(batch.shape)
    return SimulationResult(
        **means,
        _samples=samples,
        margin=Margins(**stacked([e.margins for e in estimates])[0], _samples=samples),
        converged=np.array(converged, bool).reshape(batch.shape) if batch.shape else converged[0],
        cycles=cycles if batch.shape else cycles.item(),
        bottleneck=busiest(busy, batch.numbers.servers),
    )
