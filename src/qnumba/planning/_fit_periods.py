"""``fit_periods``."""

from __future__ import annotations

from typing import Any

import numpy as np

from qnumba._support.checks import Rule, check_choice, checked_scalar, number
from qnumba._support.columns import Rows
from qnumba._support.containers import dimensions
from qnumba._support.extras import optional
from qnumba._support.messages import brief, warn
from qnumba._support.time_text import SECONDS
from qnumba._support.times import DATES, is_missing, read_times
from qnumba.kernels._compiler.array_types import Floats, Ints

from ._period_grid import Grid, cut_into_periods, slack

_FEWEST_SERVICES, _FEWEST_ABANDONS = 20, 10  # For a period to have an estimate of its own
_END_JOBS = 30  # That show the rate at one end of the log
_UNLIKELY = 5  # A pause in which so many arrivals were due is taken to be outside the log.
_LONGEST = 1e150  # And its inverse the shortest time, so that rates stay in range
_LENGTH = Rule(1 / _LONGEST, _LONGEST, False, "from 1e-150 to 1e150")
_CLOSED = 0.01  # A cycle with this share of the usual jobs, or less, was not a working one.
_STRAY = 10  # A time is, if it is so many times as far from the rest as they are spread.
_MOST_PERIODS = 1e13  # From the time 0. A float can't tell any more apart.
_YES, _NO = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n"}


