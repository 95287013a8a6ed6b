"""``StationResult``: the measures of a single queue."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qnumba._support.annotations import Measure, Values
from qnumba._support.checks import COUNT, NON_NEGATIVE_OR_INF, PROBABILITY
from qnumba._support.labels import NO_LABELS, Labels
from qnumba._support.tables import Columns, Tabular, as_frame

from ._day_batches import Days
from ._distributions import Distributions, Question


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
    _queue: Distributions | None = None  # What answers questions about the distributions
    _labels: Labels = NO_LABELS
    _overtime: Measure | None = None  # None unless the result is a day's
    _approximation: str = ""  # What an approximate result assumes, for its printed title

    @property
    def overtime(self) -> Measure:
        """The server-time worked after going off at each period's end; 0 without ``interval``.

        ``utilization`` and ``throughput`` leave it out.
        """
        if self._overtime is not None:
            return self._overtime
        zeros: Any = 0.0 * self.idle_probability  # A float or an array, like the other measures
        return zeros

    def probability(self, k: Values) -> Measure:
        """Return the share of time with ``k`` jobs present. Broadcasts against the arguments."""
        return self._at(Question("k", COUNT, until_gone=None), k)

    def service_level(self, within: Values) -> Measure:
        """Return the share of admitted jobs whose service starts within this time of arrival.

        Jobs are served in order of arrival. One that leaves the line counts as a miss.
        """
        return self._at(Question("within", NON_NEGATIVE_OR_INF, until_gone=False), within)

    def waiting_time_quantile(self, q: Values) -> Measure:
        """Return the least time at which ``service_level`` reaches ``q``; inf if it never does."""
        return self._at(Question("q", PROBABILITY, until_gone=False, inverse=True), q)

    def response_time_cdf(self, t: Values) -> Measure:
        """Return the share of admitted jobs that are present for at most this time.

        Service starts in order of arrival. A job that leaves the line counts until it does.
        """
        return self._at(Question("t", NON_NEGATIVE_OR_INF, until_gone=True), t)

    def response_time_quantile(self, q: Values) -> Measure:
        """Return the least time at which ``response_time_cdf`` reaches ``q``; 0.95 is the p95."""
        return self._at(Question("q", PROBABILITY, until_gone=True, inverse=True), q)

    def _at(self, question: Question, value: Values) -> Any:
        """Answer a question about a distribution at these values, if the queue has any."""
        if self._queue is None:
            raise ValueError("only the results of mmc and ggc have distributions")
        return self._queue.answer(question, value)

    def to_frame(self, names: bool = False, *, within: Values | None = None) -> Any:
        """Return a pandas frame, with a column for each measure and a row for each queue or period.

        A day's frame has its ``arrival_rate`` and ``servers`` too.

        Parameters
        ----------
        names : bool
            Show rows by any names that the arguments had, and not by their positions.
        within : optional
            Add a column ``service_level``, for this wait.
        """
        columns = self._details()
        columns.values.update(self._day_arguments())
        if within is not None:
            levels = self.service_level(within)
            if np.shape(levels) != np.shape(self.throughput):
                raise ValueError("within must be one wait, or one for each row")
            columns.values["service_level"] = levels
        return as_frame(columns, self._labels if names else NO_LABELS)

    def _day_arguments(self) -> dict[str, Any]:
        """Return the arrival rates and the servers of a day, or nothing for a steady queue."""
        return self._queue.arguments() if isinstance(self._queue, Days) else {}

    def _names(self) -> Labels:
        """Return the labels that the arguments had."""
        return self._labels

    def _title(self) -> str:
        """Return the line that is printed above the table. It tells of any approximation."""
        if self._approximation:
            return f"StationResult, approximate: {self._approximation}"
        return "StationResult"

    def _details(self) -> Columns:
        """Return a column for every measure, and for a day's overtime."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        if self._overtime is not None:
            names.append("overtime")
        return Columns((), {name: getattr(self, name) for name in names})

    def _tables(self) -> list[Columns]:
        """Return the one table to print. A batch's is wide, so it leaves out some columns."""
        columns = self._details()
        if not np.ndim(self.throughput):
            return [columns]

        for name in ("loss_probability", "abandon_probability", "overtime"):
            if name in columns.values and not np.any(columns.values[name]):
                del columns.values[name]
        arguments = self._day_arguments()
        if not arguments:
            return [columns]
        del columns.values["idle_probability"]
        del columns.values["throughput"]
        return [Columns((), arguments | columns.values)]
