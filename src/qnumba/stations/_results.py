"""``StationResult``: the measures of a single queue."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from qnumba._support.annotations import Measure, Values
from qnumba._support.checks import (
    COUNT,
    FINITE,
    NON_NEGATIVE_OR_INF,
    PROBABILITY,
    Rule,
    broadcast_shape,
    number,
)
from qnumba._support.labels import NO_LABELS, Labels
from qnumba._support.limits import max_seconds
from qnumba._support.tables import Columns, Tabular
from qnumba._support.workers import INTERRUPTIBLE_SECONDS
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._stations.measures import probability_each
from qnumba.kernels._stations.response_times import response_each
from qnumba.kernels._stations.shared_service import MOST_STATES
from qnumba.kernels._stations.waiting_times import waiting_each

from ._days import Days
from ._elementwise import Arguments, Formula, Table, evaluate, root, tabulate

# Seconds, measured.
_QUEUE_START, _QUEUE_TERM = 3e-7, 6e-8  # To solve a queue, and more for each standard deviation
_PROBABILITY_SECONDS = 1e-7
_SPEEDUP_TERM = 2e-8  # For each rate in a speedup's table
_SHARED_SERVICE_SECONDS = 2e-4  # Typical of one time's chance with a speedup

_PROBABILITY_SOLVES = 0.01  # Neighbouring probabilities share their solve.
_LINE_SOLVES = 5  # For one time's chance, if the line has any limit
_QUANTILE_TIMES = 10  # That a search tries
_LONG_LINE = 1e7  # Places. A distribution with more may take long enough to need Ctrl-C.


def queue_seconds(arrival: Any, service: Any, _m: Any, _k: Any, sources: Any, patience: Any) -> Any:
    """The time to solve a Markovian queue, by the spread of its distribution."""
    impatient = (patience < FINITE.high) * root(arrival * patience)
    return _QUEUE_START + _QUEUE_TERM * (
        root(arrival / service) + impatient + (sources < FINITE.high) * root(sources)
    )


def with_speedup(formula: Formula, speedup: Floats | None) -> Formula:
    """Add the time for a speedup's table."""
    if speedup is None:
        return formula
    more, stepped = _SPEEDUP_TERM * speedup.size, formula.kernel is response_each
    if stepped:
        more += _SHARED_SERVICE_SECONDS * (_QUANTILE_TIMES if formula is _RESPONSE_QUANTILE else 1)
    message = _too_many_steps if stepped else formula.error_message
    return formula._replace(
        error_message=message, seconds=lambda *row: formula.seconds(*row) + more, unsure=stepped
    )


def _time_seconds(times: int, *row: Any) -> Any:
    """The cost of a distribution at this many times."""
    capacity, sources, patience = (limit < FINITE.high for limit in row[3:6])
    solves = 1 + times * _LINE_SOLVES * (capacity | sources | patience)
    long_line = capacity * (row[3] > _LONG_LINE) * (times > 1)
    return solves * queue_seconds(*row[:6]) + INTERRUPTIBLE_SECONDS * long_line


def _too_wide(where: str, *_: float) -> str:
    return f"the queue{where} spreads over too many states to sum this distribution"


def _too_many_steps(where: str, *_: float) -> str:
    return (
        f"{_too_wide(where)}: with a speedup it may have {MOST_STATES:g}, and take as long as the "
        "environment variable QNUMBA_MAX_SECONDS allows. A smaller capacity makes them fewer"
    )


def _no_probability(where: str, _arrival: float, _service: float, servers: float, *_: float) -> str:
    if servers % 1 > 0:
        return f"the queue{where} has {number(servers)} servers; probability needs a whole number"
    return _too_wide(where)


_PROBABILITY = Formula(
    probability_each,
    1,
    lambda *row: _PROBABILITY_SECONDS + _PROBABILITY_SOLVES * queue_seconds(*row[:6]),
    _no_probability,
)
_SERVICE_LEVEL, _WAITING_QUANTILE, _RESPONSE_CDF, _RESPONSE_QUANTILE = (
    Formula(kernel, 1, partial(_time_seconds, times), _too_wide)
    for kernel in (waiting_each, response_each)
    for times in (1, _QUANTILE_TIMES)
)
# Whether it is about a job's whole stay, or None if not about jobs; and whether it is a quantile
_OF_A_DAY = {
    _PROBABILITY: (None, False),
    _SERVICE_LEVEL: (False, False),
    _WAITING_QUANTILE: (False, True),
    _RESPONSE_CDF: (True, False),
    _RESPONSE_QUANTILE: (True, True),
}
_ANY = Rule(0.0, float("inf"), False, "")


