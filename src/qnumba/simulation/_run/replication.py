"""Independent runs of one network: a pure function, which any thread or machine can compute."""

import math
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.limits import max_bytes
from qnumba._support.workers import UNTRACKED
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._simulation import line, records
from qnumba.kernels._simulation.days import Day, replicate_days
from qnumba.kernels._simulation.event_loop import replicate
from qnumba.kernels._simulation.records import (
    COUNT,
    NOBODY,
    NOISE,
    OUTSIDE,
    PRESENT,
    SERVED,
    STAYED,
    TIME,
    TOTALS,
    TRIES,
    WAITED,
    WASTED,
    WORK,
    Extras,
    Network,
    Records,
    Streams,
)
from qnumba.kernels._simulation.structures.histograms import BINS, ROWS, bin_of
from qnumba.simulation._run.deadlock import deadlocked_stops
from qnumba.simulation._diagnostics.jams import jammed
from qnumba.simulation._estimates.distributions import Histogram, read_histogram
from qnumba.simulation._mechanisms.periods import may_strand

from .blueprint import GENERAL, PLAIN, Blueprint
from .run_length import JOB_BYTES, Length

_SPARE_JOBS, _GROWTH = 1024, 16  # Room for open jobs. A run that needs more starts again with more.
_JAM_TURNS = 10  # A run that starts jammed warms up for this many times those jobs more.
_HEADROOM = 256  # The last bin is at this many times the run's expected duration.


