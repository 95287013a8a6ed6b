"""Judge rosters for one day, running again only the periods that a change bears on."""

from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._stations.rows import (
    ABANDON,
    ARRIVAL,
    CAPACITY,
    INTERVAL,
    LOSS,
    PATIENCE,
    RESPONSE,
    SERVERS,
    SERVICE,
    THROUGHPUT,
    UTILIZATION,
    WAIT,
    WAITING,
)
from qnumba.kernels._stations.staffing import UNSET, Targets

from ._changing_queue import ChangingQueue

# The highest utilization of a steady or periodic start. With more it would take too long to find.
_MOST_LOAD = 0.9999
# The factor by which a day's utilization may pass its target, so that 85 erlangs on 100 servers
# meet 85%. It is wider than a steady queue's SLACK, because a day is solved less exactly.
_DAY_SLACK = 1 + 1e-10

_Check = tuple[Floats, Floats]  # A measure of some periods, and its limits, which may be UNSET


def _needs_line(periods: Floats, targets: Targets) -> bool:
    """Return whether any of these targets is a measure of a queue in which jobs can wait.

    That is any target but the loss. The loss counts too if any of ``periods`` has impatient jobs.
    """
    limits = (
        targets.wait_probability,
        targets.mean_wait,
        targets.service_level,
        targets.abandon_probability,
        targets.response_time,
        targets.max_utilization,
    )
    is_impatient = periods[:, PATIENCE].min() < np.inf  # Then the loss is of jobs that leave.
    return bool(max(limits) != UNSET or is_impatient)


