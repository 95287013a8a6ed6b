"""``ReplayResult``: what became of each job of a trace."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnumba._support.annotations import Measure, Values
from qnumba._support.checks import NON_NEGATIVE_OR_INF, PROBABILITY, Rule
from qnumba._support.labels import Labels
from qnumba._support.tables import Columns, Tabular, as_frame
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.replay import GAVE_UP, SERVED, TURNED_AWAY
from qnumba.simulation._estimates.distributions import read_each

_JOB = "job"
_SAME = 1 + 1e-12  # A time that is on a target but for rounding meets it.
# A wait is the difference of two readings of the clock, so it may be off by this share of the
# latest arrival. That is a few roundings of a double.
_CLOCK_ROUNDING = 1e-15
_HUGE = 1e300  # A number is cut to this before arithmetic, so that it stays finite.


@dataclass(frozen=True, repr=False, eq=False)
class ReplayResult(Tabular):
    """What became of each job, in the order given. Any earlier axes are a batch.

    A job is *admitted* unless it finds no room. One that isn't has times of 0, and one that gives
    up has the time until it did. One that a roster leaves with no server has times of inf.

    Attributes
    ----------
    waiting_time : (..., jobs)
        The time in the queue. Under "ps", the time beyond the job's own service.
    response_time : (..., jobs)
    utilization : (...)
        The mean share of servers busy, from the first arrival to the last departure. With
        infinitely many it is their number, and with a ``speedup`` the share of time with any job.
    offered_load : float
        The servers that the jobs would keep busy: their rate of arrival times their mean
        service, and slots.
    unit : str or None
        Of all the times; None if they were all bare numbers, and none was given.
    """

    waiting_time: Floats
    response_time: Floats
    utilization: Measure
    _fates: NDArray[np.int8]  # (..., jobs): SERVED, GAVE_UP or TURNED_AWAY
    _labels: Labels
    _jobs: Any  # The jobs' labels, or None
    _arrivals: Floats  # (jobs,): counted from the first arrival
    offered_load: float
    unit: str | None

    @cached_property
    def served(self) -> NDArray[np.bool_]:
        """Whether each job was served, (..., jobs)."""
        return np.equal(self._fates, SERVED)

    @property
    def loss_probability(self) -> Measure:
        """The share of all jobs that found no room."""
        return (self._fates == TURNED_AWAY).mean(-1)

    @property
    def abandon_probability(self) -> Measure:
        """The share of admitted jobs that gave up."""
        gave_up = self._fates == GAVE_UP
        admitted = self._fates != TURNED_AWAY
        return gave_up.sum(-1) / admitted.sum(-1)

    @property
    def wait_probability(self) -> Measure:
        """The share of admitted jobs that waited at all, or gave up."""
        prompt: Any = self.service_level(0)
        return 1 - prompt

    @property
    def throughput(self) -> Measure:
        """Jobs served in unit time, from the first arrival to the last departure."""
        return self._per_time(self.served.sum(-1))

    @property
    def queue_length(self) -> Measure:
        """The mean number of jobs present, from the first arrival to the last departure.

        It includes the jobs in service.
        """
        return self._per_time(self.response_time.sum(-1))

    @property
    def idle_probability(self) -> Measure:
        """The share of time with no job present, from the first arrival to the last departure."""
        order = self._arrivals.argsort(kind="stable")
        departures = (self._arrivals + self.response_time)[..., order]
        all_gone = np.maximum.accumulate(departures, -1)  # When a job and all before it have left
        next_arrivals = self._arrivals[order[1:]]
        idle_times = (next_arrivals - all_gone[..., :-1]).clip(0)
        return self._per_time(idle_times.sum(-1))

    def _per_time(self, totals: Any) -> Any:
        """Divide each entry's total by the time from the first arrival to its last departure.

        The answer is 0 if no time passes. It is infinite only where the total is.
        """
        span = last_departure(self._arrivals, self.response_time)
        with np.errstate(over="ignore"):
            rates = np.minimum(totals, _HUGE) / np.where(span > 0, span, np.inf)
        finite_rates = np.minimum(rates, sys.float_info.max)
        return np.where(totals < np.inf, finite_rates, np.inf)[()]

    def service_level(self, within: Values) -> Measure:
        """Return the share of admitted jobs that waited at most this long. Giving up is a miss."""
        return self._read_times(self._waits, self._share, "within", within, NON_NEGATIVE_OR_INF)

    def waiting_time_quantile(self, q: Values) -> Measure:
        """Return the least time at which ``service_level`` reaches ``q``; inf if it never does."""
        return self._read_times(self._waits, _quantile, "q", q, PROBABILITY)

    def response_time_cdf(self, t: Values) -> Measure:
        """Return the share of the served jobs that were done within this time of their arrival."""
        return self._read_times(self._responses, self._share, "t", t, NON_NEGATIVE_OR_INF)

    def response_time_quantile(self, q: Values) -> Measure:
        """Return the least time at which ``response_time_cdf`` reaches ``q``."""
        return self._read_times(self._responses, _quantile, "q", q, PROBABILITY)

    def _share(self, times: Floats, limits: Floats) -> Floats:
        """Return the share of some sorted times that are within each limit, but for rounding.

        A limit above 0 is stretched a little, so that a time which only rounding puts over it
        counts.
        """
        rounding = np.where(limits > 0, _CLOCK_ROUNDING * self._arrivals.max(), 0)
        within = np.minimum(limits, _HUGE) * _SAME + rounding
        return times.searchsorted(within, "right") / times.size

    def _responses(self, entry: tuple[int, ...]) -> Floats:
        """Return the served jobs' response times at one entry; a single inf if none was served."""
        times = self.response_time[entry][self.served[entry]]
        return times if times.size else np.full(1, np.inf)

    def _waits(self, entry: tuple[int, ...]) -> Floats:
        """Return the admitted jobs' waits at one entry, with inf for each that wasn't served."""
        waits = np.where(self.served[entry], self.waiting_time[entry], np.inf)
        admitted = self._fates[entry] != TURNED_AWAY
        return waits[admitted]

    def _read_times(
        self,
        times_of: Callable[..., Floats],
        read: Callable[..., Floats],
        name: str,
        value: Values,
        rule: Rule,
    ) -> Any:
        """Read shares or quantiles off the sorted times of each entry of the batch.

        ``times_of`` gives one entry's times, and ``read`` takes them sorted, with the values to
        read them at. ``value`` is the user's argument, which has this name and must obey the rule.
        """
        values = Labels(self._labels).checked(name, value, rule, ())

        def read_entry(entry: tuple[int, ...], own_values: Floats) -> Floats:
            """Read one entry's times at the values that broadcast against that entry."""
            return read(np.sort(times_of(entry)), own_values)

        return read_each(read_entry, self._fates.shape[:-1], name, values)

    def to_frame(self, names: bool = False) -> Any:
        """Return a pandas frame with a row for each job, and for each entry of a batch.

        The column ``job`` has positions, or with ``names=True`` the labels of the arrival times.
        A batch has a column for ``servers`` or ``capacity`` if that varies.
        """
        labels = Labels(self._labels if names else None)
        labels.batched = self._labels.batched
        fields = "waiting_time", "response_time", "served"
        columns = Columns((_JOB,), {name: getattr(self, name) for name in fields})
        frame = as_frame(columns, labels, True)
        if names and self._jobs is not None:
            frame[_JOB] = self._jobs[frame[_JOB].to_numpy()]
        return frame

    def _names(self) -> Labels:
        """Return the labels of the batch's axes."""
        return self._labels

    def _title(self) -> str:
        """Return the first line of the printed result."""
        title = f"ReplayResult of {self._fates.shape[-1]:,} jobs"
        title += f", with an offered load of {self.offered_load:.4g}"
        if self.unit:
            title += f"; times in {self.unit}"
        return title

    def _tables(self) -> list[Columns]:
        """Return the table that is printed. It shows each kind of loss only if there is any."""
        columns = {
            "utilization": self.utilization,
            "mean_wait": self.waiting_time.mean(-1, where=self._fates != TURNED_AWAY),
            "p99_wait": self.waiting_time_quantile(0.99),
            "mean_response_time": self._mean_response_time(),
        }
        for name in "loss_probability", "abandon_probability":
            share = getattr(self, name)
            if np.any(share):
                columns[name] = share
        return [Columns((), columns)]

    def _mean_response_time(self) -> Floats:
        """Return the served jobs' mean response time at each entry; inf if none was served."""
        total = self.response_time.sum(-1, where=self.served)
        count = self.served.sum(-1)
        return np.where(count > 0, total / count.clip(1), np.inf)


def last_departure(arrivals: Floats, responses: Floats) -> Any:
    """Return when the last job leaves. A job that never leaves counts as leaving on arrival.

    The last axis of ``responses`` is the jobs, and any earlier axes are a batch.
    """
    finite_responses = np.where(responses < np.inf, responses, 0)
    return (arrivals + finite_responses).max(-1)


def _quantile(times: Floats, q: Floats) -> Floats:
    """Return the least of some sorted times that each share ``q`` of them are within."""
    ranks = np.ceil(q * times.size / _SAME).astype(np.int64)
    return times[(ranks - 1).clip(0)]