@dataclass(frozen=True, repr=False, eq=False)
class StationResult(Tabular):
    """A single queue's steady state or periods: floats, or arrays of the arguments' shape.

    ``loss_probability`` counts all arrivals. The other measures of jobs count the *admitted*
    ones, which found a place, whether they are served in the end or leave the line.

    Attributes
    ----------
    utilization
        The mean share of servers busy; with infinitely many, the mean number busy. With a
        ``speedup``, the share of time with any job present.
    response_time
        The mean time that an admitted job is present, until it is done or leaves the line.
    queue_length
        The mean number of jobs present, those in service included.
    throughput
        Services completed per unit time. Lost jobs and those that leave the line don't count.
    waiting_time
        The mean time that an admitted job spends in the line; 0 for one that is served at once.
    idle_probability
        The share of time with no job present.
    wait_probability
        The share of admitted jobs that find every server busy.
    loss_probability
        The share of arrivals that find no place.
    abandon_probability
        The share of admitted jobs that leave the line unserved.
    """

    utilization: Measure
    response_time: Measure
    queue_length: Measure
    throughput: Measure
    waiting_time: Measure
    idle_probability: Measure
    wait_probability: Measure
    loss_probability: Measure
    abandon_probability: Measure
    _queue: Table | None = None
    _labels: Labels = NO_LABELS
    _speedup: Floats | None = None
    _days: Days | None = None

    def probability(self, k: Values) -> Measure:
        """The share of time with ``k`` jobs present. Broadcasts against the queue's arguments."""
        return self._at(_PROBABILITY, "k", k, COUNT)

    def service_level(self, within: Values) -> Measure:
        """The share of admitted jobs whose service starts within this time of their arrival.

        Jobs are served in order of arrival. One that leaves the line counts as a miss.
        """
        return self._at(_SERVICE_LEVEL, "within", within, NON_NEGATIVE_OR_INF, False)

    def waiting_time_quantile(self, q: Values) -> Measure:
        """The least time at which ``service_level`` reaches ``q``; inf if it never does."""
        return self._at(_WAITING_QUANTILE, "q", q, PROBABILITY, True)

    def response_time_cdf(self, t: Values) -> Measure:
        """The share of admitted jobs that are present for at most this time.

        Service starts in order of arrival. A job that leaves the line counts until it does.
        """
        return self._at(_RESPONSE_CDF, "t", t, NON_NEGATIVE_OR_INF, False, max_seconds())

    def response_time_quantile(self, q: Values) -> Measure:
        """The least time at which ``response_time_cdf`` reaches ``q``: 0.95 gives the p95."""
        seconds = max_seconds() / _QUANTILE_TIMES
        return self._at(_RESPONSE_QUANTILE, "q", q, PROBABILITY, True, seconds)

    def _at(self, formula: Formula, name: str, value: Values, rule: Rule, *options: object) -> Any:
        """Evaluate a distribution of the queue at these values."""
        if self._queue is None:
            raise ValueError("only the results of mmc have distributions")
        rows, shape, labels = self._queue
        if self._days is not None:
            values = Labels(labels).checked(name, value, rule, ())
            broadcast_shape({"the result": shape, name: values.shape})
            found = self._days.distribution(*_OF_A_DAY[formula], values)
            return found if found.ndim else found.item()
        own = rows.reshape(len(rows), *shape) if shape else rows.ravel().tolist()
        names = "arrival_rate", "service_rate", "servers", "capacity", "sources", "patience"
        arguments: Arguments = {name: (row, _ANY) for name, row in zip(names, own, strict=True)}
        table = tabulate(arguments | {name: (value, rule)}, labels)
        return evaluate(with_speedup(formula, self._speedup), table, self._speedup, *options)[0]

    def _names(self) -> Labels:
        return self._labels

    def _details(self) -> Columns:
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        return Columns((), {name: getattr(self, name) for name in names})

    def _tables(self) -> list[Columns]:
        columns = self._details()
        for name in ("loss_probability", "abandon_probability") if np.ndim(self.throughput) else ():
            if not np.any(columns.values[name]):  # A batch's table is wide enough without it.
                del columns.values[name]
        return [columns]
