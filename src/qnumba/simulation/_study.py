"""Run a batch's networks, each for longer and longer, until each is known well enough."""

import math
from dataclasses import dataclass, field
from itertools import chain, islice, product
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import first, overload_error
from qnumba._support.limits import Cost, max_seconds, require
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._simulation.records import PRESENT

from ._diagnostics import retry_storms as storms
from ._diagnostics.overload import growing, is_starved, known_overloads, with_endless
from ._diagnostics.retry_storms import Calm
from ._diagnostics.review import Review
from ._estimates import day as days
from ._estimates.measures import Spread
from ._estimates.steady_state import Estimate, estimate, of_no_jobs
from ._mechanisms.periods import check_day, whole_day
from ._mechanisms.retries import jammed_lines
from ._model.model import Batch, Model
from ._run.blueprint import Blueprint, draw_up
from ._run.replication import Outcome, Run, stacked
from ._run.run_length import REPLICATIONS, Length, seen_relaxation
from ._run.running import explain, run_all

_GROUP = 32  # Entries whose replications are held at once.
_LONG_WAIT, _SHORT_WAIT = 30, 10  # Seconds
_RARE_EXCESS = 2.5  # It makes the next run about ten times as long.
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
    estimates: list[Estimate]  # One, or one for each period in order of time
    seconds: float  # That it may still take, for each way of starting
    order: Any = field(default_factory=lambda: slice(None))  # The periods' places in the batch
    blueprint: Blueprint | None = None
    length: Length | None = None  # Of its next run, if it is to have one
    starts: tuple[bool, ...] = (False,)  # Whether each set of replications starts jammed
    settled: bool = True  # Its last run had the warm-up that it needs.
    excess: float = 0.0  # Its worst margin, over the one wanted
    obstacle: str = ""  # What keeps it from converging, other than time
    needs: float = 0.0  # The seconds that a run to the precision would take, once that is known
    caveat: str = ""  # Why it doesn't converge, however precise it is
    jam: tuple[int, int] | None = None  # The class and the stop, if retries can jam it for good
    calm: Calm | None = None  # What came before, if they did

    @property
    def converged(self) -> bool:
        """Whether its margins can be trusted, and are narrow enough."""
        return self.settled and self.excess <= 1 and not (self.obstacle or self.caveat)


def study(batch: Batch, goal: Goal, workers: Workers) -> list[Entry]:
    """Every entry gets the same random streams, and an equal share of the time limit."""
    entries = _first_runs(batch, goal)
    count = len(entries)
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
            for times in chain(*(both for each in entry.estimates for both in each.times)):
                times.distribution()
        workers.report(start + len(group), count)
    return entries


def _first_runs(batch: Batch, goal: Goal) -> list[Entry]:
    """An entry for each network of the batch, or for each day."""
    labels, entries = batch.stations.labels, []
    if not batch.has_periods:
        indexes = list(np.ndindex(batch.shape))
        models = known_overloads(batch, [batch.entry(index) for index in indexes])
        for index, model in zip(indexes, models, strict=True):
            entry = Entry(labels.in_entry(index), [of_no_jobs(model)], max_seconds() / len(models))
            entries.append(_begin(entry, model, batch, goal))
        return entries
    indexes = list(np.ndindex(batch.shape[:-1])) * (0 not in batch.shape)
    for index in indexes:
        model, order = whole_day(batch, index)
        where = f" of entry {labels.subscript((*index, 0)).rpartition(',')[0]}]" * bool(index)
        check_day(model, batch, where)
        empty = [of_no_jobs(model)] * math.prod(batch.shape[-1:])
        entries.append(
            _begin(Entry(where, empty, max_seconds() / len(indexes), order), model, batch, goal)
        )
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
        if model.day is not None:
            return _begin_days(entry, entry.blueprint, batch, goal)
        if len(entry.starts) == 1 and entry.blueprint.jams.any():
            entry.starts, entry.seconds = (False, True), entry.seconds / 2
        entry.length = pace.for_cycles(goal.cycles) if goal.cycles else pace.first(entry.seconds)
    return entry