class Run(NamedTuple):
    """All that decides some replications: one, or for a line one in each lane."""

    blueprint: Blueprint
    length: Length
    seeds: list[np.random.SeedSequence]
    number: int  # Of the first, among the replications
    jammed: bool = False  # Whether it starts so

    @property
    def stages(self) -> Ints:
        """The cycles in the warm-up, and in each half of the rest."""
        warm_up, measured = self.length
        model = self.blueprint.model
        warm_up *= model.day is None or model.layout.repeats
        jams = (
            self.blueprint.jams.sum() * self.blueprint.pace.rate / self.blueprint.rough.starts.sum()
        )
        warm_up += self.jammed * math.ceil(_JAM_TURNS * jams)  # Those are in days, if it has any.
        return np.array([warm_up, measured // 2, measured - measured // 2], np.int64)

    @property
    def lowest_bin(self) -> int:
        """Of its histograms."""
        plan, duration = self.blueprint, self.stages.sum() / self.blueprint.pace.rate
        if plan.model.day is not None:  # It goes on until its last job is done.
            work = plan.rough.starts @ (demands := plan.rough.residence.sum(1)) / plan.pace.rate
            duration += work + _HEADROOM * (demands.max() + plan.model.effects.retry_time)
        return bin_of(_HEADROOM * duration) - BINS

    def histograms(self, count: int) -> Floats:
        """Empty ones, for so many classes or lanes."""
        return np.zeros((count, 2, ROWS if self.blueprint.model.has_recurring_times else 1, BINS))


class Outcome(NamedTuple):
    """What one replication measured."""

    totals: Floats  # (3, C, K + 1, TOTALS): after the warm-up, and after each half of the rest
    # A day has one more axis there, after the first, and its periods follow one another here.
    times: list[list[Histogram]]  # Each class's response times and waits
    classes: Records = None  # As the run left them, if it had events
    is_jammed: bool = False  # For good, so it stopped


def stacked(outcomes: list[Outcome]) -> Floats:
    """Their totals, with the replications as the second axis."""
    return np.stack([outcome.totals for outcome in outcomes], 1)


class Unstable(Exception):
    """The open jobs outgrew the limit on memory. It has their number, and where most were."""


class Deadlock(Exception):
    """It has the stops at which jobs wait for one another."""


class NoTimePasses(Exception):
    """A closed job is lost again and again at one instant."""


def _streams(run: Run, seed: np.random.SeedSequence) -> Streams:
    """The first words seed the scattering."""
    classes, stops = run.blueprint.tables.visits.shape
    return seed.generate_state(4 + stops + 2 * classes, np.uint64)[4:].astype(np.uint64)


def _first_jobs(run: Run) -> Records:
    """Scatter the closed jobs if nothing limits them, and list each first arrival."""
    model = run.blueprint.model
    given, together = model.given, model.together
    leaders = (together * (given.passes + 1e-300)).argmax(1)  # Where each chain's cycles start
    counts = np.bincount(leaders, given.population, leaders.size).astype(np.int64)
    counts += (given.arrival_rate > 0) & (given.arrival_rate < np.inf)
    jobs = np.zeros(counts.sum(), (PLAIN if model.is_plain else GENERAL)["job"])
    jobs["job_class"], jobs["node"] = np.arange(counts.size).repeat(counts), OUTSIDE
    if model.effects.starts_outside or not given.population.any():
        return jobs
    rng, calm = np.random.default_rng(run.seeds[0]), run.blueprint.jams == 0
    for c in np.flatnonzero(given.population):
        own = jobs[counts[:c].sum() :][: counts[c]]
        times = np.r_[given.think_time[c], run.blueprint.starts[run.number, c]]
        if (elsewhere := times * np.r_[True, calm]).any():  # The rough solution may be the jam.
            times = elsewhere
        k = rng.choice(times.size, own.size, p=times / times.sum())
        own["rounds_done"] = rng.random(own.size) * np.r_[0, given.visits[c]][k]
        own["node"] = k - 1
    return jobs[rng.permutation(jobs.size)]


def _event_queue(plan: Blueprint, room: int) -> tuple[Floats, Ints, Ints]:
    """The tournament's times and winners, and the places that jobs may take."""
    model, (nodes, classes, *_) = plan.model, plan.tables
    visited = model.given.visits[plan.rough.flow > 0][:, nodes["stop"]].any(0)
    visited &= nodes["stop"] < model.layout.stations
    limits = np.minimum(nodes["slots"], model.effects.room[nodes["stop"]])
    own_servers = limits[(nodes["shared"] == 0) & visited].sum()
    # Any number of servers that have gone off may still be serving.
    is_any = model.effects.has_timers or (model.fewest_servers < model.given.servers).any()
    places = room if is_any else int(min(room, own_servers + classes.size))
    taken = nodes.size + (0 if model.is_plain else 1 + classes.size)  # By the timers too
    matches = 2 << (taken + places - 1).bit_length()
    free_places = np.arange(taken, taken + places, dtype=np.int64)
    return np.full(matches, np.inf), np.zeros(matches, np.int64), free_places


def _network(run: Run, first: Records, room: int) -> tuple[Network, Extras | None]:
    plan, model = run.blueprint, run.blueprint.model
    nodes, classes, visits, stops = (table.copy() for table in plan.tables)
    jobs, events = np.empty(room, first.dtype), _event_queue(plan, room)
    jobs[: first.size], periods = first, 1 if model.day is None else model.day.lengths.size
    lines = np.full((nodes.size, classes["level"].max() + 1, 2), NOBODY, np.int64)
    counters = np.zeros(records.COUNTERS, np.int64)
    counters[[records.PLACES, records.FEWEST_PLACES]] = events[-1].size
    counters[[records.JOBS, records.FREE, records.LOWEST_BIN]] = first.size, NOBODY, run.lowest_bin
    counters[records.WATCHED] = stops["node"][plan.watched]
    measuring = _streams(run, run.seeds[0]), run.histograms(periods * classes.size)
    net = Network(jobs, nodes, classes, visits, plan.routes, lines, *events, counters, *measuring)
    if model.is_plain:
        return net, None
    return net, Extras(
        stops,
        totals=np.zeros((periods, classes.size, stops.size + 1, TOTALS)),
        moving=lines[0, 0].copy(),
        listed=np.empty(nodes.size, np.int64),
        blocked=lines[:, 0].copy(),
        serving=lines.copy(),
        ranking=np.arange(nodes.size, dtype=np.int64) * np.array([[1], [0], [1]]),
        members=np.array([k for group in model.layout.nesting.groups for k in group], np.int64),
        next_classes=plan.next_classes,
        speedups=model.layout.speedups,
        shapes=model.layout.shapes.values,
        patience_shapes=model.layout.patience_shapes,
    )


def _all_served(totals: Floats) -> None:
    """Fill in what the fast paths leave out: in those, every job is served at its first try."""
    totals[..., SERVED] = totals[..., TRIES] = totals[..., COUNT]
    totals[..., :-1, STAYED] = totals[..., :-1, TIME]
    totals[..., -1, STAYED] = totals[..., :-1, TIME].sum(-1)


def _outcome(totals: Floats, histograms: Floats, lowest_bin: int) -> Outcome:
    times = [[read_histogram(each, lowest_bin) for each in both] for both in histograms]
    return Outcome(totals, times)


def _by_events(run: Run, progress: Ints) -> list[Outcome]:
    (model, _, pace, *_), first = run.blueprint, _first_jobs(run)
    if run.jammed:
        first = jammed(run.blueprint, first, run.number)
    spare = 0
    if model.is_open.any() or model.effects.has_parts:
        spare = _SPARE_JOBS + int(2 * pace.jobs + 30 * min(pace.jobs, _SPARE_JOBS))
    while True:
        net, more = _network(run, first, first.size + spare)
        fault, totals = (_steady if model.day is None else _days)(run, first, net, more, progress)
        if fault == records.NO_TIME_PASSES:
            raise NoTimePasses
        if more and (fault == records.NO_EVENT or (not model.day and deadlocked_stops(net, more))):
            raise Deadlock(deadlocked_stops(net, more))
        if fault != records.NO_ROOM:
            found = _outcome(totals, net.histograms, run.lowest_bin)
            return [found._replace(classes=net.classes, is_jammed=fault == records.JAMMED)]
        if JOB_BYTES * (spare := spare * _GROWTH) > max_bytes():
            raise Unstable(spare // _GROWTH, int(net.nodes["stop"][net.nodes["present"].argmax()]))


def _steady(run: Run, _: Records, net: Network, more: Any, progress: Ints) -> tuple[int, Floats]:
    """Any fault, and the totals."""
    classes, stops = net.visits.shape
    totals = np.zeros((3, classes, stops + 1, TOTALS))
    fault = replicate(net, more, run.stages, totals, progress)
    if more is None:
        _all_served(totals)
    else:  # Counting the stays that are under way keeps Little's law exact.
        stations = totals[:, :, : run.blueprint.model.layout.stations]
        stations[..., STAYED] = stations[..., TIME] - stations[..., WASTED]
    return fault, totals


def _days(run: Run, first: Records, net: Network, more: Any, progress: Ints) -> tuple[int, Floats]:
    model, tables = run.blueprint.model, run.blueprint.tables
    assert model.day is not None
    lengths, rates, servers, replicas = (np.array(each, order="C") for each in model.day)
    with np.errstate(divide="ignore"):
        gaps = np.where(model.is_open, 1 / rates, model.given.think_time)
    totals, readings = np.zeros((3, *more.totals.shape)), np.zeros((2, *more.totals.shape[1:]))
    changes = lengths, gaps, servers, replicas, model.layout.repeats, may_strand(model)
    day = Day(*changes, first, tables.nodes, tables.classes, readings)
    fault = replicate_days(net, more, day, run.stages, totals, progress)
    if (
        model.layout.repeats
        and not fault
        and day.servers[-1].all()
        and (stuck := deadlocked_stops(net, more))
    ):
        raise Deadlock(stuck)
    return fault, totals


def _vectors(*shape: int) -> Floats:
    """Zeros, in vectors that each fill one cache line."""
    room = np.zeros((math.prod(shape) + 1) * WIDTH)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][: room.size - WIDTH].reshape(
        *shape, WIDTH
    )


def _as_line(run: Run, progress: Ints) -> list[Outcome]:
    plan = run.blueprint
    given = run.blueprint.model.given
    shapes = run.blueprint.model.layout.shapes
    count, servers = given.servers.size, given.servers.astype(np.int64)
    visits = np.zeros(count + 1, GENERAL["visit"])
    for field in set(plan.tables.visits.dtype.names) & set(visits.dtype.names or ()):
        visits[field][:-1] = plan.tables.visits[field][0]
    for field in ("mean_time", "gamma_shape"):
        visits[field][-1] = plan.tables.classes[field][0]
    capacities = np.r_[np.nan_to_num(plan.model.effects.room, posinf=0), 0].astype(np.int64)
    state = line.Line(
        visits,
        servers,
        capacities,
        plan.watched,
        np.column_stack([_streams(run, seed) for seed in run.seeds]),
        _vectors(count, servers.max() + 1, line.FIELDS),
        _vectors(count + 1, 1 << int(capacities.max()).bit_length()),
        _vectors(count + 1, line.SUMS),
        run.histograms(WIDTH),
    )
    totals, done = np.zeros((WIDTH, 3, 1, count + 1, TOTALS)), 0
    # Each server holds a job that hasn't come out, and at first those are make-believe.
    stages = run.stages
    stages[0] += 4 * (servers - 1).sum()
    for stage, jobs in enumerate(stages.tolist()):
        line.run_line(
            state,
            shapes.values if shapes.values.size else None,
            done,
            done + jobs,
            run.lowest_bin,
            progress,
        )
        done, own, sums = done + jobs, totals[:, stage, 0], state.sums.T
        own[..., COUNT], own[:, -1, TIME] = done, sums[:, line.CLOCK, -1]
        own[:, :-1, TIME], own[:, :-1, WORK] = sums[:, line.STAYS, :-1], sums[:, line.WORKS, :-1]
        own[:, :-1, PRESENT] = sums[:, line.LAST_STAY, :-1] * plan.pace.rate
        own[:, :-1, WAITED], own[..., NOISE] = sums[:, line.WAITS, :-1], sums[:, line.NOISE]
        own[:, -1, WAITED] = own[:, :-1, WAITED].sum(1)
        _all_served(own)
        if stage == 0:
            state.histograms[:] = 0
    return [
        _outcome(own, histograms[None], run.lowest_bin)
        for own, histograms in zip(totals, state.histograms, strict=True)
    ]


def run_once(run: Run, progress: Ints = UNTRACKED) -> list[Outcome]:
    """Simulate it."""
    return _as_line(run, progress) if run.blueprint.pace.is_line else _by_events(run, progress)
