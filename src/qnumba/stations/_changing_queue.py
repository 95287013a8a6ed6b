"""One day of a queue that changes: its history, and the measures that are read from that."""

import copy
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from qnumba._support.limits import Cost, max_seconds, refusal
from qnumba._support.workers import UNTRACKED
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import STOP
from qnumba.kernels._stations.day import means, work
from qnumba.kernels._stations.day.arrivals import NODES_PER_ROOT
from qnumba.kernels._stations.day.history import (
    COUNT,
    END,
    ENTRY,
    HISTORY,
    LOW,
    PLACE,
    ROOM,
    SPARE,
    TIMES,
    keep_end,
)
from qnumba.kernels._stations.day.jobs import run_periods
from qnumba.kernels._stations.day.means import ABANDON, FIELDS, LOSS, RESPONSE, WAIT
from qnumba.kernels._stations.day.percentiles import percentiles
from qnumba.kernels._stations.day.periods import PERIODIC, Day

from ._periodic import Weights, repeating_start

ARRIVAL, SERVICE, SERVERS, CAPACITY, SOURCES, PATIENCE, INTERVAL = range(7)  # Columns of periods
WORK_SECONDS = 3e-10  # For a step of one state, measured
_CALL_SECONDS = 5e-5  # For the Python around a kernel
_FLOOR, _DEEP_FLOOR = 1e-15, 1e-280
_FEW_ADMITTED = 1e-4  # With a smaller share, the measures of those jobs need the deep floor.
_SAME = 1e-13  # A start that has moved less than this changes nothing.
_OVERRUN = 2  # Work that was not foreseen is ended at this many times the limit.
_BYTES_PER_PLACE = 200  # Of the line, while its jobs are followed
_NODE_WORK = 60  # For each state at a node of a share's integral, in steps; measured
_LARGE_LOAD = 1000  # Erlangs
_LONG_BACKLOG = 1e4


class Stopped(Exception):
    """The call was interrupted, and nobody is waiting for this thread."""


class Refused(Exception):
    """Why a day can't be solved. The text has {day} or {period} where those are to be named."""

    def __init__(self, text: str, period: int = 0) -> None:
        super().__init__(text, period)


def describe_load(arrival: Floats, service: Floats) -> str:
    """For long work, so that counts that were passed as rates show."""
    load = (arrival / service).max()
    slip = " (if arrival_rate holds counts, divide it by interval)" * bool(load > _LARGE_LOAD)
    return f"the load reaches {load:,.6g} erlang{'s' * bool(load != 1)}{slip}"


def relaxed(levels: Floats, decays: Floats, first: float | None) -> Floats:
    """The value as each period starts, of something that moves toward that period's level.

    The gap shrinks by e^-decay in a period. With no ``first`` value, it ends as it started.
    """
    values = [first or 0.0]
    for level, share in zip(levels.tolist(), (-np.expm1(-decays)).tolist(), strict=True):
        values.append(values[-1] * (1 - share) + level * share)
    if first is not None:
        return np.array(values[:-1])
    passed = np.r_[0, decays.cumsum()]
    return (values + np.exp(-passed) * values[-1] / -np.expm1(-passed[-1]))[:-1]


