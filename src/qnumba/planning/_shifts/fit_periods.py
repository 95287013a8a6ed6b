"""``fit_periods``."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import Rule, check_choice, checked_scalar, number
from qnumba._support.columns import Rows
from qnumba._support.containers import dimensions
from qnumba._support.dates.calendar_checks import warn_if_dates_are_assumed, warn_if_only_days
from qnumba._support.dates.local_clock import DAY
from qnumba._support.dates.times import DATES, Times, is_missing, read_times
from qnumba._support.extras import optional
from qnumba._support.messages import brief, warn
from qnumba._support.time_text.durations import SECONDS, DefaultUnit
from qnumba.kernels._compiler.array_types import Floats, Ints

from .period_grid import Grid, cut_into_periods, slack
from .watched_time import ENOUGH_JOBS, covered_lengths, open_periods

_FEWEST_SERVICES, _FEWEST_ABANDONS = 20, 10  # For a period to have an estimate of its own
_LONGEST = 1e150  # And its inverse the shortest time, so that rates stay in range
_LENGTH = Rule(1 / _LONGEST, _LONGEST, False, "from 1e-150 to 1e150")
_STRAY = 10  # A time is, if it is so many times as far from the rest as they are spread.
_MOST_PERIODS = 1e13  # From the time 0. A float can't tell any more apart.
_YES, _NO = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n"}
_SECONDS_BY_DEFAULT = DefaultUnit("s")


def fit_periods(
    arrival_times: Any,
    service_times: Any,
    *,
    interval: Any,
    waiting_times: Any = None,
    abandoned: Any = None,
    cycle: Any = None,
    unit: str = _SECONDS_BY_DEFAULT,
) -> Any:
    """Estimate each period's rates from a log with a row for each job, for ``mmc``.

    Parameters
    ----------
    arrival_times : (jobs,)
        Numbers, or timestamps, which may be text. They need not be sorted.
    service_times : (jobs,)
        Numbers or durations. They may be blank, and that of a job that gave up is not used.
    interval
        The length of a period: a number, or a duration such as "30min".
    waiting_times : (jobs,), optional
        Until its service began, or it gave up.
    abandoned : (jobs,), optional
        Whether it gave up: true or false, yes or no, 1 or 0. A blank is a no.
    cycle : optional
        A length such as "1D" or "7D". Its repeats are laid over one another.
    unit : str
        "ns", "us", "ms", "s", "min", "h" or "D": that of every bare number, and of the result.

    Returns
    -------
    DataFrame
        A row for every period, by its start: ``arrivals``, ``arrival_rate`` and ``service_rate``;
        the ``waiting_time`` and ``abandon_probability`` that were seen; and the mean ``patience``.

    Notes
    -----
    Patience is all the time that all jobs waited, over the number that gave up, since those who
    were served would have waited longer. A period with under 20 services, or with waiting enough
    for under 10 jobs to give up, takes the whole log's estimate.

    The first and last periods count only in part if the log begins or ends within them. It is taken
    to do so if the gap to the period's edge is longer than any pause between two arrivals.

    Examples
    --------
    >>> periods = qn.fit_periods([1, 4, 8, 25], [2, 3, 1, 2], interval=10)
    >>> periods.arrivals.to_dict(), periods.service_rate.tolist()
    ({0.0: 3, 10.0: 0, 20.0: 1}, [0.5, 0.5, 0.5])
    """
    pandas = optional("pandas", "pandas")
    rows = Rows("arrival_times", arrival_times)
    check_choice("unit", unit, tuple(SECONDS))
    length, cycle_length = _check_lengths(interval, cycle, unit)
    arrivals = rows.times("arrival_times", arrival_times, unit, moments=True)
    known = _known_arrivals(rows, arrivals.values)
    times = arrivals.values[known]

    grid = _grid(arrivals, length, cycle_length)
    periods = grid.edges.searchsorted(times + slack(length, times.max()), "right") - 1
    periods = periods.clip(0, grid.slots.size - 1)
    watched = covered_lengths(grid, times, periods)
    if cycle_length:
        watched *= open_periods(grid, periods, cycle_length * SECONDS[unit])

    tally = _Tally(known, grid.slots[periods], len(grid.index))
    counts = np.bincount(tally.slots, minlength=tally.size)
    gave_up = np.zeros(1, bool) if abandoned is None else _yes_or_no(rows, abandoned)
    services = _durations(rows, "service_times", service_times, unit, ~gave_up)
    columns = {
        "arrivals": counts,
        "arrival_rate": _over(counts, np.bincount(grid.slots, watched, tally.size)),
        "service_rate": _service_rates(tally.sums(services), tally.sums(~np.isnan(services))),
    }
    if waiting_times is not None:
        waits = _durations(rows, "waiting_times", waiting_times, unit, np.True_)
        columns["waiting_time"] = _over(tally.sums(waits), tally.sums(~np.isnan(waits)))
    if abandoned is not None:
        columns["abandon_probability"] = _over(tally.sums(gave_up), counts)
        if waiting_times is not None:
            columns["patience"] = _patience(tally, waits, gave_up)
    return pandas.DataFrame(columns, grid.index)


class _Tally(NamedTuple):
    """The row of the table in which each job is counted."""

    known: Any  # For each row of the log, whether it has a time of arrival
    slots: Ints  # For each of those that have
    size: int

    def sums(self, values: Any) -> Any:
        """Add up the values of the jobs in each row of the table. A blank adds nothing."""
        own = np.broadcast_to(values, self.known.shape)[self.known]
        return np.bincount(self.slots, np.nan_to_num(own), self.size)


def _over(totals: Any, counts: Any) -> Floats:
    """Divide totals by counts, and give 0 where the count is 0."""
    return totals / np.where(counts > 0, counts, np.inf)


def _check_lengths(interval: Any, cycle: Any, unit: str) -> tuple[float, float | None]:
    """Return the lengths of a period and of any cycle, in the unit."""
    length = _length("interval", interval, unit)
    if cycle is None:
        return length, None
    cycle_length = _length("cycle", cycle, unit)
    periods = cycle_length / length
    if not abs(periods - max(round(periods), 1)) < 1e-9:
        raise ValueError(f"cycle is {periods:.6g} intervals; it must be a whole number of them")
    return length, cycle_length


def _length(name: str, value: Any, unit: str) -> float:
    found = None if dimensions(value) else read_times(name, [value], unit=unit)
    if found is None or found.kind == DATES:
        raise ValueError(f"{name} is {brief(value)}; give one length of time, such as '30min'")
    return checked_scalar(name, found.values[0], _LENGTH)


def _grid(arrivals: Times, length: float, cycle_length: float | None) -> Grid:
    """Cut the log into periods, and warn if its times say too little for those."""
    latest = np.nanmax(abs(arrivals.values))
    if latest / _MOST_PERIODS > length:
        raise ValueError(
            f"interval is {length:g}, too short to show in times as large as {latest:g}"
        )
    seconds = SECONDS[arrivals.unit]
    clock = arrivals.local_clock("arrival_times")
    warn_if_only_days("arrival_times", arrivals, clock, length * seconds)
    if cycle_length is None or cycle_length * seconds > DAY:
        warn_if_dates_are_assumed("arrival_times", arrivals)
    return cut_into_periods(arrivals, clock, length, cycle_length)


def _known_arrivals(rows: Rows, times: Floats) -> Any:
    """Return whether each row has a time of arrival, and warn of blank and stray ones."""
    if np.isinf(times).any():
        raise ValueError(
            f"arrival_times is infinite in {rows.describe(int(np.isinf(times).argmax()))}"
        )
    known = ~np.isnan(times)
    if not known.any():
        raise ValueError("arrival_times is blank in every row")
    if not known.all():
        warn(
            f"arrival_times is blank in {np.count_nonzero(~known):,} row(s), first in "
            f"{rows.describe(int(known.argmin()))}; those jobs are left out"
        )
    if known.sum() >= ENOUGH_JOBS:
        ends = [0, 1, -2, -1]
        first, second, last_but_one, last = np.partition(times[known], ends)[ends]
        stray = first if second - first > last - last_but_one else last
        if max(second - first, last - last_but_one) / _STRAY > last_but_one - second > 0:
            warn(
                f"arrival_times in {rows.describe(int((times == stray).argmax()))} is far from all "
                "the others; if it stands for a missing time, make it blank"
            )
    return known


def _durations(rows: Rows, name: str, column: Any, unit: str, used: Any) -> Floats:
    """Read a column of durations, with NaN where one is blank or isn't ``used``."""
    found = rows.times(name, column, unit)
    if found.kind == DATES:
        raise TypeError(f"{name} holds dates; it must hold durations, such as end - start")
    values = np.where(used, found.values, np.nan)
    wrong = (values < 0) | (values > _LONGEST)
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(
            f"{name} is {number(values[i])} in {rows.describe(i)}; it must be a time of 0 or more, "
            "or blank"
        )
    return np.where(values < 1 / _LONGEST, 0.0, values)


