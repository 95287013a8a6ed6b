"""Times as people record them: in text, in other units, as labels, and on two clocks."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from models import close, seeds
from scipy import signal

import qnumba as qn
from qnumba._support.dates.times import read_times

pytestmark = pytest.mark.filterwarnings("error::UserWarning:.*test_times")


def unpadded(layout):
    return lambda t: re.sub(r"(?<![:.\d])0(?=\d)", "", t.strftime(layout))


# How each is written, and the seconds that it resolves
STAMPS = [
    (lambda t: t.isoformat(), 1e-6),
    (lambda t: t.strftime("%Y-%m-%d %H:%M:%S,%f")[:-3], 1e-3),
    (lambda t: (t + datetime.timedelta(hours=5.5)).strftime("%Y-%m-%dT%H:%M:%S+05:30"), 1),
    (lambda t: t.strftime("%Y%m%dT%H%M%S"), 1),
    (lambda t: t.strftime("%Y/%m/%d %H:%M"), 60),
    (lambda t: t.strftime("%d/%m/%Y %H:%M:%S"), 1),
    (lambda t: t.strftime("%d.%m.%y %H:%M"), 60),
    (lambda t: t.strftime("[%d/%b/%Y:%H:%M:%S +0000]"), 1),
    (lambda t: t.strftime("%a, %d %b %Y %H:%M:%S GMT"), 1),
    (lambda t: t.strftime(" %d %B %Y "), 86400),
    (lambda t: t.strftime("%d-%b-%y"), 86400),
    (lambda t: t.ctime(), 1),
    (lambda t: t.strftime("%H:%M %d/%m/%Y"), 60),
    (lambda t: t.strftime("%Y%m%d"), 86400),
    (lambda t: t.strftime("%Y%m%d%H%M%S"), 1),
    (lambda t: t.strftime("%Y-%m-%d %H:%M:%S.%f +0000 UTC"), 1e-6),
    (lambda t: t.strftime("%b %d, %Y @ %H:%M:%S.%f"), 1e-6),
    (lambda t: t.strftime("%d-%b-%y %I.%M.%S.%f %p").upper(), 1e-6),
    (lambda t: t.strftime("%d%b%Y:%H:%M:%S").upper(), 1),
    (unpadded("%m/%d/%Y %I:%M %p"), 60),
    (unpadded("%m/%d/%y %H:%M"), 60),
    (unpadded("%B %d, %Y %I:%M:%S\u202f%p"), 1),
]
LENGTHS = [
    lambda s: str(datetime.timedelta(seconds=s)),
    lambda s: str(pd.Timedelta(seconds=s)),
    lambda s: pd.Timedelta(seconds=s).isoformat(),
    lambda s: (
        f"{s // 86400}-" * (s >= 86400) + f"{s // 3600 % 24:02}:{s // 60 % 60:02}:{s % 60:02}"
    ),
    lambda s: f"{s // 60}:{s % 60:02}",
    lambda s: f"{s // 3600}h {s // 60 % 60}m {s % 60}s",
    lambda s: f"{1000 * s} ms",
    lambda s: f"{s},0",
    lambda s: f"{s:,.1f}",
]


@pytest.mark.parametrize(("write", "step"), STAMPS)
@given(seeds)
def test_dates_are_read_back(write, step, seed):
    rng, start = np.random.default_rng(seed), datetime.datetime(2023, 12, 13)
    seconds = rng.permutation(np.r_[0, rng.integers(0, 4e7 / step, 6)]) * step
    texts = [write(start + datetime.timedelta(seconds=float(s))) for s in seconds]
    found = read_times("it", texts, moments=True)
    close(found.values, seconds, rtol=1e-12)
    assert found.origin == np.datetime64(start)


@pytest.mark.parametrize("write", LENGTHS)
@given(seeds)
def test_durations_are_read_back(write, seed):
    seconds = (10 ** np.random.default_rng(seed).uniform(-1, 6, 6)).astype(int).tolist()
    assert read_times("it", [*map(write, seconds)], unit="s").values.tolist() == seconds


@pytest.mark.parametrize("layout", ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S,000"])
@given(seeds)
def test_times_of_day_go_on_past_midnight(layout, seed):
    seconds = np.random.default_rng(seed).integers(1, 7000, 40).cumsum()
    texts = pd.to_datetime(seconds, unit="s").strftime(layout).tolist()
    assert read_times("it", texts, moments=True).values.tolist() == seconds.tolist()
    assert read_times("it", texts[::-1], moments=True).values.tolist() == seconds[::-1].tolist()


@pytest.mark.parametrize(
    ("texts", "seconds"),
    [
        (["00:10", "23:50"], 85200),
        (["23:59:00", "00:01:00"], 120),
        (["05:58.1", "06:01.3"], 3.2),
        (["Jan-23", "Jan-24"], 365 * 86400),
        (["03/04/2025 9:00 AM", "03/04/2025 1:00 PM"], 4 * 3600),
    ],
)
def test_the_time_between_two_texts(texts, seconds):
    close(np.diff(read_times("it", texts, moments=True).values), [seconds])


def test_numbers_that_look_like_dates_or_like_a_finer_epoch():
    with pytest.warns(UserWarning, match="pass them as text"):
        qn.replay([20250331, 20250401], 1, unit="D")
    with pytest.warns(UserWarning, match="since 1970"):
        qn.replay([1700000000000, 1700000000500], "2 s")


def test_times_of_several_days_with_no_dates():
    with pytest.warns(UserWarning, match="go back at row 3.*add the dates"):
        qn.replay(["9:00", "12:00", "17:00", "9:05", "13:00"], 60)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["2:14"], "unit='s' or unit='min'"),
        (["1,500", "2,250"], "decimals or thousands"),
        (["5 min", "5 furlongs"], "'5 furlongs' in row 1"),
        (["5 min", "5"], "'5' in row 1"),
        (["0:02:14", "0:61:00"], "row 1"),
        (["25/03/13 09:00", "25/03/14 09:00"], "year may be first or last"),
        (["2025-03-13 09-00", "2025-03-13 09-05"], "can't be read"),
        (["1 month"], "can't be read"),
        (["3/13/2025 9:00", "13/3/2025 9:00"], "row 1"),
        (["3/13/2025 9:00 sharp!"], "can't be read"),
        (["3/9/2025 1:00 EST", "3/13/2025 9:00 EDT"], "time zone"),
        (["Dec 31 23:59:00", "Jan 1 00:01:00"], "no year"),
    ],
)
def test_what_is_unclear_is_refused(texts, message):
    with pytest.raises(ValueError, match=message):
        read_times("it", texts)


def test_units_in_replay():
    dates = pd.date_range("2025-01-01", periods=6).astype(str)
    with pytest.warns(UserWarning, match="service_times has bare numbers.*move by 86400 s.*unit="):
        qn.replay(dates, [2] * 6)
    result = qn.replay(dates, 2, patience="60 h", unit="D")
    assert result.waiting_time.tolist() == [0, 1, 2, 2.5, 2, 2.5] and result.offered_load == 2
    assert "offered load of 2; times in D" in repr(result)
    stamps = pd.date_range("2025-01-01", periods=50, freq="100ms")
    with pytest.warns(UserWarning, match="800 times what the servers can do"):
        qn.replay(stamps, 80)
    assert qn.replay(stamps, 80, unit="ms").response_time.max() == 80
    assert qn.replay([0, 1], "2:14", unit="min").response_time[0] == 134
    assert qn.replay([0, 1], 2).unit is None


@pytest.mark.parametrize("kind", [np.array, list, pd.Series, lambda x: [*map(str, x)]])
def test_epoch_numbers_keep_short_waits(kind):
    arrivals = kind([1700000000000000000, 1700000000000000500])
    assert qn.replay(arrivals, [2000, 2000]).waiting_time.tolist() == [0, 1500]


def test_a_roster_and_words_are_not_taken_for_other_things():
    with pytest.raises(ValueError, match="For a roster"):
        qn.replay([0, 1], 1, servers=pd.Series([1, 2], ["09:00", "09:30"]))
    with pytest.raises(ValueError, match="priority has 'high', but it must be numbers"):
        qn.replay([0, 1], 1, priority=["high", "low"])
    with pytest.raises(ValueError, match="no other argument has names for 'a'"):
        qn.mmc(1, 2, patience={"a": 1})
    with pytest.raises(ValueError, match=r"in the period at entry \['b'\]"):
        qn.mmc(1, 2, pd.Series([1, 1.5], ["a", "b"]), interval=1)


START = pd.date_range("2025-03-03 20:00", periods=12, freq="30min")
RATES = np.array([1, 3, 6, 9, 12, 9, 0, 6, 4, 3, 2, 1.0])
DAY = {"service_rate": 1, "interval": 2}


@pytest.mark.parametrize(
    "labels",
    [
        START,
        START.tz_localize("UTC"),
        START.to_period(),
        START.time,
        START.strftime("%H:%M-") + START.shift(1).strftime("%H:%M"),
        pd.IntervalIndex.from_arrays(START, START.shift(1)),
        START.strftime("%I:%M %p"),
        START.astype(str),
        START - START[0],
    ],
)
def test_periods_are_solved_in_order_of_time(labels):
    order, servers = np.random.default_rng(0).permutation(12), np.arange(12) % 5 + 6
    rates = pd.Series(RATES, labels).iloc[order]
    ours, plain = (
        qn.mmc(rates, servers=pd.Series(servers, labels), **DAY),
        qn.mmc(RATES, servers=servers, **DAY),
    )
    for read in lambda r: r.waiting_time, lambda r: r.overtime, lambda r: r.service_level(0.1):
        close(read(ours), read(plain)[order])
    week = pd.DataFrame([rates, 2 * rates])
    expected = qn.servers_needed([RATES, 2 * RATES], **DAY, mean_wait=0.1)[:, order]
    assert (qn.servers_needed(week, **DAY, mean_wait=0.1) == expected).all()
    close(*(qn.plot.day(each).patches[1].get_data().values for each in (ours, plain)))
    with pytest.raises(ValueError, match="on its side"):
        qn.servers_needed(week.T, **DAY, mean_wait=0.1)


def test_a_gap_between_periods():
    rates = pd.Series(RATES, START)[RATES > 0]
    with pytest.warns(UserWarning, match=r"1 gap.*22:30.*asfreq\('1800s', fill_value=0\)"):
        qn.mmc(rates, servers=9, **DAY)
    mended = qn.mmc(rates.sort_index().asfreq("1800s", fill_value=0), servers=9, **DAY)
    close(mended.waiting_time, qn.mmc(RATES, servers=9, **DAY).waiting_time)
    qn.mmc(pd.Series([1, 2, 3], ["08:00", "09:00", "12:00"]), 1, 4, interval=[1, 3, 2])


def test_periods_of_several_lengths_and_of_unclear_dates():
    rates, day = (
        pd.Series([1, 1, 1, 2], ["00:00", "08:00", "12:00", "18:00"]),
        {"interval": [8, 4, 6, 6]},
    )
    close(qn.mmc(rates, 1, 3, **day).waiting_time, qn.mmc(rates.values, 1, 3, **day).waiting_time)
    with pytest.warns(UserWarning, match="solved in the order given.*day and month"):
        qn.mmc(pd.Series([1, 2], ["03/04/2025", "02/04/2025"]), 3, interval=1)


def monitored(count=600):
    rates = pd.Series(
        np.random.default_rng(0).poisson(10, count), pd.date_range("2025", periods=count, freq="s")
    )
    return rates, (0.06 * rates + 0.02).clip(0, 1)


@pytest.mark.parametrize("lag", [1, -1, 0.5, 40])
@pytest.mark.parametrize("timed", [True, False])
def test_an_offset_between_clocks_is_mended(lag, timed):
    rates, busy = monitored()
    late = (busy.shift(int(np.floor(lag))) + busy.shift(int(np.ceil(lag)))) / 2
    with pytest.warns(
        UserWarning, match=f"utilization is {abs(lag):g} s.* {'late' if lag > 0 else 'early'}"
    ):
        fit = qn.fit_demands(*((rates, late) if timed else (rates.to_numpy(), late.to_numpy())))
    close(fit.service_times, [0.06], rtol=0.02)


@pytest.mark.parametrize("label", ["left", "right"])
@pytest.mark.parametrize("which", [0, 1])
def test_different_sampling_periods_are_mended(which, label):
    tables = list(monitored())
    tables[which] = tables[which].resample("5s", label=label, closed=label).mean()
    with pytest.warns(UserWarning, match="every 1 s and .* every 5"):
        close(qn.fit_demands(*tables).service_times, [0.06], rtol=0.02)


def test_one_late_class_is_named():
    a, b = (pd.Series(each) for each in np.random.default_rng(0).uniform(1, 13, (2, 600)))
    busy = 0.02 * a + 0.04 * b + 0.02
    with pytest.warns(
        UserWarning, match=r"'a' changes 1 sample.* after .*shift\(-1\) on the first"
    ):
        qn.fit_demands({"a": a.shift(1), "b": b}, busy)
    close(qn.fit_demands({"a": a.shift(1).shift(-1), "b": b}, busy).service_times, [[0.02], [0.04]])


def test_empty_seconds_that_were_left_out():
    rates = monitored(3000)[0].sub(10).clip(lower=0)
    busy = (0.06 * rates + 0.01).resample("5s").mean()
    with pytest.raises(ValueError, match=r"lacks 5.% of its rows.*asfreq\(period, fill_value=0\)"):
        qn.fit_demands(rates[rates > 0], busy)
    with pytest.warns(UserWarning, match="averaged"):
        close(
            qn.fit_demands(rates[rates > 0].asfreq("s", fill_value=0), busy).service_times,
            [0.06],
            rtol=0.01,
        )


@pytest.mark.parametrize("seed", range(12))
def test_a_smooth_load_is_no_counter_and_has_no_offset(seed):
    rng, t = np.random.default_rng(seed), np.arange(40 + 30 * seed)
    rates = np.c_[5 + 4 * np.sin(t / 30), 5 + 4 * np.cos(t / 15)]
    errors = signal.lfilter([1], [1, -0.9], rng.normal(0, 0.001 * seed, t.size))
    with warnings.catch_warnings(record=True, action="always") as heard:
        qn.fit_demands(rates, rates @ [0.03, 0.05] + 0.02 + errors)
    assert not any("clock" in str(each.message) for each in heard)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u: u.tz_localize("UTC"), "tz_localize"),
        (lambda u: u.shift(1, "h"), "runs from"),
        (lambda u: pd.concat({"db": u}).swaplevel(), "unstack"),
    ],
)
def test_times_that_do_not_match(change, message):
    rates, busy = monitored()
    with pytest.raises(ValueError, match=message):
        qn.fit_demands(rates, change(busy))


def test_jitter_is_warned_of():
    rates, busy = monitored()
    busy.index += pd.to_timedelta(np.random.default_rng(0).integers(0, 20, 600), "ms")
    with pytest.warns(UserWarning, match="only .. times in common; resample"):
        qn.fit_demands(rates, busy)
    assert qn.fit_demands(rates, busy.resample("s").mean()).samples == 600


def test_times_as_text_line_up():
    rates, busy = monitored()
    texts = rates.set_axis(rates.index.strftime("%d %b %Y %H:%M:%S")).sample(frac=1, random_state=0)
    close(qn.fit_demands(texts, busy).service_times, qn.fit_demands(rates, busy).service_times)


def test_a_long_table_and_a_counter_are_refused_with_cures_that_work():
    rates, busy = monitored()
    throughput = (
        pd.DataFrame({"a": rates, "b": rates[::-1].to_numpy()})
        .rename_axis("at")
        .reset_index()
        .melt("at")
    )
    with pytest.raises(TypeError, match="pivot") as error:
        qn.fit_demands(throughput, busy)
    wide = eval(str(error.value).split("use ")[1], {"throughput": throughput})
    close(qn.fit_demands(wide, busy).service_times, [[0.06], [0]], atol=1e-4)
    with pytest.raises(ValueError, match=r"only rises.*diff\(\).clip\(lower=0\)"):
        qn.fit_demands(rates.cumsum(), busy)
    close(qn.fit_demands(rates.cumsum().diff().clip(lower=0), busy).service_times, [0.06])


def test_a_weak_fit_is_warned_of():
    rates, busy = monitored()
    with pytest.warns(UserWarning, match="leaves 9.% of its load as background"):
        qn.fit_demands(rates, busy / 20 + 0.5)
    with pytest.warns(UserWarning, match="explains only|as background"):
        qn.fit_demands(rates, np.random.default_rng(1).permutation(busy))


def test_unrelated_classes_are_not_said_to_move_together():
    rng = np.random.default_rng(0)
    rates = rng.uniform(90, 110, (60, 2))
    with warnings.catch_warnings(record=True, action="always") as heard:
        qn.fit_demands(rates, rates @ [0.001, 0.002] + rng.normal(0, 0.05, 60), background=False)
    assert not any("together" in str(each.message) for each in heard)


def failures():
    """400 subjects fail at the rate 0.05, and are watched until the time 5."""
    lives = np.random.default_rng(0).exponential(20, 400)
    failed = np.flatnonzero(lives < 5)
    exact = failed.size / lives.clip(0, 5).sum()
    return (
        np.r_[range(400), failed],
        np.r_[[0] * 400, lives[failed]],
        ["up"] * 400 + ["down"] * failed.size,
        exact,
    )


def test_a_log_of_changes_needs_until():
    subjects, times, states, rate = failures()
    with pytest.warns(UserWarning, match="log of changes.*until"):
        qn.ctmc.fit(subjects, times, states, exact=True)
    each = pd.Series(5, range(400))[::-1]
    for until in 5, each, each.to_dict():
        close(qn.ctmc.fit(subjects, times, states, exact=True, until=until).matrix[1, 0], rate)
    close(
        qn.ctmc.fit(subjects, times, states, exact=["down"], until=5).matrix[1, 0], rate, rtol=1e-6
    )
    dates = pd.Timestamp("2025-01-10") + pd.to_timedelta(times, "D")
    fit = qn.ctmc.fit(subjects, dates, states, exact=True, until="15 Jan 2025", unit="h")
    close(fit.matrix[1, 0], rate / 24)
    assert "rates per h" in repr(fit) and "1 move(s) were never seen" in repr(fit)
    with pytest.raises(ValueError, match=r"until is before row .* \(\d+ rows are like this\)"):
        qn.ctmc.fit(subjects, times, states, exact=True, until=3)
    with pytest.raises(TypeError, match="time holds dates"):
        qn.ctmc.fit(subjects, dates, states, exact=True, until=5)


def test_until_in_other_forms():
    def rate(times, until, **options):
        states = ["up"] * 3 + ["down"]
        return qn.ctmc.fit([0, 1, 2, 2], times, states, exact=True, until=until, **options).matrix[
            1, 0
        ]

    close(rate([0, 0, 0, 5], pd.Series([20, 30, 10, 10])), 1 / 55)
    close(rate(["23:00"] * 3 + ["01:00"], "03:00", unit="h"), 0.1)
    with pytest.warns(UserWarning, match="no time for the subject.* 0, 1,"):
        rate([0, 0, 0, 5], {2: 10})
    with pytest.raises(ValueError, match="no time for any"):
        rate([0, 0, 0, 5], np.nan)
    zoned = pd.Timestamp("2025-01-01 09:00", tz="America/New_York") + pd.to_timedelta(
        [0, 0, 0, 5], "h"
    )
    close(rate(zoned, "2025-01-01 19:00-05:00", unit="h"), 1 / 25)
    with pytest.raises(ValueError, match="only one has a time zone"):
        rate(zoned, "2025-01-01 19:00")


def test_conflicts_are_counted():
    with pytest.raises(ValueError, match="2 rows are like this"):
        qn.ctmc.fit([1, 1, 2, 2, 2], [0, 0, 1, 1, 2], [*"ababa"])
