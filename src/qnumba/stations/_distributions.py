"""The distributions of each kind of queue, which a ``StationResult`` asks for."""

from functools import partial
from typing import Any, NamedTuple, Protocol

from qnumba._support.annotations import Values
from qnumba._support.checks import FINITE, Rule, number
from qnumba._support.limits import max_seconds
from qnumba._support.workers import INTERRUPTIBLE_SECONDS
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._stations.measures import probability_each
from qnumba.kernels._stations.response_times import response_each
from qnumba.kernels._stations.speedup_response_times import MOST_STATES
from qnumba.kernels._stations.two_moments import ggc_percentile_each
from qnumba.kernels._stations.waiting_times import waiting_each

from ._elementwise import Arguments, Formula, Table, evaluate, root, tabulate

# Seconds, measured.
_QUEUE_START, _QUEUE_TERM = 3e-7, 6e-8  # To solve a queue, and more for each standard deviation
_GENERAL_START, _GENERAL_TERM = 3e-5, 1e-6  # The same, if its times are not exponential
_PROBABILITY_SECONDS = 1e-7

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


def general_seconds(arrival: Any, service: Any, *_: Any) -> Any:
    """The time to solve any other."""
    return _GENERAL_START + _GENERAL_TERM * root(arrival / service)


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
_GENERAL = Formula(ggc_percentile_each, 1, general_seconds, _too_wide)
_ANY = Rule(0.0, float("inf"), False, "")


class Question(NamedTuple):
    """About the number of jobs, a job's wait or its whole stay."""

    name: str  # Of its argument
    rule: Rule
    until_gone: bool | None  # None for the number of jobs
    inverse: bool = False  # It asks for the time at which a share is reached.


class Distributions(Protocol):
    """A solved batch of queues."""

    def answer(self, question: Question, value: Values) -> Any:
        """For values that broadcast against the batch."""


def _with_values(table: Table, names: str, question: Question, value: Values) -> Table:
    rows, shape, labels, _ = table
    own = rows.reshape(len(rows), *shape) if shape else rows.ravel().tolist()
    arguments: Arguments = {name: (row, _ANY) for name, row in zip(names.split(), own, strict=True)}
    return tabulate(arguments | {question.name: (value, question.rule)}, labels)


class Markovian(NamedTuple):
    """The steady states of ``mmc``."""

    table: Table
    speedup: Floats | None

    def answer(self, question: Question, value: Values) -> Any:
        """See ``Distributions``."""
        names = "arrival_rate service_rate servers capacity sources patience"
        table = _with_values(self.table, names, question, value)
        until_gone, inverse = question.until_gone, question.inverse
        seconds = partial(_time_seconds, _QUANTILE_TIMES if inverse else 1)
        options: tuple[object, ...] = (inverse,)
        if until_gone is None:
            formula, options = _PROBABILITY, ()
        elif until_gone:
            message = _too_wide if self.speedup is None else _too_many_steps
            formula = Formula(response_each, 1, seconds, message, 1)
            options = (inverse, max_seconds())
        else:
            formula = Formula(waiting_each, 1, seconds, _too_wide)
        if self.speedup is not None:
            formula = formula.with_speedup(self.speedup.size)
        return evaluate(formula, table, self.speedup, *options)[0]


class General(NamedTuple):
    """Those of ``ggc``."""

    table: Table

    def answer(self, question: Question, value: Values) -> Any:
        """See ``Distributions``."""
        if question.until_gone is None:
            raise ValueError("only the results of mmc have the probability of a number of jobs")
        names = "arrival_rate service_rate servers arrival_cv service_cv"
        table = _with_values(self.table, names, question, value)
        return evaluate(_GENERAL, table, question.until_gone, question.inverse)[0]