def _begin_days(entry: Entry, plan: Blueprint, batch: Batch, goal: Goal) -> Entry:
    if batch.layout.repeats and (jams := np.isfinite(jammed_lines(plan.model)).any(0)).any():
        raise ValueError(
            f"retries can jam {batch.describe(int(jams.argmax()))}{entry.where} for good, so a "
            "periodic day may be calm or jammed; give it a capacity, or give initial=0 and as many "
            "days in a row as you need"
        )
    if batch.layout.repeats and plan.jams.any():
        entry.starts, entry.seconds = (False, True), entry.seconds / 2
    entry.blueprint = plan = days.in_days(plan)
    if goal.cycles:
        entry.length = plan.pace.for_cycles(days.days_for(plan, goal.cycles))
    else:
        entry.length = plan.pace.first(entry.seconds)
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
        for jammed, i in product(entry.starts, range(0, REPLICATIONS, step)):
            runs.append(Run(plan, length, seeds[i : i + step], i, jammed))
            owners.append(entry)
    outcomes = []
    for entry, found in zip(owners, run_all(runs, workers), strict=True):
        if isinstance(found, Exception):
            raise ValueError(explain(found, batch, entry.where)) from None
        outcomes += found
    left = iter(outcomes)
    for entry, plan, length in going:
        sets = [list(islice(left, REPLICATIONS)) for _ in entry.starts]
        entry.seconds -= plan.pace.cost(length).seconds
        restarts = _restarts_jammed, _restarts_overloaded
        if plan.model.day is not None:
            _judge_days(entry, plan, length, sets, batch, goal)
        elif not any(each(entry, plan, sets, batch, goal) for each in restarts):
            _judge(entry, plan, length, sets, batch, goal)


def _restarts_jammed(
    entry: Entry, plan: Blueprint, sets: list[list[Outcome]], batch: Batch, goal: Goal
) -> bool:
    """If retries jammed a calm run for good, mark that line and begin again."""
    if jams := storms.jammed_at(sets[0]):
        if entry.calm is None:
            entry.jam, entry.calm = jams[0], Calm.of(sets[0], jams[0][0], len(jams))
        entry.starts = (False,)
        _begin(
            entry, with_endless(plan.model, storms.held_up_by(plan.model, *jams[0])), batch, goal
        )
        return True
    if len(sets) > 1 and (jams := storms.jammed_at(sets[1])):
        entry.jam, entry.starts = jams[0], (False,)
        del sets[1]
    return False


def _restarts_overloaded(
    entry: Entry, plan: Blueprint, sets: list[list[Outcome]], batch: Batch, goal: Goal
) -> bool:
    """If a line grew without end, refuse the model, or mark that line and begin again."""
    model = plan.model
    if model.is_plain and not (batch.may_overload or np.ptp(model.given.priority)):
        return False
    piles = np.any([growing(model, stacked(each)[..., :-1, PRESENT]) for each in sets], 0)
    if model.effects.tries_again.any():
        piles &= np.isinf(jammed_lines(model)).all(0)  # A longer run will show that those are jams.
        _refuse_piling_callers(model, stacked(sets[0]), batch, entry.where)
    if not piles.any():
        return False
    c, k = first(piles)
    if not (batch.may_overload or entry.calm):
        if not is_starved(model, piles):
            raise overload_error(_overloaded(batch, entry.where, k))
        entry.caveat = (
            f"{batch.describe_class(c)} is starved at {batch.describe(k)}, where "
            "closed jobs go first. Its line grew without end in every run, so its times are inf"
        )
    _begin(entry, with_endless(model, piles), batch, goal)
    return True


