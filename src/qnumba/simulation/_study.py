"""Run a batch's networks, each for longer and longer, until each is known well enough."""

import math
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from qnumba._support.checks import overload_error
from qnumba._support.executors import remotely
from qnumba._support.limits import Cost, max_seconds, require
from qnumba._support.workers import UNTRACKED, Workers
from qnumba.kernels._compiler import notice
from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.lanes import WIDTH

from ._blueprint import Blueprint, draw_up
from ._estimates import Estimate, estimate, of_no_jobs
from ._measures import Spread
from ._model import Batch, Model
from ._overload import growing, known_overloads, with_endless
from ._replication import Deadlock, NoTimePasses, Outcome, Run, Unstable, run_once
from ._run_length import REPLICATIONS, Length, seen_relaxation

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
    indexes, labels = list(np.ndindex(batch.shape)), batch.stations.labels
    models = known_overloads(batch, [batch.entry(index) for index in indexes])
    entries = [
        _begin(
            Entry(labels.in_entry(index), of_no_jobs(model), max_seconds() / count),
            model,
            batch,
            goal,
        )
        for index, model in zip(indexes, models, strict=True)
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
            _lengthen(group, batch, goal, seeds, workers.quiet() if count > _GROUP else workers)
        for entry in group if count > _GROUP else ():  # Pooled, they take less room.
            for times in chain(*entry.estimate.times):
                times.distribution()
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


def _begin(entry: Entry, model: Model, batch: Batch, goal: Goal) -> Entry:
    """Plan its first run."""
    entry.length = None
    if model.given.population.any() or model.given.arrival_rate.any():
        try:
            entry.blueprint = draw_up(model, batch.stations.labels, goal.seed)
        except ValueError as error:
            raise ValueError(f"{error}{entry.where and f' (it is{entry.where})'}") from None
        pace = entry.blueprint.pace
        if not (math.isfinite(sum(pace)) and pace.rate > 0):
            raise ValueError(
                f"the model{entry.where} can't be simulated: its times or visits are too far apart"
            )
        entry.length = pace.for_cycles(goal.cycles) if goal.cycles else pace.first(entry.seconds)
    return entry


def _lengthen(
    group: list[Entry],
    batch: Batch,
    goal: Goal,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> None:
    """Give each unfinished entry its next run."""
    going = [(e, e.blueprint, e.length) for e in group if e.blueprint and e.length]
    runs, owners = [], []
    for entry, plan, length in going:
        _check_resolution(entry.where, plan, length)
        step = WIDTH if plan.pace.is_line else 1
        runs += [Run(plan, length, seeds[i : i + step], i) for i in range(0, REPLICATIONS, step)]
        owners += [entry] * (REPLICATIONS // step)
    outcomes = []
    for entry, found in zip(owners, _replicate(runs, workers), strict=True):
        if isinstance(found, Exception):
            raise ValueError(_explain(found, batch, entry.where)) from None
        outcomes += found
    for i, (entry, plan, length) in enumerate(going):
        _judge(
            entry, plan, length, outcomes[i * REPLICATIONS : (i + 1) * REPLICATIONS], batch, goal
        )


def _judge(
    entry: Entry, plan: Blueprint, length: Length, outcomes: list[Outcome], batch: Batch, goal: Goal
) -> None:
    """Take in a run, and plan any next."""
    model, pace = plan.model, plan.pace
    entry.seconds -= pace.cost(length).seconds
    halves = np.stack([outcome.totals for outcome in outcomes], 1)
    if (batch.may_overload or not model.is_plain) and (piles := growing(model, halves)).any():
        if not batch.may_overload:
            raise overload_error(_overloaded(batch, entry.where, int(piles.any(0).argmax())))
        _begin(entry, with_endless(model, piles), batch, goal)
        return
    if model.is_limited and not model.given.population.any():
        # A line that is still growing shows only that the run was too short.
        pace = pace.knowing(min(seen_relaxation(model, halves.sum((0, 1))), length.measured / 3))
        entry.blueprint = plan._replace(pace=pace)
    entry.settled = length.warm_up >= round(pace.settled)
    spread = Spread.of(pace, length, not goal.cycles)
    entry.estimate = estimate(plan, outcomes, goal.precision, spread, entry.settled)
    long_enough = length.measured > max(_LONG_ENOUGH, 10 * pace.relaxation, 10 * pace.tied)
    constant = not (model.given.service_cv.all() and model.given.arrival_cv.all())
    entry.periodic = entry.estimate.repeats and long_enough and constant and not entry.converged
    entry.needs = pace.seconds_needed(length, entry.estimate.excess)
    if goal.cycles:
        again = pace.for_cycles(goal.cycles)
        entry.length = again if not entry.settled and again.warm_up > 1.2 * length.warm_up else None
    elif entry.converged or entry.periodic:
        entry.length = None
    else:
        # A line that may be growing without end is looked at again soon.
        watched = model.is_limited and not entry.settled
        entry.length = pace.after(length, 0 if watched else entry.estimate.excess, entry.seconds)


def _overloaded(batch: Batch, where: str, stop: int) -> str:
    remedy = (
        "more servers, or more room after it" if stop < batch.layout.stations else "a larger size"
    )
    return (
        f"{batch.describe(stop)}{where} is overloaded: its line grew without end in every run. It "
        f"needs {remedy}, or a capacity"
    )


def _explain(fault: Exception, batch: Batch, where: str) -> str:
    if isinstance(fault, Deadlock):
        stops = ", ".join(map(batch.describe, fault.args[0]))
        return (
            f"there is a deadlock{where}: the jobs at {stops} wait for one another's room for "
            "ever. Give one of them more capacity, or blocking='reject'"
        )
    if isinstance(fault, NoTimePasses):
        return (
            f"a closed job{where} with no think_time is turned away as it starts, so it would try "
            "again for ever at one instant; give it a think_time, or its first station "
            "blocking='wait'"
        )
    return (
        f"over {fault.args[0]:g} jobs piled up{where}, most at {batch.describe(fault.args[1])}, "
        "and more would pass the limit in the environment variable QNUMBA_MAX_GB. Priorities, or "
        "an order of service, can starve an open class even where no station is overloaded"
    )


def _check_resolution(where: str, plan: Blueprint, length: Length) -> None:
    given, duration = plan.model.given, sum(length) / plan.pace.rate
    used = (plan.rough.flow[:, None] > 0) & (given.visits > 0) & (given.service > 0)
    if duration > _RESOLUTION * (shortest := given.service.min(initial=np.inf, where=used)):
        raise ValueError(
            f"service_times{where} holds {shortest:.3g}, which is too short for the clock of a run "
            f"that lasts {duration:.3g}; make it 0"
        )


def _attempt(run: Run, progress: Ints = UNTRACKED) -> list[Outcome] | Exception:
    try:
        return run_once(run, progress)
    except (Deadlock, NoTimePasses, Unstable) as fault:
        return fault


def _run_silently(run: Run) -> list[Outcome] | Exception:
    """This runs on an executor's worker."""
    with notice.working_for(notice.SILENT):
        return _attempt(run)


def _replicate(runs: list[Run], workers: Workers) -> list[list[Outcome] | Exception]:
    """The outcomes, in order. Those after a fault may be left empty."""
    if workers.executor:
        with closing(remotely(_run_silently, runs, workers.executor, workers)) as futures:
            return [future.result() for future in futures]
    outcomes: list[list[Outcome] | Exception] = [[] for _ in runs]
    faults = [len(runs)]

    def task(some: slice, progress: Ints) -> None:
        for i in range(len(runs))[some]:
            if i < min(faults):
                outcomes[i] = _attempt(runs[i], progress)
                faults.extend([i] * isinstance(outcomes[i], Exception))

    costs = [run.blueprint.pace.cost(run.length) for run in runs]
    seconds = sum(c.seconds * len(r.seeds) for c, r in zip(costs, runs, strict=True)) / REPLICATIONS
    events = sum(run.blueprint.pace.events_in(run.length) * len(run.seeds) for run in runs)
    size = max(cost.bytes for cost in costs)
    workers.spread(task, len(runs), seconds, units=events, at_worst=math.inf, size=size)
    return outcomes
