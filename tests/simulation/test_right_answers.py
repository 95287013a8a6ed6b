"""Simulation against what is known exactly, to within its own margins. The seeds are fixed."""

import numpy as np
import pytest
from hypothesis import given, settings
from margins import SUREST, agree, near, quantiles_agree
from models import close, seeds
from scipy import stats

import qnumba as qn

few = settings(max_examples=max(settings().max_examples // 4, 1))


def random_network(rng):
    shape = rng.integers(1, 4), rng.integers(1, 6)
    times = rng.uniform(0.2, 2, shape) * (rng.random(shape) < 0.9)
    return times, rng.choice([1, 1, 2, 5, np.inf], shape[1]), rng.choice([0, 0.5, 1, 2], shape)


@few
@given(seeds)
def test_product_form_with_any_service_times(seed):
    rng = np.random.default_rng(seed)
    times, servers, cv = random_network(rng)
    visits, is_open = rng.choice([0, 0.3, 1, 2.5], times.shape), rng.random(len(times)) < 0.5
    rates = is_open * rng.uniform(0.5, 1, len(times))
    rates *= 0.6 / max((rates @ (times * visits) / np.fmin(servers, 5)).max(), 0.1)
    model = {"arrival_rate": rates, "population": ~is_open * rng.integers(1, 7, len(times))}
    model |= {"service_times": times, "visits": visits, "servers": servers, "think_time": 3}
    result = qn.simulate(**model, service_cv=cv, cycles=200_000, seed=seed)
    agree(result, qn.mixed_network(**model), SUREST)


@few
@given(seeds)
def test_routing(seed):
    rng = np.random.default_rng(seed)
    times, servers, cv = random_network(rng)
    (classes, stations), options = times.shape, {"service_cv": cv, "cycles": 200_000}
    moves = rng.uniform(0.2, 1, (classes, stations, stations)) * (rng.random((stations,) * 2) < 0.5)
    moves += np.roll(np.eye(stations), 1, 1)
    moves /= moves.sum(2, keepdims=True)
    model = {"service_times": times, "servers": servers}
    closed = model | {"population": rng.integers(1, 6, classes), "think_time": 2, "routing": moves}
    agree(qn.simulate(**closed | options, seed=seed), qn.closed_network(**closed), SUREST)
    arrivals = rng.uniform(0.2, 1, times.shape) * 0.15 / times.size
    flowing = model | {"arrival_rate": arrivals, "routing": 0.7 * moves[0]}
    agree(qn.simulate(**flowing | options, seed=seed), qn.open_network(**flowing), SUREST)


def test_routing_in_a_mixed_network():
    moves, times = [[[0, 1], [0.5, 0.5]], [[0, 0.5], [0.25, 0]]], [[1, 0.5], [0.5, 2]]
    result = qn.simulate(times, routing=moves, population=[3, 0], arrival_rate=[[0, 0], [0.25, 0]])
    agree(result, qn.mixed_network([0, 0.25], [3, 0], times, [[1, 2], [8 / 7, 4 / 7]]))


@pytest.mark.parametrize("cv", [0, 0.5, 3])
def test_one_server_in_order_of_arrival(cv):
    result = qn.simulate([0.6], arrival_rate=1, discipline="fcfs", service_cv=cv, precision=0.03)
    near(result, "class_response_time", qn.mg1(1, 0.6, 0.36 * (1 + cv**2)).response_time)


@pytest.mark.parametrize("cv", [0.5, 2])
def test_arrivals_that_are_not_poisson(cv):
    root = 0.5  # Of σ = E exp(-μ·(1 - σ)·A), which is an arrival's chance of waiting.
    for _ in range(500):
        root = (1 + 1.5 * (1 - root) * cv**2) ** (-1 / cv**2)
    result = qn.simulate(
        [1 / 1.5], arrival_rate=1, arrival_cv=cv, discipline="fcfs", precision=0.02
    )
    quantiles_agree(result, stats.expon(scale=1 / 1.5 / (1 - root)).ppf, (0.05, 0.5, 0.95))


def test_priorities_follow_cobham():
    rates, times, cv = (
        np.array([0.2, 0.1, 0.3, 0.1]),
        np.array([1, 2, 0.5, 1]),
        np.array([1, 0, 2, 1]),
    )
    priority, loads = np.array([0.5, 7, -1, 0.5]), rates * times
    above, level = (
        (compare(priority, priority[:, None]) * loads).sum(1)
        for compare in (np.greater, np.greater_equal)
    )
    waits = (loads * times * (1 + cv**2) / 2).sum() / (1 - above) / (1 - level)
    options = {"service_cv": cv[:, None], "discipline": "fcfs", "priority": priority}
    near(
        qn.simulate(times[:, None], arrival_rate=rates, **options),
        "class_response_time",
        waits + times,
    )


def test_the_distribution_at_several_servers():
    result = qn.simulate([1], arrival_rate=2, servers=3, discipline="fcfs", cycles=3 * 10**6)
    quantiles_agree(result, qn.mmc(2, 1, 3).response_time_quantile)


def test_a_tandem_has_independent_stays():
    result = qn.simulate([0.5] * 3, arrival_rate=1, discipline="fcfs", cycles=3 * 10**6)
    quantiles_agree(result, stats.gamma(3).ppf)


@pytest.mark.parametrize("time", [1e-30, 1, 1.9999, 7e20])
def test_constant_times_are_resolved(time):
    result = qn.simulate([time / 4] * 2, [3, 1], population=1, service_cv=0)
    close(result.response_time_quantile([0, 0.5, 1]), [time] * 3, rtol=4e-3)
    close([result.class_response_time, result.class_throughput], [time, 1 / time], rtol=1e-10)


def test_a_fraction_of_a_visit_is_a_chance():
    result = qn.simulate([1, 10], [0.25, 0.5], arrival_rate=1, servers=np.inf, service_cv=0)
    close(result.response_time_cdf([0, 5, 10.5, 12]), [0.375, 0.5, 0.875, 1], atol=0.005)


def test_many_jobs_at_a_shared_station():
    model = {"service_times": [[1, 0.2], [0.5, 0.9]], "population": [1500, 500], "think_time": 300}
    agree(qn.simulate(**model, service_cv=2, cycles=10**6), qn.closed_network(**model))


@pytest.mark.slow
def test_the_margins_cover_near_saturation():
    runs = [
        qn.simulate([0.95], arrival_rate=1, discipline="fcfs", cycles=40_000, seed=seed)
        for seed in range(200)
    ]
    covered = [abs(run.class_response_time - 19) <= run.margin.class_response_time for run in runs]
    assert 0.9 <= np.mean(covered) <= 0.99
