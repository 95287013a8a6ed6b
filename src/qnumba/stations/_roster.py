"""Find a roster: the servers for each period of a day.

A search takes whatever its model gives away. In ``mmc`` a server that goes off finishes its job
for nothing, and a period can leave its line to the next. So the fewest for each period in turn
would send everyone home again and again. Three things prevent that:

- The search starts from a roster that follows the load, and changes all the periods together.
- Where a period is only a few services long, it judges as if those who go handed their jobs back.
  The real day can then only be better.
- The paid time must cover all the work.

``periods`` has a row for each period, with the columns of ``rows.py``. ``targets`` has a row of
``Targets`` for each period. An *idle* period is one with no arrivals.
"""

import math
from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._numerics.erlang import MOST_SERVERS
from qnumba.kernels._stations.day.periods import PERIODIC, STEADY
from qnumba.kernels._stations.rows import ARRIVAL, INTERVAL, PATIENCE, SERVERS, SERVICE
from qnumba.kernels._stations.staffing import UNSET, Targets

from ._changing_queue import ChangingQueue, Refused, relaxed
from ._day_targets import DayTargets

# The runs of the day in a typical search. There is one more for each doubling of servers past _FEW.
_SEARCH_RUNS = 6
_LONG = 4  # Mean services. After a period this long, overtime adds little to its work.
_VERY_LONG = 10  # Mean services. In such a period the last few servers matter more than evenness.
_NO_LOAD = 0.05  # Jobs. The first guess gives an idle period no server for so few.
_GROWTH = 0.5  # A step is at most this share of the steps before it, or else one server.
_APART = 3  # Periods. Changes this far apart hardly feel each other.
_FEW = 100  # Servers. With fewer, each is worth trying apart from its neighbours.
_NEGLIGIBLE = 1e-3  # A share of all the servers. Fewer are not worth another run of the day.


def _lengths_in_services(periods: Floats) -> Floats:
    """Return the length of each period, in mean service times."""
    return periods[:, SERVICE] * periods[:, INTERVAL]


def _hands_back(periods: Floats) -> Any:
    """Mark the periods at whose start the servers who go are judged to hand their jobs back.

    To hand a job back is to leave it to the servers who stay. The marked periods have arrivals, and
    follow one of under _LONG mean services. The first period counts as following the last.

    At closing time, when arrivals stop, the servers who go do finish their jobs.
    """
    is_short = _lengths_in_services(periods) < _LONG
    follows_short = np.roll(is_short, 1)
    return follows_short & (periods[:, ARRIVAL] > 0)


def carried_load(periods: Floats, initial: float) -> Floats:
    """Return the mean jobs in each period if nobody had to wait. They lag behind the arrivals.

    ``periods`` has a row for each period. ``initial`` is the jobs at first, STEADY or PERIODIC.
    """
    services = _lengths_in_services(periods)
    loads = periods[:, ARRIVAL] / periods[:, SERVICE]
    first_jobs: float | None = initial
    if initial == PERIODIC:
        first_jobs = None
    elif initial == STEADY:
        first_jobs = loads[0]
    starts = relaxed(loads, services, first_jobs)

    # When the load falls after a long period, the servers who go take the excess with them.
    follows_long = np.roll(services >= _LONG, 1)
    taken_along = follows_long & (starts > loads)
    if initial >= 0:  # Nobody takes the jobs that the day is given to start with.
        taken_along[0] = False
    excess = np.where(taken_along, 0.0, starts - loads)

    # The excess fades by a factor of e in each mean service, and this is its mean over the period.
    share_faded = -np.expm1(-services)
    return loads + excess * share_faded / services


def _idle_guess(periods: Floats, initial: float) -> Floats:
    """Return the periods' servers, with a guess for each idle period from the jobs left over.

    An idle period is one with no arrivals. ``initial`` is the jobs at first, STEADY or PERIODIC. An
    idle period gets at least one server if it follows arrivals, or ends a day that is not periodic.
    """
    idle = periods[:, ARRIVAL] == 0
    guess = np.ceil(carried_load(periods, initial) - _NO_LOAD)

    follows_arrivals = ~np.roll(idle, 1)
    if initial != PERIODIC:
        follows_arrivals[0] = False
        guess[-1] = max(guess[-1], 1)  # With no server at the end, a job might wait for ever.
    fewest = np.where(follows_arrivals, 1.0, 0.0)
    return np.where(idle, np.maximum(guess, fewest), periods[:, SERVERS])