def _yes_or_no(rows: Rows, column: Any) -> Any:
    given = np.asarray(rows.lined_up("abandoned", column), object)
    if given.ndim != 1:
        raise TypeError("abandoned must be one column, with an entry for each row")
    codes, words = optional("pandas", "pandas").factorize(given)
    spelt = ["no" if is_missing(word) else str(word).strip().lower() for word in words]
    for code, word in enumerate(spelt):
        if word not in _YES | _NO:
            row = rows.describe(int((codes == code).argmax()))
            raise ValueError(
                f"abandoned is {brief(words[code])} in {row}; "
                "it must be yes or no, true or false, or 1 or 0. For other words, compare them, as "
                "in log.outcome == 'HANG'"
            )
    return np.array([word in _YES for word in spelt] + [False])[codes]


def _service_rates(work: Floats, served: Floats) -> Floats:
    if not work.sum() > 0:
        raise ValueError("service_times is 0 or blank for every job that was served")
    has_own = (served >= _FEWEST_SERVICES) & (work > 0)
    return np.where(has_own, _over(served, work), served.sum() / work.sum())


def _patience(tally: _Tally, waits: Floats, gave_up: Any) -> Floats:
    """Return each period's mean patience: all its waiting, over the number who gave up."""
    leavers = tally.sums(gave_up)
    if not leavers.any():
        return np.full(tally.size, np.inf)
    is_blank = np.isnan(waits)
    if not (tally.sums(waits).any() and tally.sums(gave_up & ~is_blank).any()):
        raise ValueError("some jobs gave up, but waiting_times is blank for them or 0 for all jobs")
    blanks = tally.sums(is_blank).sum()
    if blanks:
        warn(
            f"waiting_times is blank for {blanks:,.0f} job(s), of which "
            f"{tally.sums(gave_up & is_blank).sum():,.0f} gave up. For patience, each is taken to "
            "have waited as long as the others with its outcome did. If a blank means no wait, use "
            ".fillna(0); if it is unknown, .fillna(waits.groupby(abandoned).transform('mean'))"
        )
    waiting = _all_waiting(tally, waits, gave_up) + _all_waiting(tally, waits, ~gave_up)
    usual = waiting.sum() / leavers.sum()
    # Which periods have their own goes by the waiting, which favours no value of the estimate.
    has_own = (waiting >= _FEWEST_ABANDONS * usual) & (leavers > 0)
    return np.where(has_own, _over(waiting, leavers), usual)


def _all_waiting(tally: _Tally, waits: Floats, chosen: Any) -> Floats:
    """Return the chosen jobs' total wait in each period. A blank wait counts as their mean."""
    totals = tally.sums(np.where(chosen, waits, 0))
    seen = tally.sums(chosen & ~np.isnan(waits))
    means = np.where(seen > 0, _over(totals, seen), _over(totals.sum(), seen.sum()))
    return totals + means * tally.sums(chosen & np.isnan(waits))
