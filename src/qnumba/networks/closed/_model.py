"""A checked closed network, and its reduction to the flat ``Problem`` that the solvers take."""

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

from ._problem import MAX_ITER, TOL, Problem

_FOLD_SECONDS = 3e-9  # To reduce one class's demand at one station.
_NO_BATCH = Layout((), ())


class ClosedModel(NamedTuple):
    """A closed network, or a batch of them."""

    population: Floats  # (..., C)
    think: Floats  # (..., C)
    stations: Stations
    speedup: Floats | None = None  # (..., K, J): total rates with 1…J jobs; zeros after a row's end

    def layout(self) -> Layout:
        """Sort the batch's axes into those that vary the model and those that vary only jobs."""
        stations = self.stations
        batch = stations.batch(population=self.population, think_time=self.think)
        if not batch:
            return _NO_BATCH
        model_shapes = {
            "service_times": stations.service.shape[:-2],
            "visits": stations.visits.shape[:-2],
            "servers": stations.servers.shape[:-1],
            "think_time": self.think.shape[:-1],
            "speedup": () if self.speedup is None else self.speedup.shape[:-2],
        }
        return Layout(batch, broadcast_shape(model_shapes))

    def problem(
        self,
        layout: Layout,
        workers: Workers,
        keep: int = -1,
        smooth: bool = False,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        all_stretches: bool = False,
    ) -> Problem:
        """Flatten the batch, multiply out the demands and fold delay stations into think times.

        A station with a server for every job counts as a delay, unless the answer must be
        ``smooth`` in the population. Station ``keep`` is never folded, and -1 means no station. The
        last three arguments are fields of the Problem.

        Raises ValueError if a class with jobs has a cycle time that is 0 or out of range.
        """
        models = math.prod(layout.models)
        populations = layout.populations(self.population)
        service, visits, servers = self.stations.flattened(layout.models)
        think = flatten(self.think, layout.models, 1)
        _, classes, stations = service.shape
        has_speedup = self.speedup is not None and self.speedup.size > 0
        if self.speedup is not None and has_speedup:
            speedup = flatten(self.speedup, layout.models, 2)
        else:
            speedup = np.zeros((1, stations, 1))

        demands = np.empty((models, classes, stations))
        delays = np.empty((models, classes))
        limited_servers = np.empty((models, stations))
        inputs = populations, service, visits, servers, speedup, think
        outputs = demands, delays, limited_servers
        cost = Cost(_FOLD_SECONDS * demands.size)
        fault = workers.map(
            fold_delays, models, cost, (inputs, outputs), smooth, keep, places=classes
        )
        if fault >= 0:
            m, c = divmod(fault, classes)
            cycle = sum(demands[m, c].tolist(), float(delays[m, c]))
            who = self._describe_class(layout, populations, m, c)
            raise ValueError(_cycle_error_message(who, cycle))

        return Problem(
            populations, demands, delays, limited_servers, speedup, has_speedup,
            tol=tol, max_iter=max_iter, all_stretches=all_stretches,
        )  # fmt: skip

    def _describe_class(self, layout: Layout, populations: Floats, m: int, c: int) -> str:
        """Name class c, with the first batch entry of model m in which that class has jobs.

        ``populations`` is (M or 1, P, C), for M models with P populations each.
        """
        jobs = part(populations, slice(m, m + 1))[0, :, c]
        entry = m * len(jobs) + int(np.argmax(jobs > 0))
        labels = self.stations.labels
        return labels.describe(CLASS, c) + labels.in_entry(layout.index(entry))


def _cycle_error_message(who: str, cycle: float) -> str:
    """Return the error for the class named ``who``, whose cycle time is 0 or out of range."""
    if cycle == 0:
        return (
            f"{who} has jobs, but its service_times, visits and think_time add up to no "
            "time at all, so its throughput would be infinite"
        )
    return (
        f"{who} takes {cycle:.3g} for a cycle (service_times × visits + think_time); "
        f"choose a unit of time that puts this between {SHORTEST:g} and {LONGEST:g}"
    )
