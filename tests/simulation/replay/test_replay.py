"""``replay``."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn


def slow_replay(arrivals, services, servers, discipline, capacity, patience, priority, speedup):
    """Look at every job at every event. Returns the waits, the stays and who was served."""
    count, now, present, serving = len(arrivals), 0.0, [], []
    left, waits, ends = np.array(services, float), np.zeros(count), np.array(arrivals, float)
    coming, begun = sorted(range(count), key=lambda j: arrivals[j]), set()
    slots = count if discipline == "ps" else len(speedup) if speedup else servers
    rank = {j: (-priority[j], i) for i, j in enumerate(coming)}
    while present or coming:
        n = max(len(serving), 1)
        rate = speedup[min(n, len(speedup)) - 1] / n if speedup else min(servers / n, 1)
        events = [(now + left[j] / rate, 0, j) for j in serving]
        events += [(arrivals[j] + patience[j], 1, j) for j in present if j not in begun]
        time, kind, j = min(events + [(arrivals[j], 2, j) for j in coming[:1]])
        left[serving] -= (time - now) * rate
        waits[[j for j in present if j not in serving]] += time - now
        now = time
        if kind < 2:
            ends[j] = now
            present.remove(j)
        elif coming.pop(0) == j and len(present) < capacity:
            present.append(j)
        kept = [] if discipline == "preemptive" else serving
        serving = sorted(present, key=lambda j: (j not in kept, rank[j]))[: int(min(slots, count))]
        begun.update(serving)
    served = np.isin(range(count), list(begun))
    if discipline == "ps":
        waits = (ends - arrivals - services / (speedup or [1])[0]).clip(0) * served
    return waits, ends - arrivals, served


@given(seeds)
def test_against_a_slow_replay(seed):
    rng = np.random.default_rng(seed)
    arrivals, services = rng.uniform(0, 25, 40), rng.exponential(1.5, 40)
    discipline = rng.choice(["fcfs", "fcfs", "ps", "preemptive"]).item()
    speedup = [0.9, 1.7, 2] if rng.random() < 0.3 else None
    lined = discipline != "ps"
    options = {
        "servers": 1 if speedup else rng.choice([1, 2, 3, np.inf]),
        "discipline": discipline,
        "capacity": rng.choice([3, 6, np.inf, np.inf]),
        "patience": rng.exponential(3, 40) if lined and rng.random() < 0.5 else np.full(40, np.inf),
        "priority": rng.integers(3, size=40) * (lined and rng.random() < 0.5),
        "speedup": speedup,
    }
    result = qn.replay(arrivals, services, **options)
    waits, times, served = slow_replay(arrivals, services, **options)
    close([result.waiting_time, result.response_time], [waits, times], atol=1e-11)
    assert (result.served == served).all()
    if not speedup:
        span = (arrivals + times).max() - arrivals.min()
        width = options["servers"] if options["servers"] < np.inf else 1
        close(result.utilization, services[served].sum() / span / width, rtol=1e-9)


def test_the_measures():
    result = qn.replay(
        [0, 1, 1, 1, 2, 9], [4, 2, 1, 1, 1, 1], capacity=3, patience=[0, 3, 1, 9, 9, 0]
    )
    assert result.waiting_time.tolist() == [0, 3, 1, 0, 4, 0]
    assert result.served.tolist() == [True, True, False, False, True, True]
    close(
        [result.loss_probability, result.abandon_probability, result.utilization], [1 / 6, 0.2, 0.8]
    )
    close(result.service_level([0, 3, np.inf]), [0.4, 0.6, 0.8])
    assert result.waiting_time_quantile([0, 0.4, 0.6, 0.8, 0.81]).tolist() == [0, 0, 3, 4, np.inf]
    assert result.response_time_quantile([0.25, 0.5, 1]).tolist() == [1, 4, 5]


@pytest.mark.parametrize("capacity", [1, np.inf])
def test_rounding_makes_nobody_wait(capacity):
    result = qn.replay(np.arange(1000) / 10, 0.1, capacity=capacity)
    assert result.served.all() and result.service_level(0) == 1


def test_a_batch():
    result = qn.replay([1.5, 0, 1], [1, 2, 2], servers=[1, 2], capacity=[[2], [np.inf]])
    assert result.waiting_time.tolist() == [[[0, 0, 1], [0, 0, 0]], [[2.5, 0, 1], [0.5, 0, 0]]]
    assert result.waiting_time_quantile(1).tolist() == [[1, 0], [2.5, 0.5]]
    assert result.to_frame().servers.tolist() == [1, 1, 1, 2, 2, 2] * 2 and "p99" in repr(result)


@pytest.mark.parametrize(
    "stamps",
    [
        ["2023-11-16 18:17:03.9799600", "2023-11-16 18:17:04.9799600", "2023-11-16 18:17:05.47996"],
        ["2023-11-16T23:59:59Z", "2023-11-17T01:00:00+01:00", "2023-11-17T00:00:00.5Z"],
        ["16/11/2023 23:59:59.0", "17/11/2023 00:00:00.0", "17/11/2023 00:00:00.5"],
        ["10:59:59", "11:00:00", "11:00:00.5"],
        ["7", "8", "8.5"],
    ],
)
def test_times_as_text(stamps):
    table = pd.read_csv(io.StringIO("at,took\n" + "\n".join(f"{each},2" for each in stamps)))
    for column in table["at"], stamps:
        close(qn.replay(column, table.took).waiting_time, [0, 1, 2.5])


def test_timestamps_durations_and_labels():
    at = pd.Series(pd.to_datetime([0, 1000, 1500], unit="ms", utc=True), list("abc")).dt.tz_convert(
        "Asia/Tokyo"
    )
    took = pd.Series(pd.to_timedelta([1, 2, 2], unit="s"), list("cba"))
    for arrivals, services in (at, took), (list(at), list(took)[::-1]), (pd.Index(at), [2, 2, 1]):
        result = qn.replay(arrivals, services, patience=pd.Timedelta("2s"))
        assert result.response_time.tolist() == [2, 3, 2]
    assert qn.replay(at, took).to_frame(names=True).job.tolist() == list("abc")


def test_memory_grows_only_with_the_trace():
    arrivals = np.arange(10**6, dtype=float)
    qn.replay([0], [1])
    tracemalloc.start()
    qn.replay(arrivals, 40.0, servers=32)
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak < 40 * arrivals.size


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrival_times": [0, np.nan, 2]}, "arrival_times is missing in row 1"),
        ({"arrival_times": ["2020-01-01", None, "2020-01-02"]}, "missing in row 1"),
        ({"arrival_times": ["2020-01-01", "2020-01-02", "soon"]}, "'soon' in row 2"),
        ({"arrival_times": ["1", "2", "x"]}, "'x' in row 2"),
        (
            {"arrival_times": ["01/01/2020", "01/02/2020", "01/03/2020"]},
            "row 1, whose day and month",
        ),
        ({"arrival_times": pd.Series([0, -1, 2], list("abc"))}, "is -1 in row 'b'"),
        ({"service_times": pd.array([1, None, 1], "Int64")}, "service_times is missing in row 1"),
        ({"service_times": [1, 1]}, "has 2 rows, but arrival_times has 3"),
        ({"arrival_times": []}, "empty"),
        ({"servers": 2, "capacity": 1}, "below the 2 servers"),
        ({"servers": 2, "speedup": [1, 2]}, "not both"),
        ({"discipline": "ps", "patience": 1}, "no effect"),
        ({"priority": [1, None, 2]}, "priority is missing in row 1"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        qn.replay(**{"arrival_times": [0, 1, 2], "service_times": [1, 1, 1]} | changes)


def test_the_measures_that_mmc_has():
    result = qn.replay([10, 3, 1, 2], [1, 1, 3, 2], servers=[1, 2], patience=2)
    close(result.response_time, [[1, 2, 3, 4], [1, 2, 3, 2]])
    close(result.response_time_cdf([[1], [3]]), [[1 / 3, 1 / 4], [2 / 3, 1]])
    close(result.wait_probability, [0.5, 0.25])
    close([result.throughput, result.queue_length], [[0.3, 0.4], [1, 0.8]])
    close(result.idle_probability, [0.4, 0.5])
    assert qn.replay([5], [0]).throughput == 0