class DayTargets:
    """A day with targets for each period that has arrivals, against which rosters are judged.

    ``targets`` has a row of ``Targets`` for each period. ``hands_back`` marks the periods at whose
    start the servers who go leave their jobs to the others.
    """

    def __init__(
        self, periods: Floats, initial: float, targets: Floats, hands_back: Any, progress: Ints
    ) -> None:
        def new_queue() -> ChangingQueue:
            """Return a queue with its own copy of the day's periods."""
            queue = ChangingQueue(periods.copy(), initial, is_trial=True)
            queue.hands_back[:] = hands_back
            return queue.working_copy(progress)

        self._targets = targets
        self._judged = periods[:, ARRIVAL] > 0

        # For patient jobs the loss is that of a queue with no room to wait, which is run apart.
        first_targets = Targets(*targets[0])  # A target is set in every period, or in none.
        needs_loss = first_targets.loss_probability != UNSET and np.inf in periods[:, PATIENCE]
        self._line = new_queue() if _needs_line(periods, first_targets) else None
        self._loss = new_queue() if needs_loss else None
        self._queues = [queue for queue in (self._line, self._loss) if queue is not None]

        # The roster that was last run; and with it, each period's verdict and busy server-time
        self._servers = np.full(len(periods), np.nan)
        self._missed = np.zeros(len(periods), bool)
        self._work = np.zeros(len(periods))

    def missed(self, servers: Floats) -> Any:
        """Mark the periods that need more servers than ``servers`` gives them.

        A period needs more if it misses a target. Some also need more for the whole day's sake: if
        the day is overloaded, or if its work is more than the server-time on the roster can cover.

        The roster is remembered, so that the next call runs only the periods that a change bears
        on.
        """
        for queue in self._queues:
            queue.periods[:, SERVERS] = servers
        if self._loss is not None:
            self._loss.periods[:, CAPACITY] = np.maximum(servers, 1)

        if any(queue.overload(_MOST_LOAD, overtime=False) for queue in self._queues):
            if self._queues[0].repeats:
                return self._judged
            return np.arange(servers.size) == 0  # A steady start depends on the first period alone.

        changed = np.flatnonzero(servers != self._servers).tolist()
        if changed:
            is_first_roster = np.isnan(self._servers[0])
            if is_first_roster:
                for queue in self._queues:
                    queue.clear()
            spans = [queue.run_from(changed) for queue in self._queues]
            self._servers = servers.copy()
            first = min(span.start for span in spans)
            stop = max(span.stop for span in spans)
            self._measure(first, stop)
        return (self._judged & self._missed) | self._unpaid()

    def _unpaid(self) -> Any:
        """Mark the busiest periods, so that a server more in each would pay for all the day's work.

        The work is the busy server-time with the last roster that was run, overtime included. None
        is marked if that roster's server-time, times any ``max_utilization``, covers the work
        already. A day that is not periodic and has no ``max_utilization`` is not checked, and gives
        False.
        """
        queue = self._queues[0]
        limits: Any = Targets(*self._targets.T).max_utilization
        if limits[0] == UNSET and not queue.repeats:
            return False
        limits = np.where(self._judged, limits, limits[self._judged].max())
        utilizations = np.where(limits == UNSET, 1, limits)
        work_of_a_server = utilizations * queue.periods[:, INTERVAL]

        all_work = self._work.sum() + queue.overtime().sum()
        paid_work = (_DAY_SLACK * work_of_a_server) @ self._servers
        unpaid_work = all_work - paid_work

        servers_used = self._work / work_of_a_server.clip(1e-300)
        spare_servers = np.where(self._judged, self._servers - servers_used, np.inf)
        busiest_first = spare_servers.argsort(kind="stable")
        gains = work_of_a_server[busiest_first]
        gained_before = gains.cumsum() - gains
        marked = np.zeros(gains.size, bool)
        marked[busiest_first] = gained_before < unpaid_work
        return marked & self._judged

    def _measure(self, first: int, stop: int) -> None:
        """Record which periods from ``first`` up to ``stop`` miss a target, and their work.

        Earlier periods are judged again too, if their jobs may still be there in period ``first``.
        """
        count = self._judged.size
        start = first
        if self._line is not None:
            until_gone = Targets(*self._targets[0]).response_time != UNSET
            earliest = stop - count if self._line.repeats else 0  # Negative for the day before
            while start > earliest:
                ahead = self._line.periods_ahead((start - 1) % count, until_gone)
                if ahead <= first - start:
                    break
                start -= 1

        if start < 0:
            self._measure_periods(start + count, count)
        self._measure_periods(max(start, 0), stop)

    def _measure_periods(self, first: int, stop: int) -> None:
        """Record the work of the periods from ``first`` up to ``stop``, and which miss a target."""
        targets: Any = Targets(*self._targets[first:stop].T)
        checks: list[_Check] = []
        if self._loss is not None:
            measures = self._loss.time_averages(first, stop)
            lost = np.where(self._servers[first:stop] > 0, measures[LOSS], 1)
            is_patient = targets.patience == np.inf
            checks.append((lost, np.where(is_patient, targets.loss_probability, UNSET)))
        if self._line is not None:
            measures = self._line.time_averages(first, stop)
            checks += self._mean_checks(self._line, first, stop, targets, measures)
            checks += self._percentile_checks(self._line, first, stop, targets)

        # If both queues are run, the work is that of the queue with a line.
        periods = self._queues[0].periods[first:stop]
        busy = measures[THROUGHPUT] / periods[:, SERVICE]
        self._work[first:stop] = busy * periods[:, INTERVAL]

        self._missed[first:stop] = False
        for values, limits in checks:
            self._missed[first:stop] |= (values > limits) & (limits != UNSET)

    @staticmethod
    def _mean_checks(
        queue: ChangingQueue, first: int, stop: int, targets: Any, measures: Floats
    ) -> list[_Check]:
        """Pair each mean of the periods from ``first`` up to ``stop`` with its limits.

        ``targets`` is a ``Targets`` of arrays over those periods, and a limit may be UNSET.
        ``measures`` is (FIELDS, periods), with the time averages. Its rows WAIT, RESPONSE and
        ABANDON are filled in here, if any of them has a limit.
        """
        is_patient = targets.patience == np.inf
        job_limits = [
            (WAIT, targets.mean_wait),
            (ABANDON, targets.abandon_probability),
            (ABANDON, np.where(is_patient, UNSET, targets.loss_probability)),
            (RESPONSE, np.where(targets.quantile == UNSET, targets.response_time, UNSET)),
        ]
        if any(limits.max() != UNSET for _, limits in job_limits):
            queue.add_job_means(first, stop, measures)

        checks: list[_Check] = [(measures[field], limits) for field, limits in job_limits]
        checks.append((measures[WAITING], targets.wait_probability))
        checks.append((measures[UTILIZATION] / _DAY_SLACK, targets.max_utilization))
        return checks

    def _percentile_checks(
        self, queue: ChangingQueue, first: int, stop: int, targets: Any
    ) -> list[_Check]:
        """Pair the shares of some periods' jobs that start late, or go late, with their limits.

        The periods are those from ``first`` up to ``stop``, and ``targets`` is a ``Targets`` of
        arrays over them. A job starts late if it waits longer than ``within``, and goes late if it
        stays longer than ``response_time``.
        """
        checks: list[_Check] = []
        for share, time, until_gone in (
            (targets.service_level, targets.within, False),
            (targets.quantile, targets.response_time, True),
        ):
            asked = np.flatnonzero((share > 0) & self._judged[first:stop])
            if asked.size:
                in_time = queue.percentiles(first + asked, time[asked], until_gone, inverse=False)
                late = np.zeros(share.size)
                late[asked] = 1 - in_time
                checks.append((late, 1 - share))
        return checks
