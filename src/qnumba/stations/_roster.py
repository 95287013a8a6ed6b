"""The servers for each period of a day, such that none can be spared.

Each period in turn gets the fewest that meet its targets, with the later ones as the steady state
would staff them. If the next period's servers then change that verdict, it is staffed again. That
is nearly always the answer. To make sure, servers are then added wherever a target is missed, and
taken away wherever the whole day can do without them.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._numerics.erlang import MOST_SERVERS
from qnumba.kernels._stations.day import means
from qnumba.kernels._stations.staffing import SLACK, UNSET, Targets

from ._day import CAPACITY, INTERVAL, PATIENCE, SERVERS, SERVICE, ChangingQueue, Refused

SEARCH_RUNS = 4  # Of the day, in a typical search
# Mean services in a periodic day. With the first, periods can be staffed in turn from one start.
# With the second, a period hardly feels its own change a day later.
_FORGETS_SOME, _FORGETS_ALL = 3, 40
_MOST_LOAD = 0.9999  # A start with more would take too long to find.
_REACH = 16  # Servers, in a search's first step. It doubles with each step.
_MOST_RETURNS = 2  # To staff one period again


class _Run(NamedTuple):
    """One period with some servers."""

    servers: float
    histories: list[Floats]


class Roster:
    """One day, its targets for each period, and the search."""

    def __init__(self, periods: Floats, initial: float, targets: Floats, progress: Ints) -> None:
        """``periods`` has a first guess at the servers, and ``targets`` a row for each period."""
        self._targets = [Targets(*row) for row in targets.tolist()]
        self.servers, own = periods[:, SERVERS].copy(), self._targets[0]
        # For patient jobs the loss is that of a queue with no room to wait.
        no_room = own.loss_probability != UNSET and np.inf in periods[:, PATIENCE]
        others = own.wait_probability, own.mean_wait, own.service_level, own.abandon_probability
        has_line = max(*others, own.response_time, own.max_utilization) != UNSET
        has_line |= periods[:, PATIENCE].min() < np.inf
        self._line, self._loss = (
            ChangingQueue(periods.copy(), initial).working_copy(progress) if wanted else None
            for wanted in (has_line, no_room)
        )
        self._queues = [queue for queue in (self._line, self._loss) if queue]
        self._failures: dict[int, _Run] = {}  # The most servers that each period has failed with
        self._slope = 1.0  # What one more server last took off the excess
        self._services = periods[:, SERVICE] @ periods[:, INTERVAL]
        self._feeds_back = self._queues[0].repeats and self._services < _FORGETS_ALL
        for i, servers in enumerate(self.servers):
            self._set(i, servers)

    def search(self) -> Floats:
        """The servers."""
        for queue in self._queues:
            queue.clear()
        if self._queues[0].repeats:
            self._solve_again()
        if not self._queues[0].repeats or self._services > _FORGETS_SOME:
            self._staff_in_turn()
        while self._add_where_missed():
            pass
        spared = True
        while spared:
            spared = False
            for i in range(self.servers.size):
                count = 1
                while count:
                    done = self._spare(i, count)
                    spared, count = spared or done, 2 * count if done else count // 2
        return self.servers

    def _set(self, i: int, servers: float) -> None:
        self.servers[i] = servers
        for queue in self._queues:
            queue.periods[i, SERVERS] = servers
        if self._loss:
            self._loss.periods[i, CAPACITY] = max(servers, 1)

    def _is_overloaded(self) -> bool:
        return any(queue.overload(_MOST_LOAD) for queue in self._queues)

    def _cannot_start(self, i: int) -> bool:
        matters = not self.servers.any() if self._queues[0].repeats else i == 0
        return matters and self._is_overloaded()

    def _solve_again(self) -> None:
        """Find a periodic day's start."""
        while self._is_overloaded():
            for i, servers in enumerate(self.servers):
                self._set(i, np.floor(servers / _MOST_LOAD) + 1)
            for queue in self._queues:
                queue.clear()
        for queue in self._queues:
            queue.run_from(0)

    def _excess(self, i: int) -> float:
        """The log of period i's worst measure over its limit, as it was last run."""
        t, pairs = self._targets[i], [(0.0, 1.0)]
        patient = t.patience == np.inf
        if self._loss and patient:
            lost = self._loss.time_averages(i, i + 1)[means.LOSS, 0] if self.servers[i] else 1
            pairs.append((lost, t.loss_probability))
        if queue := self._line:
            found = queue.time_averages(i, i + 1)
            of_jobs = [
                (means.WAIT, t.mean_wait),
                (means.ABANDON, t.abandon_probability),
                (means.ABANDON, UNSET if patient else t.loss_probability),
                (means.RESPONSE, t.response_time if t.quantile == UNSET else UNSET),
            ]
            if any(limit != UNSET for _, limit in of_jobs):
                queue.add_job_means(i, i + 1, found)
            of_time = (means.WAITING, t.wait_probability), (means.UTILIZATION, t.max_utilization)
            found[means.UTILIZATION] /= SLACK
            pairs += [(found[field, 0], limit) for field, limit in (*of_jobs, *of_time)]
            for share, time, until_gone in (
                (t.service_level, t.within, False),
                (t.quantile, t.response_time, True),
            ):
                if share > 0:
                    reached = queue.percentiles(np.array([i]), np.array([time]), until_gone, False)
                    pairs.append((1 - reached[0], 1 - share))
        with np.errstate(divide="ignore"):
            return max(
                float(np.log(np.divide(measure, limit))) if measure else -np.inf
                for measure, limit in pairs
                if limit != UNSET
            )

    def _meets(self, i: int) -> bool:
        return self._excess(i) <= 0

    def _try(self, i: int, servers: float) -> float:
        """Run period i alone with these servers, and return its excess."""
        self._set(i, servers)
        if self._cannot_start(i):
            return np.inf
        for queue in self._queues:
            queue.run(i, i + 1)
        return self._excess(i)

    def _saved(self, i: int) -> _Run:
        return _Run(self.servers[i], [queue.saved(i) for queue in self._queues])

    def _restore(self, i: int, run: _Run) -> None:
        self._set(i, run.servers)
        for queue, rows in zip(self._queues, run.histories, strict=True):
            queue.restore(i, rows)

    def _staff(self, i: int, servers: float, few: float) -> None:
        """Give period i the fewest that will do for it, from a guess. ``few`` are too few."""
        enough, stride, best, before = np.inf, 1.0, None, (np.nan, np.nan)
        while enough - few > 1:
            if servers > MOST_SERVERS:
                raise Refused("no number of servers can meet the targets{period}", i)
            if (excess := self._try(i, servers)) <= 0:
                enough, best = servers, self._saved(i)
            else:
                few, self._failures[i] = servers, self._saved(i)
            if 0 < (slope := (before[1] - excess) / (servers - before[0])) < np.inf:
                self._slope = slope
            # By the secant, within bounds that keep the search quick where that is poor.
            step = min(max(excess / self._slope, -_REACH * stride), _REACH * stride)
            before, servers = (servers, excess), np.ceil(servers + step)
            if stride > _REACH:
                servers = (few + enough) // 2 if best else few + stride
            servers, stride = abs(float(min(max(servers, few + 1), enough - 1))), 2 * stride
        assert best
        self._restore(i, best)

    def _staff_in_turn(self) -> None:
        usual, returns, i = self.servers.copy(), np.zeros(self.servers.size), 0
        while i < usual.size:
            shift = (
                self.servers[i - 1] - usual[i - 1] if i and not returns[i - 1 : i + 1].any() else 0
            )
            self._staff(i, max(self.servers[i] + shift, 0.0), -1.0)
            unsound = i and (not self._meets(i - 1) or self._meets_with_one_fewer(i - 1))
            if unsound and returns[i - 1] < _MOST_RETURNS:
                returns[i - 1] += 1
                i -= 1
            else:
                i += 1

    def _add_where_missed(self) -> bool:
        """Returns whether any period needed more."""
        if self._queues[0].repeats:
            self._solve_again()
        added = False
        for i, servers in enumerate(self.servers.tolist()):
            for queue in self._queues if added else ():
                if queue.has_moved(i):
                    queue.run(i, i + 1)
            if not self._meets(i):
                self._staff(i, servers + 1, servers)
                added = True
        return added

    def _meets_with_one_fewer(self, i: int) -> bool:
        """Whether period i itself would. It is run only if the search has not done so."""
        present, failure = self._saved(i), self._failures.get(i)
        if not present.servers:
            return False
        if failure and failure.servers == present.servers - 1:
            self._restore(i, failure)
        if self.servers[i] < present.servers and not any(q.has_moved(i) for q in self._queues):
            met = not self._cannot_start(i) and self._meets(i)
        else:
            met = self._try(i, present.servers - 1) <= 0
            self._failures[i] = self._saved(i)
        self._restore(i, present)
        return met

    def _spare(self, i: int, count: int) -> bool:
        """Take servers from period i, if all the targets are then still met."""
        servers = self.servers[i]
        if servers < count or not (self._feeds_back or self._meets_with_one_fewer(i)):
            return False
        self._set(i, servers - count)
        if self._is_overloaded():
            self._set(i, servers)
            return False
        changed = set().union(*(queue.run_from(i) for queue in self._queues))
        if all(map(self._meets, [*self._reaching(i), *sorted(changed)])):
            return True
        self._set(i, servers)
        for queue in self._queues:
            queue.run_from(i)
        return False

    def _reaching(self, i: int) -> list[int]:
        """The earlier periods whose jobs may still be there in period i."""
        found: list[int] = []
        if queue := self._line:
            until_gone = self._targets[i].response_time != UNSET
            for back in range(1, queue.count if queue.repeats else i + 1):
                if queue.periods_ahead((i - back) % queue.count, until_gone) < back:
                    break
                found.append((i - back) % queue.count)
        return found
