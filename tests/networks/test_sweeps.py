"""Arrays under stations' names in ``service_times``, and calls that could mean two things."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn

pytestmark = pytest.mark.filterwarnings("error::qnumba.InputWarning")

DB = [0.01, 0.02, 0.04]
RING = [[0, 1], [1, 0]]
LEAVES = [[0, 0.5], [1, 0]]
S = {"cpu": 1, "disk": 2}

# Each call takes the service times of one class, and returns a number or an array for each model.
ONE_CLASS = {
    "closed": lambda s: qn.closed_network(100, s, think_time=5).queue_length,
    "servers": lambda s: qn.closed_network(9, s, {"db": 3}, servers={"db": 2}).residence_time,
    "approximate": lambda s: qn.closed_network(9, s, method="approximate").class_throughput,
    "closed routing": lambda s: qn.closed_network(9, s, routing=RING).response_time,
    "speedup": lambda s: qn.closed_network(9, s, speedup={"db": [1, 1.5]}).utilization,
    "distribution": lambda s: qn.closed_network(9, s).distribution("db"),
    "open": lambda s: qn.open_network(10, s).class_response_time,
    "open routing": lambda s: qn.open_network({"web": 5}, s, routing=LEAVES).residence_time,
    "open distribution": lambda s: qn.open_network(10, s).distribution("db", 4),
    "mixed": lambda s: qn.mixed_network(0, 4, s, servers={"db": 2}).queue_length,
    "closed bounds": lambda s: qn.closed_bounds(9, s).throughput_lower,
    "open bounds": lambda s: qn.open_bounds(10, s).response_time_upper,
    "gradient": lambda s: qn.throughput_gradient(9, s).speedup_gain,
    "blocking": lambda s: qn.blocking_network(s, 2, RING, population=3).utilization,
    "open blocking": lambda s: qn.blocking_network(s, 2, LEAVES, arrival_rate=[20, 0]).visits,
    "mvablo": lambda s: qn.blocking_network(s, 2, RING, population=3, method="mvablo").throughput,
    "simulate": lambda s: qn.simulate(s, arrival_rate=10, cycles=20_000).residence_time,
    "max_load": lambda s: qn.max_load(s, arrival_rate=1, response_time=0.2),
    "replicas": lambda s: qn.max_load(s, population=1, response_time=0.2, replicas={"db": 2}),
}


@pytest.mark.parametrize("call", ONE_CLASS.values(), ids=ONE_CLASS)
@pytest.mark.parametrize("web", [0.01, [0.03, 0.02, 0.01]], ids=["one swept", "all swept"])
def test_a_sweep_gives_what_a_loop_does(call, web):
    pairs = zip(np.broadcast_to(web, 3), DB, strict=True)
    close(call({"web": web, "db": DB}), [call({"web": w, "db": d}) for w, d in pairs])


def test_a_day_with_each_time():
    day = {"arrival_rate": [10, 20], "interval": 5, "cycles": 20_000}
    swept = qn.simulate({"web": 0.01, "db": np.c_[DB]}, **day)
    close(swept.response_time[2], qn.simulate({"web": 0.01, "db": DB[2]}, **day).response_time)


@given(seeds)
def test_any_mix_of_numbers_and_arrays_in_any_order(seed):
    rng = np.random.default_rng(seed)
    shapes = [(), (), (4,), (5, 1), (5, 4)]
    classes, stations = ["buy", "browse"], ["web", "app", "db"]
    times = {
        name: {k: rng.uniform(0.1, 1, shapes[rng.integers(5)]) for k in rng.permutation(stations)}
        for name in classes
    }
    result = qn.closed_network({"browse": 2, "buy": 3}, times)

    order = list(times["buy"])
    flat = np.broadcast_arrays(*(times[name][k] for name in classes for k in order))
    plain = np.stack(flat, -1).reshape(*flat[0].shape, 2, 3)
    assert result.stations == tuple(order) and result.classes == tuple(classes)
    close(result.queue_length, qn.closed_network([3, 2], plain).queue_length)


def test_a_class_may_give_a_list_or_a_series_beside_a_dict():
    buy = {"web": 0.01, "db": DB}
    expected = qn.closed_network([3, 2], [[[0.01, db], [0.5, 0.3]] for db in DB]).queue_length
    for browse in [0.5, 0.3], pd.Series({"db": 0.3, "web": 0.5}):
        close(qn.closed_network([3, 2], {"buy": buy, "browse": browse}).queue_length, expected)
        close(qn.closed_network([3, 2], [buy, browse]).queue_length, expected)


def test_named_models_come_before_the_swept_axes():
    models = {name: {"jobs": {"web": web, "db": DB}} for name, web in [("old", 2), ("new", 1)]}
    result = qn.closed_network(4, models)
    close(result.queue_length[1], qn.closed_network(4, models["new"]).queue_length)
    assert result.to_frame(by="class").entry_0.tolist() == 3 * ["old"] + 3 * ["new"]


def test_series_are_lined_up_and_name_the_batch():
    draws = pd.DataFrame({"web": [0.03, 0.02, 0.01], "db": DB}, ["low", "mid", "high"])
    users = pd.Series({"high": 30, "low": 10, "mid": 20})
    frame = qn.closed_network(users, dict(draws)).to_frame(by="class").set_index("entry")
    assert frame.index.tolist() == ["high", "low", "mid"]
    close(frame["service_times[db]"], [0.04, 0.01, 0.02])
    close(frame.class_throughput["mid"], qn.closed_network(20, [0.02, 0.02]).class_throughput)


def test_frames_have_a_column_for_each_swept_time():
    times = {"buy": {"web": 0.01, "db": DB}, "browse": {"web": 0.02, "db": 0.01}}
    for frame in (
        qn.closed_network([3, 2], times).to_frame(by="class"),
        qn.closed_bounds([3, 2], times).to_frame(by="class"),
        qn.simulate(times, population=[3, 2], cycles=5000).to_frame(by="class"),
    ):
        assert list(frame)[:3] == ["entry", "class", "service_times[buy, db]"]
        close(frame["service_times[buy, db]"], np.repeat(DB, 2))


@pytest.mark.parametrize(
    ("times", "error", "message"),
    [
        ({"web": [1, 2], "db": DB}, ValueError, r"\['web'\] \(2,\), service_times\['db'\] \(3,\)"),
        ({"web": 1, "db": [1, -1]}, ValueError, r"service_times\[1, 'db'\] is -1"),
        ({"web": 1, "db": [1, [2]]}, ValueError, "ragged"),
        ({"web": "1", "db": DB}, TypeError, "real numbers"),
        ({"web": np.ones((10**6, 1)), "db": np.ones(10**6)}, ValueError, "in parts"),
    ],
)
def test_bad_sweeps(times, error, message):
    with pytest.raises(error, match=message):
        qn.closed_network(5, times)


def test_a_table_of_draws_is_shown_how_to_be_a_batch():
    draws = np.c_[DB, DB[::-1]]
    with pytest.raises(ValueError, match=r"3 classes.*np.asarray\(service_times\)\[:, None\]"):
        qn.closed_network(5, draws)
    by_name = qn.closed_network(5, {"web": draws[:, 0], "db": draws[:, 1]})
    close(qn.closed_network(5, draws[:, None]).queue_length[:, 0], by_name.queue_length)


def test_size_network_says_that_it_takes_no_batch():
    with pytest.raises(ValueError, match="one model, not a batch"):
        qn.size_network({"web": 0.01, "db": DB}, arrival_rate=1, response_time=1)


LISTS = {"cpu": [0.1, 0.3], "disk": [0.4, 0.05]}


@pytest.mark.parametrize(
    "call",
    [
        lambda load, s: qn.closed_network(load, s).class_response_time,
        lambda load, s: qn.closed_bounds(load, s).throughput_upper,
        lambda load, s: qn.throughput_gradient(load, s).class_throughput,
        lambda load, s: qn.open_network(load, s).class_response_time,
        lambda load, s: qn.mixed_network([0, 0], load, s).class_response_time,
        lambda load, s: qn.simulate(s, population=load, cycles=5000).class_response_time,
        lambda load, s: qn.max_load(s, arrival_rate=load, response_time=9),
    ],
)
def test_lists_under_keys_stay_classes_where_the_load_fits(call):
    with pytest.warns(qn.InputWarning, match="'cpu', 'disk', so those are taken for classes"):
        found = call([1, 1], LISTS)
    close(found, call([1, 1], list(LISTS.values())))
    close(found, call({"disk": 1, "cpu": 1}, LISTS))
    close(found, call(pd.Series({"disk": 1, "cpu": 1}), LISTS))


def test_the_other_readings_of_lists_under_keys_can_be_written_as_advised():
    classes = {"a": {"cpu": 0.1, "disk": 0.4}, "b": {"cpu": 0.3, "disk": 0.05}}
    assert qn.closed_network({"a": 5, "b": 2}, classes).stations == ("cpu", "disk")
    batch = qn.closed_network({"jobs": [5, 2]}, {"jobs": LISTS})
    close(batch.class_throughput[1, 0], qn.closed_network(2, [0.3, 0.05]).class_throughput)


def test_what_else_shows_that_the_keys_are_classes():
    assert qn.closed_network([5, 2], LISTS, think_time={"cpu": 1}).classes == ("cpu", "disk")
    assert qn.closed_network([5, 2], LISTS, {"cpu": {0: 2}}).classes == ("cpu", "disk")
    rows = {"buy": pd.Series(S), "browse": pd.Series(S)}
    assert qn.closed_network([5, 2], rows).classes == ("buy", "browse")
    qn.simulate(LISTS, population=[5, 2], priority={"cpu": 1}, discipline="fcfs", cycles=5000)
    with pytest.warns(qn.InputWarning, match="taken for classes"):
        qn.closed_network([5, 2], LISTS, LISTS)


def test_other_released_forms_keep_their_answers():
    plain = np.array(list(LISTS.values()))
    with pytest.warns(qn.InputWarning, match="'jobs', so those are taken for classes"):
        assert qn.closed_network(5, {"jobs": DB}).queue_length.shape == (1, 3)

    nested = {"old": LISTS, "new": LISTS}
    with pytest.warns(qn.InputWarning, match="taken for classes"):
        found = qn.closed_network([5, 2], nested)
    close(found.queue_length, qn.closed_network([5, 2], [plain, plain]).queue_length)
    assert qn.closed_network(pd.Series({"old": 5, "new": 2}), nested).classes == ("old", "new")

    wide = np.c_[plain, [1, 1]]
    assert qn.closed_network([5, 2], {"old": wide, "new": wide}).queue_length.shape == (2, 2, 3)
    with pytest.warns(qn.InputWarning, match="taken for models, each with 2 class"):
        assert qn.closed_network([5, 2], {"old": plain, "new": plain}).stations is None
    assert qn.closed_network(5, {"cpu": plain, "disk": plain}).stations == ("cpu", "disk")


@pytest.mark.parametrize(
    ("solve", "load", "measure"),
    [
        (qn.open_network, {"read": 0.1, "write": 0.2}, "class_response_time"),
        (qn.open_bounds, {"read": 0.1, "write": 0.2}, "response_time_lower"),
        (qn.closed_network, {"read": 3, "write": 2}, "class_response_time"),
        (qn.closed_bounds, {"read": 3, "write": 2}, "throughput_lower"),
        (qn.throughput_gradient, {"read": 3, "write": 2}, "class_throughput"),
    ],
)
def test_a_dict_of_loads_for_one_class_is_a_batch_with_a_warning(solve, load, measure):
    with pytest.warns(qn.InputWarning, match="'read', 'write'.* separate network.*fromkeys"):
        apart = getattr(solve(load, S), measure)
    close(apart, getattr(solve(pd.Series(load), S), measure))
    close(apart, getattr(solve(list(load.values()), S), measure))
    assert solve(load, dict.fromkeys(load, S)).classes == ("read", "write")


def test_open_and_closed_entries_with_no_classes():
    with pytest.warns(qn.InputWarning, match=r"separate network.*\[service_times, service_times\]"):
        apart = qn.mixed_network([0.2, 0], [0, 3], [1, 2])
    close(apart.queue_length[0], qn.open_network(0.2, [1, 2]).queue_length)
    together = qn.mixed_network([0.2, 0], [0, 3], [[1, 2], [1, 2]])
    assert together.class_response_time[0] > apart.class_response_time[0]
    with pytest.warns(qn.InputWarning, match="separate network"):
        qn.simulate([1, 2], arrival_rate=[0.2, 0], population=[0, 3], cycles=5000)


def test_priorities_with_no_classes():
    options = {"arrival_rate": [0.4, 0.4], "discipline": "preemptive", "cycles": 50_000}
    with pytest.warns(qn.InputWarning, match="priority has no effect"):
        apart = qn.simulate([1], priority=[2, 1], **options)
    close(apart.class_response_time, qn.simulate([1], **options).class_response_time)
    high, low = qn.simulate([[1], [1]], priority=[2, 1], **options).class_response_time
    assert low > 3 * high


def test_a_warning_comes_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qn.max_load(LISTS, population=[5, 2], response_time=9)
    assert len(caught) == 1


DRAWS = pd.DataFrame({"web": [0.01, 0.02, 0.03], "db": [0.1, 0.2, 0.3]})
SHOP = {"buy": {"web": 0.15, "db": 0.4}, "browse": {"web": 0.05, "db": 0.08}}


@pytest.mark.parametrize("index", [[1, 2, 3], [2, 0, 1], pd.date_range("2025-01-01", periods=3)])
def test_draws_with_any_index_get_the_warning(index):
    draws = dict(DRAWS.set_axis(index))
    for load, times in [([3, 6], draws), (3, {"db": draws["db"]}), ([3, 6], [draws, draws])]:
        with pytest.warns(qn.InputWarning, match="taken for classes"):
            qn.closed_network(load, times)


def test_a_load_with_the_labels_of_the_draws_is_paired_with_them():
    result = qn.closed_network(pd.Series([10, 20], [2, 1]), dict(DRAWS[1:]))
    close(result.queue_length[0], qn.closed_network(10, [0.03, 0.3]).queue_length)


@pytest.mark.parametrize(
    "call",
    [
        lambda v: qn.closed_network({"buy": 3, "browse": 6}, SHOP, v).queue_length,
        lambda v: qn.open_network([0.1, 1], pd.DataFrame(SHOP).T, v).queue_length,
        lambda v: qn.max_load(SHOP, v, arrival_rate=[0.1, 1], response_time=9),
        lambda v: qn.simulate(SHOP, v, arrival_rate=[0.1, 1], cycles=9000).queue_length,
        lambda v: qn.simulate(SHOP, population=[3, 6], service_cv=v, cycles=9000).queue_length,
    ],
)
@pytest.mark.parametrize("kind", [list, pd.Series])
def test_visits_and_the_like_can_be_swept_with_classes(call, kind):
    close(call({"buy": {"db": kind([2, 3])}}), [call({"buy": {"db": n}}) for n in (2, 3)])
    close(call({"db": kind([2, 3])}), [call({"db": n}) for n in (2, 3)])


@pytest.mark.parametrize(
    "solve",
    [
        lambda rates, s, routing: qn.open_network(rates, s, routing=routing),
        lambda rates, s, routing: qn.simulate(s, arrival_rate=rates, routing=routing, cycles=9000),
    ],
)
def test_routed_arrivals_can_be_swept(solve):
    line, rates = [[0, 1], [0, 0]], [0.5, 1, 2]
    by_class = [{"buy": {"web": rate}, "browse": {"web": 1}} for rate in (rates, *rates)]
    swept, *each = (solve(arrivals, SHOP, line).queue_length for arrivals in by_class)
    close(swept, each)

    expected = [solve([rates[i], 0], DRAWS.values[i], line).queue_length for i in range(3)]
    close(solve({"web": rates}, dict(DRAWS), line).queue_length, expected)

    # With as many draws as stations, the keys may be classes, unless the routing names them.
    two = {"web": rates[:2]}, dict(DRAWS[:2])
    with pytest.warns(qn.InputWarning, match="taken for classes.*routing as a DataFrame"):
        as_classes = solve(*two, line)
    close(solve({"web": {0: 0.5, 1: 1}}, two[1], line).queue_length, as_classes.queue_length)
    named = pd.DataFrame(line, list(DRAWS), list(DRAWS))
    close(solve(*two, named).queue_length, expected[:2])


def test_a_dict_of_loads_that_is_refused_is_told_of_classes():
    load = {"read": 0.1, "write": 0.1}
    with pytest.raises(ValueError, match=r"dict.fromkeys\(classes, service_times\)"):
        qn.max_load(S, arrival_rate=load, response_time=9)
    assert qn.max_load(dict.fromkeys(load, S), arrival_rate=load, response_time=9) > 1


def test_models_may_have_the_names_of_their_classes():
    times = {"cpu": LISTS, "disk": LISTS}
    visits = dict.fromkeys(times, dict.fromkeys(LISTS, (1, 2)))
    found = qn.closed_network([5, 2], times, visits, think_time={"cpu": 1})
    plain = qn.closed_network([5, 2], list(LISTS.values()), [1, 2], think_time=[1, 0])
    close(found.queue_length, [plain.queue_length] * 2)