def fit_periods(
    arrival_times: Any,
    service_times: Any,
    *,
    interval: Any,
    waiting_times: Any = None,
    abandoned: Any = None,
    cycle: Any = None,
    unit: str = "s",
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

    Examples
    --------
    >>> periods = qn.fit_periods([1, 4, 8, 25], [2, 3, 1, 2], interval=10)
    >>> periods.arrivals.to_dict(), periods.service_rate.tolist()
    ({0.0: 3, 10.0: 0, 20.0: 1}, [0.5, 0.5, 0.5])
    """
    pandas, rows = optional("pandas", "pandas"), Rows("arrival_times", arrival_times)
    check_choice("unit", unit, tuple(SECONDS))
    length = _length("interval", interval, unit)
    repeat = None if cycle is None else _length("cycle", cycle, unit)
    if repeat and not abs(repeat / length - max(round(repeat / length), 1)) < 1e-9:
        raise ValueError(
            f"cycle is {repeat / length:.6g} intervals; it must be a whole number of them"
        )
    arrivals = rows.times("arrival_times", arrival_times, unit, moments=True)
    known = _known_arrivals(rows, arrivals.values)
    times, column = arrivals.values[known], None
    if arrivals.kind == DATES:
        column = _as_series(arrival_times)[known]
    if (latest := abs(times).max()) / _MOST_PERIODS > length:
        raise ValueError(
            f"interval is {length:g}, too short to show in times as large as {latest:g}"
        )
    grid = cut_into_periods(arrivals._replace(values=times), column, length, repeat, unit)
    periods = grid.edges.searchsorted(times + slack(length, times.max()), "right") - 1
    periods = periods.clip(0, grid.slots.size - 1)
    slots, size = grid.slots[periods], len(grid.index)

    def sums(values: Any) -> Any:
        """Over the jobs of each row, without those that lack a value."""
        return np.bincount(slots, np.nan_to_num(np.broadcast_to(values, known.shape)[known]), size)

    counts = np.bincount(slots, minlength=size)
    left = np.zeros(1, bool) if abandoned is None else _yes_or_no(rows, abandoned)
    services = _durations(rows, "service_times", service_times, unit, ~left)
    columns = {
        "arrivals": counts,
        "arrival_rate": _over(
            counts, np.bincount(grid.slots, _watched(grid, times, periods), size)
        ),
        "service_rate": _service_rates(sums(services), sums(~np.isnan(services))),
    }
    if waiting_times is not None:
        waits = _durations(rows, "waiting_times", waiting_times, unit, np.True_)
        columns["waiting_time"] = _over(sums(waits), sums(~np.isnan(waits)))
    if abandoned is not None:
        columns["abandon_probability"] = _over(sums(left), counts)
        if waiting_times is not None:
            columns["patience"] = _patience(sums(waits), sums(left & ~np.isnan(waits)), left.any())
    return pandas.DataFrame(columns, grid.index)


def _over(totals: Any, counts: Any) -> Floats:
    return totals / np.where(counts > 0, counts, np.inf)


def _length(name: str, value: Any, unit: str) -> float:
    found = None if dimensions(value) else read_times(name, [value], unit=unit)
    if found is None or found.kind == DATES:
        raise ValueError(f"{name} is {brief(value)}; give one length of time, such as '30min'")
    return checked_scalar(name, found.values[0], _LENGTH)


def _known_arrivals(rows: Rows, times: Floats) -> Any:
    if np.isinf(times).any():
        raise ValueError(
            f"arrival_times is infinite in {rows.describe(int(np.isinf(times).argmax()))}"
        )
    if not (known := ~np.isnan(times)).any():
        raise ValueError("arrival_times is blank in every row")
    if not known.all():
        warn(
            f"arrival_times is blank in {np.count_nonzero(~known):,} row(s), first in "
            f"{rows.describe(int(known.argmin()))}; those jobs are left out"
        )
    if (count := int(known.sum())) >= _END_JOBS:
        first, second, last_but_one, last = np.partition(
            times[known], [0, 1, count - 2, count - 1]
        )[[0, 1, -2, -1]]
        stray = first if second - first > last - last_but_one else last
        if max(second - first, last - last_but_one) / _STRAY > last_but_one - second > 0:
            warn(
                f"arrival_times in {rows.describe(int((times == stray).argmax()))} is far from all "
                "the others; if it stands for a missing time, make it blank"
            )
    return known


def _as_series(column: Any) -> Any:
    """pandas would take polars' time zone off."""
    series = optional("pandas", "pandas").Series
    if zone := getattr(getattr(column, "dtype", None), "time_zone", None):
        return series(np.asarray(column)).dt.tz_localize("UTC").dt.tz_convert(zone)
    return series(column)


def _durations(rows: Rows, name: str, column: Any, unit: str, used: Any) -> Floats:
    """NaN where it is blank, or isn't ``used``."""
    values, kind, _ = rows.times(name, column, unit)
    if kind == DATES:
        raise TypeError(f"{name} holds dates; it must hold durations, such as end - start")
    values = np.where(used, values, np.nan)
    if (wrong := (values < 0) | (values > _LONGEST)).any():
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


def _watched(grid: Grid, times: Floats, periods: Ints) -> Floats:
    """How much of each period the log covers. It may begin or end within one, and skip a cycle."""
    lengths = np.diff(grid.edges)
    for period, inward in (0, times - grid.edges[0]), (lengths.size - 1, grid.edges[-1] - times):
        count = min(max(own := int(np.count_nonzero(periods == period)), _END_JOBS), times.size)
        nearest = np.partition(inward, count - 1)[:count]
        pause, gap = nearest.min(), np.ptp(nearest) / max(count - 1, 1)
        if count >= _END_JOBS and pause > _UNLIKELY * gap > 1 / _LONGEST:
            lengths[period] = min(lengths[period], gap * own)
    jobs = np.bincount(grid.repeats[periods], minlength=grid.repeats.max() + 1).astype(float)
    usual = jobs @ jobs / jobs.sum()
    return lengths * ((jobs > _CLOSED * usual) | (usual < _END_JOBS))[grid.repeats]


def _service_rates(work: Floats, served: Floats) -> Floats:
    if not work.sum() > 0:
        raise ValueError("service_times is 0 or blank for every job that was served")
    has_own = (served >= _FEWEST_SERVICES) & (work > 0)
    return np.where(has_own, _over(served, work), served.sum() / work.sum())


def _patience(waiting: Floats, left: Floats, any_left: Any) -> Floats:
    """Which periods have their own goes by the waiting, which favours no value of the estimate."""
    if not any_left:
        return np.full(waiting.size, np.inf)
    if not (waiting.sum() > 0 and left.sum() > 0):
        raise ValueError("some jobs gave up, but waiting_times is blank for them or 0 for all jobs")
    usual = waiting.sum() / left.sum()
    has_own = (waiting >= _FEWEST_ABANDONS * usual) & (left > 0)
    return np.where(has_own, _over(waiting, left), usual)
