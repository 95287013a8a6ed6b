import mpmath as mp
import numpy as np
import pytest
import reference
from hypothesis import given
from models import close, seeds

import qnumba as qn


def test_erlang_c_past_the_factorials_range():
    assert round(qn.erlang_c(143, 144), 7) == 0.9012833


@given(seeds)
def test_erlang_formulas_against_the_integral(seed):
    rng = np.random.default_rng(seed)
    servers = 10 ** rng.uniform(-1, 6 if seed % 3 else 2)
    servers = np.ceil(servers) if seed % 2 else servers
    load = servers * np.exp(rng.uniform(-25, 10) / np.sqrt(servers + 3))
    loss = reference.erlang_b(load, servers)
    close(qn.erlang_b(load, servers), loss, rtol=1e-11)
    if load < servers:
        close(
            qn.erlang_c(load, servers),
            servers * loss / (mp.mpf(servers) - load + load * loss),
            1e-11,
        )


def test_a_batch_equals_its_scalars():
    rng = np.random.default_rng(0)
    load, servers = rng.uniform(0, 300, 1003), rng.integers(0, 1200, 1003) / 2
    expected = [qn.erlang_b(a, m) for a, m in zip(load, servers, strict=True)]
    np.testing.assert_array_equal(qn.erlang_b(load, servers), expected)


def test_erlang_at_the_edges():
    assert qn.erlang_b([0, 0, 0, 5, 1e-9, 1e300], [0, 0.5, 3, 0, 1e6, 9]).tolist() == [
        1,
        0,
        0,
        1,
        0,
        1,
    ]
    assert qn.erlang_c(0, 1) == 0


@pytest.mark.parametrize(
    ("load", "servers", "sources"), [(0.3, 5, 20), (0.3, 900, 4000), (1e-9, 9, 10)]
)
def test_engset(load, servers, sources):
    weights = [mp.binomial(sources - 1, k) * mp.mpf(load) ** k for k in range(servers + 1)]
    close(qn.engset(load, servers, sources), weights[-1] / sum(weights))
    close(
        qn.mmc(load, 1, servers, capacity=servers, sources=sources).loss_probability,
        weights[-1] / sum(weights),
    )
    assert qn.engset(load, [0, sources], sources).tolist() == [1, 0]


@pytest.mark.parametrize("utilization", [0, 0.5, 1 - 1e-9])
def test_general_service(utilization):
    rates, chances = [0.7, 3.1, 11.0], [0.25, 0.125, 0.625]
    mean = mp.fsum(mp.mpf(p) / r for p, r in zip(chances, rates, strict=True))
    second = mp.fsum(2 * mp.mpf(p) / r / r for p, r in zip(chances, rates, strict=True))
    arrival = float(utilization / mean)
    result = qn.mh1(arrival, rates, chances)
    close(result.waiting_time, arrival * second / (2 * (1 - arrival * mean)))
    close(result.idle_probability, 1 - arrival * mean)
    close(
        qn.mg1(utilization * 4, 0.25, 0.125).queue_length, qn.mmc(utilization * 4, 4).queue_length
    )


@pytest.mark.parametrize("servers", [1, 2, 30, 10**6, np.inf])
def test_ggc_is_exact_for_exponential_times(servers):
    arrival = 3 * min(servers, 1e6) * np.array([0, 0.2, 0.999])
    ours, exact = qn.ggc(arrival, 3, servers), qn.mmc(arrival, 3, servers)
    close(ours.to_frame().to_numpy(), exact.to_frame().to_numpy())


def test_ggc_is_exact_for_poisson_arrivals_at_one_server():
    arrival, cv = np.array([[0], [0.3], [1.99]]), np.array([0, 0.5, 1, 4])
    ours, exact = qn.ggc(arrival, 2, service_cv=cv), qn.mg1(arrival, 0.5, (1 + cv**2) / 4)
    close(ours.to_frame().to_numpy(), exact.to_frame().to_numpy())


@pytest.mark.parametrize("servers", [1, 4, 20])
def test_ggc_at_its_limits(servers):
    assert qn.ggc(0.9 * servers, 1, servers, arrival_cv=0, service_cv=0).waiting_time == 0
    a, s = np.array([[0.5], [1], [2]]), np.array([0, 1, 3])
    heavy = qn.ggc(servers - 1e-6, 1, servers, arrival_cv=a, service_cv=s)
    close(heavy.waiting_time, (a**2 + s**2) / 2e-6, rtol=1e-4)  # Kingman's limit
    close(heavy.wait_probability, np.ones((3, 3)), rtol=1e-4)


def test_constant_service_typed_in_decimals():
    close(qn.mg1(5, 0.1, 0.01).waiting_time, 0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qn.erlang_b(-1, 2), "load is -1"),
        (lambda: qn.erlang_c([[1, 3]], 3), r"entry \[0, 1\] is unstable"),
        (lambda: qn.engset(1, 2.5, 4), "servers is 2.5"),
        (lambda: qn.mg1(0.1, 2, [5, 3]), r"second_moment in batch entry \[1\] is 3"),
        (lambda: qn.mg1(1, 1, 2), "unstable"),
        (lambda: qn.mh1(1, [3, 4], [0.5, 0.4]), "sum to 0.9"),
        (lambda: qn.mh1(1, [3, 4], [1]), "phases"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
