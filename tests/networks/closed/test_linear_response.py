"""method="approximate": its errors, its guarantees and its smoothness."""

import os

import numpy as np
import pytest
from hypothesis import given
from models import close, seeds
from scipy import optimize

import qnumba as qn
from tools.approximation_error import FAMILIES, errors, random_models

HARD_MODELS = int(os.environ.get("HARD_MODELS", 1500))


def approximate(*arguments, **model):
    return qn.closed_network(*arguments, **model, method="approximate")


@pytest.mark.parametrize("family", FAMILIES)
def test_errors_against_the_exact_answers(family):
    models = random_models(*FAMILIES[family], count=100)
    found, rougher = errors(models, "approximate"), errors(models, "linearizer")
    assert (np.mean(found, 1) < [0.002, 0.0025, 0.005]).all() and np.max(found) < 0.04
    assert (np.mean(found, 1) < np.mean(rougher, 1)).all()


def test_a_large_model_against_its_merged_classes():
    """Past 2,048 classes × stations, each class is not solved again."""
    rng = np.random.default_rng(0)
    servers = rng.choice([1, 4, 16], 12)
    demands, think = rng.uniform(0.1, 1, (2, 12)) * servers, np.array([200.0, 300])
    exact = qn.closed_network([200, 200], demands, servers=servers, think_time=think)
    split = approximate(
        np.full(200, 2), demands.repeat(100, 0), servers=servers, think_time=think.repeat(100)
    )
    close(split.class_throughput[::100] * 100, exact.class_throughput, rtol=1e-3)
    close(split.response_time[::100], exact.response_time, rtol=1e-2)


def test_a_near_tie_is_corrected_for_skew():
    model = {"population": 174, "service_times": [0.9125, 0.89]}
    close(approximate(**model).queue_length, qn.closed_network(**model).queue_length, rtol=0.04)


@pytest.mark.parametrize("jobs", [1, 64, 65, 10**9])
def test_one_station_is_exact(jobs):
    close(approximate(jobs, [1], servers=[64]).class_throughput, min(jobs, 64), rtol=1e-9)


@pytest.mark.parametrize("rates", [[1, 1.8, 2.4, 2.6], [1, 2.5, 4.5, 7], [1, 2, 1.9, 1.85], [0.5]])
def test_speedups(rates):
    model = {"service_times": [[3, 1, 0.5], [1, 0, 2]], "think_time": 4, "speedup": {0: rates}}
    jobs = [[1, 1], [4, 2], [30, 0]]
    found, exact = approximate(jobs, **model), qn.closed_network(jobs, **model)
    close(found.response_time, exact.response_time, rtol=0.02)
    close(found.utilization, exact.utilization, rtol=0.02)


@pytest.mark.parametrize("servers", [1, [1, 4, np.inf]])
def test_open_classes(servers):
    model = [0.2, 0, 0], [0, 20, 7], [[1, 2, 3], [1, 2, 1], [0.3, 1, 2]]
    found, exact = (
        qn.mixed_network(*model, servers=servers, think_time=9, method=method)
        for method in ("approximate", "exact")
    )
    assert found.method == "linear_response" and found.converged is True
    close(found.response_time, exact.response_time, rtol=0.02)


def hard_model(seed):
    """Six decades of demands, zeros, ties, no think time, up to 1e6 jobs and 1,000 servers."""
    rng = np.random.default_rng(seed)
    classes, stations = np.ceil(30 ** rng.random(2)).astype(int)
    jobs = 10 ** rng.uniform(0, rng.choice([0.5, 2, 6]), classes)
    jobs = jobs.round() if seed % 5 else jobs - 0.999
    servers = (10 ** rng.uniform(0, rng.choice([0, 1, 3]), stations)).round()
    shape = classes, stations
    demands = 10 ** rng.uniform(-3, 3, shape) if seed % 3 else rng.integers(1, 3, shape) * servers
    demands = demands * (rng.random(shape) < rng.choice([0.4, 1]))
    demands[:, 0], servers[0] = (
        (demands[:, 0], servers[0]) if seed % 4 else (demands[:, -1], servers[-1])
    )
    think = jobs * (demands / servers).max() * 10 ** rng.uniform(-2, 1, classes) * rng.integers(2)
    think[demands.sum(1) + think == 0] = 1
    return {"population": jobs, "service_times": demands, "think_time": think, "servers": servers}


