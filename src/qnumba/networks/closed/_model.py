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
from qnumba.kernels._networks.demands import LONGEST, SHORTEST, fold_delays, limit_servers
from qnumba.kernels._numerics.arrays import all_within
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
        batch = self.stations.batch(population=self.population, think_time=self.think)
        if not batch:
            return _NO_BATCH
        service, visits, servers = self.stations[:3]
        shapes = {"service_times": service.shape[:-2], "visits": visits.shape[:-2]}
        shapes["servers"], shapes["think_time"] = servers.shape[:-1], self.think.shape[:-1]
        shapes["speedup"] = () if self.speedup is None else self.speedup.shape[:-2]
        return Layout(batch, broadcast_shape(shapes))

    def problem(
        self, layout: Layout, workers: Workers, keep: int = -1, smooth: bool = False
    ) -> Problem:
        """Flatten the batch, multiply out the demands and fold delay stations into think times.

        ``keep`` and ``smooth`` are as in ``limit_servers``.
        """
        populations, models = layout.populations(self.population), math.prod(layout.models)
        service, visits, servers = self.stations.flattened(layout.models)
        _, classes, stations = service.shape
        demands, delays = np.empty((models, classes, stations)), np.empty((models, classes))
        cost = Cost(_FOLD_SECONDS * demands.size)
        if self.speedup is None or not self.speedup.size:
            speedup, has_speedup = np.zeros((1, stations, 1)), False
        else:
            speedup, has_speedup = flatten(self.speedup, layout.models, 2), True
        if has_speedup or not all_within(servers.ravel(), 1.0, 1.0, False):
            given = populations, servers, speedup
            shared = len(populations) == len(servers) == len(speedup) == 1
            servers = np.empty((1 if shared else models, stations))
            workers.map(limit_servers, len(servers), cost, (*given, servers), smooth, keep)

        think = flatten(self.think, layout.models, 1)
        batch = populations, service, visits, servers, think, demands, delays
        if (fault := workers.map(fold_delays, models, cost, batch, places=classes)) >= 0:
            m, c = divmod(fault, classes)
            p = int(np.argmax(part(populations, slice(m, m + 1))[0, :, c] > 0))
            labels = self.stations.labels
            who = labels.describe(CLASS, c) + labels.in_entry(
                layout.index(m * populations.shape[1] + p)
            )
            raise ValueError(
                _cycle_error_message(who, sum(demands[m, c].tolist(), float(delays[m, c])))
            )
        return Problem(populations, demands, delays, servers, speedup, has_speedup)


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
