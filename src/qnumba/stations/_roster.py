"""The servers for each period of a day.

A search takes whatever its model gives away. In ``mmc`` a server that goes off finishes its job
for nothing, and a period can leave its line to the next. So the fewest for each period in turn
would send everyone home again and again. Three things prevent that:

- The search starts from a roster that follows the load, and changes all the periods together.
- Where a period is only a few services long, it judges as if those who go handed their jobs back.
  The real day can then only be better.
- The paid time must cover all the work.
"""

import math
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._numerics.erlang import MOST_SERVERS
from qnumba.kernels._stations.day.periods import PERIODIC, STEADY
from qnumba.kernels._stations.staffing import UNSET, Targets

from ._changing_queue import (
    ARRIVAL,
    INTERVAL,
    PATIENCE,
    SERVERS,
    SERVICE,
    ChangingQueue,
    Refused,
    relaxed,
)
from ._day_targets import DayTargets

_SEARCH_RUNS = 6  # Of the day, in a typical search; and one more for each doubling past _FEW
_LONG = 4  # Mean services. After a period this long, overtime adds little to its work.
_VERY_LONG = 10  # Then the last few servers count for more than an even roster.
_NO_LOAD = 0.05  # Jobs
_GROWTH = 0.5  # A step is at most this share of those before it, or else one server.
_APART = 3  # Periods. Changes this far apart hardly feel each other.
_FEW = 100  # Servers. With fewer, each is worth trying apart from its neighbours.
_NEGLIGIBLE = 1e-3  # Of the total. Fewer servers are not worth another run of the day.


def _hands_back(periods: Floats) -> Any:
    """As each period starts. At closing time, those who go do finish their jobs."""
    short = periods[:, SERVICE] * periods[:, INTERVAL] < _LONG
    return np.roll(short, 1) & (periods[:, ARRIVAL] > 0)


def carried_load(periods: Floats, initial: float) -> Floats:
    """The mean jobs in each period if nobody had to wait. It lags behind the arrivals."""
    services = periods[:, SERVICE] * periods[:, INTERVAL]
    loads = periods[:, ARRIVAL] / periods[:, SERVICE]
    starts = relaxed(loads, services, {PERIODIC: None, STEADY: loads[0]}.get(initial, initial))
    taken_along = np.roll(services >= _LONG, 1) & (starts > loads)
    taken_along[0] &= initial < 0
    return loads + (starts - loads) * ~taken_along * -np.expm1(-services) / services


def _idle_guess(periods: Floats, initial: float) -> Floats:
    """Servers for the jobs that are left, which never get more as the idle periods go by."""
    idle, guess = periods[:, ARRIVAL] == 0, np.ceil(carried_load(periods, initial) - _NO_LOAD)
    closing = ~np.roll(idle, 1)
    closing[0] &= initial == PERIODIC
    guess = np.maximum(guess, closing)
    guess[-1] = max(guess[-1], initial != PERIODIC)  # Else a job might wait for ever.
    return np.where(idle, guess, periods[:, SERVERS])


def search_seconds(periods: Floats, initial: float, targets: Floats) -> float:
    """What ``find_roster`` will take. It refuses a search that is past the limits."""
    t: Any = Targets(*targets.T)
    within = np.maximum(t.within, np.where(t.quantile == UNSET, 0, t.response_time))
    runs = _SEARCH_RUNS + math.log2(max(periods[:, SERVERS].max() / _FEW, 1))
    # The guess lags a rising load, but the search soon mends that, so no backlog builds up.
    typical, loads = periods.copy(), periods[:, ARRIVAL] / periods[:, SERVICE]
    enough = np.ceil(loads + np.sqrt(loads) / 2) * (periods[:, PATIENCE] == np.inf)
    typical[:, SERVERS] = np.maximum(periods[:, SERVERS], enough)
    return ChangingQueue(typical, max(initial, 0.0), True).cost(runs, within).seconds


def find_roster(periods: Floats, initial: float, targets: Floats, progress: Ints) -> Floats:
    """``periods`` has a first guess at the servers, and ``targets`` a row for each period."""
    if not periods[:, ARRIVAL].any():
        return np.zeros(len(periods))
    periods[:, SERVERS], hands_back = _idle_guess(periods, initial), _hands_back(periods)
    day = DayTargets(periods, initial, targets, hands_back, progress)
    servers = _Paring(day, periods, _is_self_contained(periods, targets), initial).roster()
    if hands_back.any():  # Real servers do more for impatient jobs, and that must be paid for too.
        return _enough(DayTargets(periods, initial, targets, False, progress), servers)
    return servers


