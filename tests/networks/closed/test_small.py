"""The short cut for one quick model, and the kernel for classes of a few jobs."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import close

import qnumba as qn
from qnumba.networks.closed import _network

FARM = qn.examples.compute_farm()
ONE_CLASS = {"population": 5, "service_times": [1.0, 2.0], "think_time": 3}
TWO_CLASSES = {"population": [2, 3], "service_times": [[1.0, 2.0], [2.0, 1.5]], "think_time": 3}


def solve(**network):
    """Return a network's result, and whether it came by the short cut, past the general way."""
    with mock.patch.object(_network, "solve_closed", wraps=_network.solve_closed) as general:
        result = qn.closed_network(**network)
    return result, not general.called


def by_short_cut(**network):
    result, is_short = solve(**network)
    assert is_short
    return result


def by_general_way(**network):
    result, is_short = solve(**network, workers=1)
    assert not is_short
    return result


def assert_same_answer(short, general):
    assert short.method == general.method
    for measure in ("class_throughput", "queue_length", "utilization", "log_normalizing_constant"):
        np.testing.assert_array_equal(getattr(short, measure), getattr(general, measure))


@pytest.mark.parametrize(
    ("jobs", "method"),
    [
        ([1, 0, 2], "mva"),
        ([2, 3, 5], "mva"),
        ([0, 0, 0], "mva"),
        ([31, 3, 1], "mva"),
        ([90, 120, 150], "inversion"),
        ([6000, 9000, 15_000], "inversion"),
    ],
)
def test_the_short_cut_gives_the_general_answer(jobs, method):
    network = FARM | {"population": jobs}
    short = by_short_cut(**network)
    assert short.method == method
    assert_same_answer(short, by_general_way(**network))


@pytest.mark.parametrize("jobs", [1, 40, 10_000])
@pytest.mark.parametrize("think", [0, 3, 2.5])
def test_the_short_cut_gives_the_general_answer_for_one_class(jobs, think):
    network = ONE_CLASS | {"population": jobs, "think_time": think}
    assert_same_answer(by_short_cut(**network), by_general_way(**network))


@pytest.mark.parametrize(
    "change",
    [
        {"population": (2, 3)},
        {"population": np.array([2, 3])},
        {"population": np.array([2.0, 3.0])},
        {"service_times": np.array([[1, 2], [2, 1]])},
        {"service_times": np.array([[1.0, 2.0], [2.0, 1.5]]).T},
        {"think_time": [1, 2.5]},
        {"think_time": np.float64(2)},
        {"method": "mva"},
        {"servers": 1},
        {"progress": False},
    ],
    ids=str,
)
def test_plain_arguments_take_the_short_cut(change):
    network = TWO_CLASSES | change
    assert_same_answer(by_short_cut(**network), by_general_way(**network))


@pytest.mark.parametrize("network", [ONE_CLASS, TWO_CLASSES], ids=["one class", "two classes"])
@pytest.mark.parametrize(
    "option",
    [
        {"visits": [1, 2]},
        {"routing": [[0, 1], [1, 0]]},
        {"servers": 2},
        {"servers": [1, 1]},
        {"speedup": {0: [1, 2]}},
        {"method": "convolution"},
        {"method": "schweitzer"},
        {"workers": 1},
        {"progress": True},
        {"tol": 1e-6},
        {"max_iter": 7},
    ],
    ids=str,
)
def test_an_option_declines_the_short_cut(network, option):
    by_short_cut(**network)
    _, is_short = solve(**network | option)
    assert not is_short


DECLINED = {
    "no jobs in one class": ONE_CLASS | {"population": 0},
    "one class that takes long": ONE_CLASS | {"population": 10**6},
    "a batch of populations": ONE_CLASS | {"population": [1, 2]},
    "a batch of think times": ONE_CLASS | {"think_time": [1, 2]},
    "a batch of mixes": TWO_CLASSES | {"population": [[1, 2], [2, 1]]},
    "a batch of models": TWO_CLASSES | {"service_times": np.ones((3, 2, 2))},
    "names": TWO_CLASSES | {"population": pd.Series({"a": 2, "b": 3})},
    "single precision": TWO_CLASSES | {"service_times": np.ones((2, 2), np.float32)},
    "a lattice for the sweep": FARM | {"population": [6, 9, 15]},
    "a lattice that may beat inversion": TWO_CLASSES | {"population": [40, 50]},
    "MVA by name, on a large lattice": FARM | {"population": [90, 120, 150], "method": "mva"},
    "many small classes": {"population": [1] * 16, "service_times": np.eye(16) + 1},
    "many demands": {"population": [900, 900], "service_times": np.eye(2, 500) + 1},
    "a large grid": {
        "population": [100] * 5,
        "service_times": np.random.default_rng(3).uniform(0.1, 1, (5, 10)),
    },
}


