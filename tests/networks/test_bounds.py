import numpy as np
import pytest
from hypothesis import given
from models import close, seeds

import qnumba as qn
from qnumba import octave


def assert_between(low, value, high):
    assert (low <= value * (1 + 1e-11)).all() and (value <= high * (1 + 1e-11)).all()


def assert_contains(bounds, exact):
    assert_between(bounds.throughput_lower, exact.class_throughput, bounds.throughput_upper)
    assert_between(
        bounds.response_time_lower, exact.class_response_time, bounds.response_time_upper
    )


def models(seed, classes, delays, widths=(1,)):
    """A batch with ties, near ties, zero demands, and think times from none to dominant."""
    rng = np.random.default_rng(seed)
    shape = 100, classes, rng.integers(1, 7)
    demands = rng.choice(
        [rng.integers(0, 4, shape), rng.uniform(0.9, 1, shape), 10 ** rng.uniform(-3, 3, shape)]
    )
    demands[..., 0] += demands.sum(-1) == 0
    return {
        "population": np.floor(10 ** rng.uniform(-0.2, 2.4 / classes, shape[:2])),
        "service_times": demands,
        "servers": rng.choice([*widths * 3, *[np.inf] * delays], (100, shape[2])),
        "think_time": delays * rng.integers(0, 2, shape[:2]) * 10 ** rng.uniform(-2, 4, shape[:2]),
    }


@pytest.mark.parametrize(
    ("methods", "classes", "delays", "widths"),
    [
        (["asymptotic", "balanced", "geometric", "pb"], 1, True, (1,)),
        (["asymptotic", "balanced", "composite"], 3, False, (1,)),
        (["asymptotic"], 2, True, (1, 2, 5)),
    ],
)
@given(seed=seeds)
def test_closed_bounds_contain_the_exact_answer(methods, classes, delays, widths, seed):
    model = models(seed, classes, delays, widths)
    exact, best = qn.closed_network(**model), qn.closed_bounds(**model)
    assert_contains(best, exact)
    for method in methods:
        bounds = qn.closed_bounds(**model, method=method)
        assert_contains(bounds, exact)
        assert_between(bounds.throughput_lower, best.throughput_upper, bounds.throughput_upper)
        assert_between(bounds.throughput_lower, best.throughput_lower, bounds.throughput_upper)


@given(seeds)
def test_geometric_queue_bounds(seed):
    model = {name: value[0].squeeze()[()] for name, value in models(seed, 1, True).items()}
    jobs = model["population"]
    demands = np.atleast_1d(model["service_times"])
    think = model["think_time"]
    *_, low, high = octave.qncsgb(jobs, demands, 1, model["servers"] < np.inf, think)
    assert_between(low, qn.closed_network(**model | {"service_times": demands}).queue_length, high)


@pytest.mark.parametrize(
    ("method", "classes", "widths"),
    [("balanced", 1, (1,)), ("asymptotic", 2, (1, 3)), ("best", 1, (1, 3))],
)
@given(seed=seeds)
def test_open_bounds_contain_the_exact_answer(method, classes, widths, seed):
    model = models(seed, classes, True, widths)
    demands, servers = model["service_times"], model["servers"]
    rates = (
        np.random.default_rng(seed).uniform(0.01, 0.99, (100, classes)) / demands.max(-1) / classes
    )
    bounds = qn.open_bounds(rates, demands, servers=servers, method=method)
    assert_contains(bounds, qn.open_network(rates, demands, servers=servers))


def test_bounds_meet_on_a_balanced_network():
    bounds = qn.closed_bounds(5, [2, 2, 2])
    close([bounds.throughput_lower, bounds.throughput_upper], [5 / 14, 5 / 14])
    assert "throughput_lower" in str(bounds) and len(bounds.to_frame()) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qn.closed_bounds([1, 1], np.ones((2, 2)), method="pb"), "needs one class.*best"),
        (lambda: qn.closed_bounds(3, [1, 1], think_time=1, method="composite"), "no think time"),
        (lambda: qn.closed_bounds(3, [0, 0]), "no time at all"),
        (lambda: qn.open_bounds(1, [0.5, 1]), "station 1 is overloaded"),
        (lambda: qn.open_bounds(1, [1], servers=2, method="balanced"), "single-server"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
