"""One independent run of one network: a pure function, which any thread or machine can compute."""

from typing import NamedTuple

import numpy as np

from qnumba._support.checks import exit_chances
from qnumba._support.limits import max_bytes
from qnumba._support.workers import UNTRACKED
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import STOP
from qnumba.kernels._simulation import records
from qnumba.kernels._simulation.event_loop import TOTALS, replicate
from qnumba.kernels._simulation.histograms import BINS, ROWS, bin_of
from qnumba.kernels._simulation.records import NOBODY, OUTSIDE, Network, Records, Routes

from ._distributions import Histogram, read_histogram
from ._model import Model
from ._run_length import JOB_BYTES, REPLICATIONS, Length, Pace
from ._ties import draw_start

_SPARE_JOBS, _GROWTH = 1024, 16  # Room for open jobs. A run that needs more starts again with more.
_HEADROOM = 256  # The last bin is at this many times the run's expected duration.


class Blueprint(NamedTuple):
    """A model as the kernel's records, before anything has happened."""

    model: Model
    pace: Pace
    stations: Records
    classes: Records
    visits: Records
    routes: Routes
    starts: Floats  # (replications, C, K): the residence times by which closed jobs are scattered


class Run(NamedTuple):
    """All that decides a replication."""

    blueprint: Blueprint
    length: Length
    seed: np.random.SeedSequence
    number: int  # Among the replications


class Outcome(NamedTuple):
    """What it measured."""

    totals: Floats  # (2, C, K + 1, TOTALS), for each half of the run
    response_times: list[Histogram]  # For each class


class Unstable(Exception):
    """The open jobs outgrew the limit on memory."""


def draw_up(model: Model, moves: Floats | None, seed: int) -> Blueprint:
    """Lay a model out for the kernel."""
    stations = np.zeros(model.servers.size, records.STATION)
    stations["servers"] = model.servers
    stations["shared"] = (model.in_order == 0) & (model.servers < np.inf)
    visits = np.zeros(model.service.shape, records.VISIT)
    visits["mean_time"], visits["visits"] = model.service, model.visits
    classes, is_open = np.zeros(len(visits), records.CLASS), model.arrival_rate > 0
    with np.errstate(divide="ignore", over="ignore"):
        visits["gamma_shape"] = 1 / model.service_cv**2
        classes["mean_time"] = np.where(is_open, 1 / model.arrival_rate, model.think)
        classes["gamma_shape"] = np.where(is_open, 1 / model.arrival_cv**2, 1)
    classes["is_open"], classes["rounds"] = is_open, model.visits.max(1, initial=0)
    classes["level"] = np.unique(-model.priority, return_inverse=True)[1]
    routes = _in_rounds(model.visits) if moves is None else _by_chance(model.entrances, moves)
    start = draw_start(model, REPLICATIONS, np.random.SeedSequence(seed))
    pace = Pace.of(model, moves is not None, start.variance)
    return Blueprint(model, pace, stations, classes, visits, routes, start.residence)


def _in_rounds(visits: Floats) -> Routes:
    width = visits.shape[1]
    visited = np.pad(
        np.where(visits > 0, np.arange(width), width), [(0, 0), (0, 1)], constant_values=width
    )
    following = np.minimum.accumulate(visited[:, ::-1], axis=1)[:, ::-1].ravel()
    return Routes(
        np.empty(0, np.int64), np.empty(0), np.where(following < width, following, OUTSIDE)
    )


def _by_chance(entrances: Floats, moves: Floats) -> Routes:
    rows = np.concatenate([entrances[:, None], moves], 1).reshape(-1, moves.shape[2])
    rows = np.column_stack([exit_chances(rows), rows])
    chances, (row, column) = rows.cumsum(1), rows.nonzero()
    starts = np.searchsorted(row, np.arange(len(rows) + 1)).astype(np.int64)
    return Routes(starts, chances[row, column] / chances[row, -1], column.astype(np.int64) - 1)


def _first_jobs(run: Run) -> Records:
    """Scatter the closed jobs, and list each first arrival."""
    model, residence = run.blueprint.model, run.blueprint.starts[run.number]
    counts = model.population.astype(np.int64) + (model.arrival_rate > 0)
    jobs = np.zeros(counts.sum(), records.JOB)
    jobs["job_class"], jobs["station"] = np.arange(counts.size).repeat(counts), OUTSIDE
    if not model.population.any():
        return jobs
    rng = np.random.default_rng(run.seed)
    for c in np.flatnonzero(model.population):
        own, times = (
            jobs[counts[:c].sum() :][: counts[c]],
            np.r_[model.think[c], residence[c]],
        )
        own["station"] = rng.choice(times.size, own.size, p=times / times.sum()) - 1
        own["rounds_done"] = rng.random(own.size) * np.r_[0, model.visits[c]][own["station"] + 1]
    return jobs[rng.permutation(jobs.size)]


def _network(run: Run, first: Records, room: int) -> Network:
    model, _, stations, classes, visits, routes, _ = run.blueprint
    jobs = np.empty(room, records.JOB)
    jobs[: first.size] = first
    active = model.throughput > 0
    own_servers = model.servers[(stations["shared"] == 0) & model.visits[active].any(0)].sum()
    places = int(min(room, own_servers + first.size))
    nodes = 2 << (stations.size + places - 1).bit_length()
    events = np.full(nodes, np.inf), np.zeros(nodes, np.int64)
    free_places = np.arange(stations.size, stations.size + places, dtype=np.int64)
    lines = np.full((stations.size, classes["level"].max() + 1, 2), NOBODY, np.int64)
    counters = np.zeros(records.COUNTERS, np.int64)
    counters[[records.PLACES, records.JOBS, records.FREE]] = places, first.size, NOBODY
    # The first words seed the scattering.
    streams = run.seed.generate_state(4 + stations.size + 2 * classes.size, np.uint64)[4:].astype(
        np.uint64
    )
    state = stations.copy(), classes.copy(), visits.copy()
    return Network(jobs, *state, routes, lines, *events, free_places, counters, streams)


def run_once(run: Run, progress: Ints = UNTRACKED) -> Outcome:
    """Simulate it."""
    (model, pace, *_), (warm_up, measured) = run.blueprint, run.length
    first, (classes, width) = _first_jobs(run), model.service.shape
    stages = np.array([warm_up, measured // 2, measured - measured // 2], np.int64)
    lowest = bin_of(_HEADROOM * sum(run.length) / pace.rate) - BINS
    totals = np.zeros((3, classes, width + 1, TOTALS))
    histograms = np.zeros((classes, ROWS if model.has_constant_times else 1, BINS))
    spare = (
        _SPARE_JOBS + int(2 * pace.jobs + 30 * min(pace.jobs, _SPARE_JOBS))
        if model.arrival_rate.any()
        else 0
    )
    while not replicate(
        _network(run, first, first.size + spare), stages, totals, histograms, lowest, progress
    ):
        if progress[STOP]:
            break
        if JOB_BYTES * (spare := spare * _GROWTH) > max_bytes():
            raise Unstable(spare // _GROWTH)
    return Outcome(np.diff(totals, axis=0), [read_histogram(each, lowest) for each in histograms])
