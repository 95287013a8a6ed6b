"""Simulate replications of a line, one in each lane of a vector.

A *line* is one class that passes through first-come, first-served stations in order.
Its kernel needs no events. ``line.is_line`` says which networks it can take.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._simulation import line
from qnumba.kernels._simulation.records import (
    COUNT,
    NOISE,
    PRESENT,
    TIME,
    TOTALS,
    WAITED,
    WORK,
    Records,
)

from .blueprint import GENERAL, Blueprint
from .replication import STAGES, Outcome, Task, count_all_as_served

_FLUSHING_JOBS = 4  # More in the warm-up, for each server after a station's first


def run_as_line(task: Task, progress: Ints) -> list[Outcome]:
    """Simulate one replication of stations in series for each of the task's seeds.

    The task must have WIDTH seeds, since the replications run together in the lanes of a vector.
    ``progress`` is the array through which the kernel reports how far it has got.
    """
    state = _empty_line(task)
    shapes = task.blueprint.model.layout.shapes.values
    totals = np.zeros((WIDTH, STAGES, 1, state.servers.size + 1, TOTALS))

    # Each server holds a job that hasn't come out, and at first those jobs are placeholders.
    stages = task.stages
    stages[0] += _FLUSHING_JOBS * (state.servers - 1).sum()

    done = 0
    for stage, jobs in enumerate(stages.tolist()):
        end = done + jobs
        line.run_line(state, shapes if shapes.size else None, done, end, task.lowest_bin, progress)
        done = end
        _read_totals(state, done, task.blueprint.pace.rate, totals[:, stage, 0])
        if stage == 0:  # Forget the times of the warm-up.
            state.histograms[:] = 0

    return [
        Outcome(lane_totals, task.read_histograms(histograms[None]))
        for lane_totals, histograms in zip(totals, state.histograms, strict=True)
    ]


def _empty_line(task: Task) -> line.Line:
    """Return the state of the kernel for stations in series, before any job has come."""
    blueprint = task.blueprint
    model = blueprint.model
    servers = model.given.servers.astype(np.int64)
    stations = servers.size
    # A capacity of 0 is no limit, as after the last station.
    capacities = np.r_[np.nan_to_num(model.effects.room, posinf=0), 0].astype(np.int64)
    ring_size = 1 << int(capacities.max()).bit_length()

    return line.Line(
        visits=_service_and_arrival_times(blueprint),
        servers=servers,
        capacities=capacities,
        watched=blueprint.watched,
        streams=np.column_stack([task.streams(seed) for seed in task.seeds]),
        serving=_zero_vectors(stations, servers.max() + 1, line.FIELDS),
        departures=_zero_vectors(stations + 1, ring_size),
        sums=_zero_vectors(stations + 1, line.SUMS),
        histograms=task.empty_histograms(WIDTH),
    )


def _service_and_arrival_times(blueprint: Blueprint) -> Records:
    """Return a visit's record for each station's service, and one for the time between arrivals.

    Each record describes a distribution of times. The arrivals' is last. There must be one class.
    """
    tables = blueprint.tables
    visits = np.zeros(tables.stops.size + 1, GENERAL["visit"])
    for field in tables.visits.dtype.names:
        visits[field][:-1] = tables.visits[field][0]
    for field in ("mean_time", "gamma_shape"):
        visits[field][-1] = tables.classes[field][0]
    return visits


def _zero_vectors(*shape: int) -> Floats:
    """Return zeros of the shape (*shape, WIDTH), aligned so that each vector fills a cache line.

    WIDTH is the number of lanes in a SIMD vector.
    """
    size = math.prod(shape) * WIDTH
    room = np.zeros(size + WIDTH)
    start = -room.ctypes.data // room.itemsize % WIDTH
    return room[start : start + size].reshape(*shape, WIDTH)


def _read_totals(state: line.Line, jobs: int, rate: float, totals: Floats) -> None:
    """Copy the sums of stations in series into ``totals``, as the event loop keeps them.

    ``jobs`` is the number that have passed all stations, and ``rate`` is about how many pass in
    unit time. The last place, after the K stations, has the totals of whole cycles.

    ``totals`` is (WIDTH, K + 1, TOTALS), with a replication in each of a vector's WIDTH lanes.
    """
    sums = state.sums.T  # (WIDTH, SUMS, K + 1)
    totals[..., COUNT] = jobs
    totals[..., NOISE] = sums[:, line.NOISE]

    stations = totals[:, :-1]
    stations[..., TIME] = sums[:, line.STAYS, :-1]
    stations[..., WORK] = sums[:, line.WORKS, :-1]
    stations[..., WAITED] = sums[:, line.WAITS, :-1]
    # The jobs present are those that came during the latest job's stay.
    stations[..., PRESENT] = sums[:, line.LAST_STAY, :-1] * rate

    totals[:, -1, TIME] = sums[:, line.CLOCK, -1]
    totals[:, -1, WAITED] = stations[..., WAITED].sum(1)
    count_all_as_served(totals)