def test_hard_models_converge_to_answers_that_could_be_true(monkeypatch):
    # Checking the doubtful ones exactly would take most of the time, and is tested by itself.
    monkeypatch.setattr("qnumba.networks.closed._network.verify", lambda *_: None)
    for seed in range(HARD_MODELS):
        model = hard_model(seed)
        result = approximate(**model)
        thinking = result.class_throughput * model["think_time"]
        close(result.queue_length.sum(1) + thinking, model["population"])
        busy = result.class_throughput @ model["service_times"] / model["servers"]
        assert result.converged and busy.max() <= 1 + 1e-14, seed
        assert (result.response_time >= model["service_times"]).all(), seed


def test_stopping_early_warns_and_still_conserves_jobs():
    with pytest.warns(RuntimeWarning, match="linear_response did not converge"):
        result = approximate([9, 5], [[1, 2], [3, 1]], max_iter=2)
    assert result.converged is False and result.utilization.sum(0).max() <= 1 + 1e-14
    close(result.queue_length.sum(1), [9, 5])


@given(seeds)
def test_tiny_finite_differences_give_the_slope(seed):
    rng = np.random.default_rng(seed)
    servers, jobs, think = rng.choice([1, 2, 16], 4), rng.uniform(1, 60, 3), rng.uniform(0, 60, 3)
    demands, direction = rng.uniform(0.1, 1, (2, 3, 4)) * servers
    h = np.array([0, 1.5e-8, -1e-5, 1e-5])
    model = jobs + h[:, None], demands + h[:, None, None] * direction
    time = approximate(*model, servers=servers, think_time=think).class_response_time.sum(1)
    close((time[1] - time[0]) / 1.5e-8, (time[3] - time[2]) / 2e-5, rtol=1e-4)


def test_there_is_no_jump_where_the_jobs_pass_the_servers():
    jobs = np.array([8 - 1e-9, 8, 8 + 1e-9])
    times = [approximate(n, [5, 1], servers=[8, 1]).class_response_time for n in jobs]
    close(times, [times[1]] * 3, rtol=1e-8)


def test_an_optimiser_finds_the_balanced_network():
    def loss(times):
        return -approximate(57.4, [*times, 3 - times.sum()], servers=4).class_throughput

    close(optimize.minimize(loss, [0.8, 1.1], tol=1e-7).x, [1, 1], rtol=1e-4)


def test_an_answer_does_not_depend_on_its_batch():
    jobs = np.array([[0, 0], [0.5, 3], [2, 0], [40, 57.4]])
    model = {"service_times": [[1, 6, 2], [2, 3, 1]], "servers": [1, 8, np.inf]}
    together = approximate(jobs, **model, workers=2).queue_length
    np.testing.assert_array_equal(together, [approximate(n, **model).queue_length for n in jobs])


@pytest.mark.parametrize("method", ["approximate", "linearizer", "schweitzer"])
def test_fractional_populations_lie_between_their_neighbours(method):
    jobs = np.c_[np.arange(0, 6.1, 0.25), np.full(25, 2.5)]
    result = qn.closed_network(jobs, [[1, 2], [2, 1]], think_time=3, method=method)
    assert (np.diff(result.class_throughput[:, 0]) > 0).all()
    close(result.queue_length.sum(2) + 3 * result.class_throughput, jobs)


def test_exact_methods_forgive_only_rounding():
    jobs, demands = 90 * np.array([0.7, 0.2, 0.1]), np.eye(3) + 1
    assert jobs[0] != 63
    for solve in (qn.closed_network, qn.throughput_gradient):
        close(
            solve(jobs, demands).class_throughput, solve([63, 18, 9], demands).class_throughput, 0
        )
    with pytest.raises(ValueError, match=r"population\[1\] is 18.0001.*method='approximate'"):
        qn.closed_network([63, 18.0001, 9], demands)


def test_refusals_and_the_progress_bar_recommend_it(capsys):
    model = [100] * 12, np.random.default_rng(0).random((12, 5))
    with pytest.raises(ValueError, match="; use method='approximate'"):
        qn.closed_network(*model)
    assert approximate(*model, progress=True).converged and "quicker" not in capsys.readouterr().err
    qn.closed_network([2, 2], np.eye(2), progress=True)
    assert 'method="approximate"' in capsys.readouterr().err
