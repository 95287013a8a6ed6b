"""Exact derivatives of a closed network's throughputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba._support.tables import Columns
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations, check_stations
from qnumba.networks._results import NetworkTables

from ._model import ClosedModel
from ._network import solve_closed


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
    """

    class_throughput: Any
    service_times: Floats
    think_time: Any
    _single: bool
    _labels: Labels

    def _names(self) -> Labels:
        return self._labels

    def _tables(self) -> list[Columns]:
        classes = () if self._single else ("class", "by_class")
        return [
            Columns((*classes, "station"), {"service_times": self.service_times}),
            Columns(classes, {"think_time": self.think_time}),
            Columns(classes[:1], {"class_throughput": self.class_throughput}),
        ]


def throughput_gradient(
    population: ArrayLike,
    service_times: ArrayLike,
    visits: ArrayLike | None = None,
    *,
    servers: ArrayLike = 1,
    think_time: ArrayLike = 0,
) -> ThroughputGradient:
    """Return the exact throughputs of a closed network, or a batch, with their derivatives.

    The arguments are those of ``closed_network``. At a time of 0 the derivative is from above.

    Notes
    -----
    X[c] is G(N - 1c) / G(N), and the derivative of log G by class r's demand at a station is X[r]
    times the stretch of its service there. So this takes exact solves at N and at each N - 1c,
    which on the lattice are one pass. Each derivative is a difference, so its error is about 1e-13
    of X[c]·X[r]·(1 + Q[k]), which matters only where it is negligible beside the others.

    Examples
    --------
    >>> gradient = qn.throughput_gradient(1, [1, 0], think_time=3)
    >>> gradient.service_times.tolist(), float(gradient.think_time)
    ([-0.0625, -0.0625], -0.0625)
    """
    service, counts, widths, single, labels = stations = check_stations(
        service_times, visits, servers
    )
    jobs = stations.population(population)
    think = stations.think_times(think_time)
    batch, classes = stations.batch(population=jobs, think_time=think), jobs.shape[-1]
    require_memory(
        32.0 * np.prod(batch, dtype=float) * (classes + 1) * classes * widths.shape[-1],
        "a dense gradient of that size",
    )

    # A new last batch axis holds N and then each N - 1c.
    fewer = np.maximum(jobs[..., None, :] - np.eye(classes + 1, classes, -1), 0)
    repeated = Stations(
        service[..., None, :, :], counts[..., None, :, :], widths[..., None, :], False
    )
    with Workers() as workers:
        model = ClosedModel(jobs, think, stations)
        model.problem(model.layout(), workers)  # Errors then name the caller's own entries.
        model = ClosedModel(fewer, think[..., None, :], repeated)
        try:
            flows = solve_closed(model, "exact", workers, all_stretches=True)[0]
        except ValueError as refusal:
            refusal.add_note(
                "throughput_gradient has no method; take differences of closed_network"
            )
            raise
    throughput, by_demand = flows.rate[..., 0, :], flows.rate[..., None] * flows.stretch
    with np.errstate(over="ignore", invalid="ignore"):
        by_think = throughput[..., None] * (flows.rate[..., 1:, :] - flows.rate[..., :1, :])
        by_service = by_demand[..., 1:, :, :] - by_demand[..., :1, :, :]
        by_service *= throughput[..., None, None] * counts[..., None, :, :]
    if not (np.isfinite(by_service).all() and np.isfinite(by_think).all()):
        raise ValueError(
            "the derivatives are beyond floating point's range; change the unit of time"
        )
    if single:
        return ThroughputGradient(
            throughput[..., 0][()], by_service[..., 0, 0, :], by_think[..., 0, 0][()], True, labels
        )
    return ThroughputGradient(throughput, by_service, by_think, False, labels)
