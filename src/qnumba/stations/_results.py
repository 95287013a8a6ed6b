"""``StationResult``: the measures of a single queue."""

from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from qnumba._support.checks import COUNT, FINITE, NON_NEGATIVE_OR_INF, PROBABILITY, Rule
from qnumba._support.labels import NO_LABELS, Labels
from qnumba._support.tables import Columns, Tabular
from qnumba._support.workers import INTERRUPTIBLE_SECONDS
from qnumba.kernels._stations.birth_death import probability_each
from qnumba.kernels._stations.waiting_times import quantile_each, service_level_each

from ._elementwise import Arguments, Formula, Table, evaluate, root, tabulate

# Seconds, measured.
_QUEUE_START, _QUEUE_TERM = 3e-7, 6e-8  # To solve a queue, and more for each standard deviation
_PROBABILITY_SECONDS = 1e-7

# What one value of each distribution costs, in solves. Neighbouring probabilities share theirs.
_PROBABILITY_SOLVES, _SERVICE_LEVEL_SOLVES, _QUANTILE_SOLVES = 0.01, 5, 50
_LONG_LINE = 1e7  # Places. A quantile with more may take long enough to need Ctrl-C.


def queue_seconds(arrival: Any, service: Any, _m: Any, _k: Any, sources: Any, patience: Any) -> Any:
    """The time to solve a Markovian queue, by the spread of its distribution."""
    impatient = (patience < FINITE.high) * root(arrival * patience)
    return _QUEUE_START + _QUEUE_TERM * (
        root(arrival / service) + impatient + (sources < FINITE.high) * root(sources)
    )


def _too_wide(where: str, *_: float) -> str:
    return f"the queue{where} spreads over too many states to sum this distribution"


_PROBABILITY = Formula(
    probability_each,
    1,
    lambda *row: _PROBABILITY_SECONDS + _PROBABILITY_SOLVES * queue_seconds(*row[:6]),
    _too_wide,
)
_SERVICE_LEVEL = Formula(
    service_level_each, 1, lambda *row: _SERVICE_LEVEL_SOLVES * queue_seconds(*row[:6]), _too_wide
)
_QUANTILE = Formula(
    quantile_each,
    1,
    lambda *row: (
        _QUANTILE_SOLVES * queue_seconds(*row[:6])
        + INTERRUPTIBLE_SECONDS * (row[3] > _LONG_LINE) * (row[3] < FINITE.high)
    ),
    _too_wide,
)
_ANY = Rule(0.0, float("inf"), False, "")


@dataclass(frozen=True, repr=False, eq=False)
class StationResult(Tabular):
    """The steady state of a single queue: floats, or arrays of the arguments' broadcast shape.

    ``loss_probability`` counts all arrivals. The other measures of jobs count the *admitted*
    ones, which found a place, whether they are served in the end or leave the line.

    Attributes
    ----------
    utilization
        The mean share of servers busy; with infinitely many, the mean number busy.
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

    utilization: Any
    response_time: Any
    queue_length: Any
    throughput: Any
    waiting_time: Any
    idle_probability: Any
    wait_probability: Any
    loss_probability: Any
    abandon_probability: Any
    _queue: Table | None = None
    _labels: Labels = NO_LABELS

    def probability(self, k: ArrayLike) -> Any:
        """The share of time with ``k`` jobs present. Broadcasts against the queue's arguments."""
        return self._at(_PROBABILITY, "k", k, COUNT)

    def service_level(self, within: ArrayLike) -> Any:
        """The share of admitted jobs whose service starts within this time of their arrival.

        Jobs are served in order of arrival. One that leaves the line counts as a miss.
        """
        return self._at(_SERVICE_LEVEL, "within", within, NON_NEGATIVE_OR_INF)

    def waiting_time_quantile(self, q: ArrayLike) -> Any:
        """The least time at which ``service_level`` reaches ``q``; inf if it never does."""
        return self._at(_QUANTILE, "q", q, PROBABILITY)

    def _at(self, formula: Formula, name: str, value: ArrayLike, rule: Rule) -> Any:
        """Evaluate a distribution of the queue at these values."""
        if self._queue is None:
            raise ValueError("only the results of mmc have distributions")
        rows, shape, labels = self._queue
        own = rows.reshape(len(rows), *shape) if shape else rows.ravel().tolist()
        names = "arrival_rate", "service_rate", "servers", "capacity", "sources", "patience"
        arguments: Arguments = {name: (row, _ANY) for name, row in zip(names, own, strict=True)}
        return evaluate(formula, tabulate(arguments | {name: (value, rule)}, labels))[0]

    def _names(self) -> Labels:
        return self._labels

    def _tables(self) -> list[Columns]:
        return [Columns((), {field.name: getattr(self, field.name) for field in fields(self)[:-2]})]
