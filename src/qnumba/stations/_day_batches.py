"""A batch of days: check its arguments, and spread its days over threads."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import (
    COUNT,
    OVERLOAD_ADVICE,
    POSITIVE,
    Index,
    broadcast_shape,
    check_choice,
    first,
    number,
    unravel,
)
from qnumba._support.dates.period_labels import time_order
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost, require
from qnumba._support.messages import warn
from qnumba._support.workers import UNTRACKED, Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._stations.day import means
from qnumba.kernels._stations.day.periods import PERIODIC, STEADY

from ._changing_queue import (
    ARRIVAL,
    CAPACITY,
    PATIENCE,
    SERVERS,
    SERVICE,
    SOURCES,
    WORK_SECONDS,
    ChangingQueue,
    Refused,
    Stopped,
    describe_load,
)
from ._distributions import Question
from ._elementwise import Arguments, PerDay, Table, tabulate

_STARTS = {"steady": STEADY, "periodic": PERIODIC}
_KEPT_BYTES = 2e8  # A batch with more history runs its days again for each distribution.
_MOST_EVENTS = 1e100  # In a period, and its inverse the fewest services
_SHARE_RUNS, _QUANTILE_RUNS = 0.3, 5  # Their typical cost, in runs of the period
_SURPRISE = 300  # No day takes this many times as long as foreseen, unless it is periodic.
_LONG_WAIT = 5.0  # Seconds
_UNLIKELY_LOAD = 1e4  # Erlangs. Hardly any real queue has as many.
_PART_SECONDS = 0.02  # A day's distributions are cut into parts of about this much work.


def refuse_initial(initial: Values | str) -> None:
    """For a call with no ``interval``."""
    if not (isinstance(initial, int | float) and initial == 0):
        raise ValueError("initial needs interval; a steady state has forgotten how it started")


def tabulate_days(
    arguments: Arguments, interval: Values, initial: Values | str, defaults: dict[str, float]
) -> tuple[Table, Floats]:
    """The table, whose last row is the interval, and how each day starts."""
    named = isinstance(initial, str)
    if named:
        check_choice("initial", initial, _STARTS)
    more: Arguments = {
        "interval": (interval, POSITIVE),
        "initial": (0 if named else PerDay(initial), COUNT),
    }
    known = Labels()
    known.has_periods = True
    rows, shape, labels, order = tabulate(arguments | more, known, defaults | {"initial": 0})
    if rows.size and shape:
        order = time_order(labels, rows[-2, : shape[-1]])
    starts = rows[-1, :: max(math.prod(shape[-1:]), 1)]
    return Table(rows[:-1], shape, labels, order), starts + (_STARTS[str(initial)] if named else 0)


def in_time_order(table: Table, values: Any) -> Any:
    """From a value for each column of the table, to a row for each day."""
    return values.reshape(-1, max(math.prod(table.shape[-1:]), 1), *values.shape[1:])[
        :, table.order
    ]


def as_given(table: Table, days: Any) -> Any:
    """The way back, for any earlier axes too, into the table's shape."""
    out = np.empty_like(days)
    out[..., table.order] = days
    return out.reshape(days.shape[:-2] + table.shape)


@contextmanager
def naming(table: Table, day: int) -> Iterator[None]:
    """Turn a day's refusal into an error that says where it is."""
    try:
        yield
    except Refused as refused:
        (text, period), shape, labels = refused.args, table.shape, table.labels
        index: Index = unravel(
            int(in_time_order(table, np.arange(table.rows.shape[1]))[day, period]), shape
        )
        whole = f" of entry {labels.subscript(index).rpartition(',')[0]}]" * (len(shape) > 1)
        message = text.replace("{period}", labels.in_entry(index)).replace("{day}", whole)
        raise ValueError(message) from None


def spread(
    table: Table, task: Callable[[int, Ints], None], count: int, seconds: float, sure: bool
) -> None:
    """Run a task for each of some items, which gets its number and its thread's progress.

    Unless it is ``sure``, ``seconds`` may be far too few.
    """

    def several(some: slice, progress: Ints) -> None:
        try:
            for i in range(count)[some]:
                task(i, progress)
        except Stopped:
            pass

    require(Cost(seconds), f"a batch of shape {table.shape}", "solve it in parts")
    at_worst = _SURPRISE * seconds if sure else math.inf
    hint = describe_load(*table.rows[:2]) if seconds > _LONG_WAIT else ""
    if hint and (table.rows[ARRIVAL] / table.rows[SERVICE]).max() > _UNLIKELY_LOAD:
        warn(f"this may take {seconds:.0f} s, since {hint}", UserWarning)
    with Workers(hint=hint) as workers:
        workers.spread(several, count, seconds, units=seconds / WORK_SECONDS, at_worst=at_worst)


