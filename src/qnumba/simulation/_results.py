"""``SimulationResult``: estimates of a network's measures, and their margins."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnumba._support.annotations import Count, Measure, Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE_OR_INF, PROBABILITY, Rule, broadcast_shape
from qnumba._support.containers import dimensions, has_labels
from qnumba._support.labels import Labels
from qnumba._support.messages import warn
from qnumba._support.tables import Columns
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._tables import MeasureTables, busiest, network_title, station_totals

from ._distributions import Distribution
from ._estimates import Estimate, Measures
from ._model import Batch


class _Samples(NamedTuple):
    distributions: NDArray[Any]  # (..., C), or (...) for a model with no class axis
    single: bool
    labels: Labels
    servers: Floats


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
    _samples: _Samples
    _is_margin: ClassVar[bool] = False

    def response_time_cdf(self, t: Values) -> Measure:
        """The share of each class's cycles or arrivals that take at most this long, end to end.

        ``t`` broadcasts against (..., C).
        """
        return self._at(Distribution.cdf, "t", t, NON_NEGATIVE_OR_INF)

    def response_time_quantile(self, q: Values) -> Measure:
        """The time within which this share of each class's cycles or arrivals end: 0.95 is the p95.

        ``q`` broadcasts against (..., C), so ``[[0.5], [0.99]]`` gives two for each class. Times
        are resolved to 0.4%.
        """
        times = self._at(Distribution.quantile, "q", q, PROBABILITY)
        if not (self._samples.single or has_labels(q)) and dimensions(q) == 1:
            self._warn_of_pairing(np.asarray(q, float))
        return times

    def _warn_of_pairing(self, q: Floats) -> None:
        distributions = self._samples.distributions
        if distributions.shape[-1] > 1 and np.ptp(q):
            each = dict(zip(self.classes or range(q.size), q.tolist(), strict=True))
            warn(
                f"q has one value for each class, so each class gets its own quantile. For all of "
                f"them for every class, pass {q.reshape(-1, *[1] * distributions.ndim).tolist()}; "
                f"if one each is meant, pass {each}"
            )

    def _at(self, read: Callable[..., Floats], name: str, value: Values, rule: Rule) -> Any:
        distributions, single, labels, _ = self._samples
        values = Labels(labels).checked(name, value, rule, () if single else (CLASS,))
        shape = broadcast_shape({"the result": distributions.shape, name: values.shape})
        owners = np.broadcast_to(np.arange(distributions.size).reshape(distributions.shape), shape)
        places = np.argsort(owners, None).reshape(
            distributions.size, owners.size // max(distributions.size, 1)
        )
        values, out = np.broadcast_to(values, shape).ravel(), np.empty(owners.size)
        for distribution, own in zip(distributions.flat, places, strict=True):
            if distribution is None:
                raise ValueError(
                    "the run was too short to show the response times; give it more cycles or time"
                )
            out[own] = read(distribution, values[own], self._is_margin)
        return out.reshape(shape)[()]

    def _names(self) -> Labels:
        return self._samples.labels

    def _servers(self) -> Floats:
        return self._samples.servers

    def _is_single(self) -> bool:
        return self._samples.single


class Margins(_Figures):
    """The half-widths of 95% confidence intervals, under the names of the estimates.

    A margin is inf where the run saw too little to estimate it from.
    """

    _is_margin = True

    def _by_station(self) -> Columns:
        return Columns((STATION,), {"utilization": self.station_utilization})

    def _tables(self) -> list[Columns]:
        return [self._by_class(), self._details()]


@dataclass(frozen=True, repr=False, eq=False)
class SimulationResult(_Figures):
    """Estimates of the measures of a ``NetworkResult``, with the same names and shapes.

    Attributes
    ----------
    margin : Margins
        Each measure is within its margin of the true value, with 95% confidence. This has
        ``response_time_cdf`` and ``response_time_quantile`` too.
    converged : bool, or (...) of bool
        Whether every class's response time is known to ``precision``.
    cycles : int, or (...) of int
        The cycles and arrivals that were measured.
    bottleneck
        The index of the busiest queueing station; -1 if there are only delay stations.
    method : str
        "simulation".
    """

    margin: Margins
    converged: Any
    cycles: Count
    bottleneck: Count
    method: str = "simulation"

    def _title(self) -> str:
        return network_title("SimulationResult", self)

    def _by_class(self) -> Columns:
        columns = super()._by_class()
        columns.values["margin"] = self.margin.class_response_time
        return columns

    def _by_station(self) -> Columns:
        return station_totals(self)


def simulation_result(
    batch: Batch, estimates: list[Estimate], converged: list[bool]
) -> SimulationResult:
    """Stack the entries' estimates in the batch's shape."""
    single, (classes, width) = batch.stations.single, batch.models.service.shape[-2:]
    per_class = batch.shape + (() if single else (classes,))
    shapes = [(*per_class, width)] * 4 + [per_class] * 2 + [batch.shape, (*batch.shape, width)]

    def stacked(entries: list[Measures]) -> dict[str, Any]:
        columns = ([entry[i] for entry in entries] for i in range(len(shapes)))
        return {
            name: np.reshape(np.array(column, float), shape)[()]
            for name, column, shape in zip(Measures._fields, columns, shapes, strict=True)
        }

    distributions = np.fromiter((each for e in estimates for each in e.distributions), object)
    samples = _Samples(
        distributions.reshape(per_class), single, batch.stations.labels, batch.stations.servers
    )
    means = stacked([e.means for e in estimates])
    cycles: Any = np.array([e.cycles for e in estimates], np.int64).reshape(batch.shape)
    return SimulationResult(
        **means,
        _samples=samples,
        margin=Margins(**stacked([e.margins for e in estimates]), _samples=samples),
        converged=np.array(converged, bool).reshape(batch.shape) if batch.shape else converged[0],
        cycles=cycles if batch.shape else cycles.item(),
        bottleneck=busiest(means["station_utilization"], batch.models.servers),
    )
