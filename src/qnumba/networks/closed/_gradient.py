"""Exact derivatives of a closed network's throughputs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qnumba._support.annotations import Measure, Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.batches import Layout, flatten
from qnumba._support.checks import COPY_SECONDS, check_choice
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost, require_memory
from qnumba._support.tables import Columns, as_frame
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.gradient import differentiate_each
from qnumba.networks._arguments import check_stations
from qnumba.networks._tables import NetworkTables

from ._model import ClosedModel
from ._network import solve_problem

_TIED = 1e-9  # Gains this close, relatively, differ only by rounding.


@dataclass(frozen=True, repr=False, eq=False)
class ThroughputGradient(NetworkTables):
    """Throughputs and their derivatives. A model of one class has neither class axis.

    Attributes
    ----------
    class_throughput : (..., C)
    service_times : (..., C, C, K)
        [c, r, k] is the derivative of class c's throughput by class r's service time at station k.
    think_time : (..., C, C)
        [c, r] is its derivative by class r's think time.
    system_throughput : (...)
        The sum of the classes' throughputs.
    system_service_times : (..., C, K)
    system_think_time : (..., C)
        Its derivatives.
    speedup_gain : (..., K)
        The percent by which it rises for each 1% more speed at a station, at the margin. Near a tie
        for the bottleneck, even 1% may gain less.
    """

    class_throughput: Measure
    service_times: Floats
    think_time: Measure
    _single: bool
    _labels: Labels
    _service: Floats  # (..., C, K)

    @cached_property
    def system_throughput(self) -> Measure:
        """The sum of the classes' throughputs."""
        return self._over_classes(self.class_throughput, -1)

    @cached_property
    def system_service_times(self) -> Floats:
        """The derivatives of the system's throughput by the service times."""
        return self._over_classes(self.service_times, -3)

    @cached_property
    def system_think_time(self) -> Measure:
        """The derivatives of the system's throughput by the think times."""
        return self._over_classes(self.think_time, -2)

    @cached_property
    def speedup_gain(self) -> Floats:
        """The elasticity of the system's throughput in each station's speed."""
        times = self._service[..., 0, :] if self._single else self._service
        rise = 0.0 - self._over_classes(self.system_service_times * times, -2)
        total = np.asarray(self.system_throughput)[..., None]
        return np.divide(rise, total, out=np.zeros(rise.shape), where=total > 0)

    def _over_classes(self, values: Any, axis: int) -> Any:
        return values if self._single else values.sum(axis)

    def _names(self) -> Labels:
        return self._labels

    def to_frame(self, names: bool = False, *, by: str | None = None) -> Any:
        """Return a tidy pandas frame of the derivatives by the service times.

        Parameters
        ----------
        names : bool
            Show places by any names that the arguments had, and not by their positions.
        by : "station", optional
            Give each station's ``speedup_gain`` instead. As for a ``NetworkResult``, this has
            names, and a column for each argument that varies in a batch.
        """
        if by is None:
            return super().to_frame(names)
        check_choice("by", by, (STATION,))
        gains = Columns((STATION,), {"speedup_gain": self.speedup_gain})
        return as_frame(gains, self._labels, with_arguments=True)

    def _title(self) -> str:
        gains = self.speedup_gain
        if not gains.max(initial=0) > 0:
            return "ThroughputGradient"
        is_best = (gains > 0) & (gains >= gains.max(-1, keepdims=True) * (1 - _TIED))
        wins = is_best.reshape(-1, gains.shape[-1]).sum(0)
        best, ties = self._labels.label(STATION, int(wins.argmax())), (wins == wins.max()).sum() - 1
        title = f"ThroughputGradient: speed pays most at station {best}"
        if gains.ndim > 1:
            return f"{title} in {wins.max()} of {gains[..., 0].size} entries"
        return (
            f"{title}{f', tied with {ties} more' * bool(ties)}. At the margin, each 1% "
            f"adds {gains.max():.3g}% to the system throughput of {self.system_throughput:.5g}"
        )

    def _details(self) -> Columns:
        if self._single:
            return Columns((STATION,), {"service_times": self.service_times})
        values: dict[str, Any] = {"service_times": self.service_times}
        values["system_service_times"] = self.system_service_times[..., None, :, :]
        return Columns((CLASS, "by_class", STATION), values)

    def _tables(self) -> list[Columns]:
        gains, classes, rows = self.speedup_gain, () if self._single else (CLASS,), None
        if gains.ndim == 1:  # The station that pays most comes first.
            order = np.argsort(-gains, kind="stable")
            gains, rows = gains[order], [self._labels.label(STATION, k) for k in order]
        by_class = {
            "class_throughput": self.class_throughput,
            "system_think_time": self.system_think_time,
        }
        tables = [
            Columns((STATION,), {"speedup_gain": gains}, rows=rows),
            Columns((*classes, STATION), {"system_service_times": self.system_service_times}),
            Columns(classes, dict(by_class)),
        ]
        return [each._replace(is_framed=False) for each in tables]


