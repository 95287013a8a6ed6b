"""Run a batch's networks, each for longer and longer, until each is known well enough."""

import math
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnumba._support.checks import Index
from qnumba._support.executors import remotely
from qnumba._support.limits import Cost, max_seconds, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler import notice
from qnumba.kernels._compiler.array_types import Ints

from ._estimates import Estimate, Spread, estimate, of_no_jobs
from ._model import Batch
from ._replication import Blueprint, Outcome, Run, Unstable, draw_up, run_once
from ._run_length import REPLICATIONS, Length

_GROUP = 32  # Entries whose replications are held at once.
_LONG_WAIT, _SHORT_WAIT = 30, 10  # Seconds
_LONG_ENOUGH = 10_000  # Cycles, to tell that a replication repeats itself
_RESOLUTION = 1e13  # A clock at this many times a mean service resolves it to 0.1%.


class Goal(NamedTuple):
    """When to stop, and where to start."""

    precision: float
    cycles: int | None
    seed: int


@dataclass
class Entry:
    """One network, and how far it has got."""

    where: str  # For messages
    estimate: Estimate
    seconds: float  # That it may still take
    blueprint: Blueprint | None = None
    length: Length | None = None  # Of its next run, if it is to have one
    settled: bool = True  # Its last run had the warm-up that it needs.
    periodic: bool = False  # It never forgets how it started.
    needs: float = 0.0  # The seconds that a run to the precision would take, once that is known

    @property
    def converged(self) -> bool:
        """Whether its margins can be trusted, and are narrow enough."""
        return self.settled and self.estimate.excess <= 1


def study(batch: Batch, goal: Goal, workers: Workers) -> list[Entry]:
    """Every entry gets the same random streams, and an equal share of the time limit."""
    count = math.prod(batch.shape)
    entries = [
        _entry(batch, index, goal, max_seconds() / count) for index in np.ndindex(batch.shape)
    ]
    costs = [e.blueprint.pace.cost(e.length) for e in entries if e.blueprint and e.length]
    total = Cost(sum(c.seconds for c in costs), max((c.bytes for c in costs), default=0))
    if goal.cycles:
        require(
            total, f"simulating {goal.cycles:g} cycles of {count} model(s)", "ask for fewer cycles"
        )
    else:  # Its runs are cut to fit the time, unless even the shortest can't be.
        require(total._replace(seconds=total.seconds / 2), f"the shortest run of {count} model(s)")
    seeds = np.random.SeedSequence(goal.seed).spawn(REPLICATIONS)
    for start in range(0, count, _GROUP):
        group = entries[start : start + _GROUP]
        while any(entry.length for entry in group):
            _tell_time_left(group, (count - start) / len(group), goal, workers)
            _lengthen(group, goal, seeds, workers.quiet() if count > _GROUP else workers)
        workers.report(start + len(group), count)
    return entries


def _tell_time_left(group: list[Entry], groups: float, goal: Goal, workers: Workers) -> None:
    """Put a long wait, and the way to a shorter one, after the progress bar."""
    going = [
        (e, e.blueprint.pace.cost(e.length).seconds) for e in group if e.blueprint and e.length
    ]
    needs = sum(e.needs for e, _ in going if math.isfinite(e.needs)) * groups
    left = sum(max(run, min(e.needs, e.seconds)) for e, run in going) * groups
    threads = min(workers.threads(left), REPLICATIONS * len(going))
    if left > _LONG_WAIT * threads and not workers.executor:
        advice = f"about {left / threads:.0f} s left"
        looser = float(f"{goal.precision * max(math.sqrt(needs / threads / _SHORT_WAIT), 2):.1g}")
        if needs > _LONG_WAIT * threads and looser <= 1:
            seconds = needs / threads * (goal.precision / looser) ** 2
            advice += f"; precision={looser:g} would take {seconds:.0f} s"
        workers.advise(advice)