class Days(NamedTuple):
    """Solved days."""

    table: Table
    queues: list[ChangingQueue | None]  # None for a day whose backlog is infinite
    seconds: float  # That it took
    kept: bool  # Whether they hold their histories
    repeat: bool

    def arguments(self) -> dict[str, Floats]:
        """Those that tables show, in the result's shape."""
        rows = self.table.rows.reshape(len(self.table.rows), *self.table.shape)
        return {"arrival_rate": rows[ARRIVAL], "servers": rows[SERVERS]}

    def answer(self, question: Question, value: Values) -> Any:
        """See ``Distributions``."""
        values = Labels(self.table.labels).checked(question.name, value, question.rule, ())
        broadcast_shape({"the result": self.table.shape, question.name: values.shape})
        found = self._distribution(question.until_gone, question.inverse, values)
        return found if found.ndim else found.item()

    def _distribution(self, until_gone: bool | None, inverse: bool, values: Floats) -> Floats:
        """At values that broadcast against the table: of the wait, the stay or else the jobs."""
        overloaded = np.where(inverse & (values > 0), np.inf, 0.0)
        runs = 0 if until_gone is None else _QUANTILE_RUNS if inverse else _SHARE_RUNS
        shape, size = np.broadcast_shapes(self.table.shape, values.shape), self.table.rows.shape[1]
        in_turn = np.arange(size).reshape(len(self.queues), math.prod(self.table.shape[-1:]))
        owners = np.broadcast_to(as_given(self.table, in_turn), shape).ravel()
        flat = np.broadcast_to(values, shape).ravel()
        out = np.broadcast_to(overloaded, shape).flatten()
        if not out.size:
            return out.reshape(shape)
        seconds = self.seconds * (runs * out.size / size + (not self.kept))
        days = owners.argsort(kind="stable").reshape(len(self.queues), -1)
        cuts = (
            min(math.ceil(seconds / _PART_SECONDS / len(days)), days.shape[1]) if self.kept else 1
        )

        def task(i: int, progress: Ints) -> None:
            day, part = divmod(i, max(cuts, 1))
            if (queue := self.queues[day]) is not None:
                own, queue = days[day, part :: max(cuts, 1)], queue.working_copy(progress)
                with naming(self.table, day):
                    if not self.kept:
                        queue.solve()
                    periods = owners[own] % queue.count
                    if until_gone is None:
                        out[own] = queue.probabilities(periods, flat[own])
                    else:
                        out[own] = queue.percentiles(periods, flat[own], until_gone, inverse)

        spread(self.table, task, len(days) * max(cuts, 1), seconds, not self.repeat)
        return out.reshape(shape)


def checked_periods(table: Table, starts: Floats) -> Floats:
    """The table as (days, P, 7), unless it has what no period can. No zero is negative."""
    arrival, service, servers, capacity, _, patience, interval = table.rows
    with np.errstate(all="ignore"):
        rates = np.array([arrival, service, 1 / patience]) * interval
        problems = {
            "servers{} is {}; with interval it must be a whole number. For average head counts, "
            "try both numpy.floor(servers) and numpy.ceil(servers), which bracket the answer": (
                servers % 1 > 0
            ),
            "capacity{} is below the {} servers; it counts the jobs in service too": (
                capacity < servers
            ),
            "the queue{} can't be solved: its rates and its interval are too far apart": (
                (rates.max(0, initial=0) > _MOST_EVENTS)
                | (rates[1] < 1 / _MOST_EVENTS)
                | (abs(np.log(interval)) > math.log(_MOST_EVENTS))
                | ((servers > 2**53) & (servers < np.inf))
            ),
        }
    for text, wrong in problems.items():
        if wrong.any():
            where = table.labels.in_entry(first(wrong.reshape(table.shape)))
            raise ValueError(text.format(where, number(servers[wrong.argmax()])))
    periods = abs(table.rows.T).reshape(starts.size, math.prod(table.shape[-1:]), 7)
    return np.ascontiguousarray(periods[:, table.order])


def solve_days(table: Table, starts: Floats, may_overload: bool) -> tuple[Days, Floats]:
    """The days, and their measures and then the overtime: (FIELDS + 1, *shape)."""
    periods = checked_periods(table, starts)
    out = np.empty((means.FIELDS + 1, *periods.shape[:2]))
    queues: list[ChangingQueue | None] = []
    seconds = size = 0.0
    for day, (own, start) in enumerate(zip(periods, starts.tolist(), strict=True)):
        queue = ChangingQueue(own, start)
        with naming(table, day):
            if (reason := queue.overload()) is None:
                cost = queue.cost()
                seconds, size = seconds + cost.seconds, size + cost.bytes
            elif own[:, [CAPACITY, SOURCES, PATIENCE]].min() < np.inf or np.inf in own[:, SERVERS]:
                raise Refused(reason)
            elif not may_overload:
                raise Refused(f"{reason}. {OVERLOAD_ADVICE}")
            else:
                out[:-1, day], out[-1, day] = _overloaded(own), queue.overtime_with(own[:, SERVERS])
        queues.append(None if reason else queue)
    kept, repeat = len(queues) == 1 or size < _KEPT_BYTES, PERIODIC in starts

    def task(day: int, progress: Ints) -> None:
        if (queue := queues[day]) is not None:
            queue = queue.working_copy(progress)
            with naming(table, day):
                queue.solve()
                out[:-1, day], out[-1, day] = queue.measures(), queue.overtime()
            queues[day] = queue.working_copy(UNTRACKED) if kept else queues[day]

    spread(table, task, len(queues), seconds, not repeat)
    return Days(table, queues, seconds, kept, repeat), as_given(table, out)


def _overloaded(periods: Floats) -> Floats:
    out = np.zeros((means.FIELDS, len(periods)))
    out[[means.UTILIZATION, means.WAITING]] = 1
    out[[means.RESPONSE, means.LENGTH, means.WAIT]] = np.inf
    out[means.THROUGHPUT] = periods[:, SERVERS] * periods[:, SERVICE]
    return out
