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
_DERIVATIVE_BYTES = 32.0  # For each derivative in a result: room for four doubles.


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
        The derivatives of the system's throughput.
    speedup_gain : (..., K)
        The percent by which the system's throughput rises for each 1% more speed at a station, at
        the margin. Near a tie for the bottleneck, even 1% may gain less.
    """

    class_throughput: Measure
    service_times: Floats
    think_time: Measure
    _single: bool  # Whether the class axes are left out
    _labels: Labels
    _service: Floats  # (..., C, K): the model's service times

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
        # Subtracting from 0, unlike negating, gives no -0.
        rise = 0.0 - self._over_classes(self.system_service_times * times, -2)
        total = np.asarray(self.system_throughput)[..., None]
        return np.divide(rise, total, out=np.zeros(rise.shape), where=total > 0)

    def _over_classes(self, values: Any, axis: int) -> Any:
        """Sum values over their class axis, unless the model has one class and no such axis."""
        return values if self._single else values.sum(axis)

    def _names(self) -> Labels:
        """Return the names that the arguments gave to the classes, stations and entries."""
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
        """Return the headline of the printed result, which says where speed pays most."""
        gains = self.speedup_gain
        if not gains.max(initial=0) > 0:
            return "ThroughputGradient"

        best_gain = gains.max(-1, keepdims=True)
        is_best = (gains > 0) & (gains >= best_gain * (1 - _TIED))
        wins = is_best.reshape(-1, gains.shape[-1]).sum(0)  # The entries in which each is best
        best_station = self._labels.label(STATION, int(wins.argmax()))
        title = f"ThroughputGradient: speed pays most at station {best_station}"
        if gains.ndim > 1:
            return f"{title} in {wins.max()} of {gains[..., 0].size} entries"

        ties = (wins == wins.max()).sum() - 1
        if ties:
            title += f", tied with {ties} more"
        return (
            f"{title}. At the margin, each 1% "
            f"adds {gains.max():.3g}% to the system throughput of {self.system_throughput:.5g}"
        )

    def _details(self) -> Columns:
        """Return the columns of ``to_frame``, which are the derivatives by the service times."""
        if self._single:
            return Columns((STATION,), {"service_times": self.service_times})
        values: dict[str, Any] = {
            "service_times": self.service_times,
            "system_service_times": self.system_service_times[..., None, :, :],
        }
        return Columns((CLASS, "by_class", STATION), values)

    def _tables(self) -> list[Columns]:
        """Return the printed tables: by station, by class and station, and by class."""
        gains = self.speedup_gain
        rows = None
        if gains.ndim == 1:  # The station that pays most comes first.
            order = np.argsort(-gains, kind="stable")
            gains = gains[order]
            rows = [self._labels.label(STATION, k) for k in order]

        class_axis = () if self._single else (CLASS,)
        by_class: dict[str, Any] = {
            "class_throughput": self.class_throughput,
            "system_think_time": self.system_think_time,
        }
        tables = [
            Columns((STATION,), {"speedup_gain": gains}, rows=rows),
            Columns((*class_axis, STATION), {"system_service_times": self.system_service_times}),
            Columns(class_axis, by_class),
        ]
        return [table._replace(is_framed=False) for table in tables]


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
    This takes exact solves at the population N and with one job fewer in each class, which on the
    lattice are one pass. Each derivative is a difference, so its error is about 1e-13 of
    X[c]·X[r]·(1 + Q[k]), for throughputs X and queue lengths Q. That matters only where the
    derivative is negligible beside the others.

    Examples
    --------
    >>> gradient = qn.throughput_gradient(1, [1, 0], think_time=3)
    >>> gradient.service_times.tolist(), float(gradient.think_time)
    ([-0.0625, -0.0625], -0.0625)
    """
    earlier = (("population", population, 1, None),)
    later = (("think_time", think_time, 1, 0),)
    stations = check_stations(service_times, visits, servers, earlier=earlier, later=later)
    model = ClosedModel(stations.population(population), stations.think_times(think_time), stations)
    layout = model.layout()
    count = math.prod(layout.batch)
    classes, station_count = stations.service.shape[-2:]
    size = _DERIVATIVE_BYTES * count * (classes + 1) * classes * station_count
    require_memory(size, "a dense gradient of that size")

    with Workers() as workers:
        throughput, by_service, by_think = _differentiate(model, layout, workers)

    class_axis = () if stations.single else (classes,)
    one_class_axis = layout.batch + class_axis
    two_class_axes = one_class_axis + class_axis
    return ThroughputGradient(
        throughput.reshape(one_class_axis)[()],
        by_service.reshape(*two_class_axes, station_count),
        by_think.reshape(two_class_axes)[()],
        stations.single,
        stations.labels,
        stations.service,
    )


def _differentiate(model: ClosedModel, layout: Layout, workers: Workers) -> tuple[Any, Any, Any]:
    """Return the throughputs, and their derivatives by the service times and by the think times.

    For a batch of B entries, their shapes are (B, C), (B, C, C, K) and (B, C, C). [b, c, r] is the
    derivative of class c's throughput by class r's time.
    """
    all_throughputs, all_stretches = _solve_with_fewer(model, layout, workers)
    count, _, classes, stations = all_stretches.shape
    visits = flatten(model.stations.visits, layout.batch, 2)

    throughput = np.empty((count, classes))
    by_service = np.empty((count, classes, classes, stations))
    by_think = np.empty((count, classes, classes))
    batch = all_throughputs, all_stretches, visits, throughput, by_service, by_think
    fault = workers.map(differentiate_each, count, Cost(COPY_SECONDS * by_service.size), batch)
    if fault >= 0:
        raise ValueError(
            "the derivatives are beyond floating point's range; change the unit of time"
        )
    return throughput, by_service, by_think


def _solve_with_fewer(
    model: ClosedModel, layout: Layout, workers: Workers
) -> tuple[Floats, Floats]:
    """Solve each entry exactly at its own population, and then with one job fewer in each class.

    For a batch of B entries, returns throughputs (B, C + 1, C) and stretches (B, C + 1, C, K). On
    the second axis, place 0 is the entry's own population, and place c + 1 has one job fewer in
    class c, if that class has any. A stretch is a response time over a service time.
    """
    problem = model.problem(layout, workers)
    models, each, classes, stations = problem.shape
    variants = classes + 1

    jobs_removed = np.eye(variants, classes, -1)  # A row of zeros, and then the identity
    populations = np.maximum(problem.populations[:, :, None] - jobs_removed, 0)
    populations = populations.reshape(len(populations), each * variants, classes)
    try:
        solution = solve_problem(
            "exact",
            replace(problem, populations=populations, all_stretches=True),
            workers,
            lambda entry: layout.index(entry // variants),
            model.stations.labels,
        )
    except ValueError as refusal:
        refusal.add_note("throughput_gradient has no method; take differences of closed_network")
        raise

    def in_batch_order(array: Floats, *last_axes: int) -> Floats:
        """Rearrange one of the solution's arrays, with its entries in the user's order."""
        array = layout.restore(array.reshape(models, each, variants, *last_axes))
        return np.ascontiguousarray(array).reshape(models * each, variants, *last_axes)

    throughput = in_batch_order(solution.throughput, classes)
    stretch = in_batch_order(solution.stretch, classes, stations)
    return throughput, stretch