def _entry(batch: Batch, index: Index, goal: Goal, seconds: float) -> Entry:
    model = batch.entry(index)
    entry = Entry(batch.stations.labels.in_entry(index), of_no_jobs(model), seconds)
    if model.throughput.any():
        entry.blueprint = draw_up(model, batch.moves, goal.seed)
        pace = entry.blueprint.pace
        if not math.isfinite(sum(pace)):
            raise ValueError(
                f"the model{entry.where} can't be simulated: its times or visits are too far apart"
            )
        entry.length = pace.for_cycles(goal.cycles) if goal.cycles else pace.first(seconds)
    return entry


def _lengthen(
    group: list[Entry], goal: Goal, seeds: list[np.random.SeedSequence], workers: Workers
) -> None:
    """Give each unfinished entry its next run."""
    going = [(e, e.blueprint, e.length) for e in group if e.blueprint and e.length]
    for entry, blueprint, length in going:
        _check_resolution(entry.where, blueprint, length)
    runs = [
        Run(blueprint, length, seed, i)
        for _, blueprint, length in going
        for i, seed in enumerate(seeds)
    ]
    outcomes = _replicate(runs, workers)
    for i, (entry, (model, pace, *_), length) in enumerate(going):
        own = outcomes[i * REPLICATIONS : (i + 1) * REPLICATIONS]
        entry.settled = length.warm_up >= round(pace.settled)
        spread = Spread.of(pace, length, not goal.cycles)
        entry.estimate = estimate(model, own, goal.precision, spread, entry.settled)
        entry.seconds -= pace.cost(length).seconds
        long_enough = length.measured > max(_LONG_ENOUGH, 10 * pace.relaxation, 10 * pace.tied)
        constant = model.has_constant_times or not model.arrival_cv.all()
        entry.periodic = entry.estimate.repeats and long_enough and constant and not entry.converged
        entry.needs = pace.seconds_needed(length, entry.estimate.excess)
        done = goal.cycles or entry.converged or entry.periodic
        entry.length = None if done else pace.after(length, entry.estimate.excess, entry.seconds)


def _check_resolution(where: str, blueprint: Blueprint, length: Length) -> None:
    model, duration = blueprint.model, sum(length) / blueprint.pace.rate
    used = (model.throughput[:, None] > 0) & (model.visits > 0) & (model.service > 0)
    if duration > _RESOLUTION * (shortest := model.service.min(initial=np.inf, where=used)):
        raise ValueError(
            f"service_times{where} holds {shortest:.3g}, which is too short for the clock of a run "
            f"that lasts {duration:.3g}; make it 0"
        )


def _run_silently(run: Run) -> Outcome:
    """This runs on an executor's worker."""
    with notice.working_for(notice.SILENT):
        return run_once(run)


def _replicate(runs: list[Run], workers: Workers) -> list[Outcome]:
    """The outcomes, in order."""
    costs = [run.blueprint.pace.cost(run.length) for run in runs]
    outcomes: dict[int, Outcome] = {}

    def task(some: slice, progress: Ints) -> None:
        for i in range(len(runs))[some]:
            outcomes[i] = run_once(runs[i], progress)

    try:
        if workers.executor:
            with closing(remotely(_run_silently, runs, workers.executor, workers)) as futures:
                return [future.result() for future in futures]
        seconds, size = sum(c.seconds for c in costs) / REPLICATIONS, max(c.bytes for c in costs)
        events = sum(run.blueprint.pace.events_in(run.length) for run in runs)
        workers.spread(task, len(runs), seconds, units=events, at_worst=math.inf, size=size)
    except Unstable as error:
        raise ValueError(
            f"over {error.args[0]:g} jobs piled up, and more would pass the limit in the "
            "environment variable QNUMBA_MAX_GB. Priorities, or an order of service, can starve an "
            "open class even where no station is overloaded"
        ) from None
    return [outcomes[i] for i in range(len(runs))]
