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
_CLOCK_ROUNDING = 1e-15  # Of the latest arrival. A wait is the difference of two such times.


@dataclass(frozen=True, repr=False, eq=False)
class ReplayResult(Tabular):
    """What became of each job, in the order given. Any earlier axes are a batch.

    A job is *admitted* unless it finds no room. One that isn't has times of 0, and one that gives
    up has the time until it did. One that a roster leaves with no server has times of inf.

    Attributes
    ----------
    waiting_time : (..., jobs)
        The time in line. Under "ps", the time beyond the job's own service.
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
    _fates: NDArray[np.int8]
    _labels: Labels
    _jobs: Any  # Their labels, or None
    _arrivals: Floats  # Since the first
    offered_load: float
    unit: str | None

    @cached_property
    def served(self) -> NDArray[np.bool_]:
        """(..., jobs): whether each was served."""
        return np.equal(self._fates, SERVED)

    @property
    def loss_probability(self) -> Measure:
        """The share of all jobs that found no room."""
        return (self._fates == TURNED_AWAY).mean(-1)

    @property
    def abandon_probability(self) -> Measure:
        """The share of admitted jobs that gave up."""
        return (self._fates == GAVE_UP).sum(-1) / (self._fates != TURNED_AWAY).sum(-1)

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
        """The mean number of jobs present over that time, those in service included."""
        return self._per_time(self.response_time.sum(-1))

    @property
    def idle_probability(self) -> Measure:
        """The share of that time with no job present."""
        order = self._arrivals.argsort(kind="stable")
        ends = np.maximum.accumulate((self._arrivals + self.response_time)[..., order], -1)
        return self._per_time((self._arrivals[order[1:]] - ends[..., :-1]).clip(0).sum(-1))

    def _per_time(self, totals: Any) -> Any:
        span = last_departure(self._arrivals, self.response_time)
        with np.errstate(over="ignore"):
            rates = np.minimum(totals, 1e300) / np.where(span > 0, span, np.inf)
        return np.where(totals < np.inf, np.minimum(rates, sys.float_info.max), np.inf)[()]

    def service_level(self, within: Values) -> Measure:
        """The share of admitted jobs that waited at most this long. Giving up is a miss."""
        return self._at(self._waits, self._share, "within", within, NON_NEGATIVE_OR_INF)

    def waiting_time_quantile(self, q: Values) -> Measure:
        """The least time at which ``service_level`` reaches ``q``; inf if it never does."""
        return self._at(self._waits, _quantile, "q", q, PROBABILITY)

    def response_time_cdf(self, t: Values) -> Measure:
        """The share of the served jobs that were done within this time of their arrival."""
        return self._at(self._stays, self._share, "t", t, NON_NEGATIVE_OR_INF)

    def response_time_quantile(self, q: Values) -> Measure:
        """The least time at which ``response_time_cdf`` reaches ``q``."""
        return self._at(self._stays, _quantile, "q", q, PROBABILITY)

    def _share(self, times: Floats, limits: Floats) -> Floats:
        """Return the share of some sorted times that are within each limit, but for rounding."""
        rounding = np.where(limits > 0, _CLOCK_ROUNDING * self._arrivals.max(), 0)
        within = np.minimum(limits, 1e300) * _SAME + rounding
        return times.searchsorted(within, "right") / times.size

    def _stays(self, i: tuple[int, ...]) -> Floats:
        times = self.response_time[i][self.served[i]]
        return times if times.size else np.full(1, np.inf)

    def _waits(self, i: tuple[int, ...]) -> Floats:
        return np.where(self.served[i], self.waiting_time[i], np.inf)[self._fates[i] != TURNED_AWAY]

    def _at(
        self,
        times: Callable[..., Floats],
        read: Callable[..., Floats],
        name: str,
        value: Values,
        rule: Rule,
    ) -> Any:
        values, batch = Labels(self._labels).checked(name, value, rule, ()), self._fates.shape[:-1]
        return read_each(lambda i, own: read(np.sort(times(i)), own), batch, name, values)

    def to_frame(self, names: bool = False) -> Any:
        """Return a pandas frame with a row for each job, and for each entry of a batch.

        The column ``job`` has positions, or with ``names=True`` the labels of the arrival times.
        A batch has a column for ``servers`` or ``capacity`` if that varies.
        """
        labels = Labels(self._labels if names else None)
        labels.batched = self._labels.batched
        fields = "waiting_time", "response_time", "served"
        frame = as_frame(
            Columns((_JOB,), {name: getattr(self, name) for name in fields}), labels, True
        )
        if names and self._jobs is not None:
            frame[_JOB] = self._jobs[frame[_JOB].to_numpy()]
        return frame

    def _names(self) -> Labels:
        return self._labels

    def _title(self) -> str:
        title = f"ReplayResult of {self._fates.shape[-1]:,} jobs"
        title += f", with an offered load of {self.offered_load:.4g}"
        return title + f"; times in {self.unit}" * bool(self.unit)

    def _tables(self) -> list[Columns]:
        columns = {
            "utilization": self.utilization,
            "mean_wait": self.waiting_time.mean(-1, where=self._fates != TURNED_AWAY),
            "p99_wait": self.waiting_time_quantile(0.99),
            "mean_response_time": np.where(
                self.served.any(-1),
                self.response_time.sum(-1, where=self.served) / self.served.sum(-1).clip(1),
                np.inf,
            ),
        }
        losses = {name: getattr(self, name) for name in ("loss_probability", "abandon_probability")}
        return [Columns((), columns | {name: x for name, x in losses.items() if np.any(x)})]


def last_departure(arrivals: Floats, responses: Floats) -> Any:
    """Or the last arrival, if no later job ever leaves."""
    return (arrivals + np.where(responses < np.inf, responses, 0)).max(-1)


def _quantile(times: Floats, q: Floats) -> Floats:
    return times[(np.ceil(q * times.size / _SAME).astype(np.int64) - 1).clip(0)]