def search_seconds(periods: Floats, initial: float, targets: Floats) -> float:
    """Estimate the seconds that ``find_roster`` will take, or refuse a search past the limits.

    ``periods`` has a row for each period, with a guess at its servers, and ``targets`` has a row of
    ``Targets`` for each. ``initial`` is the jobs at first, STEADY or PERIODIC.
    """
    limits: Any = Targets(*targets.T)
    quantile_time = np.where(limits.quantile == UNSET, 0, limits.response_time)
    within = np.maximum(limits.within, quantile_time)
    doublings = math.log2(max(periods[:, SERVERS].max() / _FEW, 1))
    runs = _SEARCH_RUNS + doublings

    # The guess lags a rising load, but the search soon mends that, so no backlog builds up.
    loads = periods[:, ARRIVAL] / periods[:, SERVICE]
    keeping_up = np.ceil(loads + np.sqrt(loads) / 2)
    enough = np.where(periods[:, PATIENCE] == np.inf, keeping_up, 0.0)
    typical = periods.copy()
    typical[:, SERVERS] = np.maximum(periods[:, SERVERS], enough)
    queue = ChangingQueue(typical, max(initial, 0.0), is_trial=True)
    return queue.cost(runs, within).seconds


def find_roster(periods: Floats, initial: float, targets: Floats, progress: Ints) -> Floats:
    """Return the servers for each period that meet the targets, from a guess in ``periods``.

    ``periods`` has a row for each period, and the servers of those with no arrivals may be
    overwritten. ``targets`` has a row of ``Targets`` for each period. ``initial`` is the jobs at
    first, STEADY or PERIODIC.
    """
    if not periods[:, ARRIVAL].any():
        return np.zeros(len(periods))
    periods[:, SERVERS] = _idle_guess(periods, initial)
    hands_back = _hands_back(periods)
    day = DayTargets(periods, initial, targets, hands_back, progress)
    contained = _is_self_contained(periods, targets)
    servers = _Paring(day, periods, contained, initial).roster()
    if hands_back.any():  # Real servers do more for impatient jobs, and that must be paid for too.
        # False: no server hands its job back.
        real_day = DayTargets(periods, initial, targets, False, progress)
        return _enough(real_day, servers)
    return servers


def _is_self_contained(periods: Floats, targets: Floats) -> Any:
    """Mark the periods whose targets are met mostly by their own servers, and not by later ones.

    Such a period lasts at least _LONG mean services, and at least twice any wait or mean response
    time that its targets allow.
    """
    limits: Any = Targets(*targets.T)
    mean_response = np.where(limits.quantile == UNSET, limits.response_time, 0)
    allowed_wait = np.max([limits.within, limits.mean_wait, mean_response], axis=0)
    is_long = _lengths_in_services(periods) >= _LONG
    return is_long & (allowed_wait <= periods[:, INTERVAL] / 2)


def _enough(day: DayTargets, guess: Floats) -> Floats:
    """Return a roster that meets the targets, by adding servers to a guess wherever it misses."""
    servers = guess.copy()
    while (missed := day.missed(servers)).any():
        steps = np.ceil(_GROWTH * (servers - guess)).clip(1)
        servers += np.where(missed, steps, 0.0)
        if servers.max() > MOST_SERVERS:
            raise Refused(
                "no number of servers can meet the targets{period}", int(servers.argmax())
            )
    return servers


