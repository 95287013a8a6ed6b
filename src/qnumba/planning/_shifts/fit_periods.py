"""``fit_periods``, which estimates each period's rates from a log with a row for each job.

The result is a table. It has a row for each period, or with a cycle, a row for all the periods at
one place in the cycle.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import Rule, check_choice, checked_scalar
from qnumba._support.columns import Rows
from qnumba._support.containers import dimensions
from qnumba._support.dates.calendar_checks import warn_if_dates_are_assumed, warn_if_only_days
from qnumba._support.dates.local_clock import DAY
from qnumba._support.dates.times import DATES, Times, read_times
from qnumba._support.extras import optional
from qnumba._support.messages import brief, warn
from qnumba._support.time_text.durations import SECONDS, DefaultUnit
from qnumba.kernels._compiler.array_types import Floats, Ints

from .log_columns import LONGEST, known_arrivals, read_abandoned, read_durations
from .period_grid import Grid, cut_into_periods, slack
from .watched_time import covered_lengths, open_periods

_FEWEST_SERVICES = 20  # A period needs so many services to have a service rate of its own,
_FEWEST_ABANDONS = 10  # and waiting enough for so many jobs to give up, to have its own patience.
_LENGTH = Rule(1 / LONGEST, LONGEST, False, "from 1e-150 to 1e150")
_MOST_PERIODS = 1e13  # Counting from the time 0, a float can't tell more periods apart.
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
        The time until a job's service began, or until it gave up.
    abandoned : (jobs,), optional
        Whether a job gave up: true or false, yes or no, 1 or 0. A blank is a no.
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
    has_arrival = known_arrivals(rows, arrivals.values)
    times = arrivals.values[has_arrival]

    grid = _grid(arrivals, length, cycle_length)
    periods = grid.edges.searchsorted(times + slack(length, times.max()), "right") - 1
    periods = periods.clip(0, grid.table_rows.size - 1)
    time_watched = covered_lengths(grid, times, periods)
    if cycle_length:
        time_watched *= open_periods(grid, periods, cycle_length * SECONDS[unit])

    tally = _Tally(has_arrival, grid.table_rows[periods], len(grid.index))
    counts = np.bincount(tally.table_rows, minlength=tally.size)
    watched_in_rows = np.bincount(grid.table_rows, time_watched, tally.size)
    gave_up = np.zeros(1, bool) if abandoned is None else read_abandoned(rows, abandoned)
    services = read_durations(rows, "service_times", service_times, unit, ~gave_up)
    columns = {
        "arrivals": counts,
        "arrival_rate": _ratios(counts, watched_in_rows),
        "service_rate": _service_rates(tally, services),
    }

    if waiting_times is not None:
        waits = read_durations(rows, "waiting_times", waiting_times, unit, np.True_)
        columns["waiting_time"] = _ratios(tally.sums(waits), tally.sums(~np.isnan(waits)))
    if abandoned is not None:
        columns["abandon_probability"] = _ratios(tally.sums(gave_up), counts)
        if waiting_times is not None:
            columns["patience"] = _patience(tally, waits, gave_up)
    return pandas.DataFrame(columns, grid.index)


class _Tally(NamedTuple):
    """The row of the table in which each job of the log is counted."""

    has_arrival: Any  # For each job, whether it has a time of arrival. Only those jobs count.
    table_rows: Ints  # The row for each job that counts
    size: int  # The number of rows in the table

    def sums(self, values: Any) -> Any:
        """Add up the jobs' values in each row of the table. A NaN adds nothing.

        ``values`` has an entry for each job of the log, or one for all. Jobs with no time of
        arrival are left out.
        """
        counted = np.broadcast_to(values, self.has_arrival.shape)[self.has_arrival]
        return np.bincount(self.table_rows, np.nan_to_num(counted), self.size)


def _ratios(totals: Any, counts: Any) -> Floats:
    """Divide totals by counts, and give 0 where the count is 0."""
    return totals / np.where(counts > 0, counts, np.inf)


def _check_lengths(interval: Any, cycle: Any, unit: str) -> tuple[float, float | None]:
    """Return the lengths of a period and of a cycle, as numbers in the ``unit``.

    The second is None if there is no cycle. Raise unless a cycle is a whole number of periods.
    """
    length = _read_length("interval", interval, unit)
    if cycle is None:
        return length, None

    cycle_length = _read_length("cycle", cycle, unit)
    periods = cycle_length / length
    whole_periods = max(round(periods), 1)
    if not abs(periods - whole_periods) < 1e-9:
        raise ValueError(f"cycle is {periods:.6g} intervals; it must be a whole number of them")
    return length, cycle_length


def _read_length(name: str, value: Any, unit: str) -> float:
    """Read the argument ``name``, which is one number or duration, as a length in the unit."""
    times = None if dimensions(value) else read_times(name, [value], unit=unit)
    if times is None or times.kind == DATES:
        raise ValueError(f"{name} is {brief(value)}; give one length of time, such as '30min'")
    return checked_scalar(name, times.values[0], _LENGTH)


def _grid(arrivals: Times, length: float, cycle_length: float | None) -> Grid:
    """Cut the log into periods of a ``length``, and warn if its times say too little for that.

    ``length`` and ``cycle_length`` are in the arrivals' unit. With a cycle, such as a day, the
    periods at the same place in each repeat share a row of the table. None means no cycle.
    """
    latest = np.nanmax(abs(arrivals.values))
    if latest / _MOST_PERIODS > length:
        raise ValueError(
            f"interval is {length:g}, too short to show in times as large as {latest:g}"
        )

    unit_seconds = SECONDS[arrivals.unit]
    clock = arrivals.local_clock("arrival_times")
    warn_if_only_days("arrival_times", arrivals, clock, length * unit_seconds)
    dates_matter = cycle_length is None or cycle_length * unit_seconds > DAY
    if dates_matter:
        warn_if_dates_are_assumed("arrival_times", arrivals)
    return cut_into_periods(arrivals, clock, length, cycle_length)


def _service_rates(tally: _Tally, services: Floats) -> Floats:
    """Return each period's service rate, given each job's service time or NaN.

    ``tally`` says in which period each job counts. A period with too few services gets the whole
    log's rate. Raise if no job has a service time above 0.
    """
    work = tally.sums(services)
    served = tally.sums(~np.isnan(services))
    if not work.sum() > 0:
        raise ValueError("service_times is 0 or blank for every job that was served")

    overall_rate = served.sum() / work.sum()
    has_own = (served >= _FEWEST_SERVICES) & (work > 0)
    return np.where(has_own, _ratios(served, work), overall_rate)


def _patience(tally: _Tally, waits: Floats, gave_up: Any) -> Floats:
    """Return each period's mean patience: all its waiting, over the number of jobs that gave up.

    ``waits`` and ``gave_up`` have an entry for each job. A period with too little waiting gets the
    whole log's patience. If no job gave up, patience is inf.
    """
    abandons = tally.sums(gave_up)
    if not abandons.any():
        return np.full(tally.size, np.inf)
    _check_blank_waits(tally, waits, gave_up)

    waiting = _total_waits(tally, waits, gave_up) + _total_waits(tally, waits, ~gave_up)
    overall_patience = waiting.sum() / abandons.sum()
    # Which periods have their own goes by the waiting, which favours no value of the estimate.
    has_own = (waiting >= _FEWEST_ABANDONS * overall_patience) & (abandons > 0)
    return np.where(has_own, _ratios(waiting, abandons), overall_patience)


def _check_blank_waits(tally: _Tally, waits: Floats, gave_up: Any) -> None:
    """Raise if the jobs' waits can't give any patience, and warn if some waits are blank.

    ``waits`` has each job's wait, or NaN for a blank, and ``gave_up`` says whether it gave up. To
    estimate patience, some job must have waited, and some job that gave up must have a known wait.
    """
    is_blank = np.isnan(waits)
    some_job_waited = tally.sums(waits).any()
    some_abandon_was_timed = tally.sums(gave_up & ~is_blank).any()
    if not (some_job_waited and some_abandon_was_timed):
        raise ValueError("some jobs gave up, but waiting_times is blank for them or 0 for all jobs")

    blanks = tally.sums(is_blank).sum()
    if blanks:
        blank_abandons = tally.sums(gave_up & is_blank).sum()
        warn(
            f"waiting_times is blank for {blanks:,.0f} job(s), of which "
            f"{blank_abandons:,.0f} gave up. For patience, each is taken to "
            "have waited as long as the others with its outcome did. If a blank means no wait, use "
            ".fillna(0); if it is unknown, .fillna(waits.groupby(abandoned).transform('mean'))"
        )


def _total_waits(tally: _Tally, waits: Floats, is_chosen: Any) -> Floats:
    """Return the total wait of the chosen jobs in each period.

    ``waits`` and the mask ``is_chosen`` have an entry for each job. A blank wait is NaN. It counts
    as the chosen jobs' mean wait in its period, or failing that in the log.
    """
    is_blank = np.isnan(waits)
    totals = tally.sums(np.where(is_chosen, waits, 0))
    timed = tally.sums(is_chosen & ~is_blank)
    blanks = tally.sums(is_chosen & is_blank)

    overall_mean = _ratios(totals.sum(), timed.sum())
    means = np.where(timed > 0, _ratios(totals, timed), overall_mean)
    return totals + means * blanks