@pytest.mark.parametrize("case", DECLINED)
def test_an_unusual_or_slow_model_declines_the_short_cut(case):
    result, is_short = solve(**DECLINED[case])
    assert not is_short
    general = by_general_way(**DECLINED[case])
    np.testing.assert_array_equal(result.queue_length, general.queue_length)


def test_it_picks_the_same_method_at_any_size():
    ways = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        classes, stations = rng.integers(2, 5), rng.integers(1, 12)
        network = {
            "population": (2 ** rng.uniform(0, 30 / classes, classes)).round(),
            "service_times": rng.random((classes, stations)),
            "think_time": 3,
        }
        result, is_short = solve(**network)
        general = by_general_way(**network)
        assert result.method == general.method
        np.testing.assert_array_equal(result.queue_length, general.queue_length)
        ways.append((result.method, is_short))
    assert {("mva", True), ("mva", False), ("inversion", True), ("inversion", False)} <= set(ways)


def test_a_model_has_the_same_answer_beside_larger_or_smaller_ones():
    rng = np.random.default_rng(0)
    jobs, times = np.array([[1, 2], [40, 30], [3, 0], [9, 50]]), rng.random((4, 2, 3))
    for options in {"method": "mva"}, {"method": "schweitzer", "servers": [1, 4, 2]}:
        batch = qn.closed_network(jobs, times, **options).class_throughput
        for found, *model in zip(batch, jobs, times, strict=True):
            close(found, qn.closed_network(*model, **options).class_throughput)


@pytest.mark.parametrize("jobs", [2.0, 9000.0])
@pytest.mark.parametrize("name", ["population", "service_times", "think_time"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1, -3])
def test_bad_values_get_the_usual_error(jobs, name, bad):
    network = {
        "population": np.full(2, jobs),
        "service_times": 1 + np.eye(2),
        "think_time": np.ones(2),
    }
    by_short_cut(**network)
    network[name].flat[1] = bad
    with pytest.raises(ValueError, match=rf"{name}\[(0, )?1\] is"):
        qn.closed_network(**network)


@pytest.mark.parametrize(
    ("demands", "think"), [([1.0, -1.0], 0), ([np.nan], 0), ([1.0], -1.0), ([0.0], 0)]
)
def test_bad_values_of_one_class_get_the_usual_error(demands, think, spy):
    tries = spy(_network, "solve_small")
    with pytest.raises(ValueError, match=r"service_times|think_time"):
        qn.closed_network(3, demands, think_time=think)
    assert tries == [None]


@pytest.mark.parametrize("jobs", [2, 9000])
def test_changing_the_arguments_later_changes_no_result(jobs):
    population, demands, think = np.full(2, jobs), 1 + np.eye(2), np.ones(2)
    network = {"population": population, "service_times": demands, "think_time": think}
    expected = by_general_way(**network).queue_length
    result = by_short_cut(**network)
    population[:], demands[:], think[:] = 1, 7, 9
    np.testing.assert_array_equal(result.queue_length, expected)


@given(st.lists(st.integers(0, 5), min_size=2, max_size=5), st.integers(1, 18), st.integers(0, 999))
def test_small_classes_agree_with_convolution(jobs, stations, seed):
    rng, shape = np.random.default_rng(seed), (len(jobs), stations)
    scales = 10 ** rng.uniform(-100, 100, (len(jobs), 1))
    demands = scales * 10 ** rng.uniform(-6, 0, shape) * (rng.random(shape) < 0.8)
    think = scales[:, 0] * (rng.random(len(jobs)) * (seed % 2) + (demands.sum(1) == 0))
    found, expected = (
        qn.closed_network(jobs, demands, think_time=think, method=method)
        for method in ("mva", "convolution")
    )
    close(found.class_throughput, expected.class_throughput)
    close(found.queue_length, expected.queue_length)


def test_eighteen_single_jobs_are_one_class():
    result = qn.closed_network([1] * 18, [[1, 2, 3]] * 18, think_time=5, method="mva")
    close(result.queue_length.sum(0), qn.closed_network(18, [1, 2, 3], think_time=5).queue_length)