class _Paring:
    """A search that takes servers from a roster, which meets the targets all the while.

    ``periods`` has the first guess at the servers, and ``contained`` marks the self-contained ones.
    """

    def __init__(self, day: DayTargets, periods: Floats, contained: Any, initial: float) -> None:
        self._day = day
        self._repeats = initial == PERIODIC
        self._guess = periods[:, SERVERS]
        self._idle = periods[:, ARRIVAL] == 0
        self._contained = contained & ~self._idle
        self._very_long = ~self._idle & (_lengths_in_services(periods) >= _VERY_LONG)
        self._servers = _enough(day, self._guess)

    def roster(self) -> Floats:
        """Take all the servers that can be spared, and return the roster that is left."""
        self._empty_idle_periods()
        self._lower_together()
        self._lower_apart()
        return self._servers

    def _empty_idle_periods(self) -> None:
        """Take the servers that the periods with no arrivals can spare.

        The period that is longest after any arrivals goes first.
        """
        places = np.arange(self._servers.size)
        since_arrivals, _ = self._distances(~self._idle)
        latest_first = np.lexsort([places, since_arrivals])[::-1]
        staffed_idle = self._idle & (self._servers > 0)
        for i in latest_first[staffed_idle[latest_first]]:
            self._empty(i)

    def _empty(self, i: int) -> None:
        """Take the servers that period i, which has no arrivals, can spare.

        If the next period has no arrivals either, period i keeps at least as many as that one, so
        that nobody has to come back. The end of a day that is not periodic is exempt.
        """
        count = self._servers.size
        # A last server that stays on after the day only keeps anyone from waiting for ever.
        last_real_period = count - 2 if self._servers[-1] == 1 else count - 1
        ends_the_day = not self._repeats and i >= last_real_period
        following = (i + 1) % count
        fewest = 0.0
        if self._idle[following] and not ends_the_day:
            fewest = self._servers[following]

        step = self._servers[i] - fewest
        while step > 0:
            steps = np.zeros(count)
            steps[i] = step
            spared = self._take(steps, least=0).any()
            if not spared:
                step //= 2
            step = min(step, self._servers[i] - fewest)

    def _lower_together(self) -> None:
        """Take servers from all the periods with arrivals at once, in steps.

        A period's steps grow until one fails, and then shrink.
        """
        moved = _GROWTH * (self._servers - self._guess)
        largest_steps = np.where(self._idle, 0, np.inf)
        while True:
            all_but_one = (self._servers - 1).clip(0)
            largest_steps = np.minimum(largest_steps, all_but_one)
            steps = np.minimum(np.ceil(_GROWTH * moved).clip(1), largest_steps)
            steps = np.where(self._may_lose(), steps, 0.0)
            if not steps.any():
                return
            taken = self._take(steps)
            moved = moved + taken
            largest_steps = np.where(taken < steps, steps // 2, largest_steps)

    def _lower_apart(self) -> None:
        """Try to take one more server from each small period, a few distant periods at a time.

        A small period has more than one server, and fewer than _FEW. Only those that meet their
        targets mostly by their own servers, or are very long, are tried.
        """
        even = self._servers
        places = np.arange(even.size)
        is_small = (even > 1) & (even < _FEW)
        # These periods share their work with later ones, so their trials are nearly overloaded, and
        # slow. With more servers, one is under 2%.
        shared = self._very_long & ~self._contained & (even < _FEW / 2)
        rounds = [(_APART, self._contained | shared), (_APART**2, shared)]
        for apart, chosen in rounds:
            for turn in range(apart):
                has_turn = chosen & (places % apart == turn)
                is_untouched = self._servers == even
                tried = has_turn & self._may_lose() & is_untouched & is_small
                self._take(np.where(tried, 1.0, 0.0))

    def _may_lose(self) -> Any:
        """Mark the periods from which the search may take more servers.

        These are self-contained, which means that they meet their targets mostly by their own
        servers; or they are no further below the first guess than their neighbours are.
        """
        lost = np.where(self._idle, np.inf, (self._guess - self._servers).clip(0))
        padded = np.pad(lost, 1, "wrap" if self._repeats else "edge")
        is_level = lost <= np.minimum(padded[:-2], padded[2:])
        return self._contained | is_level

    def _take(self, steps: Floats, least: float = _NEGLIGIBLE) -> Floats:
        """Take ``steps[i]`` servers from each period i, except near a target that would be missed.

        After each trial that misses a target, more of the periods around the misses are spared. The
        trials stop when the steps that remain are no more than the share ``least`` of all the
        roster's servers. Return the servers taken from each period, which are all 0 if no trial
        succeeded.
        """
        reach = 0  # Periods this near to a miss keep their servers.
        while steps.sum() > least * self._servers.sum():
            missed = self._day.missed(self._servers - steps)
            if not missed.any():
                self._servers = self._servers - steps
                return steps
            distances = np.minimum(*self._distances(missed))
            reach = max(2 * reach, distances[steps > 0].min())
            steps = np.where(distances > reach, steps, 0.0)
        return np.zeros(steps.size)

    def _distances(self, marked: Any) -> tuple[Floats, Floats]:
        """Return how many periods each is after the last marked one, and before the next.

        At least one period must be ``marked``. A marked period is its own next one, but not its own
        last one. The marks of a periodic day repeat on other days. In any other day, the distance
        is inf where there is no such mark.
        """
        places = np.arange(marked.size)
        marks = np.flatnonzero(marked)
        lap = marked.size if self._repeats else np.inf
        marks = np.r_[marks[-1] - lap, marks, marks[0] + lap]
        following = marks.searchsorted(places)
        return places - marks[following - 1], marks[following] - places
