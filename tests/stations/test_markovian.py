import pickle
from unittest import mock

import mpmath as mp
import numpy as np
import pytest
import reference
from hypothesis import given
from models import close, seeds

import qnumba as qn
from qnumba.stations import _elementwise

INF = np.inf


def random_queue(seed):
    rng = np.random.default_rng(seed)
    servers, service = int(10 ** rng.uniform(0, 1.7)), 10 ** rng.uniform(-3, 3)
    sources = int(rng.integers(1, 90)) if rng.random() < 0.4 else INF
    return {
        "arrival": servers
        * service
        * 10 ** rng.uniform(-2, 1.5)
        / (1 if sources == INF else sources),
        "service": service,
        "servers": servers,
        "capacity": servers + int(rng.integers(0, 30)),
        "sources": sources,
        "patience": 10 ** rng.uniform(-1, 3) / service if rng.random() < 0.5 else INF,
    }


def solve(arrival, service, servers, capacity, sources=INF, patience=INF):
    return qn.mmc(arrival, service, servers, capacity=capacity, sources=sources, patience=patience)


def check(result, expected, rtol=1e-11):
    for name, value in expected.items():
        assert getattr(result, name) == pytest.approx(float(value), rel=rtol, abs=1e-290), name


@given(seeds)
def test_measures_and_probabilities(seed):
    queue = random_queue(seed)
    result, (p, _) = solve(**queue), reference.birth_death(**queue)
    check(result, reference.queue_measures(**queue))
    close(result.probability(np.arange(len(p) + 2)), [*p, 0, 0], rtol=1e-11)


@given(seeds)
def test_service_level_and_its_inverse(seed):
    queue, rng = random_queue(seed), np.random.default_rng(seed + 1)
    result, time = solve(**queue), 10 ** rng.uniform(-2, 1.2) / queue["servers"] / queue["service"]
    close(result.service_level(time), reference.service_level(time, **queue), rtol=1e-11)
    least, most = result.service_level([0, INF])
    close([least, most], [1 - result.wait_probability, 1 - result.abandon_probability], atol=1e-14)
    if most - least > 1e-9:
        levels = least + np.array([1e-3, 0.4, 0.999]) * (most - least)
        close(result.service_level(result.waiting_time_quantile(levels)), levels, rtol=1e-11)
        assert result.waiting_time_quantile([least / 2, 1]).tolist() == [0, INF]


@pytest.mark.parametrize("utilization", [1e-9, 0.97, 1 - 1e-9, 1, 1 + 1e-9, 1.02, 1e9])
@pytest.mark.parametrize(("servers", "capacity"), [(1, 7), (3, 9000), (6000, 6500)])
def test_large_finite_queues(utilization, servers, capacity):
    queue = 0.7 * servers * utilization, 0.7, servers, capacity
    check(solve(*queue), reference.queue_measures(*queue))


@pytest.mark.parametrize("servers", [1, 170, 10**6])
@pytest.mark.parametrize("utilization", [1e-9, 0.98, 0.999, 1 - 1e-9])
def test_unbounded_queues_up_to_saturation(servers, utilization):
    arrival, service = 0.3 * servers * utilization, 0.3
    load = mp.mpf(arrival) / service
    loss = reference.erlang_b(load, servers)
    waits, drain = servers * loss / (servers - load + load * loss), (servers - load) * service
    result = qn.mmc(arrival, service, servers)
    check(result, {"wait_probability": waits, "waiting_time": waits / drain}, rtol=1e-10)
    close(result.service_level(1e-3), 1 - waits * mp.exp(-drain * 1e-3), rtol=1e-10)
    expected = max(0, mp.log(waits / (1 - mp.mpf(0.999))) / drain)
    close(result.waiting_time_quantile(0.999), expected, rtol=1e-10)


def test_an_overloaded_finite_queue_loses_half():
    result = qn.mmc(2.0, 1.0, capacity=1100)
    close([result.throughput, result.loss_probability], [1, 0.5])


def test_a_geometric_tail_costs_nothing():
    close(qn.mmc(1, 1, capacity=10**15).queue_length, 5e14)
    close(
        qn.mmc(1, 2, capacity=10**15).waiting_time_quantile(0.9),
        qn.mmc(1, 2).waiting_time_quantile(0.9),
    )


@pytest.mark.parametrize("load", [4 / 1.2, 1e6])
def test_infinitely_many_servers_give_a_poisson_count(load):
    result, k = qn.mmc(load, 1, INF), np.round(load + np.sqrt(load) * np.array([-1, 0, 5, 30]))
    close(
        result.probability(k),
        [mp.exp(n * mp.log(load) - load - mp.loggamma(n + 1)) for n in k],
        1e-10,
    )
    close([result.utilization, result.response_time, result.service_level(0)], [load, 1, 1])


def test_erlang_a():
    check(qn.mmc(130, 1, 100, patience=3), reference.queue_measures(130, 1, 100, 1500, INF, 3))
    # If jobs leave the line as fast as they leave a server, the count is Poisson.
    close(qn.mmc(1e6, 1, 999_000, patience=1).queue_length, 1e6)
    close(qn.mmc(9, 1, 10, patience=1e200).service_level(0.5), qn.mmc(9, 1, 10).service_level(0.5))


@pytest.mark.parametrize("options", [{}, {"capacity": 5}, {"sources": 4}, {"patience": 1}])
def test_no_arrivals(options):
    result = qn.mmc(0, 4, 2, **options)
    assert (result.response_time, result.throughput, result.idle_probability) == (0.25, 0, 1)
    assert result.probability([0, 1, 3]).tolist() == [1, 0, 0]
    assert (result.service_level(0), result.waiting_time_quantile(1)) == (1, 0)