def _is_self_contained(periods: Floats, targets: Floats) -> Any:
    """For each period, whether it is mostly its own servers that meet its target."""
    t: Any = Targets(*targets.T)
    waits = np.max([t.within, t.mean_wait, np.where(t.quantile == UNSET, t.response_time, 0)], 0)
    return (periods[:, SERVICE] * periods[:, INTERVAL] >= _LONG) & (
        waits <= periods[:, INTERVAL] / 2
    )


def _enough(day: DayTargets, guess: Floats) -> Floats:
    """Add servers wherever a target is missed."""
    servers = guess.copy()
    while (missed := day.missed(servers)).any():
        servers += missed * np.ceil(_GROWTH * (servers - guess)).clip(1)
        if servers.max() > MOST_SERVERS:
            raise Refused(
                "no number of servers can meet the targets{period}", int(servers.argmax())
            )
    return servers


class _Paring:
    """Takes servers from a roster, which always meets the targets."""

    def __init__(self, day: DayTargets, periods: Floats, contained: Any, initial: float) -> None:
        self._day, self._guess, self._idle = day, periods[:, SERVERS], periods[:, ARRIVAL] == 0
        self._contained, self._repeats = contained & ~self._idle, initial == PERIODIC
        self._servers = _enough(day, self._guess)
        self._very_long = ~self._idle & (periods[:, SERVICE] * periods[:, INTERVAL] >= _VERY_LONG)

    def roster(self) -> Floats:
        """Idle periods go first. Then come all the others at once, and then a few at a time."""
        places = np.arange(self._servers.size)
        since_arrivals = self._distances(~self._idle)[0]
        latest_first = np.lexsort([places, since_arrivals])[::-1]
        for i in latest_first[(self._idle * self._servers > 0)[latest_first]]:
            self._empty(i)
        self._lower()
        # These trials are nearly overloaded, so slow. With more servers, one is under 2%.
        even = self._servers
        shared = self._very_long & ~self._contained & (even < _FEW / 2)
        for apart, chosen in (_APART, self._contained | shared), (_APART**2, shared):
            for turn in range(apart):
                some = chosen & (places % apart == turn) & (self._contained | self._is_level())
                self._take(1.0 * (some & (self._servers == even) & (even > 1) & (even < _FEW)))
        return self._servers

    def _empty(self, i: int) -> None:
        """Take all that an idle period can spare, if nobody then has to come back for the next."""
        count = self._servers.size
        # A last server that stays on after the day only keeps anyone from waiting for ever.
        ends = not self._repeats and i + 1 >= count - (self._servers[-1] == 1)
        fewest = 0 if ends else (self._servers * self._idle)[(i + 1) % count]
        step = self._servers[i] - fewest
        while step > 0:
            spared = self._take(step * (np.arange(count) == i), least=0).any()
            step = min(step if spared else step // 2, self._servers[i] - fewest)

    def _lower(self) -> None:
        """A period's steps grow until one fails, and then shrink."""
        moved, most = _GROWTH * (self._servers - self._guess), np.where(self._idle, 0, np.inf)
        while True:
            most = np.minimum(most, (self._servers - 1).clip(0))
            steps = np.minimum(np.ceil(_GROWTH * moved).clip(1), most)
            steps *= self._contained | self._is_level()
            if not steps.any():
                return
            taken = self._take(steps)
            moved, most = moved + taken, np.where(taken < steps, steps // 2, most)

    def _is_level(self) -> Any:
        """For each period, whether it has lost no more than its neighbours."""
        lost = np.where(self._idle, np.inf, (self._guess - self._servers).clip(0))
        beside = np.pad(lost, 1, "wrap" if self._repeats else "edge")
        return lost <= np.minimum(beside[:-2], beside[2:])

    def _take(self, steps: Floats, least: float = _NEGLIGIBLE) -> Floats:
        """Take these servers, but for those near a target that is then missed. Says which."""
        reach = 0
        while steps.sum() > least * self._servers.sum():
            if not (missed := self._day.missed(self._servers - steps)).any():
                self._servers = self._servers - steps
                return steps
            distances = np.minimum(*self._distances(missed))
            reach = max(2 * reach, distances[steps > 0].min())
            steps = steps * (distances > reach)
        return 0 * steps

    def _distances(self, marked: Any) -> tuple[Floats, Floats]:
        """From each period back to the last that is marked, and on to the next."""
        places, marks = np.arange(marked.size), np.flatnonzero(marked)
        lap = marked.size if self._repeats else np.inf
        marks = np.r_[marks[-1] - lap, marks, marks[0] + lap]
        after = marks.searchsorted(places)
        return places - marks[after - 1], marks[after] - places