def _judge(
    entry: Entry,
    plan: Blueprint,
    length: Length,
    sets: list[list[Outcome]],
    batch: Batch,
    goal: Goal,
) -> None:
    """Take in a run, and plan any next."""
    model, pace, totals = plan.model, plan.pace, stacked(sets[0])
    if model.effects.hides_load and not model.given.population.any():
        # A line that is still growing shows only that the run was too short.
        seen = seen_relaxation(model, (totals[-1] - totals[0]).sum(0))
        pace = pace.knowing(min(seen, length.measured / 3))
        entry.blueprint = plan = plan._replace(pace=pace)
    entry.settled = length.warm_up >= round(pace.settled)
    spread = Spread.of(pace, length, not goal.cycles)
    found, *jammed = (estimate(plan, each, spread, entry.settled) for each in sets)
    calm, jam = entry.calm, entry.jam
    if (
        jammed
        and model.effects.tries_again.any()
        and (fall := storms.fell_into_jam(plan, sets, *jammed))
    ):
        found, jammed, jam, calm = jammed[0], [], fall[:2], fall[2]
    review = Review(
        batch, plan, length, goal.precision, None if goal.cycles else entry.seconds, found
    )
    if model.layout.shapes.values.size:
        review.allow_for_rare_services()
    if jammed:
        review.allow_for_jams(totals, stacked(sets[1]), spread, *jammed)
    if jam and calm:
        review.allow_for(storms.ends_jammed(batch, *jam, calm, found), None)
    elif jam:
        review.allow_for(*storms.stays_calm(batch, model, *jam, found))
    entry.estimates, entry.caveat = [review.estimate], review.caveat or entry.caveat
    entry.excess = review.estimate.imprecision / goal.precision
    entry.needs = pace.seconds_needed(length, entry.excess)
    hopeless, entry.obstacle = review.obstacle()
    hopeless |= (
        bool(review.caveat) and found.means.failure_probability.max() > 0.5 and review.is_fair
    )
    if goal.cycles:
        again = pace.for_cycles(goal.cycles)
        entry.length = again if not entry.settled and again.warm_up > 1.2 * length.warm_up else None
    elif entry.settled and (hopeless or (entry.excess <= 1 and not entry.obstacle)):
        entry.length = None
    else:
        # A line that may be growing without end is looked at again soon.
        excess = 0 if model.effects.hides_load and not entry.settled else entry.excess
        if review.estimate is not found:  # What rare events add falls faster, and less steadily.
            excess = min(max(found.imprecision / goal.precision, math.sqrt(excess)), _RARE_EXCESS)
        entry.length = pace.after(length, excess, entry.seconds)


def _judge_days(
    entry: Entry,
    plan: Blueprint,
    length: Length,
    sets: list[list[Outcome]],
    batch: Batch,
    goal: Goal,
) -> None:
    """The same for a day."""
    model, pace = plan.model, plan.pace
    for totals in (stacked(each).sum(2) for each in sets if batch.layout.repeats):
        _refuse_piling_callers(model, totals, batch, entry.where)
        if (piles := growing(model, totals[..., :-1, PRESENT])).any():
            raise ValueError(_overloaded(batch, entry.where, first(piles)[1]))
    entry.settled = length.warm_up >= round(pace.settled)
    entry.estimates, *jammed = (
        days.estimate_periods(plan, x, length, not goal.cycles) for x in sets
    )
    if jammed:
        entry.caveat = days.two_states(batch, plan, entry.estimates, jammed[0], goal.precision)
    entry.excess = days.excess(entry.estimates, goal.precision)
    entry.needs = pace.seconds_needed(length, entry.excess)
    is_done = goal.cycles or (entry.settled and (entry.excess <= 1 or entry.caveat))
    entry.length = None if is_done else pace.after(length, entry.excess, entry.seconds)


def _refuse_piling_callers(model: Model, totals: Floats, batch: Batch, where: str) -> None:
    many = storms.piling_up(totals[..., -1, PRESENT]) & model.effects.persists
    if (many := many & ~model.endless.any(1)).any():
        raise ValueError(
            f"with retries=inf, the callers of {batch.describe_class(int(many.argmax()))}{where} "
            "piled up without end in every run, since too few tries get through; give retries a "
            "number, or add servers"
        )


def _overloaded(batch: Batch, where: str, stop: int) -> str:
    remedy = (
        "more servers, or more room after it" if stop < batch.layout.stations else "a larger size"
    )
    if stop >= batch.layout.stations and batch.layout.speedups.any():
        remedy = "a size at which its stations work fastest"
    return (
        f"{batch.describe(stop)}{where} is overloaded: its line grew without end in every run. It "
        f"needs {remedy}, or a capacity"
    )


def _check_resolution(where: str, plan: Blueprint, length: Length) -> None:
    given, duration = plan.model.given, sum(length) / plan.pace.rate
    if plan.model.day is not None and not plan.model.layout.repeats:
        duration = 1 / plan.pace.rate  # Each day has its own clock.
    used = (plan.rough.flow[:, None] > 0) & (given.visits > 0) & (given.service > 0)
    if duration > _RESOLUTION * (shortest := given.service.min(initial=np.inf, where=used)):
        raise ValueError(
            f"service_times{where} holds {shortest:.3g}, which is too short for the clock of a run "
            f"that lasts {duration:.3g}; make it 0"
        )