@pytest.mark.parametrize("servers", [0.3, 2.5, 40.75, 1e6 + 0.5])
@pytest.mark.parametrize("utilization", [0.01, 0.999, 1 - 1e-9])
def test_fractional_servers(servers, utilization):
    load = mp.mpf(servers * utilization)
    loss = reference.erlang_b(load, servers)
    waits, result = servers * loss / (servers - load + load * loss), qn.mmc(float(load), 1, servers)
    wait = waits / (servers - load)
    expected = {
        "wait_probability": waits,
        "waiting_time": wait,
        "queue_length": load * (1 + wait),
        "utilization": utilization,
        "idle_probability": waits * (1 - load / servers) * mp.gamma(servers + 1) / load**servers,
    }
    check(result, expected, rtol=1e-10)
    close(result.service_level(0.5), 1 - waits * mp.exp((load - servers) / 2), rtol=1e-10)


@given(seeds)
def test_a_speedup_that_counts_the_servers(seed):
    queue = random_queue(seed)
    arrival, service, servers = (queue.pop(name) for name in ("arrival", "service", "servers"))
    table = qn.mmc(arrival, service, speedup=[*range(1, servers + 1), servers], **queue)
    plain = qn.mmc(arrival, service, servers, **queue)
    expected = plain.to_frame().iloc[0].to_dict() | {
        "utilization": plain.probability(range(1, 99)).sum()
    }
    check(table, expected)
    close(table.probability(range(99)), plain.probability(range(99)), rtol=1e-11, atol=1e-290)
    close(table.service_level(0.1 / service), plain.service_level(0.1 / service), rtol=1e-11)


@pytest.mark.parametrize(
    "speedup", [[2.5], [1, 1.8, 2.4], [0.5, 9, 1.7], np.arange(1, 3000) ** 0.1]
)
def test_a_speedup_is_that_of_a_closed_network(speedup):
    # A single server that feeds the station is a Poisson stream, until all the jobs are there.
    closed = qn.closed_network(4000, [1 / 3, 1 / 2], speedup={1: speedup})
    for result in qn.mmc(3, 2, speedup=speedup), qn.mmc(3, 2, speedup=speedup, capacity=4000):
        for name in ("utilization", "response_time", "queue_length", "throughput"):
            close(getattr(result, name), getattr(closed, name)[1], rtol=1e-10)
        close(result.probability(range(60)), closed.distribution(1)[:60], rtol=1e-10)
    assert qn.mmc(0, 2, speedup=speedup).response_time == 0.5 / speedup[0]


def test_broadcasting_and_display():
    result = pickle.loads(pickle.dumps(qn.mmc([[1], [2]], 1, [3, 4, 5], capacity=9)))
    one = qn.mmc(2, 1, 4, capacity=9)
    assert type(one.utilization) is float and result.waiting_time[1, 1] == one.waiting_time
    assert result.probability(np.arange(4)[:, None, None])[3, 1, 1] == one.probability(3)
    assert result.to_frame().shape == (6, 11) and "loss_probability" in str(one)
    assert qn.mmc([], 1).throughput.shape == (0,)


def test_asymmetric_servers_use_the_mean_rate():
    close(qn.asymmetric_mmc([1, 2], [1, 2, 6]).queue_length, qn.mmc([1, 2], 3, 3).queue_length)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qn.mmc([1, 4.56], 1, 4), r"entry \[1\] is unstable.*1.14.*at least 5"),
        (lambda: qn.mmc(2, 1, 2), "unstable"),
        (lambda: qn.mmc(1, 1, 3, capacity=[3, 2]), r"capacity in batch entry \[1\] is 2"),
        (lambda: qn.mmc(1, 0), "service_rate is 0"),
        (lambda: qn.mmc(1, 2, 1.5, capacity=3), "servers is 1.5"),
        (lambda: qn.mmc(1, 2, 1.5, patience=3), "servers is 1.5"),
        (lambda: qn.mmc(1, 2, 1.5).probability(0), "needs a whole number"),
        (lambda: qn.mmc(1, 2, 0, capacity=3), "servers is 0.*overload='inf'"),
        (lambda: qn.mmc(1, 2, overload="nan"), "choose from 'raise', 'inf'"),
        (lambda: qn.mmc(1, 2, 2, speedup=[1, 2]), "not both"),
        (lambda: qn.mmc(4, 2, speedup=[3, 2]), "last speedup, 2.*overload='inf'"),
        (lambda: qn.mmc(1, 2, speedup=[1, 0]), r"speedup\[1\] is 0"),
        (lambda: qn.mmc([1, 2], [3, 4, 5]), "broadcast"),
        (lambda: qn.mmc(1e300, 1e-300, capacity=3), "floating point"),
        (lambda: qn.mmc(1, 2).probability(0.5), "k is 0.5"),
        (lambda: qn.mmc(1, 2).waiting_time_quantile(2), "q is 2"),
        (lambda: qn.mg1(0.5, 1, 1).probability(1), "mmc"),
        (lambda: qn.asymmetric_mmc(1, []), "each server"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("arrival_rate", "is_batch"), [(1, False), ([1, 2], True)])
def test_one_quick_queue_skips_the_planning_of_a_batch(arrival_rate, is_batch):
    with mock.patch.object(_elementwise, "_run_batch", wraps=_elementwise._run_batch) as run_batch:
        qn.mmc(arrival_rate, 1, 3)
    assert run_batch.called == is_batch
