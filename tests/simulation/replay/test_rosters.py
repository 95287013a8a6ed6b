"""``replay`` with a roster, and with jobs that take several servers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn


@given(seeds)
def test_wide_jobs_and_a_rising_roster_against_the_earliest_start(seed):
    rng = np.random.default_rng(seed)
    arrivals, services = np.r_[0, rng.uniform(0, 25, 29)], rng.exponential(1.5, 30)
    slots, roster = rng.integers(1, 5, 30), np.sort(np.r_[rng.integers(0, 7, 5), 6])
    starts, last = np.full(30, np.inf), 0.0
    for j in arrivals.argsort():
        times = np.sort(np.r_[arrivals[j], last, starts + services, 5 * np.arange(6)])
        starts[j] = last = next(
            t
            for t in times[times >= max(arrivals[j], last)]
            if slots[(starts <= t) & (t < starts + services)].sum() + slots[j]
            <= roster[int(min(t // 5, 5))]
        )
    result = qn.replay(arrivals, services, servers=roster, interval=5, slots=slots)
    close(result.waiting_time, starts - arrivals, atol=1e-11)
    span = (starts + services).max()
    paid = np.diff(np.r_[5 * np.arange(6), np.inf].clip(0, span)) @ roster
    close(result.utilization, services @ slots / paid, rtol=1e-9)


@pytest.mark.long
def test_many_random_days_agree_with_mmc():
    rng, days, rates, roster = np.random.default_rng(0), 4000, [3, 5, 1.5, 0], [5, 4, 2, 40]
    periods = np.arange(4 * days).repeat(rng.poisson(3 * np.tile(rates, days)))
    arrivals = np.r_[0, 3 * (periods + rng.random(periods.size))]
    result = qn.replay(
        arrivals, rng.exponential(1, arrivals.size), servers=roster * days, interval=3
    )
    waits = pd.Series(result.waiting_time[1:]).groupby(periods % 4).mean()
    close(
        waits, qn.mmc(rates, 1, roster, interval=3, initial="periodic").waiting_time[:3], rtol=0.06
    )


def test_those_who_go_off_finish_first_and_a_job_can_be_left_with_nobody():
    result = qn.replay([0, 1, 2, 6], [9, 1, 1, 1], servers=[[1, 0], [1, 1]], interval=5)
    assert result.waiting_time.tolist() == [[0, np.inf, np.inf, np.inf], [0, 8, 8, 5]]
    assert result.served.sum(1).tolist() == [1, 4] and result.abandon_probability.tolist() == [0, 0]
    assert result.service_level(8).tolist() == [0.25, 1] and result.utilization.tolist() == [1, 1]
    assert "nan" not in repr(result) + repr(qn.replay([0], [1], servers=[0], interval=1))
    shared = qn.replay([0, 0], [3, 3], servers=[2, 0, 1], interval=2, discipline="ps")
    assert shared.response_time.tolist() == [6, 6]


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2025-03-01 23:30", periods=2, freq="30min"),
        ["23:30", "00:00"],
        ["2025-03-01 23:30", "2025-03-02 00:00"],
    ],
)
def test_a_roster_starts_at_its_first_label(labels):
    calls, roster = ["2025-03-01 23:50", "2025-03-02 00:10"], pd.Series([0, 1], labels)
    for servers, interval in (roster, "30min"), (roster[::-1], 30):
        result = qn.replay(calls, 1, servers=servers, interval=interval, unit="min")
        assert result.waiting_time.tolist() == [10, 0]
    with pytest.raises(ValueError, match="interval is 30 s, but the labels of servers are 1800"):
        qn.replay(calls, 1, servers=roster, interval=30)
    with pytest.raises(ValueError, match="give an interval"):
        qn.replay(calls, 1, servers=roster + 1)
    with pytest.warns(UserWarning, match="1 job.* before the roster starts"):
        early = qn.replay(["2025-03-01 23:20", *calls], "60s", servers=roster + 1, interval="30min")
    assert early.waiting_time[0] == 600


def test_refusals_and_warnings():
    with pytest.raises(ValueError, match="slots is 3 in row 1, but there are at most 2"):
        qn.replay([0, 1], 1, servers=2, slots=[1, 3])
    with pytest.raises(ValueError, match="need discipline='fcfs'"):
        qn.replay([0, 1], 1, servers=2, slots=2, discipline="ps")
    with pytest.raises(ValueError, match="labelled by dates"):
        qn.replay([0, 1], 1, servers=pd.Series([1], pd.to_datetime(["2025-03-01"])), interval=5)
    with pytest.warns(UserWarning, match="1 job.* after the roster ends"):
        qn.replay([0, 11], 1, servers=[1, 2], interval=5)


@pytest.mark.filterwarnings("error::UserWarning")
def test_numbers_are_start_times_if_they_are_an_interval_apart():
    roster = pd.Series([1, 3], [0, 30])
    for servers in roster, roster[::-1]:
        result = qn.replay([25, 26, 31], 20, servers=servers, interval=30)
        assert result.waiting_time.tolist() == [0, 4, 0]
    fit = qn.fit_periods([125, 126, 131], 20, interval=10)
    shifts = qn.schedule_shifts(pd.Series([1, 3], fit.index), 1)
    assert qn.replay([125, 126, 131], 20, servers=shifts).waiting_time.tolist() == [0, 4, 0]
    with pytest.warns(qn.InputWarning, match="not one interval apart"):
        result = qn.replay([25, 26, 31], 20, servers=roster.set_axis([1, 2]), interval=30)
    assert result.waiting_time.tolist() == [0, 19, 24]


def test_timestamps_and_a_roster_with_no_labels():
    calls = ["2025-03-03 09:00", "2025-03-03 09:01"]
    roster = np.where(np.arange(24) >= 9, 2, 0)
    with pytest.warns(qn.InputWarning, match="starts at the first arrival.*pd.Series"):
        assert qn.replay(calls, "1min", servers=roster, interval="1h").waiting_time[0] == 9 * 3600
    fit = qn.fit_periods(calls, "1min", interval="1h", cycle="1D")
    labelled = qn.replay(calls, "1min", servers=pd.Series(roster, fit.index), interval="1h")
    assert labelled.waiting_time.tolist() == [0, 0]
    with pytest.raises(ValueError, match="give their length as interval"):
        qn.replay(calls, "1min", servers=qn.schedule_shifts(roster, 1))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_daily_roster_repeats_until_the_line_is_cleared():
    """One server works from 09:00 to 10:00, and each job takes all of that hour."""
    roster = pd.Series(np.arange(24) == 9, pd.timedelta_range(0, periods=24, freq="h"), int)
    rosters = pd.DataFrame([roster, 2 * roster, 0 * roster])
    result = qn.replay(["2025-03-03 09:00"] * 30, 1, servers=rosters, interval=1, unit="h")
    assert result.waiting_time[0].tolist() == (24 * np.arange(30)).tolist()
    assert result.waiting_time[1].tolist() == (24 * (np.arange(30) // 2)).tolist()
    assert np.isinf(result.waiting_time[2]).all()
    close(result.utilization, [1, 1, 0])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("saturday", "hours"), [("2025-03-29", 12), ("2025-10-25", 14)])
def test_a_roster_follows_the_clock_when_it_changes(saturday, hours):
    calls = pd.DatetimeIndex([f"{saturday} 20:00"], tz="Europe/Paris")
    day = pd.Series(
        (np.arange(24) >= 9) & (np.arange(24) < 17),
        pd.timedelta_range(0, periods=24, freq="h"),
        int,
    )
    assert qn.replay(calls, 1, servers=day, interval=1, unit="h").waiting_time == hours
    dated = pd.Series([0, 0, 1], pd.date_range(saturday, periods=3, tz="Europe/Paris"))
    assert qn.replay(calls, 1, servers=dated, interval="1D", unit="h").waiting_time == hours + 15


def test_a_weekly_roster_starts_on_monday():
    week = pd.Series([1, 1, 1, 1, 1, 0, 0], pd.timedelta_range(0, periods=7))
    calls = ["2025-03-05 12:00", "2025-03-08 12:00", "2025-03-23 12:00"]
    result = qn.replay(calls, 0.1, servers=week, interval=1, unit="D")
    assert result.waiting_time.tolist() == [0, 1.5, 0.5]


def test_the_servers_that_stay_are_idle_if_nearly_all_are():
    assert qn.replay([0, 1.5], [40, 1], servers=[100, 1], interval=1).waiting_time[1] == 0
    arrivals = np.ravel(np.arange(0, 600, 3)[:, None] + [0, 1.5])
    again = qn.replay(arrivals, [2.5, 0.1] * 200, servers=[100, 1, 1] * 200, interval=1)
    assert not again.waiting_time.any()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("interval", ["2h", "4h"])
@pytest.mark.parametrize("saturday", ["2025-03-29", "2025-10-25"])
def test_long_dated_periods_keep_their_hours_as_the_clocks_change(saturday, interval, as_text):
    at = pd.Series(pd.date_range(saturday, periods=4 * 24 * 6, freq="10min", tz="Europe/Berlin"))
    calls = at.astype(str) if as_text else at
    starts = qn.fit_periods(calls, 1, interval=interval).index
    hours = starts.tz_convert("Europe/Berlin").hour
    shifts = qn.schedule_shifts(pd.Series(np.where(hours >= 8, 1, 0), starts), 1)
    waits = qn.replay(calls, "1s", servers=shifts).waiting_time
    assert not waits[at.dt.time > pd.Timestamp("08:00").time()].any()
    assert waits[at.dt.hour < 8][:-6].all()


def test_a_gap_in_a_dated_roster_does_not_move_its_later_periods():
    roster = pd.Series(
        [0, 0, 0, 1], pd.Timestamp("2025-03-03") + pd.to_timedelta([0, 1, 2, 9], "h")
    )
    with pytest.warns(qn.InputWarning, match="1 gap.*asfreq"):
        result = qn.replay(["2025-03-03 00:00"], 1, servers=roster, interval=1, unit="h")
    assert result.waiting_time == 9


def test_a_week_of_times_since_1970_gets_a_warning():
    week = pd.Series([1, 1, 1, 1, 1, 0, 0], pd.timedelta_range(0, periods=7))
    monday = pd.Timestamp("2025-03-03").timestamp()
    with pytest.warns(qn.InputWarning, match="Thursday.*to_datetime"):
        qn.replay([monday + 86400], "1s", servers=week, interval="1D", unit="s")
    dates = pd.to_datetime([monday + 86400], unit="s")
    assert qn.replay(dates, "1s", servers=week, interval="1D").waiting_time == 0


def test_a_schedule_goes_into_every_function_and_through_a_file():
    needs = pd.Series([2, 3] * 12, pd.timedelta_range(0, periods=24, freq="h"))
    shifts, day = qn.schedule_shifts(needs[::-1], 1), {"arrival_rate": 0.5 * needs, "interval": 9}
    close(*(qn.mmc(**day, service_rate=1, servers=each).waiting_time for each in (shifts, needs)))
    runs = (qn.simulate([1], **day, servers=each, cycles=9000) for each in (shifts, needs))
    close(*(run.response_time for run in runs))
    from_file = needs.set_axis([*map(str, needs.index)])
    calls = ["2025-03-03 09:30"] * 3
    assert not qn.replay(calls, "1s", servers=from_file, interval="1h").waiting_time.any()


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("min", 60), ("h", 3600)])
def test_a_wait_that_is_just_on_its_target_late_in_a_long_log(unit, seconds):
    calls = pd.to_datetime([0, 864000, 864001], unit="s")
    assert qn.replay(calls, "21s", unit=unit).service_level(20 / seconds) == 1
