"""``SimulationResult``: estimates of a network's measures, and their margins."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qnumba._support.checks import NON_NEGATIVE_OR_INF, PROBABILITY, Rule, broadcast_shape
from qnumba._support.labels import CLASS, Labels
from qnumba._support.tables import Columns
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._results import NetworkTables, busiest, measure_tables, network_title

from ._estimates import Distribution, Estimate, Measures
from ._model import Batch


class _Samples(NamedTuple):
    distributions: NDArray[Any]  # (..., C), or (...) for a model with no class axis
    single: bool
    labels: Labels
    servers: Floats


@dataclass(frozen=True, repr=False, eq=False)
class _Figures(NetworkTables):
    """The fields that the estimates and their margins both have."""

    utilization: Floats
    response_time: Floats
    queue_length: Floats
    throughput: Floats
    class_throughput: Any
    class_response_time: Any
    system_throughput: Any
    _samples: _Samples
    _is_margin: ClassVar[bool] = False

    def response_time_cdf(self, t: ArrayLike) -> Any:
        """The share of each class's cycles or arrivals that take at most this long, end to end.

        ``t`` broadcasts against (..., C).
        """
        return self._at(Distribution.cdf, "t", t, NON_NEGATIVE_OR_INF)

    def response_time_quantile(self, q: ArrayLike) -> Any:
        """The time within which this share of each class's cycles or arrivals end: 0.95 is the p95.

        ``q`` broadcasts against (..., C). Times are resolved to 0.4%.
        """
        return self._at(Distribution.quantile, "q", q, PROBABILITY)

    def _at(self, read: Callable[..., Floats], name: str, value: ArrayLike, rule: Rule) -> Any:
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

    def _tables(self) -> list[Columns]:
        return measure_tables(self, self._samples.single)


class Margins(_Figures):
    """The half-widths of 95% confidence intervals, under the names of the estimates.

    A margin is inf where the run saw nothing to estimate from.
    """

    _is_margin = True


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
    cycles: Any
    bottleneck: Any
    method: str = "simulation"

    def _servers(self) -> Floats:
        return self._samples.servers

    def _title(self) -> str:
        return network_title("SimulationResult", self)

    def _tables(self) -> list[Columns]:
        stations, (axes, classes) = super()._tables()
        return [stations, Columns(axes, classes | {"margin": self.margin.class_response_time})]


def simulation_result(
    batch: Batch, estimates: list[Estimate], converged: list[bool]
) -> SimulationResult:
    """Stack the entries' estimates in the batch's shape."""
    single, (classes, width) = batch.stations.single, batch.models.service.shape[-2:]
    per_class = batch.shape + (() if single else (classes,))
    shapes = [(*per_class, width)] * 4 + [per_class] * 2 + [batch.shape]

    def stacked(entries: list[Measures]) -> list[Any]:
        columns = ([entry[i] for entry in entries] for i in range(len(shapes)))
        return [
            np.reshape(np.array(column, float), shape)[()]
            for column, shape in zip(columns, shapes, strict=True)
        ]

    distributions = np.fromiter((each for e in estimates for each in e.distributions), object)
    samples = _Samples(
        distributions.reshape(per_class), single, batch.stations.labels, batch.stations.servers
    )
    means = Measures(*stacked([e.means for e in estimates]))
    busy = means.utilization if single else means.utilization.sum(-2)
    cycles = np.array([e.cycles for e in estimates], np.int64).reshape(batch.shape)
    return SimulationResult(
        *means,
        samples,
        Margins(*Measures(*stacked([e.margins for e in estimates])), samples),
        np.array(converged, bool).reshape(batch.shape) if batch.shape else converged[0],
        cycles if batch.shape else int(cycles),
        busiest(busy, batch.models.servers),
    )