class ChangingQueue:
    """A day. Its ``periods`` may be changed, and then run again from there."""

    def __init__(self, periods: Floats, initial: float, is_trial: bool = False) -> None:
        """``initial`` is a number of jobs, STEADY or PERIODIC. A trial's servers are a search's."""
        self.periods, self.count, self._is_trial = periods, len(periods), is_trial
        self.hands_back = np.zeros(self.count)  # As in ``Day``
        history, entries = np.empty(0), np.empty((0, HISTORY, ENTRY), np.int64)
        self._day = Day(
            periods, initial, self.hands_back, history, entries, _FLOOR, np.empty(1), UNTRACKED
        )
        self._foreseen = np.empty((work.FORESEEN, 0))

    @property
    def repeats(self) -> bool:
        """Whether it is periodic."""
        return self._day.initial == PERIODIC

    def working_copy(self, progress: Ints) -> Self:
        """For a thread, with the same history and its own limit on work."""
        other, budget = copy.copy(self), _OVERRUN * max(max_seconds(), 1) / WORK_SECONDS
        other._day = self._day._replace(progress=progress, budget=np.array([budget]))
        return other

    def going(self) -> Floats:
        """The share of each period's servers that go as it ends, and take their jobs with them."""
        servers = self.periods[:, SERVERS]
        after = np.r_[servers[1:], servers[0 if self.repeats else -1]]
        staying = np.divide(after, servers, out=np.ones(self.count), where=after < servers)
        return (1 - staying) * (1 - np.roll(self.hands_back, -1))

    def overload(self, most_load: float = 1.0, overtime: bool = True) -> str | None:
        """Why it has no state to start from, if so; or would have none without ``overtime``."""
        if self._day.initial >= 0:
            return None
        periods = self.periods if self.repeats else self.periods[:1]
        arrival, service, servers, capacity, sources, patience, interval = periods.T
        if patience.min() < math.inf or servers.max() == math.inf:
            return None
        come = (arrival * interval)[np.minimum(capacity, sources) == math.inf].sum()
        go = (servers * service) @ interval
        go += servers @ self.going() if self.repeats and overtime else 0
        if come < most_load * go or not (self.repeats or go or arrival.any()):
            return None
        if self.repeats:
            return (
                f"the day{{day}} can't be periodic: {arrival @ interval:.6g} jobs arrive in it, "
                f"and its servers can finish only {go:.6g}, so its backlog grows without end"
            )
        return (
            f"the first period{{day}} has no steady state to start from: its load is "
            f"{arrival[0] / service[0]:.6g} on {servers[0]:g} server(s)"
        )

    def cost(self, runs: float = 1, within: Floats | float = 0.0) -> Cost:
        """Of running it so often, and each time finding the shares that make it ``within`` a time.

        It refuses a day that is too large.
        """
        self._foreseen = np.empty((work.FORESEEN, self.count))
        work.foresee(self._day, self._foreseen)
        steps, spread, backlog, _ = self._foreseen
        size = 8 * self._history_size() + _BYTES_PER_PLACE * backlog.max()
        cost = Cost(WORK_SECONDS * runs * (steps.sum() + self._share_work(within)), size)
        if not (cost.fits() and np.isfinite(spread).all()):
            raise self._too_large(cost)
        return cost

    def _share_work(self, within: Floats | float) -> float:
        """At each node, the jobs move on, and impatient ones are followed through the time."""
        arrival, service, servers, _, _, patience, interval = self.periods.T
        if not np.any(within):
            return 0.0
        events = (arrival + service * servers) * np.minimum(within, interval)
        nodes = NODES_PER_ROOT * np.sqrt(2 * events)
        steps = events + nodes * (_NODE_WORK + (patience < np.inf) * events)
        return float(steps @ self._foreseen[work.SPREAD])

    def _history_size(self) -> float:
        return float(HISTORY * SPARE * (self._foreseen[work.SPREAD] + 2).sum())

    def _too_large(self, cost: Cost) -> Refused:
        i = int(np.nan_to_num(self._foreseen[work.WORK], nan=np.inf).argmax())
        _, spread, backlog, events = self._foreseen[:, i]
        load = describe_load(self.periods[:, ARRIVAL], self.periods[:, SERVICE])
        cause = f"the day, with {events:.3g} events and {spread:.3g} likely states{{period}},"
        advice = "solve long periods in their steady state, without interval"
        if not (backlog < _LONG_BACKLOG or self.periods[i, PATIENCE] < np.inf or self._is_trial):
            cause = f"the backlog, which reaches about {backlog:.3g} jobs{{period}},"
            advice = "add servers, or give a capacity or a patience"
        advice = f"{load}; {advice}"
        return Refused(refusal(Cost(*np.nan_to_num(cost, nan=np.inf)), cause, advice), i)

    def _call(self, kernel: Callable[..., Any], *arguments: object) -> Any:
        self._day.budget[0] -= _CALL_SECONDS / WORK_SECONDS
        found = kernel(self._day, *arguments)
        if self._day.progress[STOP]:
            raise Stopped
        if self._day.budget[0] < 0:
            raise self._too_large(Cost(_OVERRUN * max_seconds()))
        return found

    def solve(self) -> None:
        """Run the whole day."""
        self.clear()
        self.run_from([0])
        bounded = self._day.floor == _FLOOR and self.periods[:, CAPACITY].min() < math.inf
        if bounded and self.time_averages(0, self.count)[LOSS].max() > 1 - _FEW_ADMITTED:
            self._day = self._day._replace(floor=_DEEP_FLOOR)
            self.solve()
        used = self._day.history[: int(self._day.history[0])]
        self._day = self._day._replace(history=used)

    def clear(self) -> None:
        """Make room for the history. A periodic day's first guess is that it ends empty."""
        self.cost()
        self._day = self._day._replace(entries=np.zeros((self.count, HISTORY, ENTRY), np.int64))
        self._move_history(int(self._history_size()))
        self._set_end(Weights(0, np.ones(1)))

    def _move_history(self, size: int) -> None:
        """Into a new array, without the room that windows have outgrown."""
        if not (cost := Cost(0, 8.0 * size)).fits():
            raise self._too_large(cost)
        history, entries, used = np.empty(size), self._day.entries.reshape(-1, ENTRY), 1
        for i in np.flatnonzero(entries[:, ROOM]):
            _, count, place, room = entries[i].tolist()
            history[used : used + count] = self._day.history[place : place + count]
            entries[i, PLACE], used = used, used + room
        history[0] = used
        self._day = self._day._replace(history=history)

    def run(self, first: int, stop: int, same: float = -1.0) -> int:
        """Run these periods, or those up to one whose start is the ``same`` as it was."""
        reached, full = self._call(run_periods, first, stop, same)
        while full:
            self._move_history(2 * self._day.history.size)
            reached, full = self._call(run_periods, reached, stop, same)
        return int(reached)

    def run_from(self, changed: Iterable[int]) -> range:
        """After a change to these periods, in order, run all that they bear on; return its span."""
        first, reached = self.count, 0
        for i in changed:
            if i >= reached:
                first, reached = min(first, i), self.run(i, self.count, _SAME)
        if not self.repeats or (reached < self.count and first):
            return range(first, reached)

        def one_day(start: Weights, exactly: bool) -> Weights:
            self._set_end(start)
            if self.run(0, self.count, -1.0 if exactly else _SAME) < self.count:
                self._set_end(ends[0])
            ends[0] = self._end()
            return ends[0]

        ends = [self._end()]
        if not repeating_start(one_day, ends[0], self.periods, self.going()):
            raise Refused(
                "the day{day} forgets how it started too slowly for its periodic state to be "
                "found: it is nearly overloaded, or far shorter than its services. Give initial as "
                "a number of jobs, and repeat the periods"
            )
        return range(self.count)

    def _end(self, i: int = -1) -> Weights:
        low, count, place, _ = self._day.entries[i, END].tolist()
        return Weights(low, self._day.history[place : place + count].copy())

    def _set_end(self, jobs: Weights) -> None:
        while not keep_end(self._day, jobs.low, jobs.values):
            self._move_history(2 * self._day.history.size)

    def time_averages(self, first: int, stop: int) -> Floats:
        """A column of a StationResult's fields for each of these periods, some filled in."""
        out = np.zeros((FIELDS, stop - first))
        self._call(means.time_averages, first, stop, out)
        return out

    def add_job_means(self, first: int, stop: int, out: Floats) -> None:
        """Fill in the rest."""
        service, patience = self.periods[:, SERVICE], self.periods[:, PATIENCE]
        self._call(means.job_means, first, stop, WAIT, out)
        if patience.min() < patience.max():
            self._call(means.job_means, first, stop, ABANDON, out)
        else:
            out[ABANDON] = out[WAIT] / patience[0]
        np.minimum(out[ABANDON], 1, out=out[ABANDON])
        if service.min() < service.max() or out[ABANDON].max() > 1 - _FEW_ADMITTED:
            self._call(means.job_means, first, stop, RESPONSE, out)
        else:
            out[RESPONSE] = out[WAIT] + (1 - out[ABANDON]) / service[0]
        if (stranded := self._stranded()) is not None:
            out[WAIT, stranded[first:stop]] = out[RESPONSE, stranded[first:stop]] = np.inf

    def _stranded(self) -> Any:
        """The periods whose jobs may wait for ever, if there comes a time when none can go."""
        _, _, servers, capacity, sources, patience, _ = self.periods.T
        if self.repeats or servers[-1] or patience[-1] < math.inf:
            return None
        with np.errstate(invalid="ignore"):
            added = np.fmax(np.diff(servers, append=0), 0)[::-1].cumsum()[::-1]
            return np.minimum(capacity, sources) - servers > added

    def measures(self) -> Floats:
        """All the fields, for all the periods."""
        out = self.time_averages(0, self.count)
        self.add_job_means(0, self.count, out)
        if np.isnan(out).any():
            raise Refused("the day{day} can't be solved: its rates are too far apart")
        return out

    def overtime(self) -> Floats:
        """The work that those who go take with them, as each period ends."""
        busy = np.zeros(self.count)
        for i in np.flatnonzero(self.going()).tolist():
            low, chances = self._end(i)
            busy[i] = chances @ np.minimum(low + np.arange(chances.size), self.periods[i, SERVERS])
        return self.overtime_with(busy)

    def overtime_with(self, busy: Floats) -> Floats:
        """If this many servers are busy as each period ends. A service goes on at later rates."""
        rates, lengths = self.periods[:, SERVICE], self.periods[:, INTERVAL]
        left = relaxed(
            1 / rates[::-1], (rates * lengths)[::-1], None if self.repeats else 1 / rates[-1]
        )
        return busy * self.going() * left[::-1]

    def periods_ahead(self, i: int, until_gone: bool) -> int:
        """How many later periods the jobs of this one may wait in, or be present in."""
        return int(self._call(means.periods_ahead, i, until_gone))

    def percentiles(self, periods: Ints, values: Floats, until_gone: bool, inverse: bool) -> Floats:
        """The shares that start, or are gone, within some times; or the times for some shares."""
        out = np.empty(values.size)
        self._call(percentiles, periods, values, until_gone, inverse, out)
        return out

    def probabilities(self, periods: Ints, jobs: Floats) -> Floats:
        """The shares of these periods with these numbers of jobs."""
        entries = self._day.entries[periods, TIMES]
        places = jobs - entries[:, LOW]
        inside = (places >= 0) & (places < entries[:, COUNT])
        times = inside * self._day.history[entries[:, PLACE] + (places * inside).astype(np.int64)]
        return np.minimum(times / self.periods[periods, INTERVAL], 1.0)
