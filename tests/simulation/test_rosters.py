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
