"""The special case for one quick model, and the kernel for classes of a few jobs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import close

import qnumba as qn

FARM = qn.examples.compute_farm()


@pytest.mark.parametrize("jobs", [[1, 0, 2], [2, 3, 5], [0, 0, 0], [6, 9, 15], [60, 90, 150]])
def test_the_special_case_gives_the_general_answer(jobs):
    network = FARM | {"population": jobs}
    short, long = qn.closed_network(**network), qn.closed_network(**network, workers=1)
    assert short.method == long.method
    for measure in ("class_throughput", "queue_length", "utilization", "log_normalizing_constant"):
        np.testing.assert_array_equal(getattr(short, measure), getattr(long, measure))


@given(st.integers(0, 10**6))
def test_it_picks_the_same_method_at_any_size(seed):
    rng = np.random.default_rng(seed)
    classes, stations = rng.integers(2, 5), rng.integers(1, 12)
    model = (2 ** rng.uniform(0, 30 / classes, classes)).round(), rng.random((classes, stations))
    short, long = (qn.closed_network(*model, think_time=3, workers=n) for n in (None, 1))
    assert short.method == long.method
    np.testing.assert_array_equal(short.queue_length, long.queue_length)


def test_a_model_has_the_same_answer_beside_larger_or_smaller_ones():
    rng = np.random.default_rng(0)
    jobs, times = np.array([[1, 2], [40, 30], [3, 0], [9, 50]]), rng.random((4, 2, 3))
    for options in {"method": "mva"}, {"method": "schweitzer", "servers": [1, 4, 2]}:
        batch = qn.closed_network(jobs, times, **options).class_throughput
        for found, *model in zip(batch, jobs, times, strict=True):
            close(found, qn.closed_network(*model, **options).class_throughput)


@pytest.mark.parametrize("jobs", [2.0, 900.0])
@pytest.mark.parametrize("name", ["population", "service_times", "think_time"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1, -3])
def test_bad_values_get_the_usual_error(jobs, name, bad):
    network = {
        "population": np.full(2, jobs),
        "service_times": 1 + np.eye(2),
        "think_time": np.ones(2),
    }
    network[name].flat[1] = bad
    with pytest.raises(ValueError, match=rf"{name}\[(0, )?1\] is"):
        qn.closed_network(**network)


@pytest.mark.parametrize("jobs", [2, 900])
def test_changing_the_arguments_later_changes_no_result(jobs):
    population, demands, think = np.full(2, jobs), 1 + np.eye(2), np.ones(2)
    expected = qn.closed_network(population, demands, think_time=think).queue_length
    result = qn.closed_network(population, demands, think_time=think)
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
