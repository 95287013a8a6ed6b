"""A checked closed network, and its reduction to the solvers' flat form."""

import math
from typing import NamedTuple

import numpy as np

from qnumba._support.axes import CLASS
from qnumba._support.batches import Layout, flatten, part
from qnumba._support.checks import broadcast_shape
from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._networks.demands import LONGEST, SHORTEST, fold_delays
from qnumba.networks._arguments import Stations

from ._problem import Problem

_FOLD_SECONDS = 3e-9  # For each demand; measured.


class ClosedModel(NamedTuple):
    """A closed network, or a batch of them."""

    population: Floats  # (..., C)
    think: Floats  # (..., C)
    stations: Stations
    speedup: Floats | None = None  # (..., K, J): total rates with 1…J jobs; zeros after a row's end

    def layout(self) -> Layout:
        """Sort the batch's axes into those that vary the model and those that don't."""
        service, visits, servers = self.stations[:3]
        batch = self.stations.batch(population=self.population, think_time=self.think)
        if not batch:
            return _NO_BATCH
        shapes = {"service_times": service.shape[:-2], "visits": visits.shape[:-2]}
        shapes["servers"], shapes["think_time"] = servers.shape[:-1], self.think.shape[:-1]
        shapes["speedup"] = () if self.speedup is None else self.speedup.shape[:-2]
        return Layout(batch, broadcast_shape(shapes))

    def problem(
        self, layout: Layout, workers: Workers, keep: int = -1, smooth: bool = False
    ) -> Problem:
        """Flatten the batch, multiply out the demands and fold delay stations into think times.

        ``keep`` and ``smooth`` are as in ``fold_delays``.
        """
        populations, models = layout.populations(self.population), math.prod(layout.models)
        service, visits, servers = self.stations.flattened(layout.models)
        _, classes, stations = service.shape
        demands, delays = np.empty((models, classes, stations)), np.empty((models, classes))
        has_speedup = self.speedup is not None and self.speedup.size > 0
        if self.speedup is not None and has_speedup:
            speedup = flatten(self.speedup, layout.models, 2)
        else:
            speedup = np.zeros((1, stations, 1))
        think, limited = flatten(self.think, layout.models, 1), np.empty((models, stations))
        batch = (populations, service, visits, servers, speedup, think), (demands, delays, limited)
        cost = Cost(_FOLD_SECONDS * demands.size)
        fault = workers.map(fold_delays, models, cost, batch, smooth, keep, places=classes)
        if fault >= 0:
            m, c = divmod(fault, classes)
            p = int(np.argmax(part(populations, slice(m, m + 1))[0, :, c] > 0))
            labels = self.stations.labels
            who = labels.describe(CLASS, c) + labels.in_entry(
                layout.index(m * populations.shape[1] + p)
            )
            raise ValueError(
                _cycle_error_message(who, sum(demands[m, c].tolist(), float(delays[m, c])))
            )
        return Problem(populations, demands, delays, limited, speedup, has_speedup)


_NO_BATCH = Layout((), ())


def _cycle_error_message(who: str, cycle: float) -> str:
    if cycle == 0:
        return (
            f"{who} has jobs, but its service_times, visits and think_time add up to no "
            "time at all, so its throughput would be infinite"
        )
    return (
        f"{who} takes {cycle:.3g} for a cycle (service_times × visits + think_time); "
        f"choose a unit of time that puts this between {SHORTEST:g} and {LONGEST:g}"
    )
