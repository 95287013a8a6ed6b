"""Judge rosters for one day, running again only the periods that a change bears on."""

from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._stations.day import means
from qnumba.kernels._stations.staffing import UNSET, Targets

from ._changing_queue import ARRIVAL, CAPACITY, INTERVAL, PATIENCE, SERVERS, SERVICE, ChangingQueue

_MOST_LOAD = 0.9999  # A start with more would take too long to find.
_SLACK = 1 + 1e-10  # 85 erlangs on 100 servers are 85%, though a day is solved less exactly.


class DayTargets:
    """A day, and a target for each period that has arrivals."""

    def __init__(
        self, periods: Floats, initial: float, targets: Floats, hands_back: Any, progress: Ints
    ) -> None:
        """``targets`` has a row of ``Targets`` for each period."""
        self._targets, self._judged, own = targets, periods[:, ARRIVAL] > 0, Targets(*targets[0])
        # For patient jobs the loss is that of a queue with no room to wait.
        no_room = own.loss_probability != UNSET and np.inf in periods[:, PATIENCE]
        others = own.wait_probability, own.mean_wait, own.service_level, own.abandon_probability
        has_line = max(*others, own.response_time, own.max_utilization) != UNSET
        has_line |= periods[:, PATIENCE].min() < np.inf
        self._line, self._loss = (
            ChangingQueue(periods.copy(), initial, True).working_copy(progress) if wanted else None
            for wanted in (has_line, no_room)
        )
        self._queues = [queue for queue in (self._line, self._loss) if queue]
        for queue in self._queues:
            queue.hands_back[:] = hands_back
        self._servers = np.full(len(periods), np.nan)  # That were last run
        self._missed, self._work = np.zeros(len(periods), bool), np.zeros(len(periods))

    def missed(self, servers: Floats) -> Any:
        """Which periods miss their targets, or need more servers for the whole day's sake."""
        for queue in self._queues:
            queue.periods[:, SERVERS] = servers
        if self._loss:
            self._loss.periods[:, CAPACITY] = np.maximum(servers, 1)
        if any(queue.overload(_MOST_LOAD, overtime=False) for queue in self._queues):
            return self._judged if self._queues[0].repeats else np.arange(servers.size) == 0
        if changed := np.flatnonzero(servers != self._servers).tolist():
            for queue in self._queues if np.isnan(self._servers[0]) else ():
                queue.clear()
            spans = [queue.run_from(changed) for queue in self._queues]
            self._servers = servers.copy()
            self._measure(min(each.start for each in spans), max(each.stop for each in spans))
        return self._judged & self._missed | self._unpaid()

    def _unpaid(self) -> Any:
        """If the paid time doesn't cover all the work, the busiest periods that would mend that."""
        queue = self._queues[0]
        limits: Any = Targets(*self._targets.T).max_utilization
        if limits[0] == UNSET and not queue.repeats:
            return False
        limits = np.where(self._judged, limits, limits[self._judged].max())
        each = np.where(limits == UNSET, 1, limits) * queue.periods[:, INTERVAL]  # A server's work
        short = self._work.sum() + queue.overtime().sum() - _SLACK * each @ self._servers
        spare = np.where(self._judged, self._servers - self._work / each.clip(1e-300), np.inf)
        order, marked = spare.argsort(kind="stable"), np.zeros(each.size, bool)
        marked[order] = each[order].cumsum() - each[order] < short
        return marked & self._judged

    def _measure(self, first: int, stop: int) -> None:
        """These periods, and the earlier ones whose jobs may still be there in them."""
        count, until_gone = self._judged.size, Targets(*self._targets[0]).response_time != UNSET
        start = first
        while self._line and start > (stop - count if self._line.repeats else 0):
            if self._line.periods_ahead((start - 1) % count, until_gone) <= first - start:
                break
            start -= 1
        if start < 0:
            self._measure_periods(start + count, count)
        self._measure_periods(max(start, 0), stop)

    def _measure_periods(self, first: int, stop: int) -> None:
        t: Any = Targets(*self._targets[first:stop].T)
        pairs, patient = [], t.patience == np.inf
        if self._loss:
            found = self._loss.time_averages(first, stop)
            lost = np.where(self._servers[first:stop] > 0, found[means.LOSS], 1)
            pairs.append((lost, np.where(patient, t.loss_probability, UNSET)))
        if queue := self._line:
            found = queue.time_averages(first, stop)
            of_jobs = [
                (means.WAIT, t.mean_wait),
                (means.ABANDON, t.abandon_probability),
                (means.ABANDON, np.where(patient, UNSET, t.loss_probability)),
                (means.RESPONSE, np.where(t.quantile == UNSET, t.response_time, UNSET)),
            ]
            if any(limits.max() != UNSET for _, limits in of_jobs):
                queue.add_job_means(first, stop, found)
            of_time = (means.WAITING, t.wait_probability), (means.UTILIZATION, t.max_utilization)
            found[means.UTILIZATION] /= _SLACK
            pairs += [(found[field], limits) for field, limits in (*of_jobs, *of_time)]
            for share, time, until_gone in (
                (t.service_level, t.within, False),
                (t.quantile, t.response_time, True),
            ):
                asked, late = np.flatnonzero((share > 0) & self._judged[first:stop]), 0 * share
                if asked.size:
                    late[asked] = 1 - queue.percentiles(
                        first + asked, time[asked], until_gone, False
                    )
                    pairs.append((late, 1 - share))
        periods = self._queues[0].periods[first:stop]
        self._work[first:stop] = (
            found[means.THROUGHPUT] / periods[:, SERVICE] * periods[:, INTERVAL]
        )
        self._missed[first:stop] = False
        for measures, limits in pairs:
            self._missed[first:stop] |= (measures > limits) & (limits != UNSET)