def throughput_gradient(
    population: Values,
    service_times: Values,
    visits: Values | None = None,
    *,
    servers: Values = 1,
    think_time: Values = 0,
) -> ThroughputGradient:
    """Return the exact throughputs of a closed network, or a batch, with their derivatives.

    The arguments are those of ``closed_network``. At a time of 0 the derivative is from above.

    Notes
    -----
    This takes exact solves at N and at each N - 1c, which on the lattice are one pass. Each
    derivative is a difference, so its error is about 1e-13 of X[c]·X[r]·(1 + Q[k]), which matters
    only where it is negligible beside the others.

    Examples
    --------
    >>> gradient = qn.throughput_gradient(1, [1, 0], think_time=3)
    >>> gradient.service_times.tolist(), float(gradient.think_time)
    ([-0.0625, -0.0625], -0.0625)
    """
    earlier = (("population", population, 1, None),)
    stations = check_stations(service_times, visits, servers, earlier=earlier)
    model = ClosedModel(stations.population(population), stations.think_times(think_time), stations)
    layout, (classes, width) = model.layout(), stations.service.shape[-2:]
    count = math.prod(layout.batch)
    require_memory(32.0 * count * (classes + 1) * classes * width, "a dense gradient of that size")
    with Workers() as workers:
        rates, stretch = _solve_with_fewer(model, layout, workers)
        shape = count, classes, classes, width
        out = np.empty(shape[:2]), np.empty(shape), np.empty(shape[:3])
        batch = rates, stretch, flatten(stations.visits, layout.batch, 2), *out
        if workers.map(differentiate_each, count, Cost(COPY_SECONDS * out[1].size), batch) >= 0:
            raise ValueError(
                "the derivatives are beyond floating point's range; change the unit of time"
            )
    axes = () if stations.single else (classes,)
    throughput: Any = out[0].reshape(layout.batch + axes)[()]
    by_service = out[1].reshape(layout.batch + axes * 2 + (width,))
    by_think: Any = out[2].reshape(layout.batch + axes * 2)[()]
    return ThroughputGradient(
        throughput, by_service, by_think, stations.single, stations.labels, stations.service
    )


def _solve_with_fewer(
    model: ClosedModel, layout: Layout, workers: Workers
) -> tuple[Floats, Floats]:
    """The throughputs and stretches, with an axis for the batch and one for N and each N - 1c."""
    problem = model.problem(layout, workers)
    (models, each, classes, width), jobs = problem.shape, problem.populations
    fewer = np.maximum(jobs[:, :, None] - np.eye(classes + 1, classes, -1), 0)
    fewer = fewer.reshape(len(jobs), each * (classes + 1), classes)
    try:
        solution = solve_problem(
            "exact",
            replace(problem, populations=fewer, all_stretches=True),
            workers,
            lambda entry: layout.index(entry // (classes + 1)),
            model.stations.labels,
        )
    except ValueError as refusal:
        refusal.add_note("throughput_gradient has no method; take differences of closed_network")
        raise

    def in_order(array: Floats, *core: int) -> Floats:
        array = layout.restore(array.reshape(models, each, classes + 1, *core))
        return np.ascontiguousarray(array).reshape(models * each, classes + 1, *core)

    return in_order(solution.throughput, classes), in_order(solution.stretch, classes, width)
