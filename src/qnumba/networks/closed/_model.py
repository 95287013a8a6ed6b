"""A checked closed network, and its reduction to the solvers' flat form."""

import math
from typing import NamedTuple

import numpy as np

from qnumba._support.batches import Layout, flatten, part
from qnumba._support.labels import CLASS
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._networks.demands import LONGEST, SHORTEST, fold_delays
from qnumba.networks._arguments import Stations, multi_server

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
        shapes = service.shape[:-2], visits.shape[:-2], servers.shape[:-1], self.think.shape[:-1]
        tables = () if self.speedup is None else self.speedup.shape[:-2]
        return Layout(batch, np.broadcast_shapes(*shapes, tables))

    def problem(
        self, layout: Layout, workers: Workers, keep: int = -1, smooth: bool = False
    ) -> Problem:
        """Flatten the batch, multiply out the demands and fold delay stations into think times.

        Station ``keep`` stays a station even if it is a delay. One with a server for every job is
        a delay too, unless the answer is to be ``smooth`` as the population passes its servers.
        """
        populations = layout.populations(self.population)
        think = flatten(self.think, layout.models, 1)
        service, visits, servers = self.stations.flattened(layout.models)
        load_dependent = self.speedup is not None
        if load_dependent or np.count_nonzero(servers != 1):
            most = np.inf if smooth else populations.sum(-1).max(initial=2)
            servers = np.where(servers >= most, np.inf, servers)  # Then nobody ever waits.
            if keep >= 0:
                servers[:, keep] = np.minimum(servers[:, keep], most)
            load_dependent |= bool(multi_server(servers).any())
        speedup = np.zeros((1, servers.shape[1], 1))
        if self.speedup is not None:
            speedup = flatten(self.speedup, layout.models, 2)
            servers = np.maximum(servers, np.count_nonzero(speedup, axis=2))

        demands = np.empty((math.prod(layout.models), *service.shape[1:]))
        delays = np.empty(demands.shape[:2])

        def fold(some: slice, _: Ints) -> int:
            stations = part(service, some), part(visits, some), part(servers, some)
            outputs = demands[some], delays[some]
            fault = fold_delays(part(populations, some), *stations, part(think, some), *outputs)
            return fault + some.start * demands.shape[1] if fault >= 0 else -1

        if (fault := workers.first_fault(fold, len(demands), _FOLD_SECONDS * demands.size)) >= 0:
            m, c = divmod(fault, demands.shape[1])
            p = int(np.argmax(part(populations, slice(m, m + 1))[0, :, c] > 0))
            labels = self.stations.labels
            who = labels.describe(CLASS, c) + labels.in_entry(
                layout.index(m * populations.shape[1] + p)
            )
            raise ValueError(
                _cycle_error_message(who, sum(demands[m, c].tolist(), float(delays[m, c])))
            )
        return Problem(populations, demands, delays, servers, speedup, load_dependent)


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
