"""One log gives one answer, in every function and in every form that is accepted."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import close, seeds

import qnumba as qn
from qnumba._support.dates.times import read_times

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def written(layout):
    return lambda stamps: list(stamps.strftime(layout))


WITH_OFFSETS = {
    "ISO": lambda stamps: [each.isoformat() for each in stamps],
    "pandas' own text": lambda stamps: pd.Series(stamps).astype(str),
    "datetimes": lambda stamps: list(stamps.to_pydatetime()),
    "a Series": pd.Series,
    "compact ISO": written("%Y%m%dT%H%M%S%z"),
    "Apache": written("[%d/%b/%Y:%H:%M:%S %z]"),
    "Apache, bare": written("%d/%b/%Y:%H:%M:%S %z"),
    "JavaScript": written("%a %b %d %Y %H:%M:%S GMT%z"),
    "e-mail": written("%a, %d %b %Y %H:%M:%S %z"),
    "git": written("%a %b %d %H:%M:%S %z %Y"),
    "Go": written("%Y-%m-%d %H:%M:%S.%f %z UTC"),
}
WITHOUT_A_ZONE = {
    "ISO": written("%Y-%m-%d %H:%M:%S"),
    "NumPy": lambda stamps: stamps.to_numpy(),
    "datetimes": lambda stamps: list(stamps.to_pydatetime()),
    "digits": written("%Y%m%d%H%M%S"),
    "American": written("%m/%d/%Y %I:%M:%S %p"),
    "British": written("%d/%m/%Y %H:%M:%S"),
    "German": written("%d.%m.%y %H:%M:%S"),
    "prose": written("%A, %B %d, %Y at %I:%M:%S %p"),
    "C": written("%a %b %d %H:%M:%S %Y"),
    "Oracle": written("%d-%b-%y %I.%M.%S.%f %p"),
    "SAS": written("%d%b%Y:%H:%M:%S"),
}
CHANGES_OF_THE_CLOCKS = [
    ("Europe/London", "2024-10-27"),
    ("Europe/Paris", "2025-03-30"),
    ("America/New_York", "2025-03-09"),
    ("America/New_York", "2025-11-02"),
    ("Australia/Adelaide", "2025-04-06"),
]


def office_log(rng, sunday, open_days, count):
    """Calls from 08:00 to 18:00 in the weeks on either side of a Sunday, with no zone."""
    days = pd.date_range(end=sunday, periods=7).union(pd.date_range(sunday, periods=8))
    days = days[days.day_of_week < open_days]
    seconds = rng.integers(8 * 3600, 18 * 3600, count)
    return (days[rng.integers(len(days), size=count)] + pd.to_timedelta(seconds, "s")).sort_values()


def answers(stamps, form, rng):
    """What each function that reads times makes of a log."""
    column, count = form(stamps), len(stamps)
    talk = rng.exponential(2000, count)
    found = {}
    for interval, cycle in ("1h", None), ("1D", None), ("1h", "1D"), ("2h", "7D"):
        fit = qn.fit_periods(column, talk, interval=interval, cycle=cycle)
        found[interval, cycle] = fit.to_numpy()
        found[interval, cycle, "starts"] = fit.index.to_numpy("int64") if cycle else len(fit)
    found["plain"] = qn.replay(column, talk, servers=5, unit="s").waiting_time
    roster = pd.Series(rng.integers(3, 9, 24), [f"{hour}:00" for hour in range(24)])
    found["roster"] = qn.replay(column, talk, servers=roster, interval="1h").waiting_time

    is_new = ~stamps.duplicated()
    states = rng.integers(2, size=count)[is_new]
    until = list(form(stamps + pd.Timedelta("20D")))[-1]
    chain = qn.ctmc.fit(0, form(stamps[is_new]), states, exact=True, until=until)
    found["rates"] = chain.matrix

    minutes = pd.date_range(stamps[0], periods=100, freq="3h")
    rates = pd.Series(rng.uniform(1, 9, 100), minutes)
    busy = (0.1 * rates + rng.normal(0.01, 1e-3, 100)).set_axis(list(form(minutes)))
    found["demands"] = qn.fit_demands(rates, busy[::-1]).service_times
    return found


@pytest.mark.parametrize(
    ("name", "has_zone"),
    [(name, True) for name in WITH_OFFSETS] + [(name, False) for name in WITHOUT_A_ZONE],
)
@settings(max_examples=3)
@given(seeds, st.sampled_from(CHANGES_OF_THE_CLOCKS), st.sampled_from([5, 6, 7]))
def test_every_function_gives_one_answer_in_every_form(name, has_zone, seed, change, open_days):
    zone, sunday = change
    if not has_zone:
        sunday = "2025-03-23"  # The days show which field is the month.
    stamps = office_log(np.random.default_rng(seed), sunday, open_days, 600)
    stamps = stamps.tz_localize(zone) if has_zone else stamps
    form = WITH_OFFSETS[name] if has_zone else WITHOUT_A_ZONE[name]
    expected = answers(stamps, lambda same: same, np.random.default_rng(seed))
    found = answers(stamps, form, np.random.default_rng(seed))
    for key in expected:
        close(found[key], expected[key], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", WITH_OFFSETS)
def test_opening_hours_keep_their_rate_when_the_clocks_change(name):
    stamps = pd.date_range("2024-10-21", "2024-11-02", freq="min", tz="Europe/London")
    stamps = stamps[(stamps.day_of_week < 5) & (stamps.hour >= 8) & (stamps.hour < 18)]
    fit = qn.fit_periods(WITH_OFFSETS[name](stamps), 1, interval="1h", cycle="7D", unit="min")
    expected = np.zeros((7, 24))
    expected[:5, 8:18] = 1
    close(fit.arrival_rate, expected.ravel())


@pytest.mark.parametrize(
    "text",
    ["10/Oct/2025:13:55:36 -0400", "Fri Oct 10 2025 13:55:36 GMT-0400", "20251010T135536-0400"],
)
def test_a_period_is_on_the_logs_own_clock(text):
    start = qn.fit_periods([text], 1, interval="1h").index[0]
    assert start.isoformat() == "2025-10-10T13:00:00-04:00"


@pytest.mark.parametrize("has_pandas", [True, False])
def test_the_answer_does_not_depend_on_what_is_imported(has_pandas, monkeypatch):
    if not has_pandas:
        monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ValueError, match="row 1, whose time zone can't be compared"):
        qn.replay(["2025-03-01 10:00:00+01:00", "2025-03-01 10:00:05"], 60, unit="s")
    texts = ["2025-03-01 10:00:00.000000001Z", "2025-03-01 11:00:00.0000025+01:00"]
    assert read_times("it", texts, unit="ns").values.tolist() == [0, 2499]


@pytest.mark.parametrize(
    "text", ["3/13/2025 12:55p", "2025-03-13-05:00", "2025-W11-4", "250313 10:00", "13 Mär 2025"]
)
def test_other_forms_are_refused_with_the_call_that_reads_them(text):
    with pytest.raises(ValueError, match=re.escape("pd.to_datetime(column, format=")):
        qn.replay([text], 1)


@pytest.mark.parametrize("column", [["202503130959", "202503131001"], [202503130959, 202503131001]])
def test_digits_that_may_be_dates_are_numbers_with_a_cure(column):
    with pytest.warns(qn.InputWarning, match="taken as numbers") as heard:
        assert qn.replay(column, 180).waiting_time.tolist() == [0, 138]
    layout = re.search("format='(.*)'", str(heard[0].message))[1]
    dates = pd.to_datetime([*map(str, column)], format=layout)
    assert qn.replay(dates, 180).waiting_time.tolist() == [0, 60]


@pytest.mark.parametrize(
    ("texts", "option", "days"),
    [(["01/02/2025", "02/02/2025"], "dayfirst", 1), (["25/03/13", "25/03/14"], "yearfirst", 1)],
)
def test_the_cure_for_an_unclear_order(texts, option, days):
    with pytest.raises(ValueError, match=f"format='mixed', {option}=True"):
        qn.replay(texts, 1)
    dates = pd.to_datetime(texts, format="mixed", **{option: True})
    assert read_times("it", dates, unit="D").values.tolist() == [0, days]


def test_two_fields_need_a_unit_in_every_function():
    words = "may be minutes and seconds, or hours and minutes"
    with pytest.raises(ValueError, match=words):
        qn.replay([0], ["002:30"])
    with pytest.warns(qn.InputWarning, match=words):
        assert qn.fit_periods([0], ["002:30"], interval=9).service_rate.item() == 1 / 150
    for unit in "s", "min":
        assert qn.fit_periods([0], ["002:30"], interval=9, unit=unit).service_rate.item() == 1 / 150
        assert qn.replay([0], ["002:30"], unit=unit).response_time.item() == 150


def test_dates_with_no_year():
    calls = ["Oct 13 09:00:00", "Oct 14 10:00:00"]
    for cycle in None, "7D":
        with pytest.warns(qn.InputWarning, match="no year.*those of 2001"):
            qn.fit_periods(calls, 1, interval="1h", cycle=cycle)
    assert qn.fit_periods(calls, 1, interval="1h", cycle="1D").arrivals.sum() == 2
    week = qn.fit_periods(pd.Series(calls) + " 2025", 1, interval="1D", cycle="7D")
    assert week.arrivals.tolist() == [1, 1, 0, 0, 0, 0, 0]
    with pytest.warns(qn.InputWarning, match="28 days or 29"):
        qn.replay(["Feb 28 23:00", "Mar 1 00:00"], "1h")


def test_one_day_whose_month_is_unclear():
    with pytest.warns(qn.InputWarning, match="day and month.*month is taken to be first"):
        qn.fit_periods(["03/04/2025 9:00", "03/04/2025 9:30"], 1, interval="1h")


def test_dates_with_no_times():
    dates = ["2025-03-03", "2025-03-03", "2025-03-04"]
    with pytest.warns(qn.InputWarning, match="arrive at midnight.*interval='1D'"):
        qn.fit_periods(dates, 1, interval="1h")
    assert qn.fit_periods(dates, 1, interval="1D").arrivals.tolist() == [2, 1]


def test_rows_from_several_zones():
    calls = ["2025-03-03 10:00+01:00", "2025-03-03 04:10-05:00", "2025-03-03 10:20+01:00"]
    with pytest.warns(qn.InputWarning, match="several time zones"):
        assert qn.fit_periods(calls, 1, interval="1h", cycle="1D").arrivals.iloc[10] == 3
    chosen = pd.to_datetime(pd.Series(calls), utc=True).dt.tz_convert("America/New_York")
    assert qn.fit_periods(chosen, 1, interval="1h", cycle="1D").arrivals.iloc[4] == 3


def test_samples_of_which_only_some_have_a_zone():
    minutes = pd.date_range("2025-03-03", periods=50, freq="min")
    rates = pd.Series(np.random.default_rng(0).uniform(1, 9, 50), minutes)
    busy = (0.1 * rates).set_axis(minutes.strftime("%Y-%m-%dT%H:%MZ"))
    with pytest.warns(qn.InputWarning, match="taken to be in UTC"):
        close(qn.fit_demands(rates, busy).service_times, [0.1])
    close(qn.fit_demands(rates.tz_localize("UTC"), busy).service_times, [0.1])
