import numpy as np
import pytest
import reference
from hypothesis import given
from models import close, closed_model, seeds

import qnumba as qn

FARM = qn.examples.compute_farm()


def test_schweitzer_on_the_papers_farm():
    result = qn.closed_network(**FARM, method="schweitzer")
    close(result.system_throughput, 0.0053780616, rtol=1e-8)
    assert result.method == "schweitzer" and result.converged is True


@given(seeds)
def test_schweitzer_against_repeated_substitution(seed):
    jobs, demands, think = closed_model(seed)
    result = qn.closed_network(jobs, demands, think_time=think, method="schweitzer")
    close(result.queue_length, reference.schweitzer(jobs, demands, think)[1], rtol=1e-9)


@pytest.mark.parametrize("shape", [(1, 5), (3, 7), (9, 2), (20, 20)])
@pytest.mark.parametrize("tied", [False, True])
def test_schweitzer_reaches_its_fixed_point_on_hard_models(shape, tied):
    rng = np.random.default_rng(0)
    jobs = np.ceil(10 ** rng.uniform(0, 8, (500, shape[0])))
    demands = rng.integers(0, 3, (500, *shape)) if tied else 10 ** rng.uniform(-6, 6, (500, *shape))
    r = qn.closed_network(jobs, demands, think_time=1e-3, method="schweitzer", max_iter=30)
    found = 1 + r.queue_length.sum(1, keepdims=True) - r.queue_length / jobs[..., None]
    close(r.response_time, demands * found, rtol=1e-7)


def test_stopping_early_warns():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = qn.closed_network(**FARM, method="schweitzer", max_iter=2)
    assert result.converged is False and "NOT CONVERGED" in str(result)
    close(result.queue_length.sum(1) + result.class_throughput * FARM["think_time"], [60, 90, 150])


@given(seeds)
def test_linearizer_against_repeated_substitution(seed):
    jobs, demands, think = closed_model(seed, decades=1)
    result = qn.closed_network(jobs + 2, demands, think_time=think, method="linearizer")
    close(result.class_throughput, reference.linearizer(jobs + 2, demands, think), rtol=1e-8)


def mean_errors(servers):
    rng = np.random.default_rng(0)
    jobs, demands = rng.integers(0, 12, (300, 3)), rng.uniform(0.1, 1, (300, 3, 5)) * servers
    model = {"servers": servers, "think_time": rng.uniform(0, 10, (300, 3))}
    exact, *rough = (
        qn.closed_network(jobs, demands, **model, method=method).class_throughput[jobs > 0]
        for method in ("exact", "schweitzer", "linearizer")
    )
    return [abs(x / exact - 1).mean() for x in rough]


def test_linearizer_has_under_a_quarter_of_schweitzers_error():
    schweitzer, linearizer = mean_errors(1)
    assert linearizer < schweitzer / 4


def test_several_servers():
    assert max(mean_errors(np.array([1, 2, 4, 8, 1]))) < 0.1
    alone = qn.closed_network(1, [3, 5], servers=[4, 1], method="schweitzer")
    close(alone.class_throughput, 1 / 8)


@pytest.mark.parametrize("method", ["schweitzer", "linearizer"])
@pytest.mark.parametrize("tied", [False, True])
def test_a_million_jobs_in_a_hundred_classes(method, tied):
    demands = np.random.default_rng(0).uniform(0.1, 1, (100, 100))
    demands[:, :5] = 1 if tied else demands[:, :5]
    result = qn.closed_network(np.full(100, 10**4), demands, method=method)
    assert result.converged
    close(result.utilization.sum(0).max(), 1, rtol=1e-4)


def test_linearizer_falls_back_where_it_breaks_down():
    model = [[9, 6, 5], [8, 9, 3], [0, 3, 3]]
    options = {"think_time": [10, 10, 1000], "method": "linearizer"}
    result = qn.closed_network([20, 20, 50], model, **options)
    assert result.method == "linear_response" and result.converged is True
    close(result.class_throughput[0], 0.06103, rtol=2e-3)
    batch = qn.closed_network([[2, 2, 5], [20, 20, 50]], [[model]] * 3, **options)
    assert batch.method == "linear_response + linearizer" and batch.converged.all()
    alone = qn.closed_network([2, 2, 5], model, **options)
    close(batch.queue_length, [[alone.queue_length, result.queue_length]] * 3)


def test_linearizer_on_overloaded_models():
    rng = np.random.default_rng(0)
    demands = rng.random((20, 20, 200)) * (rng.random((20, 20, 200)) < 0.3)
    result = qn.closed_network(rng.integers(1, 2000, (20, 20)), demands, method="linearizer")
    assert result.converged.all() and result.utilization.sum(1).max() <= 1.05
