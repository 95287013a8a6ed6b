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


def test_constant_service_typed_in_decimals():
    close(qn.mg1(5, 0.1, 0.01).waiting_time, 0.05)


@given(seeds)
def test_staffing_is_the_least_that_will_do(seed):
    rng = np.random.default_rng(seed)
    arrival, patience = 10 ** rng.uniform(-1, 4), rng.choice([np.inf, 0.3, 20])
    waits, mean, level, loss = rng.uniform(0.01, 0.99, 4)
    targets = [
        ({"wait_probability": waits}, lambda q, m: q.wait_probability <= waits),
        ({"mean_wait": mean}, lambda q, m: q.waiting_time <= mean),
        ({"service_level": level, "within": 0.1}, lambda q, m: q.service_level(0.1) >= level),
    ]
    if patience < np.inf:
        targets.append(({"loss_probability": loss}, lambda q, m: q.abandon_probability <= loss))
    needed = []
    for target, meets in targets:
        m = qn.servers_needed(arrival, 2, patience=patience, **target)
        assert meets(qn.mmc(arrival, 2, m, patience=patience), m)
        if m > 1 and (patience < np.inf or m - 1 > arrival / 2):
            assert not meets(qn.mmc(arrival, 2, m - 1, patience=patience), m - 1)
        needed.append(m)
    together = {name: value for target, _ in targets for name, value in target.items()}
    assert qn.servers_needed(arrival, 2, patience=patience, **together) == max(needed)


def test_staffing_for_loss():
    load = np.array([0, 1, 50, 1e6])
    m = qn.servers_needed(load, 1, loss_probability=0.05)
    assert m.dtype.kind == "i"
    assert (qn.erlang_b(load, m) <= 0.05).all() and (qn.erlang_b(load, m - 1) > 0.05).all()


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
        (lambda: qn.servers_needed(1, 1), "give a target"),
        (lambda: qn.servers_needed(1, 1, service_level=0.8), "within"),
        (lambda: qn.servers_needed(1, 1, mean_wait=[1, 0]), r"mean_wait=0 in batch entry \[1\]"),
        (lambda: qn.servers_needed(1, 1, service_level=1, within=9), "can't be met"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
